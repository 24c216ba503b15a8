"""The step in the beams: preconditioned, with Nesterov's momentum, and within the budgets."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.layout import into_budget, power
from robustbf.kernels import build
from robustbf.kernels.constants import AT_BUDGET, SMALLEST
from robustbf.optimise.metric import in_metric
from robustbf.problem import ScaledDesign


class Step(NamedTuple):
    slope: Tensor  # like the beams
    metric: Tensor  # [B, M, K or 1, N, N]
    budget: Tensor  # [B, M]
    scale: Tensor  # [B, M]: the power against which each BS's part of the length is measured
    length: Tensor  # [B]


def ascended(v: Tensor, velocity: Tensor, step: Step, momentum: float) -> tuple[Tensor, Tensor]:
    """The next beams and the next velocity."""
    if build.enabled(v):
        from robustbf.kernels.primal_step import KERNEL, Given, Motion

        new = Motion(v.new_empty(v.shape), v.new_empty(v.shape))
        KERNEL(len(v), Given(*step), Motion(v, velocity), float(momentum), new)
        return new
    direction, outward = in_metric(step.slope, step.metric), in_metric(v, step.metric)
    radial = (_inner(direction, v) / _inner(outward, v).clamp(min=1e-300)).clamp(min=0)
    at_budget = power(v) > AT_BUDGET * step.budget  # there, move along the ball, not against it
    direction = direction - outward * spread(radial * at_budget, v)
    velocity = momentum * velocity + direction
    ahead = momentum * velocity + direction
    distance = (power(ahead) / step.scale).nan_to_num(0, 0).sum(-1).sqrt().clamp(min=SMALLEST)
    return into_budget(v + ahead * spread(step.length / distance, v), step.budget), velocity


def drifted(
    design: ScaledDesign, x: Any, velocity: Any, slope: Any, length: Tensor, momentum: float
) -> tuple[Tensor, Tensor]:
    """The same for the variables `x` of a design. Their step is that share of its `stride`."""
    slope = (slope * design.stride).nan_to_num(0, 0, 0)  # a root has none at its bound
    velocity = momentum * velocity + slope
    ahead = momentum * velocity + slope
    distance = ahead.reshape(len(x), -1).norm(dim=1).clamp(min=SMALLEST)
    return design.kind.into(x + design.stride * ahead * spread(length / distance, x)), velocity


def _inner(x: Tensor, y: Tensor) -> Tensor:
    return (torch.view_as_real(x) * torch.view_as_real(y)).flatten(2).sum(-1)
