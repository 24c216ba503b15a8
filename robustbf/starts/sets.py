"""Choosing whom to serve: a best-first search over sets of one-antenna users.

A user with no power has no gradient, so local methods never bring one back. When a BS cannot
keep all users apart, most of the rate that they leave lies in this choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.engine.batch import take
from robustbf.kernels import build
from robustbf.kernels.constants import POWER_STEPS
from robustbf.local.wmmse import LOOSE, WMMSERuns, error_variance
from robustbf.problem import Scaled, own_links
from robustbf.scoring.rates import abs2
from robustbf.starts.linear import rzf

FADES = 1e-3  # a user that changes a set's score by less than this share is not served


def shared_power(problem: Scaled, v: Tensor) -> Tensor:
    """Scale each beam by fixed-point steps (after Papandriopoulos and Evans, 2009).

    At high SINR one of them moves more power than thousands of WMMSE's.
    """
    weights, size = problem.relative_weights(), abs2(v).sum(-1)
    length = abs2(problem.h @ v.mT).sqrt()  # [B, M, U, K]
    reach = problem.eps[..., None] * size.sqrt()[:, :, None]
    signal = own_links(length - reach).diagonal(dim1=-2, dim2=-1).clamp(min=0).square().flatten(1)
    crowd = (size > 0).sum(-1).clamp(min=1).double().sqrt()[..., None, None]  # they share an error
    leaks = (length + reach / crowd).square().transpose(1, 2).flatten(2)
    leaks, factor = leaks * (1 - torch.eye(leaks.shape[1], device=v.device)), torch.ones_like(size)
    for _ in range(POWER_STEPS):
        noise, wanted = 1 + (leaks * factor.flatten(1)[:, None]).sum(-1), signal * factor.flatten(1)
        gain = weights * wanted / (wanted + noise)
        price, gain = ((gain / noise)[..., None] * leaks).sum(1).view_as(size), gain.view_as(size)
        ridge = (gain - price * factor).sum(-1, keepdim=True).clamp(min=0)
        factor = gain / (price + ridge * size + 1e-300)
        factor = factor / (factor * size).sum(-1, keepdim=True).clamp(min=1)
    return v * factor.sqrt()[..., None]


def leak_variance(problem: Scaled) -> Tensor:
    """`error_variance` on the cross links alone. On a strong serving link it spoils the nulls."""
    variance = error_variance(problem)
    own_links(variance).zero_()
    return variance


def set_beams(problem: Scaled, served: Tensor, variance: Tensor, steps: int) -> Tensor:
    """Beams for the users `served [B, U]`: RZF, then in turn power control and WMMSE."""
    v = shared_power(problem, rzf(problem, served, variance))
    for _ in range(steps):
        v = shared_power(
            problem, WMMSERuns.at(v[:, None]).advance(problem, 1, LOOSE, variance).v[:, 0]
        )
    return v


def cautious_rate(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`, close to the worst case: an error shortens the signal and joins the strongest leak."""
    cells, users = v.shape[1:3]
    mine = torch.eye(cells * users, device=v.device).view(-1, cells, users).transpose(0, 1)
    gain = abs2(problem.h @ v.mT)
    reach = problem.eps.square()[..., None] * abs2(v).sum(-1)[:, :, None]
    signal = ((gain.sqrt() - reach.sqrt()).clamp(min=0).square() * mine).sum((1, 3))
    leak = (gain * (1 - mine)).sum(-1).sqrt() + (reach * (1 - mine)).amax(-1).sqrt()
    return (problem.relative_weights() * (signal / (1 + leak.square().sum(1))).log1p()).sum(-1)


class Scorer:
    """Scores each of the sets `[B, W, U]` with one user flipped, or in the last column none."""

    def __init__(self, problem: Scaled, variance: Tensor, steps: int) -> None:
        self.problem, self.variance, self.steps = problem, variance, steps
        keys = np.random.default_rng(0).integers(2**48, size=problem.weights.shape[1])
        self.keys = torch.from_numpy(keys).to(problem.h.device)  # a set's hash is their sum
        rows = torch.view_as_real(problem.h.conj_physical()).movedim(-1, 2).contiguous()
        self.arrays = {"rows": rows, "weights": problem.relative_weights(), "variance": variance}
        self.arrays["squares"] = problem.eps.square()

    def __call__(self, sets: Tensor, wanted: Tensor) -> Tensor:
        scores = self.problem.eps.new_full(wanted.shape, -torch.inf)
        if build.enabled(scores):
            from robustbf.kernels.sets import KERNEL, Given

            KERNEL(Given(**self.arrays, sets=sets, wanted=wanted), steps=self.steps, scores=scores)
        else:
            users = torch.arange(sets.shape[-1], device=sets.device)
            for jobs in wanted.nonzero().split(4 * sets.shape[0] * sets.shape[1]):
                row, parent, flip = jobs.unbind(1)
                if len(row):
                    part, served = (
                        take(self.problem, row),
                        sets[row, parent] ^ (users == flip[:, None]),
                    )
                    scores[row, parent, flip] = cautious_rate(
                        part, set_beams(part, served, self.variance[row], self.steps)
                    )
        return scores.nan_to_num(-torch.inf, -torch.inf, -torch.inf)


