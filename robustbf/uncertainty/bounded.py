"""Errors in a ball: `|delta| <= eps` on each link. The other kinds change what differs for them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import torch
from torch import Tensor

if TYPE_CHECKING:
    from robustbf.problem import Problem


@dataclass(frozen=True)
class Ball:
    """The errors of a scaled problem, apart from their size: `eps` is their greatest length."""

    features: ClassVar[tuple[str, ...]] = ()  # that a solver must support
    exact: ClassVar[bool] = True  # the guaranteed rate is the worst case, and not below it
    isotropic: ClassVar[bool] = True  # no direction of a beam meets more error than another

    receive: int = 1  # R: a link's channel has a row for each antenna of the user

    @classmethod
    def of(cls, problem: "Problem") -> Self:
        return cls(problem.receive_antennas)

    @staticmethod
    def enclosing(radii: Tensor) -> Tensor:
        """The `eps` of the scaled problem, from `Problem.scaled_radii`."""
        return radii[..., 0]

    @staticmethod
    def longest_axis(problem: "Problem") -> Tensor | float:
        """Like `eps`: the greatest length of an error, over the caller's `eps`."""
        return 1.0

    @staticmethod
    def dimensions(problem: "Problem") -> Tensor:
        """Like `eps`: in how many complex directions a link's error may lie."""
        return torch.full_like(problem.eps, problem.h[0, 0, 0, 0].numel() // problem.blocks)

    @property
    def entries(self) -> int:
        """How many complex numbers it holds."""
        return 0

    def matrices(self, h: Tensor) -> Tensor:
        """For the kernels and the conic programs: `[B, M, U, N, N]` shapes, or none."""
        return h.new_empty(len(h), 0, 0, 0, 0)

    def mean_square(self, eps: Tensor) -> Tensor:
        """`[B, M, U]`: the square of the errors' reach, averaged over the directions."""
        return eps.square()

    def mean_radius(self, eps: Tensor) -> Tensor:
        """Its root: the radius of a ball that stands in for these errors."""
        return eps

    def shaped(self, e: Tensor) -> Tensor:
        """The errors for points `e [B, M, U, C, N]` of a ball."""
        return e

    def stretched(self, v: Tensor) -> Tensor:
        """`[B, M, U or 1, K, N]`: the beams as the points of each link's ball meet them."""
        return v[:, :, None]

    def covariance(self, variance: Tensor) -> Tensor:
        """Of errors whose points have the `variance [B, M, U, L]`; `[B, M, U]` if it is white."""
        return variance[..., 0]

    def add_leak(self, matrix: Tensor, shares: Tensor) -> None:
        """Add to `matrix [B, M, N, N]` the links' reach in each direction, times their `shares`."""
        matrix.diagonal(dim1=-2, dim2=-1).add_(shares.sum(-1, keepdim=True))

    def shortest(self, h: Tensor, eps: Tensor) -> tuple[Tensor, Tensor]:
        """The point of the unit ball that shortens own channels `h` most, and what it leaves."""
        e = -h / torch.linalg.vector_norm(h, dim=-1, keepdim=True).maximum(eps).clamp(min=1e-300)
        return e, h + eps * e

    def as_ball(self) -> "Ball":
        """The plainest kind for the same receivers."""
        return self

    def turned(self, turn: Tensor) -> Self:
        """The errors that x meets, where a beam is `turn [B, M, N, N]` times x."""
        return self
