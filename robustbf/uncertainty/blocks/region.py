"""A ball or an ellipsoid for each of a BS's L access points, of n = N / L antennas each.

The error of access point l is `e_l @ error_shape_l` with `|e_l| <= eps_l`, whatever the others'.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor

from robustbf.base.layout import add_blocks, own_links
from robustbf.uncertainty.ball.ellipsoid import Ellipsoid, nearest_to_zero
from robustbf.uncertainty.bounded import Ball

if TYPE_CHECKING:
    from robustbf.problem import Problem


@dataclass(frozen=True)
class Blocks(Ball):
    """The `eps` of the scaled problem is the radius of the ball around all L of them."""

    features = ("access_points",)
    exact = isotropic = False

    radii: Tensor = field(kw_only=True)  # [B, M, U, L], as shares of `eps`
    shapes: Tensor = field(kw_only=True)  # [B, M, U or 1, L, n, n], of spectral norm 1

    @classmethod
    def of(cls, problem: "Problem") -> Self:
        radii, size = problem.scaled_radii(problem.eps), problem.h.shape[-1] // problem.blocks
        if problem.error_shape is None:
            eye = torch.eye(size, dtype=problem.h.dtype, device=radii.device)
            shapes = eye.expand(*radii.shape[:2], 1, problem.blocks, size, size)
        else:
            shapes = Ellipsoid.unit_shapes(problem)
        return cls(radii=radii / cls.enclosing(radii)[..., None], shapes=shapes)

    @staticmethod
    def enclosing(radii: Tensor) -> Tensor:
        return radii.detach().norm(dim=-1).clamp(min=1e-150)  # the shares carry the gradient

    @staticmethod
    def longest_axis(problem: "Problem") -> Tensor | float:
        return 1.0 if problem.error_shape is None else Ellipsoid.longest_axis(problem)

    @staticmethod
    def dimensions(problem: "Problem") -> Tensor:
        return (Ball if problem.error_shape is None else Ellipsoid).dimensions(problem)

    @property
    def entries(self) -> int:
        return self.shapes.numel()

    def split(self, x: Tensor) -> Tensor:
        """`[..., N]` to `[..., L, n]`."""
        return x.unflatten(-1, self.shapes.shape[3:5])

    def mean_square(self, eps: Tensor) -> Tensor:
        return eps.square() / self.radii.shape[-1]

    def shaped(self, e: Tensor) -> Tensor:
        return (self.split(e).transpose(3, 4) @ self.shapes).transpose(3, 4).flatten(-2)

    def stretched(self, v: Tensor) -> Tensor:
        blocks = self.split(v).transpose(2, 3)[:, :, None] @ self.shapes.mT
        return blocks.transpose(3, 4).flatten(-2)

    def covariance(self, variance: Tensor) -> Tensor:
        """`[B, M, U, L, n, n]`: the blocks on its diagonal."""
        return variance[..., None, None] * (self.shapes.mH @ self.shapes)

    def leak(self, shares: Tensor) -> Tensor:
        """`covariance` for the ellipsoid around a link's blocks, times its share `[B, M, U]`.

        By Cauchy-Schwarz, `(sum_l r_l |x_l|)^2 <= (sum_l r_l) sum_l r_l |x_l|^2`.
        """
        return self.covariance(shares[..., None] * self.radii * self.radii.sum(-1, keepdim=True))

    def add_leak(self, matrix: Tensor, shares: Tensor) -> None:
        add_blocks(matrix, self.leak(shares).sum(2))

    def shortest(self, h: Tensor, eps: Tensor) -> tuple[Tensor, Tensor]:
        shapes = own_links(self.shapes.expand(*self.radii.shape, -1, -1))
        spread = (eps * own_links(self.radii))[..., None, None] * shapes
        e = nearest_to_zero(self.split(h), spread.nan_to_num(0, 0, 0))
        return e.flatten(-2), h + (e[..., None, :] @ spread).flatten(-3)
