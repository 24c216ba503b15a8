"""Variables beside the beams, such as the phases of a surface, and the point that solvers climb."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import torch
from torch import Tensor

from robustbf.base.layout import scaled_links
from robustbf.base.refusals import InputError
from robustbf.problem.constraints.limits import turned_channels

if TYPE_CHECKING:
    from robustbf.problem.scaled import Scaled


@dataclass
class Point:
    """What a solver chooses, or the gradient in it."""

    v: Tensor  # [B, M, K, N]
    variables: Tensor | None = None  # [B, ...], real; None for beams alone


@dataclass(frozen=True)
class Design(ABC):
    """A kind needs a `name`, its `channels` and `random` variables.

    Its fields are arguments of `Problem` under the same names, and lead with the batch axis.
    """

    name: ClassVar[str]  # for refusals

    @abstractmethod
    def channels(self, h: Tensor, variables: Tensor) -> Tensor:
        """Like the problem's `h` and in its units, in plain torch so that autograd has slopes."""

    def beams(self, v: Tensor, variables: Tensor) -> Tensor:
        """The linear projection of each beam onto those that the `variables` can send.

        The beams are `[B, M, J, N]`, in any number J and on any scale.
        """
        return v

    @abstractmethod
    def random(self, generator: np.random.Generator) -> Tensor:
        """Variables from one draw for all realizations, so that none depends on its batch."""

    def first(self) -> Tensor:
        return self.random(np.random.default_rng(0))

    def into(self, variables: Tensor) -> Tensor:
        """The nearest variables that are allowed."""
        return variables

    @property
    def stride(self) -> float:
        """The length of a step in the variables that changes a channel by about its own length."""
        return 1.0

    def radii(self, eps: Tensor) -> Tensor:
        """The problem's `eps`, with the design's own errors. These must hold for any variables."""
        return eps


@dataclass(frozen=True)
class ScaledDesign:
    """A design in the layout and units of `Scaled`."""

    kind: Design
    first: Tensor  # the variables at which the channels are `Scaled.h`
    h: Tensor  # the problem's own
    scale: Tensor  # its `link_scale`
    turn: Tensor | None = None  # as in `Limits.turned`

    def check_beams(self, problem: Scaled) -> None:
        """Refuse a restriction of the beams that scaling them, or the `problem`, would undo."""
        v = (1j * torch.arange(math.prod(problem.shape)).square().to(self.h)).exp()
        v = v.view(problem.shape)
        if (sent := self.beams(v, self.first)) is v:
            return
        if not torch.allclose(self.beams(1e6 * (v + sent), self.first) / 2e6, sent, atol=1e-6):
            raise InputError(f"the beams of {self.kind.name} must be a linear projection")
        if problem.limits.nulls.numel() or not problem.streams.isotropic:
            raise InputError(f"nulls and clusters are not supported with {self.kind.name}")

    def turned(self, turn: Tensor) -> ScaledDesign:
        return replace(self, turn=turn if self.turn is None else self.turn @ turn)

    def channels(self, variables: Tensor) -> Tensor:
        h = scaled_links(self.kind.channels(self.h, variables), self.scale)
        return h if self.turn is None else turned_channels(h, self.turn)

    def beams(self, v: Tensor, variables: Tensor) -> Tensor:
        if self.turn is None:
            return self.kind.beams(v, variables)
        return self.kind.beams(v @ self.turn.mT, variables) @ self.turn.conj()
