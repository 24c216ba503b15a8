"""The guarantee of one-antenna users when each of L blocks of antennas has errors of its own.

A user receives the streams with the gains `g + sum_l e_l X_l`, where `g = h V`, `|e_l| <= eps_l`,
and X_l holds block l's part of all beams, times its `error_shape`. For any t > 0, let

    D = 1 + sum_l eps_l^2 / t_l,        A = I - sum_l t_l X_l^H X_l + g^H g / D.

If A is positive definite, stream k has at least the rate `-log (A^-1)[k, k]`. Here t is given
as `tau_l = t_l |X_l| / eps_l`, which stays finite where eps_l is 0.
docs/methods/cell-free.md derives all of this.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import abs2, decoded, uncancelled
from robustbf.kernels.barrier import SILENT

if TYPE_CHECKING:
    from robustbf.problem import Scaled
    from robustbf.uncertainty.blocks.blocks import Blocks


class Point(NamedTuple):
    """The guarantee at some multipliers."""

    rate: Tensor  # [B, U]; -inf where they prove nothing
    barrier: Tensor  # [B, U]: the log determinant of A without stream k, less that at t = 0
    noise: Tensor  # [B, U]: D
    factor: Tensor  # [B, U, S, S]: Cholesky's, of A with the identity for stream k
    w: Tensor  # [B, U, S]: `A^-1 e_k`, scaled to 1 at k


@dataclass(frozen=True)
class Decodings:
    """Each user decodes one of S streams. The blocks are those of all BSs, in order."""

    g: Tensor  # [B, U, S]
    v: Tensor  # [B, M, K, N]
    shapes: Tensor  # [B, U or 1, M, L / M, n, n]
    heard: Tensor  # [U or 1, S]: false for the streams that a user has cancelled
    eps: Tensor  # [B, U, L]
    stream: Tensor  # [U]

    @classmethod
    def of(cls, problem: Scaled, v: Tensor) -> Decodings:
        blocks, layer, users = cast("Blocks", problem.bounded), problem.streams.layer, problem.users
        eps = problem.eps[..., None] * blocks.radii
        g, eps = (y.transpose(1, 2).flatten(2) for y in (problem.h @ v.mT, eps))
        heard = g.new_ones(1, g.shape[2], dtype=torch.bool)
        if layer == Layer.PRIVATE:
            own = torch.eye(v.shape[1], device=v.device)[..., None].expand(-1, -1, v.shape[2])
            heard = (1 - own + uncancelled(users, own, -1)).flatten(1) > 0
            heard = heard.repeat_interleave(users if len(own) > 1 else 1, 0)
            g = g * heard
        return cls(g, v, blocks.shapes.transpose(1, 2), heard, eps, decoded(layer, users, v))

    def detach(self) -> Decodings:
        g, v, shapes, eps = (x.detach() for x in (self.g, self.v, self.shapes, self.eps))
        return Decodings(g, v, shapes, self.heard, eps, self.stream)

    @cached_property
    def x(self) -> Tensor:
        """`[B, U or 1, L n, S]`. The kernel does without it."""
        v = self.v.unflatten(-1, self.shapes.shape[3:5]).permute(0, 1, 3, 4, 2)
        cells = torch.eye(v.shape[1], device=v.device)[:, None, :, None]
        x = (self.shapes @ v[:, None]).flatten(3, 4)[:, :, :, :, None] * cells
        return x.flatten(4).flatten(2, 3) * self.heard[:, None]

    @property
    def own(self) -> Tensor:
        """`[U, S]`: 1 for the stream that a user decodes."""
        return torch.eye(self.g.shape[2], device=self.g.device)[self.stream]

    def signal(self) -> Tensor:
        """`[B, U]`: the length of that stream's gain."""
        return (self.g * self.own).sum(-1).abs()

    def by_block(self, x: Tensor, dim: int = -1) -> Tensor:
        """The sums over each block's antennas, along the axis `dim < 0`."""
        return x.unflatten(dim, (self.eps.shape[-1], -1)).sum(dim)

    def by_antenna(self, x: Tensor) -> Tensor:
        return x.repeat_interleave(self.x.shape[2] // x.shape[-1], -1)

    def lengths(self) -> Tensor:
        """`[B, U or 1, L]`: `|X_l|`, with no gradient."""
        return self.by_block(abs2(self.x.detach()).sum(-1)).sqrt()

    def multipliers(self, tau: Tensor) -> Tensor:
        """t, `[B, U, L]`."""
        lengths = self.lengths()
        return self.eps * tau * torch.where(lengths > SILENT, 1 / lengths, 0)

    def at(self, tau: Tensor) -> Point:
        """Differentiable. By the envelope theorem, the best `tau` may be held fixed."""
        lengths, own, others = self.lengths(), self.own, 1 - self.own
        t, eye = self.multipliers(tau), torch.eye(own.shape[1], device=own.device)
        noise = 1 + (self.eps * lengths / tau.clamp(min=1e-150)).sum(-1)
        if self.x.shape[1] == 1:  # the same sum, without a copy of X for each user
            blocks = self.x[:, 0].unflatten(1, (t.shape[-1], -1))
            leak = (t.to(blocks.dtype) @ (blocks.mH @ blocks).flatten(2)).unflatten(2, eye.shape)
        else:
            leak = self.x.mH @ (self.by_antenna(t)[..., None] * self.x)
        a = self.g.conj()[..., None] * (self.g / noise[..., None])[..., None, :] - leak
        factor, failed = torch.linalg.cholesky_ex(eye + a * (others[:, None] * others[..., None]))
        factor = torch.where((failed == 0)[..., None, None], factor, eye)
        column = (a * own[:, None]).sum(-1)
        w = own - torch.cholesky_solve((column * others)[..., None], factor)[..., 0]
        sinr = (column.conj() * w).real.sum(-1)
        valid = (failed == 0) & ~(sinr <= 0) & (tau > 0).all(-1)
        wall = 2 * factor.diagonal(dim1=-2, dim2=-1).real.log().sum(-1)
        wall = wall - ((abs2(self.g) * others).sum(-1) / noise).log1p()
        rate = torch.where(valid, sinr.clamp(min=0).log1p(), -torch.inf)
        return Point(rate, torch.where(valid, wall, 0), noise, factor, w)

    def smoothed(self, tau: Tensor, nu: Tensor) -> Tensor:
        point = self.at(tau)
        return (point.rate + nu[:, None] * point.barrier).clamp(min=0)
