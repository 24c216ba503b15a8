"""Limits beside a BS's budget: for each antenna, for each access point, and quadratic ones."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.kernels.constants import TINY
from robustbf.problem.constraints.base import Projected

SWEEPS = 12  # of projections in `toward`, since turning away from one limit may break another
DEEP = 1e8  # of a load at unit power: in the antennas' basis, half of its digits would cancel
DEPENDENT = 1e-13  # directions of unit length with a smaller singular value are linearly dependent


@dataclass(frozen=True)
class Limits(Projected):
    """C = A + L + G limits at each BS, each as a load that must not pass 1. A is N or 0."""

    antennas: Tensor  # [B, M, A]: the load of a unit of power on each antenna
    roots: Tensor  # [B, M, L, N, N]: the load of a beam is |roots v|^2
    q: Tensor  # like roots: the same load as v^H q v
    nulls: Tensor  # [B, M, L N or 0, N]: rows that must meet no beam. `turned` takes them out
    groups: Tensor  # [B, M, G]: like `antennas`, for G access points of N / G antennas, or none

    @classmethod
    def of(
        cls, antennas: Tensor, roots: Tensor, nulls: Tensor, groups: Tensor | None = None
    ) -> "Limits":
        groups = antennas[..., :0] if groups is None else groups
        return cls(antennas, roots, roots.mH @ roots, nulls, groups)

    @property
    def count(self) -> int:
        return self.antennas.shape[-1] + self.q.shape[-3] + self.groups.shape[-1]

    def directional(self) -> Tensor:
        """`[B]`: whether the limits weigh some direction more than another."""
        uneven = (self.antennas != self.antennas[..., :1]).flatten(1).any(1)
        return uneven | self.roots.flatten(1).any(1)

    def most_power(self) -> Tensor:
        """`[B, M]`: no beams within the limits spend more; inf if they bound nothing."""
        most = self.antennas.new_full(self.antennas.shape[:2], torch.inf)
        if self.antennas.numel():
            most = self.antennas.reciprocal().sum(-1)
        if self.q.numel():
            values = torch.linalg.eigvalsh(self.q.sum(2))
            least = (values[..., 0] - 1e-9 * values[..., -1]).clamp(min=0)
            most = most.minimum(self.q.shape[2] / least)
        return most

    def times(self, power: Tensor) -> "Limits":
        """The limits on beams whose unit of power is `power [B, M]`."""
        if not self.count:
            return self
        each = power[..., None, None, None]
        roots, antennas = self.roots * each.sqrt(), self.antennas * power[..., None]
        groups = self.groups * power[..., None]
        return replace(self, antennas=antennas, roots=roots, q=self.q * each, groups=groups)

    def directions(self) -> tuple[Tensor, Tensor]:
        """Rows of length 1 or 0, at right angles: those that the nulls leave, and the rest."""
        _, values, directions = torch.linalg.svd(self.nulls, full_matrices=False)
        free = (values < DEPENDENT)[..., None]
        return directions * free, directions * ~free

    def turned(self) -> tuple["Limits", Tensor | None]:
        """The limits on x, where a beam is `T x`, and T `[B, M, N, N]`; None if it is not needed.

        T projects the nulls out, and gives each direction that a limit weighs a coordinate of its
        own. A deep limit is then one large entry of a matrix, which no factorisation minds. Limits
        for each antenna turn into quadratic ones, which cost more, so they put it off. Access
        points rule it out, since T would mix their antennas.
        """
        deep = self.nulls.numel() or (self.q.diagonal(dim1=-2, dim2=-1).real > DEEP).any()
        if not self.q.numel() or self.groups.numel() or (self.antennas.numel() and not deep):
            return self, None
        turn = eye = torch.eye(self.q.shape[-1], dtype=self.q.dtype, device=self.q.device)
        if self.nulls.numel():
            free, _ = self.directions()
            turn = free.mH @ free
        rows = (self.roots.flatten(2, 3) @ turn).nan_to_num(0, 0, 0)
        turn = turn @ torch.linalg.svd(rows, full_matrices=False).Vh.mH
        each = eye[: self.antennas.shape[-1], :, None] * eye * self.antennas[..., None, None].sqrt()
        roots = torch.cat([each, self.roots], 2) @ turn[:, :, None]
        return Limits.of(self.antennas[..., :0], roots, self.nulls[:, :, :0]), turn

    def beam_loads(self, v: Tensor) -> Tensor:
        """`[B, M, C, K]`: the load of each of the beams `[B, M, K, N]`."""
        each = (v.real.square() + v.imag.square()).mT
        loads = [self.antennas[..., None] * each[:, :, : self.antennas.shape[-1]]]
        if self.q.numel():
            loads.append(torch.view_as_real(v[:, :, None] @ self.roots.mT).square().sum((-2, -1)))
        if count := self.groups.shape[-1]:
            loads.append(self.groups[..., None] * each.unflatten(2, (count, -1)).sum(3))
        return torch.cat(loads, 2)

    def loads(self, v: Tensor) -> Tensor:
        """`[B, M, C]`: of all a BS's beams."""
        return self.beam_loads(v).sum(-1)

    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        return self.loads(v).clamp(min=TINY).log()

    def slopes(
        self, rates: Tensor, v: Tensor, violation: Tensor, prices: Tensor
    ) -> tuple[float, Tensor]:
        prices = 2 * prices / violation.exp()
        if self.q.numel():
            return 0.0, v @ self.matrix(prices).mT
        return 0.0, v * self._diagonal(prices)[:, :, None]

    def matrix(self, prices: Tensor) -> Tensor:
        """`[B, M, N, N]`: the quadratic form of the loads, each times its price `[B, M, C]`."""
        first, last = self.antennas.shape[-1], self.count - self.groups.shape[-1]
        matrix = (self.q * prices[..., first:last, None, None]).sum(2)
        if self.count > self.q.shape[2]:
            matrix.diagonal(dim1=-2, dim2=-1).add_(self._diagonal(prices))
        return matrix

    def _diagonal(self, prices: Tensor) -> Tensor:
        """`[B, M, N]`: the part of the `matrix` that the antennas and the access points add."""
        first, count = self.antennas.shape[-1], self.groups.shape[-1]
        if not count:
            return self.antennas * prices[..., :first]
        diagonal = self.of_antennas(self.groups * prices[..., -count:])
        return diagonal + self.antennas * prices[..., :first] if first else diagonal

    def of_antennas(self, x: Tensor) -> Tensor:
        """`[..., G]` to `[..., N]`: each antenna gets the entry of its access point."""
        return x.repeat_interleave(self.q.shape[-1] // x.shape[-1], -1)

    def into(self, v: Tensor) -> Tensor:
        """Each BS's beams, scaled down as one until they keep every limit."""
        if not self.count:
            return v
        return v * self.loads(v).amax(-1).clamp(min=1).rsqrt()[..., None, None]

    def toward(self, v: Tensor) -> Tensor:
        """Like `into`, but it first turns the beams away from the limits that they break."""
        for _ in range(SWEEPS if self.q.numel() else 0):
            loads = self.loads(v).narrow(-1, self.antennas.shape[-1], self.q.shape[2])
            slopes = v[:, :, None] @ self.q.mT
            size = (slopes.conj() * slopes).real.sum((-2, -1)).clamp(min=1e-300)
            steps = (1 - loads.clamp(min=1).rsqrt()) * loads / size  # exact where q is a projector
            broken = (loads > 1).sum(-1, keepdim=True).clamp(min=1)
            v = v - (slopes * (steps / broken)[..., None, None]).sum(2)
        if self.antennas.numel():
            v = v * self.loads(v)[..., None, : v.shape[-1]].clamp(min=1).rsqrt()
        return self.into(v)


def turned_channels(h: Tensor, turn: Tensor) -> Tensor:
    """The channels that x meets, as in `Limits.turned`. A user in a null would hear rounding."""
    turned = h @ turn
    before, after = (torch.linalg.vector_norm(x, dim=-1, keepdim=True) for x in (h, turned))
    return turned.masked_fill(after < DEPENDENT * before, 0)
