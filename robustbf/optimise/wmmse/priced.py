"""WMMSE for access points, each with its own budget, and for their clusters.

A price for each access point joins all budgets into one, `sum_l price_l load_l <= 1`. Under that
the update has a closed form: the beam of user k solves, on the antennas that may carry it,

    (sum_u load_u (h_u^H h_u + C_u) + (sum_u load_u) P) v_k = pull_k

where P holds the prices, and C is the covariance of random errors. Between iterations, a price
rises if its access point is over its budget, and falls if it is under.
"""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import choose, merge, spread
from robustbf.base.layout import add_blocks
from robustbf.kernels.constants import LEAST_NOISE
from robustbf.optimise.power_control import beam_loads
from robustbf.optimise.wmmse.runs import WMMSERuns
from robustbf.problem import Scaled, oracle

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
    matrix = problem.limits.matrix(prices[..., 1:]) + problem.h.mH @ (
        loads[:, None, :, None] * problem.h
    )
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
    rate, load, _, pull = oracle.scorer(problem).mmse_receivers(problem, noise[:, None], v[:, None])
    matrix = priced_matrix(problem, load[:, 0], prices * load.sum(-1)[..., None], covariance)
    return rate[:, 0], at_budget(problem.streams.solve(matrix, pull[:, 0]))


@dataclass
class PricedRuns(WMMSERuns):
    prices: Prices | None = None

    def advance(
        self,
        problem: Scaled,
        steps: int,
        tolerance: float,
        variance: Tensor | None = None,
        *,
        extrapolate: bool = False,
    ) -> "PricedRuns":
        """`variance` holds the blocks of each link's covariance, or is 0."""
        if variance is None or variance.dim() == 3:
            none = problem.eps.new_zeros(*problem.eps.shape, problem.limits.groups.shape[-1])
            variance = problem.errors.covariance(none)

        def loads(v: Tensor) -> Tensor:
            return torch.stack([all_loads(problem, x) for x in v.unbind(1)], 1)

        def improve(prices: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
            runs = map(partial(_update, problem, variance), prices.unbind(1), v.unbind(1))
            rate, found = (torch.stack(x, 1) for x in zip(*runs, strict=True))
            return rate, found

        self.prices = self.prices or Prices.even(loads(self.v))
        for _ in range(steps):
            step = partial(improve, self.prices.values)
            rate, v = step(self.v)
            over = self.prices.excess.amax((2, 3)) > tolerance**0.5
            moving = (((rate - self.rate).abs() > tolerance * rate) | over) & ~self.done
            self.rate = torch.where(self.done, self.rate, rate)
            self.stalls = torch.where(moving, 0, self.stalls + 1)
            if self.done.all():
                break
            self.v = choose(self.done, self.v, self._extrapolate(step, v) if extrapolate else v)
            self.prices = merge(self.done, self.prices, self.prices.stepped(loads(self.v)))
        return self


def wmmse_runs(problem: Scaled, v: Tensor) -> WMMSERuns:
    """Runs from the beams `v [B, L, M, K, N]`, of the kind that keeps the problem's budgets."""
    return (PricedRuns if problem.limits.groups.numel() else WMMSERuns).at(v)
