"""What a surface and an analog array share: their variables are phases, free or discrete."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from robustbf.problem.designs.base import SLACK, Design

TURN = 2 * math.pi


@dataclass(frozen=True)
class Phases(Design):
    """In radians, from 0 to 2 pi."""

    rugged = False

    phase_bits: int | None

    @property
    def spacing(self) -> float:
        return TURN / 2**self.phase_bits if self.phase_bits else 0.0

    def into(self, variables: Tensor) -> Tensor:
        if not self.phase_bits:
            return variables.remainder(TURN)
        return (variables / self.spacing).round().remainder(2**self.phase_bits) * self.spacing

    def allows(self, variables: Tensor) -> Tensor:
        return ((variables - self.into(variables)) / 2).sin().abs().flatten(1).amax(1) <= SLACK


def uniform(generator: np.random.Generator, like: Tensor, *shape: int) -> Tensor:
    """`[B, *shape]`, for the batch of the complex tensor `like`."""
    phases = like.real.new_tensor(generator.uniform(0, TURN, shape))
    return phases.expand(len(like), *shape).clone()
