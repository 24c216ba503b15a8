"""From any errors, prices and uplink powers to a bound. This arithmetic is the proof.

What beams guarantee for every error in the ball, they give in the mean over random errors whose
mean square length is no more than the radius (the S-lemma). Let `s_u` be the best SINR of user u
in the dual uplink. Adding up the users' inequalities, beams that gave every user `s_u` would have

    sum(y) <= cost @ power + sum(prices)

So if the left side is the larger one, some user has less than its `s_u`.
"""

import math

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.layout import own_links
from robustbf.base.rounding import ROUNDING
from robustbf.optimise.demands import Demands
from robustbf.problem import Scaled
from robustbf.proofs.duality.uplink import DualPoint, balance, leak_matrices
from robustbf.proofs.gap import MARGIN, no_bound, tighter

MATRIX_ROUNDING = 1e-15  # of a matrix and its Cholesky factor: of the diagonal, for each antenna
# The uplink aims this share below the floors, or rounding would put it above them. Each next one
# is for a realization whose matrices were too ill-conditioned for the last, as at 100 dB.
SLACKS = (1e-8, 1e-6, 1e-4, 1e-2)


def uplink_rates(problem: Scaled, point: DualPoint, y: Tensor) -> Tensor:
    """`[B, U]`: `log(1 + s_u)`, rounded up. inf where that cannot be shown."""
    channels = point.channels(problem)
    own = own_links(channels)
    matrices = point.matrix(problem)[:, :, None] + leak_matrices(own.mH @ own, channels, y)
    matrices.diagonal(dim1=-2, dim2=-1).mul_(1 - MATRIX_ROUNDING * own.shape[-1])
    factor, failed = torch.linalg.cholesky_ex(matrices)
    white = torch.linalg.solve_triangular(factor, own.mH, upper=False)
    gram = white.mH @ white
    sound = (failed == 0) & gram.sum((-2, -1)).isfinite()
    top = torch.linalg.eigvalsh(torch.where(sound[..., None, None], gram, 0))[..., -1]
    sinr = y * torch.where(sound, top, torch.inf).flatten(1) * (1 + ROUNDING)
    return torch.where(y == 0, 0, sinr.nan_to_num(math.inf, math.inf).log1p())


def bound_at(problem: Scaled, point: DualPoint, y: Tensor, levelled: Tensor) -> Tensor:
    """`[B]`, in the caller's units. Where `levelled`, y is first scaled to the uplink's budget."""
    goal, total = problem.goal, point.total * (1 + ROUNDING)
    y = y * torch.where(levelled, total * (1 + ROUNDING) / y.sum(-1), 1)[:, None]
    rates, spent = uplink_rates(problem, point, y), y.sum(-1)
    above = rates > goal.targets
    if not goal.objective.is_power:
        bound = torch.where(above, rates / problem.weights, -torch.inf).amax(-1) / math.log(2)
        return torch.where(spent > total, bound, torch.inf)
    power = spent * (1 - ROUNDING) - point.prices.sum((1, 2)) * (1 + ROUNDING)
    power = torch.where(point.cost.any(-1), power * goal.cost.sum(-1), 0).nan_to_num(0, 0, 0)
    return torch.where(above.any(-1), 0, torch.where(spent > total, torch.inf, power))


def proven_bound(problem: Scaled, demands: Demands, point: DualPoint, y: Tensor) -> Tensor:
    """The bound of these errors and prices, with the uplink powers settled from `y`."""
    sign = problem.goal.objective.sign
    bound = torch.full_like(y[:, 0], no_bound(sign))
    rows = torch.arange(len(y), device=y.device)
    for slack in SLACKS:
        lower = Demands(demands.weights, demands.floors * (1 - slack))
        # The error of the rates is the square of the tolerance, and must be well below the slack.
        found = balance(problem, lower, point, y, math.sqrt(slack) / 10)
        y, levelled = found.y, found.level < math.inf
        # Users without a target have no part in a proof that the targets are out of reach.
        taking_part = (problem.goal.targets > 0) | ~found.short[:, None]
        new = bound_at(problem, point, y * taking_part, levelled)
        bound[rows] = tighter(sign, new, bound[rows])
        per_level = (-found.level).exp() * problem.weights.amax(-1) * math.log(2)
        missed = (new == 0) if sign < 0 else ~(new * per_level < 1 + math.sqrt(slack))
        again = missed.nonzero()[:, 0]
        if not len(again):
            break
        problem, demands, point, y, rows = take((problem, demands, point, y, rows), again)
        if sign > 0:  # the least price of power sets how well the matrices are conditioned
            point.prices[..., 0] += math.sqrt(slack) * point.prices.mean((1, 2))[:, None]
    return bound * (1 + sign * MARGIN)
