"""A fixed-size, masked pool of cuts: the bookkeeping that all cutting-plane methods share."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.kernels import build


@dataclass
class Slots:
    """J slots on the last axis. The cuts themselves live in tensors indexed alike."""

    multipliers: Tensor  # [B, ..., J]
    idle: Tensor  # iterations since the multiplier was last positive; inf for an empty slot

    @classmethod
    def empty(cls, like: Tensor, *shape: int) -> "Slots":
        return cls(like.new_zeros(shape), like.new_full(shape, torch.inf))

    @property
    def filled(self) -> Tensor:
        return self.idle.isfinite()

    @property
    def active(self) -> Tensor:
        return self.multipliers > 0

    def set_multipliers(self, multipliers: Tensor) -> None:
        self.multipliers = torch.where(self.filled, multipliers, 0)
        self.idle = torch.where(self.active, 0, self.idle + 1)

    def descend(self, values: Tensor, step: Tensor) -> None:
        """Move the multipliers `[B, S, J]` by `step [B]` toward the cuts of the lowest `values`."""
        if not build.enabled(values):
            moved = self.multipliers - step[:, None, None] * values
            self.set_multipliers(onto_simplex(torch.where(self.filled, moved, -torch.inf)))
            return
        from robustbf.kernels import dual_step

        new = dual_step.Slots(values.new_empty(values.shape), values.new_empty(values.shape))
        dual_step.KERNEL(len(values), dual_step.Slots(**vars(self)), values, step, new)
        self.multipliers, self.idle = new

    def drop(self) -> None:
        """Empty the slots of the cuts that were inactive in the last iteration."""
        self.idle = torch.where(self.idle > 0, torch.inf, self.idle)

    def weakest(self) -> Tensor:
        """`[B, ..., 1]`: an empty slot, else the longest idle, else the least active."""
        return (self.idle - self.multipliers).argmax(-1, keepdim=True)

    def claim(self, slot: Tensor, where: Tensor | None = None) -> None:
        """Mark `slot [B, ..., 1]` as holding a new cut, whose multiplier starts at 0."""
        taken = torch.arange(self.idle.shape[-1], device=slot.device) == slot
        if where is not None:
            taken = taken & where[..., None]
        self.multipliers = torch.where(taken, 0, self.multipliers)
        self.idle = torch.where(taken, 0, self.idle)


def onto_simplex(x: Tensor) -> Tensor:
    """The nearest point with non-negative entries that sum to 1. An entry of -inf becomes 0."""
    x = x - x.amax(-1, keepdim=True)
    sums = x.sort(-1, descending=True).values.cumsum(-1)
    counts = torch.arange(1, x.shape[-1] + 1, dtype=x.dtype, device=x.device)
    return (x - ((sums - 1) / counts).amax(-1, keepdim=True)).clamp(min=0)
