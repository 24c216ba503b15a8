"""A ball or an ellipsoid for each of a BS's L access points, of n = N / L antennas each.

The error of access point l is `e_l @ error_shape_l` with `|e_l| <= eps_l`, whatever the others'.
The rates are guarantees, and the errors the worst found.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor

from robustbf.base.layout import abs2, add_blocks, gram, own_links
from robustbf.kernels import build
from robustbf.kernels.constants import BARRIER
from robustbf.uncertainty.ball.ellipsoid import Ellipsoid, nearest_to_zero
from robustbf.uncertainty.blocks.attack import attack
from robustbf.uncertainty.blocks.bound import Decodings
from robustbf.uncertainty.blocks.newton import best
from robustbf.uncertainty.bounded import Bounded
from robustbf.uncertainty.errors import Scores
from robustbf.uncertainty.receivers import sinr

if TYPE_CHECKING:
    from robustbf.problem import Problem, Scaled

# Of the rates. Solvers take the coarser, so that a target which they meet is met in the score.
FOR_SOLVER, FOR_SCORE = 1e-7, 1e-10
# The barrier's weight at which slopes are taken and errors are sought, the attack's starts, and its
# steps. Any errors give a valid cut, but those of the score are reported.
THOROUGH, FOR_CUT = (1e-9, 8, 60), (3e-4, 1, 5)


@dataclass(frozen=True)
class Blocks(Bounded):
    """The `eps` of the scaled problem is the radius of the ball around all L of them."""

    name = "errors at each access point"
    largest_gain = 1e12  # past 120 dB, the matrix A no longer resolves the noise

    radii: Tensor = field(kw_only=True)  # [B, M, U, L], as shares of `eps`
    shapes: Tensor = field(kw_only=True)  # [B, M, U or 1, L, n, n], of spectral norm 1

    @classmethod
    def of(cls, problem: Problem) -> Self:
        radii, size = problem.scaled_sizes(), problem.h.shape[-1] // problem.blocks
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
    def longest_axis(problem: Problem) -> Tensor | float:
        return 1.0 if problem.error_shape is None else Ellipsoid.longest_axis(problem)

    @staticmethod
    def dimensions(problem: Problem) -> Tensor:
        return (Bounded if problem.error_shape is None else Ellipsoid).dimensions(problem)

    @property
    def entries(self) -> int:
        return self.shapes.numel()

    def split(self, x: Tensor) -> Tensor:
        """`[..., N]` to `[..., L, n]`."""
        return x.unflatten(-1, self.shapes.shape[3:5])

    def each_radius(self, eps: Tensor) -> Tensor:
        return eps[..., None] * self.radii

    def with_radii(self, radii: Tensor) -> tuple[Self, Tensor]:
        eps = self.enclosing(radii)
        return replace(self, radii=radii / eps[..., None]), eps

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

    def heard_covariance(self, eps: Tensor, v: Tensor) -> Tensor:
        shapes = self.shapes * self.each_radius(eps)[..., None, None]
        return gram(torch.einsum("bmkla,bmulca->bmuklc", self.split(v), shapes).flatten(-2))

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

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        nu = problem.eps.new_zeros(len(v)) if mu is None else BARRIER * mu
        return best(Decodings.of(problem, v), nu, FOR_SOLVER)[0]

    def working_entries(self, problem: Scaled) -> int:
        """Copies of X and A for each user, and in plain torch the Hessian between all antennas."""
        _, cells, users, antennas = problem.shape
        rows = cells * antennas
        columns = cells * users + (0 if build.enabled(problem.h) else rows)
        return 10 * cells * users * (rows + cells * users) * columns

    def memo(self, problem: Scaled) -> Tensor:
        batch, cells, everyone = problem.eps.shape
        return problem.eps.new_zeros(batch, everyone, cells * self.radii.shape[-1])

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        """The `memo` holds the last multipliers, which saves most of Newton's steps."""
        link, nu = Decodings.of(problem, v), BARRIER * mu
        found, tau = best(link, nu, FOR_SOLVER, memo, slopes=True)
        if memo is not None:
            # From a poor guess the search can slide to tau = 0, where the rate is 0 for any beams.
            lost = (found < nu[:, None])[..., None] & (tau > 0)
            if (again := lost & (memo > 0)).any():
                anew, other = best(link, nu, FOR_SOLVER, tau * ~again, slopes=True)
                found, tau = anew.where(again.any(-1), found), other.where(again, tau)
            memo.copy_(tau.where(tau > 0, memo) * ~lost)
        return found

    def worst(self, problem: Scaled, v: Tensor, thorough: bool = False) -> tuple[Tensor, Tensor]:
        found, e, *_ = _worst(problem, Decodings.of(problem, v), thorough)
        return found, self.shaped_rows(e)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        link = Decodings.of(problem, v)
        with torch.no_grad():
            lower, e, nu, tau = _worst(problem, link.detach(), True)
        radii = link.by_antenna(link.eps).unflatten(2, (v.shape[1], -1)).transpose(1, 2)
        growth = torch.where(radii > 0, radii / radii.detach().clamp(min=1e-300), 1)
        delta = self.shaped_rows(e * growth)
        upper = sinr(problem.h + delta, v, None, problem.streams.layer)
        upper = torch.where((lower == 0) & (upper < 1e-20), 0, upper)  # the dust of a nulled signal
        lower = lower.minimum(upper.detach().log1p())
        if upper.requires_grad:
            slopes = link.smoothed(tau, nu)
            lower = lower + (slopes - slopes.detach())
        in_range = abs2(link.g.detach()).flatten(1).amax(1, keepdim=True) < self.largest_gain
        lower = torch.where(in_range, lower, torch.nan)
        return Scores(lower.expm1(), lower, upper.log1p(), delta.detach())

    def as_streams(self, problem: Scaled, v: Tensor | None) -> Scaled:
        """No one ball stands in for blocks whose gains differ by orders of magnitude."""
        return problem


def _worst(problem: Scaled, link: Decodings, thorough: bool) -> tuple[Tensor, ...]:
    """The rates, the points `[B, M, U, N]` of the balls, and a barrier's weight with its tau."""
    weight, starts, steps = THOROUGH if thorough else FOR_CUT
    nu = link.eps.new_full((len(link.g),), weight)
    tau = best(link, nu, FOR_SOLVER)[1]
    found = best(link, 0 * nu, FOR_SCORE if thorough else FOR_SOLVER, None if thorough else tau)[0]
    e = attack(link, tau, nu, starts, steps)
    return found, e.unflatten(2, (problem.shape[1], -1)).transpose(1, 2), nu, tau
