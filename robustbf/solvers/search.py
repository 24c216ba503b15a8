"""A wide search over which users are served, polished by `ascent`."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import rank, take
from robustbf.optimise.ascent import AscentSettings
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import LIMITS, SUM_RATE, Iterative, Method, State, setting
from robustbf.optimise.status import Status
from robustbf.optimise.wmmse.runs import error_variance
from robustbf.problem import Scaled, oracle
from robustbf.problem.oracle import as_streams
from robustbf.solvers.ascent import Ascent
from robustbf.solvers.starts.choice import robust_start
from robustbf.solvers.starts.set_search import Pool, explore
from robustbf.solvers.starts.sets import SET_STEPS, Scorer, finalists, leak_variance
from robustbf.solvers.starts.sum_rate import PATIENCE, level_starts, served_by, solo_rates


@dataclass(frozen=True)
class SearchSettings(Iterative):
    max_iterations: int = setting(2)  # the first runs `ascent`, and the second the search
    width: int = setting(16, least=1, most=100_000)  # sets tried in a round; half are polished


def is_crowded(problem: Scaled) -> bool:
    """Whether a BS cannot keep all users apart."""
    return problem.h.shape[2] > problem.h.shape[3]


def has_many_sets(problem: Scaled, width: int) -> bool:
    """Whether there are more sets with a user for each antenna than one round can score."""
    everyone, antennas = problem.h.shape[2:]
    return math.comb(everyone, antennas) > width * everyone


def around_outsiders(problem: Scaled, served: Tensor, width: int) -> Tensor:
    """`[B, R, U]`: the best set around each of the strongest users who are not `served`.

    The sets of one search soon share most of their users. These searches cannot drop their first.
    """
    batch, _, everyone, antennas = problem.h.shape
    count = min(width, everyone - antennas)
    places = rank(torch.where(served, torch.inf, -solo_rates(problem)))
    first = (places[:, None] == torch.arange(count, device=served.device)[:, None]).flatten(0, 1)
    many = take(problem, torch.arange(batch, device=served.device).repeat_interleave(count))
    score, present = Scorer(many, leak_variance(many), 0), many.weights > 0
    *_, pool = explore(score, (first & present)[:, None], present & ~first, width, PATIENCE)
    return pool.sets[:, 0].unflatten(0, (batch, count))


def polish(problem: Scaled, v: Tensor | None, given: bool = False) -> Loop:
    ascent = Ascent(AscentSettings())
    ascent.from_given = given
    return Loop(ascent, problem).run(v)


class Search(Method[SearchSettings, State]):
    settings_type = SearchSettings
    supports = SUM_RATE | LIMITS | {"error_shape"}  # it ranks sets of users by their sum-rate

    def channel_copies(self, cells: int) -> int:
        return 24 + self.settings.width * Ascent(AscentSettings()).channel_copies(cells) // 2

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        return State(robust_start(problem)[0] if start is None else start)

    def step(self, problem: Scaled, state: State, iteration: int) -> None:
        if iteration == 1:
            local = polish(problem, state.v, self.from_given)
            state.v = local.v
            state.finish(local.status == Status.NUMERICAL_FAILURE, Status.NUMERICAL_FAILURE)
            return
        stand_in, polished = as_streams(problem), state.v.new_zeros(len(state.v), 0).long()
        turns = 1 + is_crowded(problem) + has_many_sets(problem, self.settings.width)
        for turn in range(turns):
            # The two kinds of random error misjudge different sets.
            variance = (error_variance if turn == 1 else leak_variance)(stand_in)
            score = Scorer(stand_in, variance, SET_STEPS)
            pool = self._explore(problem, state, score, turn, turns)
            starts = finalists(score, pool, (self.settings.width + 1) // 2)
            count = starts.shape[1]
            hashes = score.hashes(pool.sets[:, :count])
            new = (pool.scores[:, :count] > 0) & (hashes[..., None] != polished[:, None]).all(-1)
            polished, where = torch.cat([polished, hashes * new], 1), new.nonzero().unbind(1)
            if len(where[0]):
                starts[where] = polish(take(problem, where[0]), starts[where]).v
                state.v = oracle.best_of(problem, [state.v, *starts.unbind(1)])
        if problem.shape[1] > 1:
            starts, merits = level_starts(problem, state.v)
            other = polish(problem, oracle.pick(starts[:, 1:], merits[:, 1:])).v
            state.v = oracle.best_of(problem, [state.v, other])
        state.finish(torch.ones_like(state.stop, dtype=torch.bool))

    def _seeds(self, problem: Scaled, v: Tensor, turn: int) -> Tensor:
        """`[B, S, U]`: no user or all, then those of the best beams, and then other ones."""
        if turn == 0:
            return ((problem.weights > 0) & (not is_crowded(problem)))[:, None]
        if turn == 1:
            return served_by(v)[:, None]
        return around_outsiders(as_streams(problem), served_by(v), self.settings.width)

    def _explore(self, problem: Scaled, state: State, score: Scorer, turn: int, turns: int) -> Pool:
        seeds = self._seeds(problem, state.v, turn)
        best = torch.zeros_like(seeds[:, 0])
        usual = 2 + PATIENCE + problem.shape[-1] * is_crowded(problem)  # the number of rounds
        pools = explore(score, seeds, problem.weights > 0, self.settings.width, PATIENCE)
        for done, pool in enumerate(pools):
            rows, best = (pool.sets[:, 0] != best).any(1).nonzero()[:, 0], pool.sets[:, 0]
            if len(rows):
                both = [state.v[rows], score.beams(rows, best[rows])]
                state.v = state.v.index_put((rows,), oracle.best_of(take(problem, rows), both))
            self.interim(state.v, (turn + done / max(usual, done + 1)) / turns)
        return pool
