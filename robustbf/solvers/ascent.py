"""`ascent`: the shared start and its proof, and then the quasi-Newton ascent."""

from torch import Tensor

from robustbf.optimise.ascent import AscentSettings, AscentState, LocalAscent
from robustbf.problem import Point, Scaled
from robustbf.solvers.shared_start import SharedStart
from robustbf.solvers.starts.ties import untied


class Ascent(SharedStart[AscentSettings, AscentState], LocalAscent):
    def init(self, problem: Scaled, start: Tensor | None) -> AscentState:
        point, _ = self.first_point(problem, start)
        if start is None or self.races:
            return self.state_at(problem, point, point)
        first = Point(untied(problem.fixed(), point.v), point.variables)  # it may be a saddle
        return self.state_at(problem, Point(start, point.variables), first)
