"""What is asked of the rates: the objective, and each user's target."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.problem.objectives import Objective

MARGIN = 1e-9  # by which solvers pass a target, so that it still holds in the caller's units


@dataclass(frozen=True)
class Goal:
    """The objective and the targets of a scaled problem. Its rates are in nats."""

    objective: Objective
    targets: Tensor  # [B, U]; 0 for a user of weight 0
    cost: Tensor  # [B, M]: the caller's power for a scaled power of 1
    has_targets: bool

    @property
    def linear(self) -> bool:
        """Whether a user's rate is always worth its weight, no more and no less."""
        return self.objective.linear and not self.has_targets

    def closeness(self, rates: Tensor) -> Tensor:
        """`[B]`: the least share of its target that a user gets; inf without targets."""
        return torch.where(self.targets > 0, rates / self.targets, torch.inf).amin(-1)

    def merit(self, rates: Tensor, value: Tensor) -> Tensor:
        """`[B]`, more is better: from 0 up if the targets are met, and from -1 to 0 if not."""
        merit = self.objective.merit(value)
        if not self.has_targets:
            return merit
        short = self.closeness(rates) - (1 + MARGIN)
        return torch.where(short < 0, short, merit)

    def needy(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users that must not be left without rate."""
        return weights > 0 if self.objective.fair else self.targets > 0

    def wanted(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users whose rate is worth something."""
        return self.targets > 0 if self.objective.is_power else weights > 0
