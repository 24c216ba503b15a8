"""What is asked of the rates: the objective, and each user's target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Formula = Callable[[Tensor, Tensor, Tensor], Tensor]
MARGIN = 1e-9  # by which solvers pass a target, so that it still holds in the caller's units


def _sum(rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
    return (weights * rates).sum(-1)


def _least(rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
    present = weights > 0
    least = torch.where(present, rates / torch.where(present, weights, 1), torch.inf).amin(-1)
    return torch.where(present.any(-1), least, 0)


def _geometric_mean(rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
    total = weights.sum(-1)
    logs = (weights * torch.where(rates <= 0, 1, rates).log()).sum(-1)
    zero = ((rates <= 0) & (weights > 0)).any(-1) | (total == 0)
    return torch.where(zero, 0, (logs / torch.where(zero, 1, total)).exp())


def _power(rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
    return power + 0 * rates.sum(-1)  # NaN where the rates are


@dataclass(frozen=True)
class Objective:
    """An objective of the rates is a power mean, whose `exponent` is all that solvers need."""

    formula: Formula  # of rates and weights `[..., U]`, and the total power `[...]`
    exponent: float | None  # None: the rates do not count, and the least power wins
    title: str
    unit: str = "bit/s/Hz"

    @property
    def sign(self) -> int:
        """1 if more is better, and -1 if less is."""
        return -1 if self.exponent is None else 1

    @property
    def balanced(self) -> bool:
        """Whether the optimum gives no user more than it demands: max-min and least power."""
        return self.exponent is None or self.exponent == -math.inf

    @property
    def fair(self) -> bool:
        """Whether one user without rate takes the value to 0."""
        return self.exponent is not None and self.exponent <= 0


OBJECTIVES = {
    "wsr": Objective(_sum, 1, "worst-case WSR"),
    "max_min": Objective(_least, -math.inf, "least worst-case rate per weight"),
    "proportional": Objective(_geometric_mean, 0, "worst-case geometric mean rate"),
    "min_power": Objective(_power, None, "total power", "linear"),
}


@dataclass(frozen=True)
class Goal:
    """The objective and the targets of a scaled problem. Its rates are in nats."""

    name: str
    targets: Tensor  # [B, U]; 0 for a user of weight 0
    cost: Tensor  # [B, M]: the caller's power for a scaled power of 1
    has_targets: bool

    @property
    def objective(self) -> Objective:
        return OBJECTIVES[self.name]

    @property
    def linear(self) -> bool:
        """Whether a user's rate is always worth its weight, no more and no less."""
        return self.objective.exponent == 1 and not self.has_targets

    def value(self, rates: Tensor, weights: Tensor, spent: Tensor) -> Tensor:
        """`[B]`: the objective in the caller's units, where the BSs spend `spent [B, M]`."""
        value = self.objective.formula(rates, weights, (self.cost * spent).sum(-1))
        return value / math.log(2) if self.objective.sign > 0 else value

    def closeness(self, rates: Tensor) -> Tensor:
        """`[B]`: the least share of its target that a user gets; inf without targets."""
        return torch.where(self.targets > 0, rates / self.targets, torch.inf).amin(-1)

    def merit(self, rates: Tensor, value: Tensor) -> Tensor:
        """`[B]`, more is better: from 0 up if the targets are met, and from -1 to 0 if not."""
        merit = value if self.objective.sign > 0 else 1 / (value + 1e-300)
        if not self.has_targets:
            return merit
        short = self.closeness(rates) - (1 + MARGIN)
        return torch.where(short < 0, short, merit)

    def needy(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users that must not be left without rate."""
        return weights > 0 if self.objective.fair else self.targets > 0

    def wanted(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users whose rate is worth something."""
        return weights > 0 if self.objective.sign > 0 else self.targets > 0
