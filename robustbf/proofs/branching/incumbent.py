"""The best beams that a proof has met, and the clock that it runs against."""

import time
from collections.abc import Callable

import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.layout import into_budget
from robustbf.optimise.power_control import improved
from robustbf.problem import Scaled, oracle
from robustbf.proofs.gap import relative_gap

Polish = Callable[[Scaled, Tensor], Tensor]  # takes beams to a local optimum


class Incumbent:
    """For one realization. `bound` holds at all times, so that a stop may come at any."""

    def __init__(
        self, problem: Scaled, v: Tensor, bound: float, seconds: float, climb: Polish
    ) -> None:
        self.climb = climb
        self.problem, self.bound, self.solves = problem, bound, 0
        self.best, self.deadline = oracle.judge(problem, v), time.monotonic() + seconds
        self.on_change: Callable[[], None] = lambda: None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def merit(self) -> float:
        return float(self.best.merit)

    @property
    def gap(self) -> float:
        best, sign = self.best, self.problem.goal.objective.sign
        bound = torch.full_like(best.value, self.bound)
        return float(relative_gap(best.value, bound, sign, best.merit >= 0))

    def offer(self, beams: NDArray) -> None:
        """Polish the beams of a solve if they are the best yet."""
        v = into_budget(torch.from_numpy(beams)[None].to(self.problem.h.device))
        found = oracle.judge(self.problem, v)
        found = improved(self.problem, found, found.merit < 0)
        if float(found.merit) > self.merit or (self.merit < 0 and self.solves == 1):
            self.keep(found)
            self.polish(found.v)

    def polish(self, v: Tensor) -> None:
        self.keep(oracle.judge(self.problem, self.climb(self.problem, v)))

    def keep(self, found: oracle.Verdict) -> None:
        if float(found.merit) > self.merit:
            self.best = found

    def tighten(self, bound: float) -> None:
        sign = self.problem.goal.objective.sign
        if sign * bound < sign * self.bound:  # never true of NaN
            self.bound = bound
        self.on_change()
