"""Floors `sum_k v_k^H q v_k >= level`, over all streams of a BS."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels.constants import TINY
from robustbf.problem.constraints.base import Requirement
from robustbf.problem.constraints.quadratic import Roots


@dataclass(frozen=True)
class Floors(Requirement):
    """L at each BS, each as a share of its level that must reach 1."""

    rows: Tensor  # [B, M, L, rank, N]: the share that a beam gives is |rows v|^2
    wanted: Tensor  # [B, M, L]: false for a level of 0

    @classmethod
    def of(cls, q: Tensor, level: Tensor, power: Tensor) -> "Floors":
        """For beams whose unit of power is `power [B, M]`.

        Where rounding has left q a negative eigenvalue, the level rises by what that could take.
        """
        roots, power = Roots.of(q), power[..., None]
        rank = max(1, int((roots.values > 0).sum(-1).max()))
        rows = (roots.values.sqrt()[..., None] * roots.directions)[..., -rank:, :]
        scale = torch.where(level > 0, power / (level + roots.deficit * power), 0).sqrt()
        return cls(rows * scale[..., None, None], level > 0)

    def shares(self, v: Tensor) -> Tensor:
        """`[B, M, L]`; inf where there is no floor."""
        gains = abs2(self.rows.flatten(2, 3) @ self.streams.sent(v).mT)
        return gains.view(*self.wanted.shape, -1).sum(-1).where(self.wanted, torch.inf)

    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        return -(self.shares(v) + TINY).log()

    def lacking(self, v: Tensor) -> Tensor:
        return (1 / self.shares(v).amin((1, 2))).nan_to_num(0, 0)

    def turned(self, turn: Tensor) -> "Floors":
        return replace(self, rows=self.rows @ turn[:, :, None])


def toward(degrees: Tensor, antennas: int) -> Tensor:
    """`[..., N]`: the steering rows of a half-wavelength array, of norm 1. 0 is broadside."""
    phases = degrees.deg2rad().sin()[..., None] * torch.arange(antennas).to(degrees)
    return (1j * torch.pi * phases).exp() / antennas**0.5
