"""The preconditioner of the robust solvers."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.base.layout import own_links, power
from robustbf.problem import Scaled
from robustbf.problem.oracle import as_streams

DRIFT = 2  # the metric depends on each BS's power, so it is renewed once that moves by this factor
LEAST_PRICE = 1e-3  # of a BS's power, in mean user loads, or an idle BS would take the whole step
SLACK_PRICE = 0.2  # the least worth of a target beside floors, as a share of an equal one
QUIETEST = 1e-12  # share of a power that stands for none, so that no quotient overflows


def in_metric(v: Tensor, metric: Tensor) -> Tensor:
    """Each row of `v [B, M, K, N]` times its matrix of `metric [B, M, K or 1, N, N]`."""
    return (v.unflatten(2, (metric.shape[2], -1)) @ metric).flatten(2, 3)


def is_stale(spent: Tensor, v: Tensor) -> Tensor:
    """`[B]`: whether beams `v` need another metric than those of power `spent [B, M]`."""
    now = power(v)
    return ((now > DRIFT * spent) | (spent > DRIFT * now)).any(-1)


class Loads(NamedTuple):
    """What WMMSE's matrix at some beams is made of."""

    stand_in: Scaled
    met: Tensor  # as the curvature of `Streams.loads`
    spent: Tensor  # [B, M]: the power against which each BS's step is measured
    noise: Tensor  # [B, M]: what its users' noise costs
    ridge: Tensor  # [B, M]: the price of its power, with the errors' leak

    @classmethod
    def at(cls, problem: Scaled, v: Tensor, rates: Tensor, prices: Tensor) -> "Loads":
        stand_in, spent = as_streams(problem, v), power(v)
        if problem.requirements:  # a user that is ahead for now still has its narrow nulls
            guarded = problem.goal.needy(problem.weights) & (rates > 0)
            prices = prices.maximum(torch.where(guarded, SLACK_PRICE / (rates.shape[1] * rates), 0))
        load, met = problem.streams.loads(problem, stand_in, v, rates, prices)
        # For the sum-rate a weak BS must be free to grow. Else each moves by a share of its beams.
        fullest = spent.amax(-1, keepdim=True).clamp(min=1e-300)
        spent = fullest if problem.goal.linear else spent.maximum(QUIETEST * fullest)
        noise = load.view(*v.shape[:2], -1).sum(-1) + LEAST_PRICE * load.mean(-1, keepdim=True)
        if problem.requirements:  # they take power too, and least power knows its whole price
            cost = problem.goal.power_prices * spent
            noise = noise.maximum(cost / cost.sum(-1, keepdim=True).clamp(min=1e-300))
        ridge = (met * stand_in.eps.square()).sum(-1).amin(0) + noise / spent + 1e-300
        return cls(stand_in, met, spent, noise, ridge)

    def of_links(self, problem: Scaled) -> Tensor:
        """`[B, M, U R]`: the weight of each row of h, where that of the power is 1."""
        each = (self.met[0] / self.ridge[..., None]).unflatten(-1, (problem.eps.shape[2], -1))
        return each.mean(-1).repeat_interleave(problem.bounded.receive, -1)


def of_limits(problem: Scaled, spent: Tensor) -> Tensor:
    """`[B, M, N, N]`: the mean form of all limits, for steps of the power `spent [B, M]`."""
    count = problem.limits.count
    return problem.limits.matrix((spent / max(1, count))[..., None].expand(-1, -1, count))


def wmmse_metric(
    problem: Scaled,
    v: Tensor,
    rates: Tensor,
    prices: Tensor,
    softness: float = 1.0,
    far: bool = False,
) -> Tensor:
    """`[B, M, K or 1, N, N]`: the inverse of WMMSE's matrix at `v`, transposed.

    It shortens steps that leak interference. `prices [B, U]` are what the users' `rates` are worth,
    and `softness` multiplies its ridge. Beams that have `far` to go also feel the limits of
    antennas and access points.
    """
    stand_in, met, spent, noise, ridge = Loads.at(problem, v, rates, prices)
    h, limits = stand_in.h, problem.limits
    matrix = h.mH @ (h * (met / (softness * ridge[..., None]))[..., None])
    if far:
        matrix += of_limits(problem, spent / softness)
    elif limits.q.numel():
        matrix += limits.q.mean(2) * (spent / softness)[..., None, None]
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    by_user = met.unflatten(-1, (problem.eps.shape[2], -1)).sum(-1)
    for part, shares in zip(matrix, by_user * problem.eps.square() / ridge[..., None], strict=True):
        problem.bounded.add_leak(part, shares)
    diagonal += ((noise / spent + 1e-300) / ridge).clamp(min=QUIETEST)[..., None]
    diagonal *= 1 + 1e-12 * h.shape[-1]
    scale = torch.ones_like(ridge) if problem.goal.linear else ridge / ridge.amin(-1, keepdim=True)
    inverse = problem.streams.inverse((matrix * scale[..., None, None]).squeeze(0))
    if problem.requirements and problem.streams.each == 1:
        own = own_links((met[0] * (scale / (softness * ridge))[..., None]).sqrt()[..., None] * h)
        inverse = _without_own(problem, inverse, own, rates)
    return inverse.mT.contiguous()


def _without_own(problem: Scaled, inverse: Tensor, own: Tensor, rates: Tensor) -> Tensor:
    """For each beam, the `inverse` with the term `own^H own` of its user divided by 1 + SINR.

    That is the curvature of a signal, which WMMSE overstates. A floor may need any beam to turn.
    """
    own = own * (-(-rates).expm1()).clamp(min=0).sqrt().view(*own.shape[:3], 1)
    own = pad(own, (0, 0, 0, problem.streams.sensing))[..., None, :]
    pull = inverse @ own.mH
    return inverse + pull @ pull.mH / (1 - (own @ pull).real).clamp(min=QUIETEST)