@dataclass
class Pool:
    """Sets of users, the best first."""

    sets: Tensor  # [B, C, U]
    scores: Tensor  # [B, C]; -inf for none
    tried: Tensor  # [B, C]: 0, 1 once single moves have been, and 2 once swaps have

    def best(self, count: int, scores: Tensor | None = None) -> tuple["Pool", Tensor]:
        """The first `count` by their own or by other `scores`, and where they stood."""
        scores, order = (self.scores if scores is None else scores).sort(
            descending=True, stable=True
        )
        order = order[:, :count]
        sets = self.sets.take_along_dim(order[..., None], 1)
        return Pool(sets, scores[:, :count], self.tried.gather(1, order)), order

    def joined(self, other: "Pool") -> "Pool":
        return Pool(
            *(torch.cat(x, 1) for x in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _distinct(hashes: Tensor, valid: Tensor) -> Tensor:
    """`valid [B, C]`, without those whose hash stands at an earlier valid place."""
    ordered, order = torch.where(valid, hashes, -1).sort(stable=True)
    first = ordered.diff(prepend=ordered[:, :1] - 1) != 0
    return valid & torch.empty_like(first).scatter_(1, order, first)


def _neighbours(score: Scorer, parents: Pool, moves: Tensor, seen: Pool | None, count: int) -> Pool:
    """The best `count` sets that one of the `moves [B, W, U]` reaches, and that are not `seen`."""
    keys, everyone = score.keys, moves.shape[-1]
    hashes = (parents.sets * keys).sum(-1, keepdim=True) + torch.where(parents.sets, -keys, keys)
    hashes, valid = hashes.flatten(1), (moves & parents.scores.isfinite()[..., None]).flatten(1)
    if seen is not None:
        hashes = torch.cat([(seen.sets * keys).sum(-1), hashes], 1)
        valid = torch.cat([seen.scores.isfinite(), valid], 1)
    valid = _distinct(hashes, valid)[:, -moves[0].numel() :].view(moves.shape)
    found = score(parents.sets, torch.nn.functional.pad(valid, (0, 1)))[..., :-1]
    # A user who joins only to fade would fill the pool with copies of one set.
    idle = (found / parents.scores[..., None] - 1).abs() < FADES
    found = found.masked_fill(idle & ~parents.sets, -torch.inf).flatten(1)
    scores, order = (x[:, :count] for x in found.sort(descending=True, stable=True))
    flips = torch.arange(everyone, device=order.device) == order[..., None] % everyone
    sets = parents.sets.take_along_dim(order[..., None] // everyone, 1) ^ flips
    return Pool(sets, scores, torch.zeros_like(order))


def explore(
    score: Scorer, seeds: Tensor, movable: Tensor, width: int, patience: int
) -> Iterator[Pool]:
    """From `seeds [B, S, U]`, add, remove and swap the `movable [B, U]` users. Yields each round.

    A round tries single moves on the `width` best sets that have not had them. After a round
    without gain it tries swaps: the cheapest removals, each with every addition. The search ends
    when `patience` of those in a row gain nothing.
    """
    movable = movable[:, None]
    size = width * (patience + 2) + seeds.shape[1]
    wanted = torch.nn.functional.pad(torch.zeros_like(seeds), (0, 1))
    wanted[..., -1] = _distinct((seeds * score.keys).sum(-1), ~wanted[..., -1])
    scores = score(seeds, wanted)[..., -1]
    pool = Pool(seeds, scores, torch.zeros_like(scores, dtype=torch.long)).best(size)[0]
    failures = torch.zeros_like(pool.tried[:, :1])
    yield pool
    while (failures <= patience).any():
        swapping = failures > 0
        untried = (pool.tried <= swapping) & (failures <= patience)
        parents, places = pool.best(width, torch.where(untried, pool.scores, -torch.inf))
        pool.tried = pool.tried.scatter(
            1, places, torch.where(parents.scores.isfinite(), 1 + swapping, parents.tried)
        )
        moves = movable.expand_as(parents.sets)
        if swapping.any():
            fewer = _neighbours(
                score, parents, moves & parents.sets & swapping[..., None], None, width
            )
            parents.scores = torch.where(swapping, -torch.inf, parents.scores)
            parents = parents.joined(fewer).best(width)[0]
            moves = movable & ~(parents.sets & swapping[..., None])
        found = _neighbours(score, parents, moves, pool, size)
        gained = found.scores[:, :1] > pool.scores[:, :1] * (1 + 1e-6)
        failures, pool = torch.where(gained, 0, failures + 1), pool.joined(found).best(size)[0]
        yield pool


def finalists(score: Scorer, pool: Pool, count: int) -> Tensor:
    """`[B, count, M, K, N]`: beams for the best sets. The first fills any empty places."""
    sets = torch.where(pool.scores.isfinite()[..., None], pool.sets, pool.sets[:, :1])[:, :count]
    return torch.stack(
        [set_beams(score.problem, x, score.variance, score.steps) for x in sets.unbind(1)], 1
    )
