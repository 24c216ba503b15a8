"""The gradient in a point of a function of the rates, back along the whole chain."""

from collections.abc import Callable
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
    """A point under autograd, with the `problem` and the beams `v` that its design makes of it."""

    def __init__(self, problem: Scaled, point: Point) -> None:
        self.leaves = map_tensors(lambda x: x.detach().requires_grad_(), point)
        with torch.enable_grad():
            self.problem, self.v = problem.at(self.leaves)

    def gradient(self, outputs: Tensor, prices: Tensor, direct: Tensor) -> Point:
        """Of the `outputs` at their `prices`, and of a function with the gradient `direct` in v."""
        with torch.enable_grad():  # handing `prices` to `grad` would have torch import sympy
            total = (prices.detach() * outputs).sum()
            if self.leaves.variables is None:
                return Point(torch.autograd.grad(total, self.v)[0] + direct)
            total = total + (direct.conj() * self.v).real.sum()
        leaves = self.leaves.v, self.leaves.variables
        return Point(*torch.autograd.grad(total, leaves, materialize_grads=True))


def smoothed_slopes(
    problem: Scaled,
    point: Point,
    mu: Tensor,
    pricing: Pricing,
    memo: Tensor | None = None,
    wanted: Tensor | bool = True,
) -> tuple[Tensor, Point]:
    """A function of the rates that `mu [B]` smooths: its value `[B]`, and its gradient.

    Rows that are not `wanted` get the rates of zero beams, which cost nothing. The `pricing` still
    sees their own beams, since a user's objective may have no value at 0.
    """
    streams, v = problem.streams, point.v
    if problem.design or not (build.enabled(v) and isinstance(problem.errors, CompiledSlopes)):
        traced = Traced(problem, point)
        with torch.enable_grad():
            found = streams.smoothed(traced.problem, traced.v * wanted, mu, memo)
        value, prices, direct = pricing(found.detach(), traced.v.detach())
        return value, traced.gradient(found, prices, direct)
    scored = v * wanted
    if problem.goal.linear:  # the prices are the weights, up to a factor
        found, gradient = streams.slopes(problem, scored, mu, problem.weights)
        value, prices, direct = pricing(found, v)
        factor = prices.sum(-1) / (problem.weights * (found > 0)).sum(-1).clamp(min=1e-300)
        return value, Point(gradient * factor.view(-1, 1, 1, 1) + direct)
    value, prices, direct = pricing(streams.rates(problem, scored, mu), v)
    return value, Point(streams.slopes(problem, scored, mu, prices)[1] + direct)
