"""The L-BFGS memory of a batch, with separate pairs for each realization."""

from dataclasses import dataclass

import torch
from torch import Tensor


def dot(x: Tensor, y: Tensor) -> Tensor:
    return (x * y).flatten(1).sum(-1)


@dataclass
class Memory:
    """A ring of (step, change of gradient) pairs, in the compact form of Byrd, Nocedal and
    Schnabel (1994), which needs a few batched products where the two-loop form needs many."""

    pairs: Tensor  # [B, 2 H, D]: the steps s, then the changes y; unused rows are 0
    inverse: Tensor  # [B, H, H]: R^-1, where R holds s_i . y_j for i no newer than j
    changes: Tensor  # [B, H, H]: y_i . y_j
    curvature: Tensor  # [B, H]: s_i . y_i
    scale: Tensor  # [B]: s . y / y . y of the newest pair; 0 before the first
    count: Tensor  # [B]

    @classmethod
    def empty(cls, x: Tensor, size: int) -> "Memory":
        batch = len(x)
        return cls(
            x.new_zeros(batch, 2 * size, x[0].numel()),
            x.new_zeros(batch, size, size),
            x.new_zeros(batch, size, size),
            x.new_zeros(batch, size),
            x.new_zeros(batch),
            x.new_zeros(batch, dtype=torch.long),
        )

    def add(self, step: Tensor, change: Tensor, where: Tensor) -> None:
        """Replace the oldest pair, `where` the new one has positive curvature."""
        size = self.curvature.shape[1]
        sy, yy = dot(step, change), dot(change, change)
        rows = (where & (sy > 1e-10 * (yy * dot(step, step)).sqrt()) & (yy > 0)).nonzero()[:, 0]
        slot, sy = self.count[rows] % size, sy[rows]
        self.pairs[rows, slot] = step[rows].flatten(1)
        self.pairs[rows, size + slot] = change[rows].flatten(1)
        products = (self.pairs * change.flatten(1)[:, None]).sum(-1)[rows]
        self.changes[rows, slot] = self.changes[rows, :, slot] = products[:, size:]
        self.inverse[rows, slot] = 0  # R is triangular by age, so its oldest row just goes
        self.inverse[rows, :, slot] = -_times(self.inverse[rows], products[:, :size]) / sy[:, None]
        self.inverse[rows, slot, slot] = 1 / sy
        self.curvature[rows, slot] = sy
        self.scale[rows] = sy / yy[rows]
        self.count[rows] += 1

    def direction(self, gradient: Tensor, first_step: float) -> Tensor:
        """The inverse Hessian estimate times `gradient`; of length `first_step` with no pairs."""
        flat = gradient.flatten(1)
        plain = first_step / flat.norm(dim=-1).clamp(min=1e-300)
        scale = torch.where(self.count > 0, self.scale, plain)[:, None]
        along_steps, along_changes = _times(self.pairs, flat).chunk(2, -1)
        p = _times(self.inverse, along_steps)
        q = self.curvature * p + scale * (_times(self.changes, p) - along_changes)
        mix = torch.cat([_times(self.inverse.mT, q), -scale * p], -1)
        return (scale * flat + _times(self.pairs.mT, mix)).view_as(gradient)


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[:, None]).sum(-1)
