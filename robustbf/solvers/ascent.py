"""`ascent`: the shared start and its proof, and then the quasi-Newton ascent."""

from torch import Tensor

from robustbf.base.batch import take
from robustbf.kernels import build
from robustbf.optimise.ascent import AscentSettings, AscentState, LocalAscent
from robustbf.problem import Point, Scaled
from robustbf.problem.objectives.base import Start
from robustbf.solvers.shared_start import SharedStart
from robustbf.solvers.starts import settling
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.rivals import challenged
from robustbf.solvers.starts.ties import untied
from robustbf.uncertainty import Dual


class Ascent(SharedStart[AscentSettings, AscentState], LocalAscent):
    def needs_autograd(self, problem: Scaled) -> bool:
        objective, private = problem.goal.objective, problem.streams.decodings == 1
        closed = objective.start is not Start.GENERAL and objective.power_mean(problem.weights)
        compiled = build.enabled(problem.h) and isinstance(problem.errors, Dual)
        return not (closed and compiled and private and problem.only_data and not problem.design)

    def init(self, problem: Scaled, start: Tensor | None) -> AscentState:
        if start is None and not self.races and settling.applies(problem):
            return self._settled(problem)
        point, _ = self.first_point(problem, start)
        if start is None or self.races:
            return self.state_at(problem, point, point)
        first = Point(untied(*problem.at(point)), point.variables)  # it may be a saddle
        return self.state_at(problem, Point(start, problem.variables), first)

    def _settled(self, problem: Scaled) -> AscentState:
        """Most realizations end at this start. The others climb from its first beams."""
        v, ended = settling.settled(problem, self.settings.tolerance)
        if len(rows := (~ended).nonzero()[:, 0]):
            v[rows] = revived(*take((problem, v), rows))
        v, raced = challenged(problem, v)
        state = self.state_at(problem, point := Point(v), point)
        assert state.verdict is not None
        state.finish(ended & ~raced & (state.verdict.merit >= 0))
        return state
