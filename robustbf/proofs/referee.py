"""A proof decides who has converged, and not the method's own stopping test."""

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import State
from robustbf.optimise.status import Status
from robustbf.problem import Scaled
from robustbf.proofs.gap import AIM, MARGIN, Proof, relative_gap


class Referee:
    def __init__(self, proof: Proof, gap: float, *, lends_beams: bool = True) -> None:
        self.proof, self.gap, self.lends_beams = proof, gap, lends_beams
        self.resumed_at = torch.full_like(proof.bound, -torch.inf)  # the merit when it last went on

    def decide(
        self, loop: Loop, problem: Scaled, state: State, rows: Tensor, iteration: int
    ) -> None:
        proof, gap = take(self.proof, rows), self.gap

        def within(share: float) -> Tensor:
            """Beams that miss their targets must also come as close as those of the proof."""
            merit, sign = loop.merit[rows], problem.goal.objective.sign
            left = relative_gap(loop.best_value[rows], proof.bound, sign, merit >= 0)
            return (left <= share) & ((merit >= 0) | level())

        def level() -> Tensor:
            return loop.merit[rows] >= proof.best.merit - MARGIN * proof.best.merit.abs()

        settled, cut = state.stop == Status.CONVERGED, state.stop == Status.ITERATION_LIMIT
        # The proof's own beams stand in where a given start has led to less, or to a missed target.
        lacking = settled & ~within(gap) | cut & (loop.merit[rows] < 0) & (iteration > 0)
        lacking = (lacking & (proof.best.merit > loop.merit[rows])).nonzero()[:, 0]
        if self.lends_beams and len(lacking):
            loop.keep(take(proof.best, lacking), rows[lacking])
        merit, wide = loop.merit[rows], ~within(gap)
        state.stop = torch.where(cut & ~wide, Status.CONVERGED, state.stop)
        state.finish(within(AIM * gap) | ~wide & level())

        size = torch.where(merit < 0, 1 + merit, merit)
        gained = merit - self.resumed_at[rows] > AIM * gap * size
        improving = settled & wide & gained & proof.bound.isfinite()
        state.stop = torch.where(settled & wide, Status.LOOSE, state.stop)
        if improving.any() and loop.method.resume(problem, state, improving, iteration):
            onward = iteration < loop.schedule.max_iterations
            state.stop[improving] = Status.RUNNING if onward else Status.ITERATION_LIMIT
            self.resumed_at[rows[improving]] = merit[improving]
