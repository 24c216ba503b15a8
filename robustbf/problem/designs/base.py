"""What a design must give, the protocols that it may add, and the point that solvers climb."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

SLACK = 1e-5  # what single precision may add to a phase, or to a beam as a share of it


@dataclass
class Point:
    """What a solver chooses, or the gradient in it."""

    v: Tensor  # [B, M, K, N]
    variables: Tensor | None = None  # [B, ...], real; None for beams alone


@dataclass(frozen=True)
class Design(ABC):
    """A kind needs a `name`, its `channels` and `random` variables.

    Its fields lead with the batch axis. `Problem.at` clears the attributes of those names.
    """

    name: ClassVar[str]  # for refusals
    axes: ClassVar[tuple[str, ...]] = ("variable",)  # what a file calls those of its variables
    moves_channels: ClassVar[bool] = True
    rugged: ClassVar[bool] = True  # False: poor optima are few unless the users are many

    @abstractmethod
    def channels(self, h: Tensor, variables: Tensor) -> Tensor:
        """Like the problem's `h` and in its units, in plain torch so that autograd has slopes."""

    @abstractmethod
    def random(self, generator: np.random.Generator) -> Tensor:
        """Variables from one draw for all realizations, so that none depends on its batch."""

    def first(self) -> Tensor:
        return self.random(np.random.default_rng(0))

    def into(self, variables: Tensor) -> Tensor:
        """The nearest variables that are allowed."""
        return variables

    def allows(self, variables: Tensor) -> Tensor:
        """`[B]`: whether they are, but for rounding."""
        near = torch.isclose(variables, self.into(variables), rtol=SLACK, atol=0)
        return near.reshape(len(near), -1).all(1)

    def folded(self, free: Tensor) -> Tensor:
        """Smoothly from any numbers into the bounds of the variables, since L-BFGS knows none."""
        return free

    def unfolded(self, variables: Tensor) -> Tensor:
        """The way back, to a point near by at which `folded` has a slope."""
        return variables

    def stride(self, h: Tensor) -> Tensor | float:
        """For each variable, a step that changes the rates about as much as a beam's own length."""
        return 1.0

    @property
    def spacing(self) -> float:
        """Discrete variables are multiples of this. It is 0 for all others."""
        return 0.0

    def radii(self, eps: Tensor) -> Tensor:
        """The problem's `eps`, with the design's own errors. These must hold for any variables."""
        return eps

    def variances(self, variance: Tensor) -> Tensor:
        """Likewise for its `error_variance`."""
        return variance


class Restricting(Design):
    """The variables decide which beams can be sent: at each BS, the span of some rows."""

    @abstractmethod
    def rows(self, variables: Tensor) -> Tensor:
        """`[B, M, R, N]`, each of unit length. They may depend on one another."""

    @abstractmethod
    def suiting(self, v: Tensor, others: Tensor) -> Tensor:
        """Variables for the beams `v [B, M, J, N]`. Those that no beam needs stay the `others`."""

    def avoiding(self, variables: Tensor, nulls: Tensor) -> Tensor:
        """Near ones, with which no row meets the `nulls [B, M, directions, N]`, if it knows any."""
        return variables


class Reflecting(Design):
    """The channels are `h + paths @ exp(1j * variables)`. The ascent's kernel knows this form."""

    paths: Tensor  # like h, with a last axis for the variables

    def channels(self, h: Tensor, variables: Tensor) -> Tensor:
        factors = torch.complex(variables.cos(), variables.sin())
        return h + (self.paths.flatten(1, -2) @ factors[..., None]).view(h.shape)
