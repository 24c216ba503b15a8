"""The one solver loop. It owns stopping, the best iterate, status, history and progress."""

from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.problem import Scaled
from robustbf.scoring import oracle
from robustbf.solvers.batch import choose, take
from robustbf.solvers.method import Iterative, Method, State
from robustbf.solvers.solution import Status


class Loop:
    """One run of a method. Its attributes hold the result so far, also after an interrupt."""

    def __init__(self, method: Method, problem: Scaled) -> None:
        self.method, self.problem = method, problem
        settings = method.settings
        self.schedule = settings if isinstance(settings, Iterative) else Iterative(0)
        self.v = problem.h.new_zeros(problem.shape)
        self.wsr = problem.eps.new_full((len(self.v),), -torch.inf)  # of `v`
        self.latest = torch.zeros_like(self.wsr)  # of the last iterate that had a score
        self.status = torch.full_like(self.wsr, Status.RUNNING, dtype=torch.long)
        self.iterations = torch.zeros_like(self.status)
        self.history: dict[int, Tensor] = {}
        self.metrics: dict[str, Tensor] = {}

    def run(
        self, start: Tensor | None = None, on_score: Callable[[int], None] | None = None
    ) -> "Loop":
        """Iterate until every realization has stopped. One that stops leaves the batch."""
        problem, rows = self.problem, torch.arange(len(self.v), device=self.v.device)
        try:
            state = self.method.init(problem, start)
            for iteration in range(self.schedule.max_iterations + 1):
                if iteration:
                    self.method.step(problem, state, iteration)
                if iteration == self.schedule.max_iterations:
                    state.finish(state.stop == Status.RUNNING, Status.ITERATION_LIMIT)
                due = iteration % self.schedule.score_every == 0
                scored = (state.stop != Status.RUNNING) | due
                if not scored.any():
                    continue
                self._record(problem, state, rows, scored, iteration)
                running = state.stop == Status.RUNNING
                self._measure(problem, state, rows, scored if on_score else ~running)
                if due or not running.any():
                    self.history[iteration] = self.latest.clone()
                    if on_score:
                        on_score(iteration)
                if not running.any():
                    break
                if not running.all():
                    keep = running.nonzero()[:, 0]
                    problem, state, rows = problem.select(keep), take(state, keep), rows[keep]
        finally:
            self.method.close()
        return self

    def abandon(self, fallback: Tensor) -> None:
        """After an interrupt: mark what was running, and give `fallback` to what has no beams."""
        self.v = choose(self.wsr.isfinite(), self.v, fallback)
        self.status[self.status == Status.RUNNING] = Status.INTERRUPTED

    def _record(
        self, problem: Scaled, state: State, rows: Tensor, scored: Tensor, iteration: int
    ) -> None:
        """Score the iterates that `scored` marks, and keep those that are the best so far."""
        part = slice(None) if scored.all() else scored
        rows, v = rows[part], state.v[part]
        wsr = oracle.score(problem.select(part), v) if state.wsr is None else state.wsr[part]
        good = wsr.isfinite() & v.sum((1, 2, 3)).isfinite()
        state.stop[part] = torch.where(good, state.stop[part], Status.NUMERICAL_FAILURE)
        better = good & (wsr > self.wsr[rows]) if self.method.keeps_best else good
        self.v[rows] = choose(better, v, self.v[rows])
        self.wsr[rows] = torch.where(better, wsr, self.wsr[rows])
        self.latest[rows] = torch.where(good, wsr, self.latest[rows])
        self.status[rows] = state.stop[part]
        self.iterations[rows] = iteration

    def _measure(self, problem: Scaled, state: State, rows: Tensor, wanted: Tensor) -> None:
        if not wanted.any():
            return
        if not wanted.all():
            keep = wanted.nonzero()[:, 0]
            problem, state, rows = problem.select(keep), take(state, keep), rows[keep]
        for name, value in self.method.metrics(problem, state).items():
            stored = self.metrics.setdefault(name, torch.zeros_like(self.wsr))
            stored[rows] = torch.where(value.isfinite(), value.double(), stored[rows])
