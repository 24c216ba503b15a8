"""The form of a problem that scoring and solvers work on."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.problem.limits import DEPENDENT, Limits
from robustbf.problem.objectives import Goal

Rows = Tensor | slice


@dataclass(frozen=True)
class Scaled:
    """A problem with unit power and unit noise, laid out by BS. User u = m K + k, of U = M K."""

    h: Tensor  # [B, M, U R, N]: from each BS to every antenna of every user
    eps: Tensor  # [B, M, U]
    weights: Tensor  # [B, U]
    goal: Goal
    limits: Limits
    shapes: Tensor  # [B, M, U, N, N] of spectral norm 1: errors are `e @ shapes`; empty for balls
    receive: int = 1  # R
    streams: int = 1  # D

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K D, N)`, the shape of the beams. A user's streams are neighbours."""
        batch, cells, everyone = self.eps.shape
        return batch, cells, everyone // cells * self.streams, self.h.shape[-1]

    def mean_square_error(self) -> Tensor:
        """`[B, M, U]`: `eps^2`, times the mean square of an ellipsoid's axes."""
        if not self.shapes.numel():
            return self.eps.square()
        axes = torch.view_as_real(self.shapes).square().sum((-3, -2, -1)) / self.h.shape[-1]
        return self.eps.square() * axes

    def relative_weights(self) -> Tensor:
        """`[B, U]`: the weights with the largest taken as 1, so that their scale is immaterial."""
        return self.weights / self.weights.amax(-1, keepdim=True).clamp(min=1e-300)

    def posed_as(self, objective: str) -> "Scaled":
        """The same channels, limits and targets under another objective."""
        return replace(self, goal=replace(self.goal, name=objective))

    @property
    def reducible(self) -> bool:
        plain = not self.limits.count and not self.shapes.numel()
        return plain and self.h.shape[-1] > self.h.shape[-2]

    def reduced(self) -> tuple["Scaled", Tensor | None]:
        """The problem as solvers take it, and the `[B, M, N', N]` basis that leads back.

        Its beams map back as `v @ basis`. Without limits or ellipsoids it has N' = min(N, UR)
        antennas: projecting a BS's beams onto the span of its estimated channels never lowers the
        worst case. With quadratic limits it is in the basis of `Limits.turned`, and has no nulls.
        """
        if self.reducible:
            basis, triangle = torch.linalg.qr(self.h.mH)
            size, limits = triangle.shape[-1], self.limits
            roots, nulls = limits.roots[..., :size, :size], limits.nulls[..., :size]
            h = triangle.mH.resolve_conj().contiguous()
            return replace(self, h=h, limits=Limits.of(limits.antennas, roots, nulls)), basis.mT
        limits, turn = self.limits.turned()
        if turn is None:
            return self, None
        h, shapes = (
            self.h @ turn,
            self.shapes @ turn[:, :, None] if self.shapes.numel() else self.shapes,
        )
        before, after = (torch.linalg.vector_norm(x, dim=-1, keepdim=True) for x in (self.h, h))
        h = h.masked_fill(after < DEPENDENT * before, 0)  # a user in a null hears rounding alone
        return replace(self, h=h, limits=limits, shapes=shapes), turn.mT


def own_links(links: Tensor) -> Tensor:
    """`[B, M, U, ...]` to `[B, M, K, ...]`: a view of the link from each user's own BS."""
    return links.unflatten(2, (links.shape[1], -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)
