"""First beams for the sum-rate of access points, whose gains at one user are far apart.

They come from WMMSE under random errors, with a covariance for each access point.
"""

import torch
from torch import Tensor

from robustbf.base.batch import rank, take
from robustbf.base.layout import abs2, into_budget, normalised
from robustbf.optimise.method import Interim
from robustbf.optimise.race import race
from robustbf.optimise.wmmse.priced import PricedRuns, leaked
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.solvers.starts.balanced import TRIAL_ITERATIONS
from robustbf.solvers.starts.gaussian import SMOOTH_TRIAL
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.moments import ROUNDS, error_covariance
from robustbf.solvers.starts.set_search import SEARCHED_USERS, SetScore, explore
from robustbf.solvers.starts.sum_rate import AWARE_STEPS, PATIENCE, WIDTH
from robustbf.uncertainty import Random
from robustbf.uncertainty.blocks.bound import Decodings
from robustbf.uncertainty.receivers import sinr

SIDE_BY_SIDE = 3 + WIDTH  # the `sum_rate_starts`


def _cautious_rates(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, U]`, close to the guarantee: errors shorten the signal, and add to the interference."""
    if isinstance(problem.errors, Random):  # their mean power counts as noise
        noise = 1 + leaked(v, error_covariance(problem)).sum((1, 3))
        return sinr(problem.h * noise.rsqrt()[:, None, :, None], v).log1p()
    link = Decodings.of(problem, v)
    reach, own = link.eps[..., None] * link.by_block(abs2(link.x), -2).sqrt(), link.own
    signal = ((link.g.abs() - reach.sum(2)).clamp(min=0).square() * own).sum(-1)
    leak = (link.g * (1 - own)).norm(dim=-1) + (reach * (1 - own[:, None])).amax(-1).sum(-1)
    return (signal / (1 + leak.square())).log1p()


def _wmmse_beams(problem: Scaled, served: Tensor, *, thorough: bool = False) -> Tensor:
    runs = PricedRuns.of(problem, rzf(problem, served)[:, None])
    steps = ROUNDS if thorough else AWARE_STEPS
    runs.advance(problem, steps, 0.0, error_covariance(problem), extrapolate=thorough)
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
    """The best of the `sum_rate_starts` after a short ascent, which tells them apart."""
    iterations = TRIAL_ITERATIONS // 2 if problem.kinked else SMOOTH_TRIAL
    return race(problem, sum_rate_starts(problem), (), iterations, interim).v
