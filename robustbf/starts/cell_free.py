"""First beams for access points, whose gains at one user differ by orders of magnitude.

Random errors stand in for the worst ones, with a covariance for each access point. For those, the
dual uplink gives the max-min and the least-power beams, and WMMSE gives beams for the sum-rate.
"""

import torch
from torch import Tensor

from robustbf.duality.demands import Demands, power_step
from robustbf.engine.batch import normalised
from robustbf.kernels.constants import LEAST_NOISE, SMALLEST
from robustbf.local.priced_wmmse import PricedRuns, Prices, leaked, priced_matrix
from robustbf.problem import Scaled, own_links
from robustbf.problem.errors import Blocks
from robustbf.scoring.rates import abs2
from robustbf.starts.linear import rzf

ROUNDS = 20


def stand_in_covariance(problem: Scaled) -> Tensor:
    """The worst error meets one direction of a user's K beams, so each gets a K-th of it."""
    assert isinstance(problem.errors, Blocks)
    return problem.errors.leak(problem.eps.square() / problem.shape[2])


def uplink_beams(problem: Scaled) -> Tensor:
    """For max-min or least power: MMSE filters of the dual uplink, and Newton steps in its powers."""
    covariance, own = stand_in_covariance(problem), own_links(problem.h).conj()
    gain = abs2(problem.streams.confined(own)).sum(-1).flatten(1)
    demands, eye = Demands.of(problem, gain > 0), torch.eye(gain.shape[1], device=gain.device)
    cost = problem.goal.cost * problem.goal.objective.is_power
    cost = cost / cost.sum(-1, keepdim=True).clamp(min=1e-300)
    prices, y = Prices.even(problem.limits.loads(own)), demands.active / gain.clamp(min=SMALLEST)
    for _ in range(ROUNDS):
        total = prices.values.sum((1, 2)) + cost.sum(-1)
        matrix = priced_matrix(problem, y, prices.values, covariance)
        matrix.diagonal(dim1=-2, dim2=-1).add_(cost[..., None])
        v = normalised(problem.streams.solve(matrix, own))
        signal = abs2((own.conj() * v).sum(-1)).flatten(1) + SMALLEST
        gains = abs2(problem.h @ v.mT) + leaked(v, covariance)
        leaks = gains.mT.flatten(1, 2) * (1 - eye) * y[:, None]  # [B, filter, user]
        noise = (prices.values[..., None] * problem.limits.beam_loads(v)).sum(2) + cost[..., None]
        heard = noise.flatten(1) + leaks.sum(-1) * (1 + LEAST_NOISE) + SMALLEST
        sinr, loads = (y * signal / heard).clamp(min=SMALLEST).log(), (y / total[:, None])[:, None]
        step = power_step(demands, sinr, eye - leaks / heard[..., None], loads)
        power = step.elasticity * y.sum(-1, keepdim=True) / heard
        v, y = problem.streams.scaled(v, power.clamp(min=0).sqrt()), y * step.factors.exp()
        prices = prices.stepped(problem.limits.loads(v))
    return v.nan_to_num(0, 0, 0)


def sum_rate_beams(problem: Scaled) -> list[Tensor]:
    covariance = stand_in_covariance(problem)
    runs = PricedRuns.at(rzf(problem)[:, None])
    runs.advance(problem, ROUNDS, 1e-4, covariance, extrapolate=True)
    return [runs.v[:, 0]]
