"""The gradient in a point of a function of the rates, back along the whole chain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors
from robustbf.kernels import build
from robustbf.problem import Point, Scaled
from robustbf.uncertainty import CompiledSlopes


class Slopes(NamedTuple):
    """A function of the rates and the beams, at one point."""

    value: Tensor  # [B]
    prices: Tensor  # [B, U]: its slopes in the rates
    gradient: Tensor  # in the beams, at fixed rates


Pricing = Callable[[Tensor, Tensor], Slopes]  # of the rates and the beams


class Traced:
    """A point under autograd, with the `problem` and the beams `v` that `at` makes of it."""

    def __init__(self, point: Point, at: Callable[[Point], tuple[Scaled, Tensor]]) -> None:
        self.leaves = map_tensors(lambda x: x.detach().requires_grad_(), point)
        with torch.enable_grad():
            self.problem, self.v = at(self.leaves)

    def gradient(self, outputs: Tensor, prices: Tensor, direct: Tensor) -> Point:
        """Of the `outputs` at their `prices`, and of a function with the gradient `direct` in v."""
        with torch.enable_grad():
            total = tangent(outputs, prices.detach())
            if self.leaves.variables is None:
                return Point(torch.autograd.grad(total, self.v)[0] + direct)
            total = total + tangent(self.v, direct)
        leaves = self.leaves.v, self.leaves.variables
        return Point(*torch.autograd.grad(total, leaves, materialize_grads=True))


def tangent(x: Tensor, gradient: Tensor) -> Tensor:
    """A scalar with that `gradient` in `x`. Handing it to `grad` would have torch import sympy."""
    return (gradient.conj() * x).real.sum()


@dataclass
class Smoothed:
    """A function of the beams, and of the rates that `mu [B]` smooths.

    Rows that are not `wanted` get the rates of zero beams, which cost nothing. The `pricing` still
    sees their own beams, since a user's objective may have no value at 0.
    """

    mu: Tensor
    pricing: Pricing
    memo: Tensor | None = None
    wanted: Tensor | bool = True

    def traced(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """Under autograd: its value `[B]`, and a scalar with its slopes in `v` and `problem.h`."""
        found = problem.streams.smoothed(problem, v * self.wanted, self.mu, self.memo)
        with torch.no_grad():
            value, prices, direct = self.pricing(found.detach(), v.detach())
        return value, tangent(found, prices) + tangent(v, direct)

    def slopes(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """Its value, and its gradient in the beams."""
        streams, mu, scored = problem.streams, self.mu, v * self.wanted
        if not (build.enabled(v) and isinstance(problem.errors, CompiledSlopes)):
            with torch.enable_grad():
                value, total = self.traced(problem, leaf := v.detach().requires_grad_())
            return value, torch.autograd.grad(total, leaf)[0]
        if problem.goal.linear:  # the prices are the weights, up to a factor
            found, gradient = streams.slopes(problem, scored, mu, problem.weights)
            value, prices, direct = self.pricing(found, v)
            factor = prices.sum(-1) / (problem.weights * (found > 0)).sum(-1).clamp(min=1e-300)
            return value, gradient * factor.view(-1, 1, 1, 1) + direct
        value, prices, direct = self.pricing(streams.rates(problem, scored, mu), v)
        return value, streams.slopes(problem, scored, mu, prices)[1] + direct
