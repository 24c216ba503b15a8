"""Choosing whom to serve: a best-first search over sets of users.

A user with no power has no gradient, so local methods never bring one back. When a BS cannot
keep all users apart, most of the rate that they leave lies in this choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.kernels.constants import FADES, SET_GAIN
from robustbf.problem import Scaled

SEARCHED_USERS = 16  # the most that may move if a score is costly: the work grows with their cube


class SetScore:
    """A score above 0 for each set of users of a problem."""

    def __init__(self, problem: Scaled) -> None:
        keys = np.random.default_rng(0).integers(2**48, size=problem.weights.shape[1])
        self.problem = problem
        self.keys = torch.from_numpy(keys).to(problem.h.device)

    def hashes(self, sets: Tensor) -> Tensor:
        """One for each of the `sets [..., U]`: the sum of its users' keys."""
        return (sets * self.keys).sum(-1)

    def of_sets(self, rows: Tensor, served: Tensor) -> Tensor:
        """`[J]`, for the sets `served [J, U]` of the realizations `rows [J]`."""
        raise NotImplementedError

    def __call__(self, sets: Tensor, wanted: Tensor) -> Tensor:
        """Of each of the sets `[B, W, U]` with one user flipped, and in the last column none."""
        scores = self.problem.eps.new_full(wanted.shape, -torch.inf)
        self.fill(scores, sets, wanted)
        return scores.nan_to_num(-torch.inf, -torch.inf, -torch.inf)

    def fill(self, scores: Tensor, sets: Tensor, wanted: Tensor) -> None:
        users = torch.arange(sets.shape[-1], device=sets.device)
        for jobs in wanted.nonzero().split(4 * sets.shape[0] * sets.shape[1]):
            row, parent, flip = jobs.unbind(1)
            if len(row):
                served = sets[row, parent] ^ (users == flip[:, None])
                scores[row, parent, flip] = self.of_sets(row, served)


def _picked(sets: Tensor, places: Tensor) -> Tensor:
    """The `sets [B, C, U]` at the `places [B, W]`."""
    return sets.gather(1, places[..., None].expand(-1, -1, sets.shape[-1]))


@dataclass
class Pool:
    """Sets of users, the best first."""

    sets: Tensor  # [B, C, U]
    scores: Tensor  # [B, C]; -inf for none
    tried: Tensor  # [B, C]: 0, 1 once single moves have been, and 2 once swaps have

    def best(self, count: int, scores: Tensor | None = None) -> tuple["Pool", Tensor]:
        """The first `count` by their own or by other `scores`, and where they stood."""
        scores = self.scores if scores is None else scores
        scores, order = scores.sort(descending=True, stable=True)
        order = order[:, :count]
        sets = _picked(self.sets, order)
        return Pool(sets, scores[:, :count], self.tried.gather(1, order)), order

    def leaders(self, count: int) -> Tensor:
        """`[B, count, U]`: the best sets. The first fills any empty places."""
        found = torch.where(self.scores.isfinite()[..., None], self.sets, self.sets[:, :1])
        return found[:, :count]

    def joined(self, other: "Pool") -> "Pool":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Pool(*(torch.cat(x, 1) for x in pairs))


def _distinct(hashes: Tensor, valid: Tensor) -> Tensor:
    """`valid [B, C]`, without those whose hash stands at an earlier valid place."""
    ordered, order = torch.where(valid, hashes, -1).sort(stable=True)
    first = ordered.diff(prepend=ordered[:, :1] - 1) != 0
    return valid & torch.empty_like(first).scatter_(1, order, first)


def _neighbours(
    score: SetScore, parents: Pool, moves: Tensor, seen: Pool | None, count: int
) -> Pool:
    """The best `count` sets that one of the `moves [B, W, U]` reaches, and that are not `seen`."""
    keys, everyone = score.keys, moves.shape[-1]
    moves = moves & parents.scores.isfinite()[..., None]
    shape = len(moves), min(count, moves[0].numel())
    nothing = parents.scores.new_full(shape, -torch.inf)
    best = Pool(moves.new_zeros(*shape, everyone), nothing, parents.tried.new_zeros(shape))
    # A few realizations search for many more rounds than the rest.
    rows, every_set = moves.flatten(1).any(1).nonzero()[:, 0], parents.sets
    if not len(rows):
        return best
    wanted = moves.new_zeros(*moves.shape[:2], everyone + 1)
    parents, moves, seen = take((parents, moves, seen), rows)
    hashes = score.hashes(parents.sets)[..., None] + torch.where(parents.sets, -keys, keys)
    hashes, valid = hashes.flatten(1), moves.flatten(1)
    if seen is not None:
        hashes = torch.cat([score.hashes(seen.sets), hashes], 1)
        valid = torch.cat([seen.scores.isfinite(), valid], 1)
    wanted[rows, :, :-1] = _distinct(hashes, valid)[:, -moves[0].numel() :].view(moves.shape)
    found = score(every_set, wanted)[rows, :, :-1]
    # A user who joins only to fade would fill the pool with copies of one set.
    idle = (found / parents.scores[..., None] - 1).abs() < FADES
    found = found.masked_fill(idle & ~parents.sets, -torch.inf).flatten(1)
    scores, order = (x[:, :count] for x in found.sort(descending=True, stable=True))
    parent = order // everyone
    flips = torch.arange(everyone, device=order.device) == (order - parent * everyone)[..., None]
    best.sets[rows], best.scores[rows] = _picked(parents.sets, parent) ^ flips, scores
    return best


def explore(
    score: SetScore, seeds: Tensor, movable: Tensor, width: int, patience: int
) -> Iterator[Pool]:
    """From `seeds [B, S, U]`, add, remove and swap the `movable [B, U]` users. Yields each round.

    A round tries single moves on the `width` best sets that have not had them. After a round
    without gain it tries swaps: the cheapest removals, each with every addition. The search ends
    when `patience` of those in a row gain nothing.
    """
    movable = movable[:, None]
    size = width * (patience + 2) + seeds.shape[1]
    wanted = torch.nn.functional.pad(torch.zeros_like(seeds), (0, 1))
    wanted[..., -1] = _distinct(score.hashes(seeds), ~wanted[..., -1])
    scores = score(seeds, wanted)[..., -1]
    pool = Pool(seeds, scores, torch.zeros_like(scores, dtype=torch.long)).best(size)[0]
    failures = torch.zeros_like(pool.tried[:, :1])
    yield pool
    while (failures <= patience).any():
        swapping = failures > 0
        untried = (pool.tried <= swapping) & (failures <= patience)
        parents, places = pool.best(width, torch.where(untried, pool.scores, -torch.inf))
        tried = torch.where(parents.scores.isfinite(), 1 + swapping, parents.tried)
        pool.tried = pool.tried.scatter(1, places, tried)
        moves = movable.expand_as(parents.sets)
        if swapping.any():
            removals = moves & parents.sets & swapping[..., None]
            fewer = _neighbours(score, parents, removals, None, width)
            parents.scores = torch.where(swapping, -torch.inf, parents.scores)
            parents = parents.joined(fewer).best(width)[0]
            moves = movable & ~(parents.sets & swapping[..., None])
        found = _neighbours(score, parents, moves, pool, size)
        gained = found.scores[:, :1] > pool.scores[:, :1] * (1 + SET_GAIN)
        failures, pool = torch.where(gained, 0, failures + 1), pool.joined(found).best(size)[0]
        yield pool
