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
from robustbf.scoring.rates import power
from robustbf.solvers.ascent import Ascent
from robustbf.starts.choice import robust_start
from robustbf.starts.set_search import FADES, Pool, explore
from robustbf.starts.sets import Scorer, finalists, leak_variance
from robustbf.starts.sum_rate import LEVEL_ROUNDS, level_starts, served_by

SET_STEPS = 2  # of WMMSE, before a set is scored
CROWD = 3  # users for each antenna, from which on twice as many sets are tried
# Other levels of the BSs get a climb where some BS's power differs by this share, and the rate is
# within this share: about what a climb adds to a start.
APART, NEARLY, LEVEL_FINALISTS = 0.5, 0.02, 3
PATIENCE = 3  # rounds in a row that may fail to improve before the search ends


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
            self._try_levels(problem, state)
        state.finish(torch.ones_like(state.stop, dtype=torch.bool))

    def _try_levels(self, problem: Scaled, state: State) -> None:
        """Climb from other power levels of the BSs, if they stay apart and are nearly as good."""
        rows = torch.arange(len(state.v), device=state.v.device)
        for _ in range(LEVEL_ROUNDS):
            part, v = take((problem, state.v), rows)
            starts, merits = level_starts(part, v)
            spent = power(starts)
            apart = (spent - spent[:, :1]).abs() > APART * spent.maximum(spent[:, :1])
            merits = merits * (apart.any(-1) & (merits > (1 - NEARLY) * merits[:, :1]))
            merits, order = merits.topk(min(LEVEL_FINALISTS, merits.shape[1]))
            starts = starts.take_along_dim(order[..., None, None, None], 1)
            where = (merits > 0).nonzero().unbind(1)
            if not len(where[0]):
                return
            starts[where] = polish(take(part, where[0]), starts[where]).v
            best = oracle.best_of(part, torch.cat([v[:, None], starts], 1))
            gained = oracle.judge(part, best).merit > oracle.judge(part, v).merit * (1 + FADES)
            state.v, rows = state.v.index_put((rows,), best), rows[gained]
            if not len(rows):
                return

    def _explore(self, problem: Scaled, state: State, score: Scorer, turn: int) -> Pool:
        """First from scratch, and then also from the users of the best beams.

        Sets grow from no user where users outnumber antennas, and else shrink from all.
        """
        everyone, antennas = problem.h.shape[2:]
        movable, crowded = problem.weights > 0, is_crowded(problem)
        seed = served_by(state.v) if turn else movable & (not crowded)
        width = self.settings.width * (2 if everyone >= CROWD * antennas else 1)
        rounds, best = 2 * PATIENCE + antennas * crowded, None
        for done, pool in enumerate(
            explore(score, seed[:, None], movable, width, PATIENCE if crowded else 1)
        ):
            if best is None or not best.equal(pool.sets[:, 0]):
                best, leaders = pool.sets[:, 0], finalists(score, pool, 1)
                state.v = oracle.best_of(problem, torch.cat([state.v[:, None], leaders], 1))
            self.interim(state.v, (turn + min(done / rounds, 0.9)) / 2)
        return pool
