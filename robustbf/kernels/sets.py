"""The scores of the neighbours of sets of users, compiled: the twin of `SetScore.fill`."""

from typing import NamedTuple

from robustbf.kernels.arguments import Complex4, Flag3, Real2, Real3
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.set_score import room_for, scored


class Given(NamedTuple):
    h: Complex4
    weights: Real2
    variance: Real3
    eps: Real3
    sets: Flag3
    wanted: Flag3


@allocating
def neighbours(job: int, given: Given, steps: int, scores: Real3) -> None:
    """Score one set of `[B, W, U]` with a user flipped, or none, where `wanted [B, W, U + 1]`."""
    i, parent = divmod(job, scores.shape[1])
    chosen, wanted, flips = given.sets[i, parent], given.wanted[i, parent], 0
    for flip in range(len(wanted)):
        flips += wanted[flip]
    if not flips:
        return
    room = room_for(given.h[i], given.eps[i], given.variance[i])
    for flip in range(len(wanted)):
        if wanted[flip]:
            scores[i, parent, flip] = scored(chosen, flip, given.weights[i], steps, room)[0]


KERNEL = Kernel(neighbours)
