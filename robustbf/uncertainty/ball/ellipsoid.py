"""Errors in an ellipsoid: `e @ error_shape` with `|e| <= eps`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from robustbf.base.checks import as_tensor, broadcast, unrepeated, with_access_points
from robustbf.base.layout import by_bs, own_links
from robustbf.base.refusals import MAX_ENTRIES, InputError
from robustbf.base.sections import last_true
from robustbf.uncertainty.ball.ball import Ball

if TYPE_CHECKING:
    from robustbf.problem import Problem

FLATTEST = 1e-24  # a squared axis below this share of the longest is rounding


@dataclass(frozen=True)
class Ellipsoid(Ball):
    name, isotropic = "errors in an ellipsoid", False

    shapes: Tensor = field(kw_only=True)  # [B, M, U, N, N], of spectral norm 1

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(shapes=cls.unit_shapes(problem)[:, :, :, 0])

    @classmethod
    def unit_shapes(cls, problem: Problem) -> Tensor:
        """`[B, M, U, L, n, n]`: each `error_shape` over its spectral norm."""
        assert problem.error_shape is not None
        longest = cls.longest_axis(problem)[..., None, None]
        shapes = by_bs(problem.error_shape / torch.where(longest > 0, longest, 1))
        return shapes.view(*shapes.shape[:3], -1, *shapes.shape[-2:])

    @staticmethod
    def longest_axis(problem: Problem) -> Tensor:
        assert problem.error_shape is not None
        return torch.linalg.matrix_norm(shared(problem.error_shape), 2).expand_as(problem.eps)

    @staticmethod
    def dimensions(problem: Problem) -> Tensor:
        assert problem.error_shape is not None
        return torch.linalg.matrix_rank(shared(problem.error_shape)).double().expand_as(problem.eps)

    @property
    def entries(self) -> int:
        return self.shapes.numel()

    def matrices(self, h: Tensor) -> Tensor:
        return self.shapes

    def mean_square(self, eps: Tensor) -> Tensor:
        squares = torch.view_as_real(self.shapes).square().sum((-3, -2, -1))
        return eps.square() * (squares / self.shapes.shape[-1])

    def mean_radius(self, eps: Tensor) -> Tensor:
        return self.mean_square(eps).sqrt()

    def shaped(self, e: Tensor) -> Tensor:
        return e @ self.shapes

    def stretched(self, v: Tensor) -> Tensor:
        return v[:, :, None] @ self.shapes.mT

    def covariance(self, variance: Tensor) -> Tensor:
        return variance[..., None] * (self.shapes.mH @ self.shapes)

    def add_leak(self, matrix: Tensor, shares: Tensor) -> None:
        axes = (self.shapes * shares.sqrt()[..., None, None]).flatten(2, 3)
        matrix += axes.mH @ axes

    def shortest(self, h: Tensor, eps: Tensor) -> tuple[Tensor, Tensor]:
        spread = (eps[..., None] * own_links(self.shapes)).nan_to_num(0, 0, 0)
        e = nearest_to_zero(h, spread)
        return e, h + (e[..., None, :] @ spread)[..., 0, :]

    def turned(self, turn: Tensor) -> Self:
        return replace(self, shapes=self.shapes @ turn[:, :, None])


def checked_shape(error_shape: Any, h: Tensor, access_points: int | None = None) -> Tensor:
    """`error_shape`, with a matrix for each entry of `eps`. One for many stays one in memory."""
    antennas = h.shape[-1] // (access_points or 1)
    if h.dim() == 6 and h.shape[4] > 1:
        raise InputError(
            f"error_shape needs users with one receive antenna, and h gives them {h.shape[4]}"
        )
    if not isinstance(error_shape, Tensor | np.ndarray):
        error_shape = as_tensor("error_shape", error_shape, torch.complex128, h.device)
    given = list(error_shape.shape)
    if len(given) < 2 or given[-1] != antennas or not given[-2]:
        axes = "[N, N]" if access_points is None else "[N / L, N / L], for one access point,"
        raise InputError(
            f"error_shape must end in {axes} = {[antennas] * 2}, or in any other number of such "
            f"rows, found shape {given}"
        )
    distinct = unrepeated(error_shape, 2)
    axes, sizes = with_access_points("error_shape", given[:-2], "BMKM", h, access_points)
    links = math.prod(sizes[1:])
    if links == 1 or math.prod(distinct.shape[-len(sizes) - 1 : -2]) < links:
        check_shared_size(links, antennas)
    if isinstance(error_shape, Tensor) and error_shape.requires_grad:  # a gradient for each link
        distinct = error_shape
    shape = as_tensor("error_shape", distinct, torch.complex128, h.device)
    shape = _square(shape).expand([*given[:-2], antennas, antennas])
    return broadcast("error_shape", shape, axes + "NN", [*sizes, antennas, antennas])


def _square(shape: Tensor) -> Tensor:
    """`[..., N, N]` with the same errors: only the part of e in the span of the columns counts.

    With that span held, the slopes are right at any rank.
    """
    rows, antennas = shape.shape[-2:]
    if rows > antennas:
        return torch.linalg.qr(shape.detach()).Q.mH @ shape
    return shape if rows == antennas else torch.nn.functional.pad(shape, (0, 0, 0, antennas - rows))


def check_shared_size(links: int, antennas: int) -> None:
    """Refuse a shape for `links` links of a realization, if they cannot each have a copy."""
    entries = links * antennas**2
    if entries > MAX_ENTRIES:
        raise InputError(
            f"error_shape takes a matrix of {antennas:,} x {antennas:,} antennas for each of "
            f"{links:,} link(s): {entries / 2**26:,.1f} GiB for one realization, past the limit of "
            f"{MAX_ENTRIES / 2**26:g} GiB. For errors in a ball, leave error_shape out"
        )


def shared(shapes: Tensor) -> Tensor:
    """With length 1 along the axes over which one shape was broadcast."""
    return unrepeated(shapes.detach(), 2)


def nearest_to_zero(h: Tensor, spread: Tensor) -> Tensor:
    """The e with `|e| <= 1` that minimises `|h + e spread|`, by its Lagrange multiplier."""
    left, axes, right = torch.linalg.svd(spread)
    pull, squares = (h[..., None, :] @ right.mH)[..., 0, :] * axes, axes.square()

    def error(multiplier: Tensor) -> Tensor:
        return -pull / (squares + multiplier)

    def outside(multiplier: Tensor) -> Tensor:
        return _length(error(multiplier)) > 1

    low = FLATTEST * squares[..., :1] + 1e-150
    high = _length(pull) + 2 * low
    found = error(last_true(outside, low, high, rounds=10))
    found = found / _length(found).clamp(min=1)
    return (found[..., None, :] @ left.mH)[..., 0, :]


def _length(x: Tensor) -> Tensor:
    return torch.linalg.vector_norm(x, dim=-1, keepdim=True)
