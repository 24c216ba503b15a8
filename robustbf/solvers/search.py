"""A wide search over which users are served, polished by `ascent`."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.engine.batch import take
from robustbf.engine.loop import Loop
from robustbf.engine.method import LIMITS, SUM_RATE, Iterative, Method, State, setting
from robustbf.engine.solution import Status
from robustbf.local.ascent import AscentSettings
from robustbf.local.wmmse import error_variance
from robustbf.problem import Scaled
from robustbf.scoring import oracle
from robustbf.scoring.oracle import as_streams
from robustbf.solvers.ascent import Ascent
from robustbf.starts.choice import robust_start
from robustbf.starts.set_search import Pool, explore
from robustbf.starts.sets import SET_STEPS, Scorer, finalists, leak_variance
from robustbf.starts.sum_rate import PATIENCE, level_starts, served_by


@dataclass(frozen=True)
class SearchSettings(Iterative):
    max_iterations: int = setting(2)  # the first runs `ascent`, and the second the search
    width: int = setting(16, least=1, most=100_000)  # sets tried in a round; half are polished


def is_crowded(problem: Scaled) -> bool:
    """Whether a BS cannot keep all users apart."""
    return problem.h.shape[2] > problem.h.shape[3]


def polish(problem: Scaled, v: Tensor | None) -> Loop:
    return Loop(Ascent(AscentSettings()), problem).run(v)


class Search(Method[SearchSettings, State]):
    settings_type = SearchSettings
    supports = SUM_RATE | LIMITS | {"error_shape"}  # it ranks sets of users by their sum-rate

    def channel_copies(self, cells: int) -> int:
        return 24 + self.settings.width * Ascent(AscentSettings()).channel_copies(cells) // 2

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        return State(robust_start(problem) if start is None else start)

    def step(self, problem: Scaled, state: State, iteration: int) -> None:
        if iteration == 1:
            local = polish(problem, state.v)
            state.v = local.v
            state.finish(local.status == Status.NUMERICAL_FAILURE, Status.NUMERICAL_FAILURE)
            return
        # The two kinds of random error misjudge different sets.
        stand_in = as_streams(problem)
        variances = leak_variance(stand_in), error_variance(stand_in)
        for turn, variance in enumerate(variances[: 1 + is_crowded(problem)]):
            score = Scorer(stand_in, variance, SET_STEPS)
            pool = self._explore(problem, state, score, turn)
            starts = finalists(score, pool, (self.settings.width + 1) // 2)
            where = (pool.scores[:, : starts.shape[1]] > 0).nonzero().unbind(1)
            if len(where[0]):
                starts[where] = polish(take(problem, where[0]), starts[where]).v
                state.v = oracle.best_of(problem, torch.cat([state.v[:, None], starts], 1))
        if problem.shape[1] > 1:
            starts, merits = level_starts(problem, state.v)
            other = polish(problem, oracle.pick(starts[:, 1:], merits[:, 1:])).v
            state.v = oracle.best_of(problem, torch.stack([state.v, other], 1))
        state.finish(torch.ones_like(state.stop, dtype=torch.bool))

    def _explore(self, problem: Scaled, state: State, score: Scorer, turn: int) -> Pool:
        """First from scratch, and then also from the users of the best beams.

        Sets grow from no user where users outnumber antennas, and else shrink from all.
        """
        movable, crowded = problem.weights > 0, is_crowded(problem)
        seed = served_by(state.v) if turn else movable & (not crowded)
        usual, best = 2 + PATIENCE + problem.shape[-1] * crowded, None  # the number of rounds
        pools = explore(score, seed[:, None], movable, self.settings.width, PATIENCE)
        for done, pool in enumerate(pools):
            if best is None or not best.equal(pool.sets[:, 0]):
                best, leaders = pool.sets[:, 0], finalists(score, pool, 1)
                state.v = oracle.best_of(problem, torch.cat([state.v[:, None], leaders], 1))
            self.interim(state.v, (turn + done / max(usual, done + 1)) / 2)
        return pool
