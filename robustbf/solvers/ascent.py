"""`ascent`: the shared start and its proof, and then the quasi-Newton ascent."""

from torch import Tensor

from robustbf.optimise.ascent import AscentSettings, AscentState, LocalAscent
from robustbf.problem import Scaled
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.starts.ties import untied


class Ascent(ProvingMethod[AscentSettings, AscentState], LocalAscent):
    def init(self, problem: Scaled, start: Tensor | None) -> AscentState:
        v = self.first_beams(problem, start)
        if start is None:
            return self.state_at(problem, v, v)
        return self.state_at(problem, start, untied(problem.fixed(), v))  # it may be a saddle
