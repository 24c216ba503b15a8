"""First beams for access points, whose gains at one user differ by orders of magnitude.

Random errors stand in for the worst ones, with a covariance for each access point. For those, the
dual uplink gives the max-min and the least-power beams, and WMMSE gives beams for the sum-rate.
"""

import torch
from torch import Tensor

from robustbf.base.batch import rank, take
from robustbf.base.layout import abs2, into_budget, normalised, own_links
from robustbf.kernels.constants import LEAST_NOISE, SMALLEST
from robustbf.optimise.ascent import climbed
from robustbf.optimise.demands import Demands, power_step
from robustbf.optimise.power_control import controlled
from robustbf.optimise.race import Interim, race
from robustbf.optimise.wmmse.priced import PricedRuns, Prices, all_loads, leaked, priced_matrix
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.solvers.starts.balanced import TRIAL_ITERATIONS, as_max_min
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.set_search import SEARCHED_USERS, SetScore, explore
from robustbf.solvers.starts.sum_rate import AWARE_STEPS, PATIENCE, WIDTH
from robustbf.uncertainty import Blocks, adding
from robustbf.uncertainty.blocks.bound import Decodings

ROUNDS = 20  # in which the prices of the budgets settle to a few percent
SIDE_BY_SIDE = 3 + WIDTH  # the `sum_rate_starts`


def _covariance(problem: Scaled) -> Tensor:
    """The worst error meets one direction of a BS's K beams, so each gets a K-th of it."""
    return adding(Blocks, problem.bounded).leak(problem.eps.square() / problem.shape[2])


def balanced_start(problem: Scaled) -> Tensor:
    """The MMSE filters of the dual uplink, whose powers take a Newton step in each round."""
    covariance, own = _covariance(problem), own_links(problem.h).conj()
    gain = abs2(problem.streams.confined(own)).sum(-1).flatten(1)
    demands, eye = Demands.of(problem, gain > 0), torch.eye(gain.shape[1], device=gain.device)
    prices, y = Prices.even(all_loads(problem, own)), demands.active / gain.clamp(min=SMALLEST)
    for _ in range(ROUNDS):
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
    found = controlled(problem, revived(problem, v.nan_to_num(0, 0, 0)))
    # Under large errors the stand-in is poor, and may miss targets that an ascent can meet.
    rows = (found.merit < 0).nonzero()[:, 0]
    if len(rows):
        found.v[rows] = climbed(*take((problem, found.v), rows)).v
    return found.v


def in_proportion(problem: Scaled, rates: Tensor) -> list[Tensor]:
    return [balanced_start(as_max_min(problem, rates))]


def _cautious_rates(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, U]`, close to the guarantee: errors shorten the signal, and add to the interference."""
    link = Decodings.of(problem, v)
    reach, own = link.eps[..., None] * link.by_block(abs2(link.x), -2).sqrt(), link.own
    signal = ((link.g.abs() - reach.sum(2)).clamp(min=0).square() * own).sum(-1)
    leak = (link.g * (1 - own)).norm(dim=-1) + (reach * (1 - own[:, None])).amax(-1).sum(-1)
    return (signal / (1 + leak.square())).log1p()


def _wmmse_beams(problem: Scaled, served: Tensor, *, thorough: bool = False) -> Tensor:
    runs = PricedRuns.of(problem, rzf(problem, served)[:, None])
    steps = ROUNDS if thorough else AWARE_STEPS
    runs.advance(problem, steps, 0.0, _covariance(problem), extrapolate=thorough)
    return problem.limits.into(into_budget(runs.v[:, 0]))


class CautiousScore(SetScore):
    def of_sets(self, rows: Tensor, served: Tensor) -> Tensor:
        part = take(self.problem, rows)
        return (part.relative_weights() * _cautious_rates(part, _wmmse_beams(part, served))).sum(-1)


def sum_rate_starts(problem: Scaled) -> list[Tensor]:
    """Beams for all users, for those whom WMMSE keeps, and for the best sets that a search finds.

    Large errors can cancel all of those. They cannot cancel the beams for each user alone.
    """
    everyone = problem.weights > 0
    found = [_wmmse_beams(problem, everyone, thorough=x) for x in (False, True)]
    alone = normalised(problem.streams.confined(Alone.of(problem).channel.conj()))
    found.append(problem.limits.into(normalised(problem.streams.scaled(alone, everyone), 2)))
    worth = (problem.weights * _cautious_rates(problem, found[0])).where(everyone, torch.inf)
    movable = everyone & (rank(worth) < SEARCHED_USERS)
    *_, pool = explore(CautiousScore(problem), everyone[:, None], movable, WIDTH, PATIENCE)
    return found + [_wmmse_beams(problem, x) for x in pool.leaders(WIDTH).unbind(1)]


def sum_rate_start(problem: Scaled, interim: Interim | None) -> Tensor:
    """The best of the `sum_rate_starts` after half a trial ascent, which tells them apart."""
    return race(problem, sum_rate_starts(problem), (), TRIAL_ITERATIONS // 2, interim).v
