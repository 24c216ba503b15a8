"""Bounds that the relaxation gives by itself: for least power, and for the least rate."""

import math

import numpy as np

from robustbf.proofs.branching.incumbent import Incumbent
from robustbf.proofs.gap import AIM, MARGIN
from robustbf.proofs.relaxation.program import Relaxation
from robustbf.proofs.relaxation.proof import Proof

MOST_SOLVES = 60  # the step doubles and the bracket then halves, so about ten are the rule


def least_power(relaxation: Relaxation, incumbent: Incumbent) -> None:
    floors = np.expm1(relaxation.instance.targets)
    answer = relaxation.least_power(floors, incumbent.seconds_left)
    proof = Proof.of(relaxation.instance, answer)
    incumbent.solves += 1
    incumbent.offer(answer.v)
    incumbent.tighten(math.inf if proof.refutes(floors) else proof.least_power(floors))


def least_rate(relaxation: Relaxation, incumbent: Incumbent, gap: float) -> None:
    """Refute a level just above the best beams', or failing that the least that can be refuted.

    A solve is cheap here, so it aims well within the `gap`: at twice its first step.
    """
    instance, step, unrefuted = relaxation.instance, max(AIM * gap, MARGIN), 0.0
    aim = 2 * step
    for _ in range(MOST_SOLVES):
        low = max(incumbent.merit, unrefuted)
        level = min(low * (1 + step), (low + incumbent.bound) / 2)
        if incumbent.merit <= 0 and (incumbent.solves or not instance.targets.any()):
            level = (low + incumbent.bound) / 2
        floors = np.expm1(instance.demands(level))
        answer = relaxation.least_power(floors, incumbent.seconds_left)
        incumbent.solves += 1
        incumbent.offer(answer.v)
        if Proof.of(instance, answer).refutes(floors):
            incumbent.tighten(level or -math.inf)
        else:
            unrefuted, step = level, 2 * step
        narrow = incumbent.bound <= unrefuted * (1 + aim)
        if incumbent.gap <= min(aim, gap) or narrow or incumbent.seconds_left <= 0:
            return
