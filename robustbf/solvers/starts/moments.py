"""Max-min and least-power beams for errors of which only the covariance counts.

It suits Gaussian errors. For access points, such errors stand in for the worst ones.
"""

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.layout import abs2, normalised, own_links
from robustbf.kernels.constants import LEAST_NOISE, SMALLEST
from robustbf.optimise.ascent import climbed
from robustbf.optimise.demands import Demands, power_step
from robustbf.optimise.power_control import controlled, within_limits
from robustbf.optimise.wmmse.priced import Prices, all_loads, leaked, priced_matrix
from robustbf.problem import Scaled
from robustbf.solvers.starts.balanced import as_max_min
from robustbf.solvers.starts.revival import revived
from robustbf.uncertainty import Blocks, Random, adding

ROUNDS = 20  # in which the prices of the budgets settle to a few percent


def applies(problem: Scaled) -> bool:
    return bool(problem.access_points) or isinstance(problem.errors, Random)


def error_covariance(problem: Scaled) -> Tensor:
    """`[B, M, U, L, n, n]`: the blocks on its diagonal."""
    if isinstance(problem.errors, Random):
        return problem.covariance_blocks()
    # The worst error meets one direction of a BS's K beams, so each gets a K-th of it.
    return adding(Blocks, problem.bounded).leak(problem.eps.square() / problem.shape[2])


def uplink_beams(problem: Scaled, rounds: int = ROUNDS) -> Tensor:
    """The MMSE filters of the dual uplink, whose powers take a Newton step in each round."""
    covariance, own = error_covariance(problem), own_links(problem.h).conj()
    gain = abs2(problem.streams.confined(own)).sum(-1).flatten(1)
    demands, eye = Demands.of(problem, gain > 0), torch.eye(gain.shape[1], device=gain.device)
    prices, y = Prices.even(all_loads(problem, own)), demands.active / gain.clamp(min=SMALLEST)
    for _ in range(rounds):
        charges = prices.values.clone()
        charges[..., 0] += problem.goal.power_prices
        matrix = priced_matrix(problem, y, charges, covariance)
        v = normalised(problem.streams.solve(matrix, own))
        signal = abs2((own.conj() * v).sum(-1)).flatten(1)
        gains = abs2(problem.h @ v.mT) + leaked(v, covariance)
        leaks = gains.mT.flatten(1, 2) * (1 - eye) * y[:, None]  # [B, filter, user]
        noise = charges[..., :1] + (charges[..., 1:, None] * problem.limits.beam_loads(v)).sum(2)
        heard = noise.flatten(1) + leaks.sum(-1) * (1 + LEAST_NOISE)
        sinr = (y * signal / heard).clamp(min=SMALLEST).log()
        loads = (y / charges.sum((1, 2))[:, None])[:, None]
        step = power_step(demands, sinr, eye - leaks / heard[..., None], loads)
        power = step.elasticity * y.sum(-1, keepdim=True) / heard
        v, y = problem.streams.scaled(v, power.clamp(min=0).sqrt()), y * step.factors.exp()
        prices = prices.stepped(all_loads(problem, v))
    return v.nan_to_num(0, 0, 0)


def balanced_start(problem: Scaled) -> Tensor:
    v = revived(problem, uplink_beams(problem))
    if isinstance(problem.errors, Random) and problem.goal.objective.is_power:
        # Power control could raise it to the whole budget, where nulls are too deep to climb along.
        return within_limits(problem, v)
    found = controlled(problem, v)
    # Under large errors the stand-in is poor, and may miss targets that an ascent can meet.
    rows = (found.merit < 0).nonzero()[:, 0]
    if len(rows):
        found.v[rows] = climbed(*take((problem, found.v), rows)).v
    return found.v


def in_proportion(problem: Scaled, rates: Tensor) -> list[Tensor]:
    return [balanced_start(as_max_min(problem, rates))]
