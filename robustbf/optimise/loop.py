"""The one solver loop. It owns stopping, the best iterate, status, history and progress."""

from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.base.batch import choose, map_tensors, merge, take
from robustbf.base.clock import aside
from robustbf.base.layout import power
from robustbf.kernels.constants import SMALLEST
from robustbf.optimise.method import Iterative, Method, State
from robustbf.optimise.restoration import restored
from robustbf.optimise.status import Status
from robustbf.problem import Point, Scaled, oracle


def _allowed(problem: Scaled, point: Point) -> Point:
    """A start in the making may have no variables yet, or ones that are not yet discrete."""
    if problem.design is None or point.variables is None:
        return problem.sending(point.v)
    return Point(point.v, problem.design.kind.into(point.variables))


class Loop:
    """One run of a method. Its attributes hold the result so far, also after an interrupt."""

    def __init__(self, method: Method, problem: Scaled) -> None:
        self.method, self.problem = method, problem
        settings = method.settings
        self.schedule = settings if isinstance(settings, Iterative) else Iterative(0)
        self.v = problem.h.new_zeros(problem.shape)
        self.variables = map_tensors(Tensor.clone, problem.variables)  # that go with `v`
        self.merit = problem.eps.new_full((len(self.v),), -torch.inf)  # of `v`
        self.best_value = torch.zeros_like(self.merit)  # likewise
        self.wsr = self.value = torch.zeros_like(self.merit)  # of the last iterate with a score
        self.feasible = (problem.goal.targets == 0).all(-1) & (not problem.requirements)  # likewise
        self.status = torch.full_like(self.merit, Status.RUNNING, dtype=torch.long)
        self.iterations = torch.zeros_like(self.status)
        self.history: dict[int, Tensor] = {}
        self.metrics: dict[str, Tensor] = {}

    def run(
        self, start: Tensor | None = None, on_score: Callable[[int, float], None] | None = None
    ) -> "Loop":
        """Iterate until every realization has stopped. One that stops leaves the batch."""
        problem, rows = self.problem, torch.arange(len(self.v), device=self.v.device)
        limit, iteration = self.schedule.max_iterations, 0

        def interim(best: Tensor | Point, done: float) -> None:
            point = _allowed(problem, best if isinstance(best, Point) else Point(best))
            self.keep(oracle.judge(*problem.at(point)), rows, point.variables)
            if on_score:
                on_score(iteration, max(done, SMALLEST))  # 0 is for an iterate of the history

        self.method.interim = interim
        try:
            state = self.method.init(problem, start)
            while True:
                if iteration == limit:
                    state.finish(state.stop == Status.RUNNING, Status.ITERATION_LIMIT)
                with aside(not self.method.keeps_best):  # then the score decides nothing
                    self._record(problem, state, rows, iteration)
                if iteration == 0 and not on_score and self._ran_through(problem, state, rows):
                    return self
                running = state.stop == Status.RUNNING
                if on_score:
                    with aside():
                        self._measure(problem, state, rows)
                        on_score(iteration, 0.0)
                if not running.all():
                    if not on_score:
                        self._measure(*take((problem, state, rows), (~running).nonzero()[:, 0]))
                    if not running.any():
                        return self
                    problem, state, rows = take((problem, state, rows), running.nonzero()[:, 0])
                steps = range(iteration + 1, min(iteration + self.schedule.score_every, limit) + 1)
                self.method.advance(problem, state, steps)
                iteration = steps[-1]
        finally:
            del self.method.interim  # it would hold this loop in a circle
            self.method.close()

    def abandon(self, fallback: Tensor) -> None:
        """After an interrupt: mark what was running, and give `fallback` to what has no beams."""
        point = self.problem.sending(self.method.fallback(fallback))
        point.v = self.problem.into(point.v)
        point = merge(self.merit.isfinite(), Point(self.v, self.variables), point)
        self.v, self.variables = point.v, point.variables
        self.status[self.status == Status.RUNNING] = Status.INTERRUPTED

    def _record(self, problem: Scaled, state: State, rows: Tensor, iteration: int) -> None:
        found = state.verdict or oracle.judge(*problem.at(state.point))
        if problem.requirements and self.method.keeps_best:
            found = restored(problem.at(state.point)[0], found, state.stop != Status.RUNNING)
        good = self.keep(found, rows, state.variables)
        state.stop = torch.where(good, state.stop, Status.NUMERICAL_FAILURE)
        self.method.review(self, problem, state, rows, iteration)
        self.history[iteration] = self.value
        self.status[rows], self.iterations[rows] = state.stop, iteration

    def _ran_through(self, problem: Scaled, state: State, rows: Tensor) -> bool:
        if (found := self.method.run_through(problem, state)) is None:
            return False
        (values, self.iterations), every = found, self.schedule.score_every
        self.keep(oracle.judge(problem, state.v), rows)
        self.history |= {every * (place + 1): x for place, x in enumerate(values)}
        self.status.fill_(Status.CONVERGED)
        self._measure(problem, state, rows)
        return True

    def keep(self, found: oracle.Verdict, rows: Tensor, variables: Tensor | None = None) -> Tensor:
        """Keep the beams that are the best so far. Returns which have a score at all."""
        good = (found.wsr + found.merit + power(found.v).sum(1)).abs() < torch.inf
        kept = self.v, self.merit, self.best_value, self.wsr, self.value
        every = len(rows) == len(self.v)  # they are in order
        v, best, best_value, wsr, value = kept if every else take(kept, rows)
        merit, better = found.merit, good
        if self.method.keeps_best:
            # While a target is out of reach its merit cannot move, and the later beams are better.
            better = good & torch.where(merit < 0, merit >= best, merit > best)
        new = [choose(better, found.v, v), merit.where(better, best)]
        new += [found.value.where(better, best_value)]
        new += [found.wsr.where(good, wsr), found.value.where(good, value)]
        if not every:  # `history` holds the last values, so only the beams are written in place
            others = (x.index_copy(0, rows, y) for x, y in zip(kept[1:], new[1:], strict=True))
            new = [self.v.index_copy_(0, rows, new[0]), *others]
        self.v, self.merit, self.best_value, self.wsr, self.value = new
        if self.variables is not None and variables is not None:
            self.variables[rows] = choose(better, variables, self.variables[rows])
        if self.problem.goal.has_targets or self.problem.requirements:
            met = (found.rates >= self.problem.goal.targets[rows]).all(-1)
            met = merit >= 0 if self.problem.requirements else met
            self.feasible[rows] = met.where(good, self.feasible[rows])
        return good

    def _measure(self, problem: Scaled, state: State, rows: Tensor) -> None:
        for name, value in self.method.metrics(problem, state).items():
            stored = self.metrics.setdefault(name, torch.zeros_like(self.wsr))
            stored[rows] = torch.where(value.isfinite(), value.double(), stored[rows])
