"""Floors `sum_k v_k^H q v_k >= level`, over all streams of a BS."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.checks import unrepeated
from robustbf.base.layout import abs2
from robustbf.kernels.constants import TINY
from robustbf.problem.constraints.base import Requirement
from robustbf.problem.constraints.quadratic import ROUNDINGS


@dataclass(frozen=True)
class Floors(Requirement):
    """L at each BS, each as a share of its level that must reach 1."""

    rows: Tensor  # [B, M, L, rank, N]: the share that a beam gives is `signs @ |rows v|^2`
    signs: Tensor  # [B, M, L, rank]: -1 only for what rounding has left in a q
    wanted: Tensor  # [B, M, L]: false for a level of 0

    @classmethod
    def of(cls, q: Tensor, level: Tensor, power: Tensor) -> "Floors":
        """For beams whose unit of power is `power [B, M]`. A q of low rank costs few rows."""
        q = unrepeated(q, 2)
        values, vectors = torch.linalg.eigh((q + q.mH) / 2)
        sizes, order = values.abs().sort(descending=True)
        kept = sizes > ROUNDINGS * q.shape[-1] * torch.finfo(sizes.dtype).eps * sizes[..., :1]
        rank = max(1, int(kept.sum(-1).max()))
        rows = (sizes * kept).sqrt()[..., None] * vectors.mH.take_along_dim(order[..., None], -2)
        scale = torch.where(level > 0, power[..., None] / level, 0).sqrt()
        rows = rows[..., :rank, :] * scale[..., None, None]
        signs = values.gather(-1, order)[..., :rank].sign().expand(rows.shape[:-1])
        return cls(rows, signs.contiguous(), level > 0)

    def shares(self, v: Tensor) -> Tensor:
        """`[B, M, L]`; inf where there is no floor."""
        gains = abs2(self.rows.flatten(2, 3) @ self.streams.sent(v).mT).sum(-1)
        total = (self.signs * gains.view_as(self.signs)).sum(-1)
        return total.clamp(min=0).where(self.wanted, torch.inf)

    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        return -(self.shares(v) + TINY).log()

    def lacking(self, v: Tensor) -> Tensor:
        return (1 / self.shares(v).amin((1, 2))).nan_to_num(0, 0)

    def turned(self, turn: Tensor) -> "Floors":
        return replace(self, rows=self.rows @ turn[:, :, None])
