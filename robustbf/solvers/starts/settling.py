"""Least power under random errors, by a fixed-point iteration that most realizations end in.

Each round takes a Newton step in the powers, whose multipliers are exact. With those, the matrix of
the dual uplink is nearly the Hessian in the directions. Anderson's method mixes the last rounds.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import choose, take
from robustbf.base.layout import abs2, into_budget, normalised
from robustbf.kernels.constants import SMALLEST
from robustbf.optimise.demands import PowerStep, log_sinr
from robustbf.optimise.metric import in_metric
from robustbf.optimise.power_control import newton_step, within_limits
from robustbf.optimise.wmmse.priced import leaked, priced_matrix
from robustbf.problem import Scaled
from robustbf.solvers.starts.moments import uplink_beams
from robustbf.uncertainty import Random, adding

UPLINK_ROUNDS = 5  # while no budget binds, there are no prices to settle
MOST_ROUNDS, MIXED = 30, 7
DAMPING = 0.5  # of a turn, since the tail of the SINR feels a leak more than its mean does
POWER_WEIGHT = 0.1  # in the mixing: a turn moves the log powers about ten times as far
BALANCED = 3e-3  # a last step in the log powers, whose square is within the margin
MARGIN = 1e-5  # on the targets


def applies(problem: Scaled) -> bool:
    plain = problem.only_data and not (problem.kinked or problem.limits.count or problem.design)
    return isinstance(problem.errors, Random) and problem.goal.objective.is_power and plain


@dataclass
class Walk:
    """A point is the beams' directions as real numbers, and then the logs of their lengths."""

    rows: Tensor
    x: Tensor  # [B, D]
    ends: Tensor  # [B, rounds, D]: where each of the last rounds led
    moves: Tensor  # likewise: their steps, weighted
    memo: Tensor | None

    def mixed(self, move: Tensor, weighted: Tensor) -> Tensor:
        """The mean of the ends whose steps cancel best."""
        self.ends = torch.cat([(self.x + move)[:, None], self.ends[:, : MIXED - 1]], 1)
        self.moves = torch.cat([weighted[:, None], self.moves[:, : MIXED - 1]], 1)
        gram = self.moves @ self.moves.mT
        diagonal = gram.diagonal(dim1=1, dim2=2)
        diagonal += 1e-3 * diagonal + 1e-30
        shares = torch.linalg.solve_ex(gram, torch.ones_like(diagonal)).result
        return ((shares / shares.sum(-1, keepdim=True))[:, None] @ self.ends)[:, 0]


def settled(problem: Scaled, tolerance: float) -> tuple[Tensor, Tensor]:
    """Beams, and `[B]` where they keep the budgets and a round would save less than `tolerance`."""
    found = within_limits(problem, uplink_beams(problem, UPLINK_ROUNDS))
    x = _flat(normalised(found), abs2(found).sum(-1).clamp(min=SMALLEST).log() / 2)
    rows, none = torch.arange(len(x), device=x.device), x.new_empty(len(x), 0, x.shape[1])
    walk, ended = Walk(rows, x, none, none, problem.errors.memo(problem)), rows < 0
    for _ in range(MOST_ROUNDS):
        directions, lengths = _parts(problem, walk.x)
        v, walk.x = directions * lengths, _flat(directions, lengths.log())
        rates, step, slope = _slopes(problem, v, walk.memo)
        slope, logs = _across(slope, directions), step.factors / 2
        turn = _across(in_metric(slope, _metric(problem, v, step.elasticity)), directions) / 2
        gain = (slope.conj() * turn).real.sum((1, 2, 3))
        lost = ~gain.isfinite() | ((problem.goal.targets > 0) & ~(rates > 0)).any(-1)
        still = (gain < tolerance) & (step.factors.abs() < BALANCED).all(-1)
        ended[walk.rows] = done = still & ~lost & ~step.level.short
        found[walk.rows[done]] = (v * logs.exp().view_as(lengths))[done]
        if (still | lost).all():
            break
        turn = DAMPING * turn / lengths
        mixed = walk.mixed(_flat(turn, logs), _flat(turn, POWER_WEIGHT * logs))
        # The mixing seeks any fixed point, and must not go downhill to a saddle.
        uphill = ((mixed - walk.x) * _flat(slope * lengths, 0 * logs)).sum(-1) > 0
        walk.x = choose(uphill, mixed, walk.ends[:, 0])
        problem, walk = take((problem, walk), (~(still | lost)).nonzero()[:, 0])
    return into_budget(found), ended


def _flat(directions: Tensor, logs: Tensor) -> Tensor:
    return torch.cat([torch.view_as_real(directions.contiguous()).flatten(1), logs.flatten(1)], 1)


def _parts(problem: Scaled, x: Tensor) -> tuple[Tensor, Tensor]:
    """The directions, and the lengths `[B, M, K, 1]`, scaled as one into the budgets."""
    users = problem.weights.shape[1]
    directions = torch.view_as_complex(x[:, :-users].reshape(*problem.shape, 2).contiguous())
    lengths = x[:, -users:].exp().view(*problem.shape[:3], 1)
    fullest = lengths.norm(dim=2, keepdim=True).amax(1, keepdim=True)
    return normalised(directions), lengths / fullest.clamp(min=1)


def _across(x: Tensor, directions: Tensor) -> Tensor:
    return x - directions * (directions.conj() * x).sum(-1, keepdim=True)


def _slopes(problem: Scaled, v: Tensor, memo: Tensor | None) -> tuple[Tensor, PowerStep, Tensor]:
    """The rates, the step in the powers, and the gradient of the log SINRs at its multipliers."""
    with torch.enable_grad():
        leaf = v.clone().requires_grad_()
        rates, jacobian = adding(Random, problem.errors).linearised(problem, leaf, memo, rough=True)
        step = newton_step(problem, v, rates.detach(), jacobian, MARGIN)
        total = (step.elasticity * log_sinr(rates.clamp(min=SMALLEST))).sum()
    return rates.detach(), step, torch.autograd.grad(total, leaf)[0]


def _metric(problem: Scaled, v: Tensor, multipliers: Tensor) -> Tensor:
    """The inverse of the dual uplink's matrix, as `in_metric` takes it."""
    covariance, eye = problem.covariance_blocks(), torch.eye(multipliers.shape[1], device=v.device)
    heard = (abs2(problem.h @ v.mT) + leaked(v, covariance)).transpose(1, 2).flatten(2)
    loads, costs = multipliers.clamp(min=0) / (1 + (heard * (1 - eye)).sum(-1)), problem.goal.cost
    prices = costs / (costs * abs2(v).sum((2, 3))).sum(-1, keepdim=True).clamp(min=SMALLEST)
    return problem.streams.inverse(priced_matrix(problem, loads, prices[..., None], covariance)).mT
