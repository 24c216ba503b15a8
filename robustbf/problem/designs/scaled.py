"""A design in the layout and units of `Scaled`."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.layout import scaled_links
from robustbf.base.linear import solved
from robustbf.problem.constraints.limits import turned_channels
from robustbf.problem.designs.base import Design, Restricting

RIDGE = 1e-12  # a direction that rows hold less than this, in power, is not in their span


def spanned(v: Tensor, rows: Tensor) -> Tensor:
    """The nearest combination of the `rows [B, M, R, N]`. Unlike a QR it has slopes at any rank.

    The longest rows must be of about unit length.
    """
    ridge = RIDGE * torch.eye(rows.shape[2], dtype=torch.float64, device=v.device)
    return solved(rows @ rows.mH + ridge, rows @ v.mH).mH @ rows


@dataclass(frozen=True)
class ScaledDesign:
    kind: Design
    first: Tensor  # the variables at which the channels are `Scaled.h`
    stride: Tensor  # like them, as in `Design.stride`; 0 for a variable that is held where it is
    h: Tensor  # the problem's own
    scale: Tensor  # its `link_scale`
    nulls: Tensor  # the rows that `Limits.directions` bars, in the basis of the antennas
    turn: Tensor | None = None  # as in `Limits.turned`
    avoided: Tensor | None = None  # like `nulls`: a climb keeps each row out of these

    @property
    def entries(self) -> int:
        """How many numbers it holds."""
        parts = [*vars(self.kind).values(), self.first, self.h]
        parts += [x for part in parts if isinstance(part, dict) for x in part.values()]
        return sum(x.numel() for x in parts if isinstance(x, Tensor))

    def free(self) -> "ScaledDesign":
        """The same, with no variable held, so that discrete ones may leave their levels."""
        return replace(self, stride=torch.zeros_like(self.first) + self.kind.stride(self.h))

    def holding(self, where: Tensor | bool = True) -> "ScaledDesign":
        held = torch.as_tensor(where, device=self.h.device)
        return replace(self, stride=self.stride.masked_fill(held, 0))

    def turned(self, turn: Tensor) -> "ScaledDesign":
        return replace(self, turn=turn if self.turn is None else self.turn @ turn)

    def folded(self, free: Tensor) -> Tensor:
        variables = self.kind.folded(free)
        if self.avoided is None or not isinstance(self.kind, Restricting):
            return variables
        return self.kind.avoiding(variables, self.avoided)

    def channels(self, variables: Tensor) -> Tensor:
        h = scaled_links(self.kind.channels(self.h, variables), self.scale)
        return h if self.turn is None else turned_channels(h, self.turn)

    def rows(self, variables: Tensor) -> Tensor | None:
        """Their span holds the beams that can be sent, and that keep the nulls. None for all."""
        if not isinstance(self.kind, Restricting):
            return None
        rows = self.kind.rows(variables)
        if self.nulls.numel():
            # The ridge leaves a trace of rows that almost keep a null. Its powers put that
            # well below `SLACK`, or a climb would live on it.
            barred = spanned(self.nulls.conj(), rows)
            whole = torch.eye(rows.shape[-1], dtype=rows.dtype, device=rows.device)
            rows = rows @ (whole - spanned(whole, barred)).matrix_power(16)
        return rows if self.turn is None else rows @ self.turn.conj()

    def beams(self, v: Tensor, variables: Tensor) -> Tensor:
        """The nearest of those."""
        return v if (rows := self.rows(variables)) is None else spanned(v, rows)

    def suiting(self, v: Tensor, variables: Tensor) -> Tensor:
        """As `Restricting.suiting`. Under any other kind, all variables suit all beams."""
        if not isinstance(self.kind, Restricting):
            return variables
        variables = self.kind.suiting(v if self.turn is None else v @ self.turn.mT, variables)
        return variables if self.avoided is None else self.kind.avoiding(variables, self.avoided)
