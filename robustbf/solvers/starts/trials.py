"""Short ascents from several starts, since how good each is shows only after one."""

from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.base.batch import repeated
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.loop import Loop
from robustbf.problem import Scaled, oracle

MOST_ENTRIES = 2**23  # of the N x N matrices, one for each beam, of the ascents that run at once
Interim = Callable[[Tensor, float], None]  # gets beams so far, as `Method.interim` does


def best_trial(
    problem: Scaled, starts: list[Tensor], iterations: int, interim: Interim | None = None
) -> Tensor:
    """For each realization, the best beams that `iterations` reach from any of the `starts`."""
    batch, size = len(problem.h), max(1, MOST_ENTRIES // (starts[0].numel() * problem.shape[-1]))
    beams, merits = [], []
    for first in range(0, len(starts), size):
        group = starts[first : first + size]
        loop = Loop(LocalAscent(AscentSettings(iterations)), repeated(problem, len(group)))

        def report(iteration: int, _: float, loop: Loop = loop, first: int = first) -> None:
            if interim:
                done = first + len(loop.v) / batch * iteration / iterations
                interim(loop.v[:batch], done / (2 * len(starts)))  # about half of the solve

        loop.run(torch.cat(group), report if interim else None)
        beams += loop.v.split(batch)
        merits += loop.merit.split(batch)
    return oracle.pick(torch.stack(beams, 1), torch.stack(merits, 1))
