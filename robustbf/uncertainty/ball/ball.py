"""Errors in a ball: `|delta| <= eps` on each link, for users with one antenna."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.kernels import build
from robustbf.uncertainty.ball import multipliers
from robustbf.uncertainty.bounded import Dual
from robustbf.uncertainty.errors import CompiledSlopes, Scores
from robustbf.uncertainty.receivers import sinr

if TYPE_CHECKING:
    from robustbf.problem import Scaled


@dataclass(frozen=True)
class Ball(Dual, CompiledSlopes):
    name, isotropic = "errors in a ball", True

    def matrices(self, h: Tensor) -> Tensor:
        return h.new_empty(len(h), 0, 0, 0, 0)

    def _compiled(
        self,
        problem: Scaled,
        v: Tensor,
        mu: Tensor | None = None,
        prices: Tensor | None = None,
        *,
        errors: bool = False,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The rates, the errors if they are wanted, and the gradient if there are `prices`."""
        from robustbf.kernels.worst_case import KERNEL, Found, Given

        unwanted = v.new_empty(len(v), 0, 0, 0)
        found = Found(
            rates=problem.weights.new_empty(problem.weights.shape),
            delta=v.new_zeros(problem.h.shape) if errors else unwanted,
            gradient=unwanted if prices is None else v.new_zeros(v.shape),
        )
        mu = problem.eps.new_zeros(len(v)) if mu is None else mu
        prices, layer = problem.weights if prices is None else prices, problem.streams.layer
        given = Given(problem.h, problem.eps, self.matrices(v), prices, v, mu, layer)
        KERNEL(len(v), given, found)
        return found

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        if build.enabled(v):
            return self._compiled(problem, v, mu)[0]
        return multipliers.rates(problem, v, mu)

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        return multipliers.smoothed_rates(problem, v, mu)

    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        found, _, gradient = self._compiled(problem, v, mu, prices)
        return found, gradient

    def worst(self, problem: Scaled, v: Tensor, thorough: bool = False) -> tuple[Tensor, Tensor]:
        if build.enabled(v):
            found, errors, _ = self._compiled(problem, v, errors=True)
        else:
            found, errors = multipliers.worst(problem, v, thorough)
        return found, self.shaped_rows(errors)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        with torch.no_grad():
            bound, delta = self.worst(problem, v, True)
        channels = problem.h + delta
        shapes = self.matrices(v)
        if torch.is_grad_enabled() and (problem.eps.requires_grad or shapes.requires_grad):
            direction = self._most_harmful(problem, channels, v)
            error = self.shaped_rows(problem.eps[..., None] * direction)
            channels = channels + (error - error.detach())  # 0, with the error's slopes
        found = sinr(channels, v, None, problem.streams.layer)
        # A nulled signal leaves only rounding, where the answer is exactly 0.
        found = torch.where((bound == 0) & (found < 1e-20), 0, found) + 0 * bound
        return Scores(found, found.log1p(), delta=delta)

    def _most_harmful(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        """The direction of each link's worst error. Unlike the error, it exists at eps = 0."""
        leaf = torch.zeros_like(channels, requires_grad=True)
        moved = channels.detach() + self.shaped_rows(leaf)
        found = sinr(moved, v.detach(), None, problem.streams.layer)
        (slope,) = torch.autograd.grad(found.sum(), leaf)
        length = torch.linalg.vector_norm(slope, dim=-1, keepdim=True)
        return torch.where(length > 0, -slope / length, 0)
