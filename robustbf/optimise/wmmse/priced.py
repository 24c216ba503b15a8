"""WMMSE for access points, each with its own budget, and for their clusters.

A price for each access point joins all budgets into one, `sum_l price_l load_l <= 1`. Under that
the update has a closed form: the beam of user k solves, on the antennas that may carry it,

    (sum_u load_u (h_u^H h_u + C_u) + (sum_u load_u) P) v_k = pull_k

where P holds the prices, and C is the covariance of random errors. Between iterations, a price
rises if its access point is over its budget, and falls if it is under.
"""

from dataclasses import dataclass, field
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import merge, spread
from robustbf.base.layout import add_blocks
from robustbf.kernels.constants import LEAST_NOISE
from robustbf.optimise.power_control import beam_loads
from robustbf.optimise.wmmse.runs import WMMSERuns
from robustbf.problem import Scaled

LEAST_PRICE = 1e-9  # of the highest: a slack limit's price falls no further, so that it can return
FASTER = 1.3  # a price that moves the same way again takes this much longer a step


@dataclass
class Prices:
    """For each limit of each BS, `[..., M, C]`. Each moves by a power of its load."""

    values: Tensor
    exponent: Tensor  # 1/2 is safe, since a load falls at most with the square of its price
    excess: Tensor  # the logarithm of the last load

    @classmethod
    def even(cls, loads: Tensor) -> "Prices":
        ones = torch.ones_like(loads)
        return cls(ones / loads.shape[-2:].numel(), ones / 2, 0 * ones)

    def stepped(self, loads: Tensor) -> "Prices":
        excess = loads.clamp(min=LEAST_PRICE).log()
        onward = excess * self.excess > 0
        exponent = torch.where(onward, FASTER * self.exponent, self.exponent / 2).clamp(min=0.5)
        exponent = exponent.minimum(1 / excess.abs())  # no step passes a factor of e
        values = self.values * (exponent * excess).exp()
        floor = LEAST_PRICE * values.amax((-2, -1), keepdim=True)
        return Prices(values.maximum(floor), exponent, excess * (values > floor))


def all_loads(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, M, 1 + C]`: of each BS's budget, and of its limits."""
    return beam_loads(problem, v).sum(-1)


def leaked(v: Tensor, covariance: Tensor) -> Tensor:
    """`[B, M, U, K]`: `v^H C v` of each beam, for the blocks `[B, M, U, L, n, n]` of C."""
    blocks = v.unflatten(-1, covariance.shape[3:5])
    squares = (blocks.conj()[..., None] * blocks[..., None, :]).flatten(3)
    return (covariance.flatten(3) @ squares.mT).real


def priced_matrix(problem: Scaled, loads: Tensor, prices: Tensor, covariance: Tensor) -> Tensor:
    """`[B, M, N, N]`: `sum_u load_u (h_u^H h_u + C_u)`, and the limits at their `prices`."""
    heard = problem.h.mH @ (loads[:, None, :, None] * problem.h)
    matrix = problem.limits.matrix(prices[..., 1:]) + heard
    add_blocks(matrix, (spread(loads[:, None], covariance) * covariance).sum(2))
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    diagonal += LEAST_NOISE * diagonal.real + prices[..., :1] + 1e-150
    return matrix


def _update(
    problem: Scaled, covariance: Tensor, prices: Tensor, v: Tensor
) -> tuple[Tensor, Tensor]:
    """The rate of the runs `v` at the joint budget, and the next beams, for one run."""

    def at_budget(x: Tensor) -> Tensor:
        spent = (prices * all_loads(problem, x)).sum((1, 2))
        return x * spread(torch.where(spent > 0, spent.rsqrt(), 0), x)

    prices = prices / prices.sum((1, 2), keepdim=True)
    v = at_budget(problem.streams.confined(v))
    noise = 1 + leaked(v, covariance).sum((1, 3))
    rate, load, _, pull = problem.bounded.receivers(problem, noise[:, None], v[:, None])
    matrix = priced_matrix(problem, load[:, 0], prices * load.sum(-1)[..., None], covariance)
    return rate[:, 0], at_budget(problem.streams.solve(matrix, pull[:, 0]))


def _loads(problem: Scaled, v: Tensor) -> Tensor:
    return torch.stack([all_loads(problem, x) for x in v.unbind(1)], 1)


@dataclass
class PricedRuns(WMMSERuns):
    STALL = 1  # the prices may yet move the beams

    prices: Prices = field(kw_only=True)

    @classmethod
    def of(cls, problem: Scaled, v: Tensor) -> "PricedRuns":
        return cls(**vars(WMMSERuns.at(v)), prices=Prices.even(_loads(problem, v)))

    def _variance(self, problem: Scaled, given: Tensor | None) -> Tensor:
        """The blocks of each link's covariance. Any other that is `given` is 0."""
        if given is None or given.dim() == 3:
            given = problem.eps.new_zeros(*problem.eps.shape, problem.access_points)
            return problem.bounded.covariance(given)
        return given

    def _update(self, problem: Scaled, variance: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        runs = map(partial(_update, problem, variance), self.prices.values.unbind(1), v.unbind(1))
        rate, found = (torch.stack(x, 1) for x in zip(*runs, strict=True))
        return rate, found

    def _moving(self, rate: Tensor, tolerance: float) -> Tensor:
        return super()._moving(rate, tolerance) | (self.prices.excess.amax((2, 3)) > tolerance**0.5)

    def _moved(self, problem: Scaled) -> None:
        self.prices = merge(self.done, self.prices, self.prices.stepped(_loads(problem, self.v)))


def wmmse_runs(problem: Scaled, v: Tensor) -> WMMSERuns:
    """Runs from the beams `v [B, L, M, K, N]`, of the kind that keeps the problem's budgets."""
    return PricedRuns.of(problem, v) if problem.access_points else WMMSERuns.at(v)
