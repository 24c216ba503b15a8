"""The sum-rate of a set of one-antenna users, from cheap beams and a cheap score."""

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.layout import abs2, own_links
from robustbf.kernels import build
from robustbf.kernels.constants import POWER_STEPS
from robustbf.optimise.wmmse.runs import LOOSE, WMMSERuns, error_variance
from robustbf.problem import Scaled
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.set_search import Pool, SetScore, explore

BITS = 63  # the kernel of a whole search keeps a set in one integer
SET_STEPS = 2  # of WMMSE, where RZF and power control alone would misjudge a set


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
        runs = WMMSERuns.at(v[:, None]).advance(problem, 1, LOOSE, variance)
        v = shared_power(problem, runs.v[:, 0])
    return v


def approximate_rate(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`, close to the worst case: an error shortens the signal and joins the strongest leak."""
    cells, users = v.shape[1:3]
    mine = torch.eye(cells * users, device=v.device).view(-1, cells, users).transpose(0, 1)
    gain = abs2(problem.h @ v.mT)
    reach = problem.eps.square()[..., None] * abs2(v).sum(-1)[:, :, None]
    signal = ((gain.sqrt() - reach.sqrt()).clamp(min=0).square() * mine).sum((1, 3))
    leak = (gain * (1 - mine)).sum(-1).sqrt() + (reach * (1 - mine)).amax(-1).sqrt()
    return (problem.relative_weights() * (signal / (1 + leak.square().sum(1))).log1p()).sum(-1)


class Scorer(SetScore):
    """The `approximate_rate` of the `set_beams`."""

    def __init__(self, problem: Scaled, variance: Tensor, steps: int) -> None:
        super().__init__(problem)
        self.variance, self.steps = variance, steps

    def beams(self, rows: Tensor, served: Tensor) -> Tensor:
        return set_beams(take(self.problem, rows), served, self.variance[rows], self.steps)

    def of_sets(self, rows: Tensor, served: Tensor) -> Tensor:
        return approximate_rate(take(self.problem, rows), self.beams(rows, served))

    def fill(self, scores: Tensor, sets: Tensor, wanted: Tensor) -> None:
        if build.enabled(scores):
            from robustbf.kernels.sets import KERNEL, Given

            h, eps, weights = self.problem.h, self.problem.eps, self.problem.relative_weights()
            given = Given(h, weights, self.variance, eps, sets, wanted)
            KERNEL(scores.shape[:2].numel(), given, steps=self.steps, scores=scores)
        else:
            super().fill(scores, sets, wanted)


def finalists(score: Scorer, pool: Pool, count: int) -> Tensor:
    """`[B, count, M, K, N]`: beams for the best sets."""
    sets = pool.leaders(count).unbind(1)
    return torch.stack([set_beams(score.problem, x, score.variance, score.steps) for x in sets], 1)


def best_sets(
    problem: Scaled,
    steps: int,
    seed: Tensor,
    movable: Tensor,
    width: int,
    patience: int,
    count: int,
) -> Tensor:
    """The `finalists` of a search from one `seed [B, U]`, as `explore` makes it."""
    variance = leak_variance(problem)
    if not build.enabled(seed) or seed.shape[1] > BITS:
        score = Scorer(problem, variance, steps)
        *_, pool = explore(score, seed[:, None], movable, width, patience)
        return finalists(score, pool, count)
    from robustbf.kernels.set_search import KERNEL, Given

    beams = problem.h.new_zeros(len(seed), count, *problem.shape[1:])
    given = Given(problem.h, problem.relative_weights(), variance, problem.eps, seed, movable)
    KERNEL(len(seed), given, steps, width, patience, beams)
    return beams
