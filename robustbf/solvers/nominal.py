"""Baselines that run `ascent` on another problem, and are scored on the one that was posed."""

from dataclasses import replace
from typing import ClassVar

import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.optimise.ascent import AscentSettings
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import Method, Settings, State
from robustbf.problem import Point, Problem, Scaled, oracle
from robustbf.problem.objectives import SumRate
from robustbf.problem.rates import radius_for
from robustbf.solvers.ascent import Ascent
from robustbf.uncertainty import Errors, Outage


class Nominal(Method[Settings, State]):
    """The non-robust design: the same objective, targets and limits, solved as if eps were 0."""

    settings_type = Settings
    supports, climbs_designs = Ascent.supports, True
    needs: ClassVar[type[Errors]] = Errors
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
            if loop.merit.isfinite().any():
                self.interim(Point(beams(), loop.variables), 0.0)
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


class Sphere(Nominal):
    """The worst-case design for the `outage_radius`, which is known as sphere bounding.

    Like `bernstein`, it returns no beams where it cannot guarantee the targets.
    """

    needs, climbs_designs = Outage, False

    def take(self, problem: Problem, rows: slice) -> None:
        part = problem.select(rows)
        assert part.error_variance is not None
        radius = radius_for(part, part.error_variance, part.outage)
        self.radii = part.scaled_radii(radius)

    def designed_for(self, problem: Scaled) -> Scaled:
        bounded, eps = problem.bounded.with_radii(self.radii)
        return replace(problem.stand_in(), bounded=bounded, eps=eps)

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        state = super().init(problem, start)
        state.v = choose(oracle.judge(self.designed_for(problem), state.v).merit >= 0, state.v, 0)
        return state
