"""The base of the solvers that share the default start, and its race."""

from typing import TypeVar

import torch
from torch import Tensor

from robustbf.optimise.method import AnyState, Racing
from robustbf.problem import Point, Scaled
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.starts import entry, splitting
from robustbf.solvers.starts.choice import robust_start
from robustbf.solvers.starts.revival import revived

RacingSettings = TypeVar("RacingSettings", bound=Racing)


class SharedStart(ProvingMethod[RacingSettings, AnyState]):
    @property
    def races(self) -> bool:
        """Whether the settings ask for a race, which then also takes in a given start."""
        return (self.settings.starts or 1) > 1

    def first_point(self, problem: Scaled, start: Tensor | None) -> tuple[Point, Tensor]:
        """Where the iterations begin, and `[B]` whether a local ascent has already ended there."""
        v, width = self._first_beams(problem, start), self.settings.starts
        races = torch.full((len(v),), self.races, device=v.device)
        if width is None and start is None:
            races = entry.entrants(problem, v)
        point = entry.raced(problem, v, races, width or entry.WIDTH, self.interim)
        return point, races | (splitting.applies(problem) and start is None and not problem.design)

    def _first_beams(self, problem: Scaled, start: Tensor | None) -> Tensor:
        """The default start, or the given one with a beam for each user that needs one."""
        self.prove(problem)
        fixed = problem.fixed()
        if splitting.applies(problem):
            unsplit = type(self)(self.settings)
            unsplit.from_random = self.from_random
            return splitting.first_beams(fixed, start, unsplit, self.interim)
        if start is not None:
            return revived(fixed, start, everyone=self.from_random)
        if self.referee:
            return self.referee.proof.best.v.clone()
        v = robust_start(problem.stand_in(), self.interim)
        return v if problem.model is None else revived(fixed, v)
