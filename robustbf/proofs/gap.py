"""A bound that no beams can beat, and how far given beams are from it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.problem import Scaled
from robustbf.problem.oracle import Verdict

MARGIN = 1e-6  # for rounding, so that a bound also covers beams and values kept in single precision
AIM = 0.1  # of the gap that is asked for: a solver stops at once where it has proven that much


@dataclass
class Proof:
    bound: Tensor  # [B], in the caller's units; infinitely bad where no beams meet the targets
    best: Verdict  # on the best beams that were met on the way
    closed: Tensor  # [B]: whether those are as good as was asked, or as near to the targets

    def wider_than(self, problem: Scaled, gap: float) -> Tensor:
        """`[B]`: whether its own beams are further than `gap` from the bound."""
        sign = problem.goal.objective.sign
        return relative_gap(self.best.value, self.bound, sign, self.best.merit >= 0) > gap


def no_bound(sign: int) -> float:
    """The bound that says nothing, of an objective that is never negative."""
    return math.inf if sign > 0 else 0


def tighter(sign: int, one: Tensor, other: Tensor) -> Tensor:
    """The better of two bounds. NaN is none."""
    return sign * torch.fmin(sign * one, sign * other)


def relative_gap(value: Tensor, bound: Tensor, sign: int, feasible: Tensor) -> Tensor:
    """How much better than `value` the optimum may be, as a share of it.

    It is 0 where the targets are proven out of reach, and inf where they are missed without that.
    """
    room = (sign * (bound - value)).clamp(min=0)
    gap = torch.where(room > 0, room / value.clamp(min=0), 0)
    return torch.where(sign * bound == -torch.inf, 0, torch.where(feasible, gap, torch.inf))


def bound_and_gap(
    value: Tensor, bound: Tensor, sign: int, feasible: Tensor
) -> tuple[Tensor, Tensor]:
    """Both as they are reported. Rounding may leave beams at the optimum a hair past its bound."""
    passed = feasible & (sign * value > sign * bound) & torch.isclose(bound, value, 1e-9, 1e-20)
    bound = torch.where(passed, value, bound)
    return bound, relative_gap(value, bound, sign, feasible)
