"""The least rate that each user must get."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.kernels.constants import TINY
from robustbf.problem.constraints.base import Constraint


@dataclass(frozen=True)
class Targets(Constraint):
    isotropic = True

    rates: Tensor  # [B, U], in nats; 0 for none

    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        return (self.rates / (rates.clamp(min=0) + TINY)).log()

    def slopes(
        self, rates: Tensor, v: Tensor, violation: Tensor, prices: Tensor
    ) -> tuple[Tensor, float]:
        return torch.where(rates > 0, -prices / (rates + TINY), 0), 0.0

    def closeness(self, rates: Tensor, v: Tensor) -> Tensor:
        return torch.where(self.rates > 0, rates / self.rates, torch.inf).amin(-1)
