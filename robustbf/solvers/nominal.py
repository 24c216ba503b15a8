"""Baselines that run `ascent` on another problem, and are scored on the one that was posed."""

import torch
from torch import Tensor

from robustbf.optimise.ascent import AscentSettings
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import Method, Settings, State
from robustbf.problem import Problem, Scaled
from robustbf.problem.objectives import SumRate
from robustbf.solvers.ascent import Ascent
from robustbf.uncertainty import Errors


class Nominal(Method[Settings, State]):
    """The non-robust design: the same objective, targets and limits, solved as if eps were 0."""

    settings_type = Settings
    supports, needs, climbs_designs = Ascent.supports, Errors, True
    keeps_best = False  # choosing by the true problem would make it another baseline

    def channel_copies(self, cells: int) -> int:
        return Ascent(AscentSettings()).channel_copies(cells)

    def reads_radius(self, problem: Problem) -> bool:
        return False

    def designed_for(self, problem: Scaled) -> Scaled:
        return problem.with_balls(torch.zeros_like(problem.eps))

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        other, basis = self.designed_for(problem).reduced()
        loop = Loop(Ascent(AscentSettings()), other)

        def beams() -> Tensor:
            return loop.v if basis is None else loop.v @ basis

        try:
            loop.run()
        except KeyboardInterrupt:
            if loop.merit.isfinite().any() and loop.variables is None:
                self.interim(beams(), 0.0)
            raise
        state = State(beams(), variables=loop.variables)
        state.stop = loop.status  # `solve` turns it to infeasible if the worst case misses a target
        return state


class SumRateDesign(Nominal):
    """The robust design for the sum-rate, under the same targets and limits."""

    def reads_radius(self, problem: Problem) -> bool:
        return True

    def designed_for(self, problem: Scaled) -> Scaled:
        return problem.posed_as(SumRate())
