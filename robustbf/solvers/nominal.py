"""The non-robust design: the same objective, targets and limits, solved as if eps were 0."""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.engine.loop import Loop
from robustbf.engine.method import Method, Settings, State
from robustbf.local.ascent import AscentSettings
from robustbf.problem import Scaled
from robustbf.solvers.ascent import Ascent


class Nominal(Method[Settings, State]):
    settings_type = Settings
    supports = Ascent.supports
    keeps_best = False  # choosing by the worst case would make the baseline robust

    def channel_copies(self, cells: int) -> int:
        return Ascent(AscentSettings()).channel_copies(cells)

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        exact = replace(problem, eps=torch.zeros_like(problem.eps), shapes=problem.shapes[:, :0])
        exact, basis = exact.reduced()
        loop = Loop(Ascent(AscentSettings()), exact)

        def beams() -> Tensor:
            return loop.v if basis is None else loop.v @ basis

        try:
            loop.run()
        except KeyboardInterrupt:
            if loop.merit.isfinite().any():
                self.interim(beams(), 0.0)
            raise
        state = State(beams())
        state.stop = loop.status  # `solve` turns it to infeasible if the worst case misses a target
        return state
