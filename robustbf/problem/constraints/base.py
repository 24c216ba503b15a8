"""What a constraint must give, which is a violation for each of its rows, and what it may add."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import torch
from torch import Tensor

from robustbf.problem.streams.private import Streams


@dataclass(frozen=True)
class Constraint(ABC):
    """Of a scaled problem. Its fields lead with the batch axis."""

    isotropic: ClassVar[bool] = False  # of the beams, only their rates and their power count

    @abstractmethod
    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        """`[B, ...]`, in plain torch: above 0 where a row is broken, and -inf where there is none.

        Penalties and margins suit a relative measure, such as the logarithm of a ratio.
        """

    def slopes(
        self, rates: Tensor, v: Tensor, violation: Tensor, prices: Tensor
    ) -> tuple[Tensor | float, Tensor | float]:
        """Of the sum of the `violation` at these `prices`: in the rates, and in the beams."""
        with torch.enable_grad():
            leaves = rates.detach().requires_grad_(), v.detach().requires_grad_()
            total = (prices * self.violation(*leaves)).where(prices > 0, 0).sum()
            by_rates, by_beams = torch.autograd.grad(total, leaves, materialize_grads=True)
        return by_rates, by_beams

    def units(self, v: Tensor) -> Tensor | None:
        """For a violation that is not relative: like it, how much it changes near the beams `v`."""
        return None

    def closeness(self, rates: Tensor, v: Tensor) -> Tensor:
        """`[B]`: at least 1 where every row is kept, and down to 0 as the worst is broken."""
        return (-self.violation(rates, v).flatten(1).amax(1)).exp()


class Projected(Constraint):
    """Any beams can be brought within it, so no result breaks it. Its violation is `[B, M, C]`."""

    @abstractmethod
    def into(self, v: Tensor) -> Tensor:
        """Beams that keep it, and on which no BS spends more than on `v`."""


@dataclass(frozen=True)
class Requirement(Constraint):
    """On the beams that go on the air. No projection keeps it, so a result may miss it."""

    streams: Streams = field(default=Streams(), kw_only=True)  # `Scaled.constraints` sets them

    @abstractmethod
    def turned(self, turn: Tensor) -> Self:
        """The same of x, where a beam is `turn [B, M, N, N]` times x."""

    def lacking(self, v: Tensor) -> Tensor:
        """`[B]`: the factor on all powers that would just meet it; 0 where none is known."""
        return v.real.new_zeros(len(v))
