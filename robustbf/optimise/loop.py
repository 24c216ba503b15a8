"""The one solver loop. It owns stopping, the best iterate, status, history and progress."""

from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.base.batch import choose, take
from robustbf.base.clock import aside
from robustbf.base.layout import power
from robustbf.optimise.method import Iterative, Method, Proving, State
from robustbf.optimise.status import Status
from robustbf.problem import Scaled, oracle
from robustbf.proofs.gap import AIM, MARGIN, Proof, relative_gap


class Loop:
    """One run of a method. Its attributes hold the result so far, also after an interrupt."""

    def __init__(self, method: Method, problem: Scaled) -> None:
        self.method, self.problem = method, problem
        settings = method.settings
        self.schedule = settings if isinstance(settings, Iterative) else Iterative(0)
        self.v = problem.h.new_zeros(problem.shape)
        self.merit = problem.eps.new_full((len(self.v),), -torch.inf)  # of `v`
        self.best_value = torch.zeros_like(self.merit)  # likewise
        self.resumed_at = self.merit.clone()  # the merit when the method last went on
        self.proof: Proof | None = None
        self.wsr = self.value = torch.zeros_like(self.merit)  # of the last iterate with a score
        self.feasible = (problem.goal.targets == 0).all(-1)  # likewise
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

        def interim(v: Tensor, done: float) -> None:
            self._keep(oracle.judge(problem, v), rows)
            if on_score:
                on_score(iteration, done)

        self.method.interim = interim
        try:
            self.proof = self.method.prove(problem)
            state = self.method.init(problem, start)
            while True:
                if iteration == limit:
                    state.finish(state.stop == Status.RUNNING, Status.ITERATION_LIMIT)
                with aside(not self.method.keeps_best):  # then the score decides nothing
                    self._record(problem, state, rows, iteration)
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
        fallback = fallback if self.proof is None else self.proof.best.v
        self.v = choose(self.merit.isfinite(), self.v, fallback)
        self.status[self.status == Status.RUNNING] = Status.INTERRUPTED

    def _record(self, problem: Scaled, state: State, rows: Tensor, iteration: int) -> None:
        good = self._keep(state.verdict or oracle.judge(problem, state.v), rows)
        state.stop = torch.where(good, state.stop, Status.NUMERICAL_FAILURE)
        if self.proof is not None and isinstance(self.schedule, Proving):
            self._hold(problem, state, rows, iteration, take(self.proof, rows), self.schedule.gap)
        self.history[iteration] = self.value
        self.status[rows], self.iterations[rows] = state.stop, iteration

    def _hold(
        self, problem: Scaled, state: State, rows: Tensor, iteration: int, proof: Proof, gap: float
    ) -> None:
        """Let the proof decide who has converged, and not the method's own stopping test."""

        def within(share: float) -> Tensor:
            """Beams that miss their targets must also come as close as those of the proof."""
            merit, sign = self.merit[rows], problem.goal.objective.sign
            left = relative_gap(self.best_value[rows], proof.bound, sign, merit >= 0)
            return (left <= share) & ((merit >= 0) | level())

        def level() -> Tensor:
            return self.merit[rows] >= proof.best.merit - MARGIN * proof.best.merit.abs()

        settled, cut = state.stop == Status.CONVERGED, state.stop == Status.ITERATION_LIMIT
        # The proof's own beams stand in where a given start has led to less, or to a missed target.
        lacking = settled & ~within(gap) | cut & (self.merit[rows] < 0) & (iteration > 0)
        lacking = (lacking & (proof.best.merit > self.merit[rows])).nonzero()[:, 0]
        if len(lacking):
            self._keep(take(proof.best, lacking), rows[lacking])
        merit, wide = self.merit[rows], ~within(gap)
        state.stop = torch.where(cut & ~wide, Status.CONVERGED, state.stop)
        state.finish(within(AIM * gap) | ~wide & level())

        size = torch.where(merit < 0, 1 + merit, merit)
        gained = merit - self.resumed_at[rows] > AIM * gap * size
        improving = settled & wide & gained & proof.bound.isfinite()
        state.stop = torch.where(settled & wide, Status.LOOSE, state.stop)
        if improving.any() and self.method.resume(problem, state, improving, iteration):
            onward = iteration < self.schedule.max_iterations
            state.stop[improving] = Status.RUNNING if onward else Status.ITERATION_LIMIT
            self.resumed_at[rows[improving]] = merit[improving]

    def _keep(self, found: oracle.Verdict, rows: Tensor) -> Tensor:
        """Keep the beams that are the best so far. Returns which have a score at all."""
        good = (found.wsr + found.merit + power(found.v).sum(1)).isfinite()
        merit, best = found.merit, self.merit[rows]
        # While a target is out of reach its merit cannot move, and the later beams are better.
        better = torch.where(merit < 0, merit >= best, merit > best) | (not self.method.keeps_best)
        self.v[rows] = choose(good & better, found.v, self.v[rows])
        self.merit[rows] = torch.where(good & better, merit, best)
        self.best_value[rows] = torch.where(good & better, found.value, self.best_value[rows])
        self.wsr = self.wsr.index_put((rows,), torch.where(good, found.wsr, self.wsr[rows]))
        self.value = self.value.index_put((rows,), torch.where(good, found.value, self.value[rows]))
        if self.problem.goal.has_targets:
            met = (found.rates >= self.problem.goal.targets[rows]).all(-1)
            self.feasible[rows] = met.where(good, self.feasible[rows])
        return good

    def _measure(self, problem: Scaled, state: State, rows: Tensor) -> None:
        for name, value in self.method.metrics(problem, state).items():
            stored = self.metrics.setdefault(name, torch.zeros_like(self.wsr))
            stored[rows] = torch.where(value.isfinite(), value.double(), stored[rows])
