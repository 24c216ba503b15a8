"""What is asked of the rates: the objective, and each user's target."""

from dataclasses import dataclass

from torch import Tensor

from robustbf.problem.objectives import Objective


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

    @property
    def power_prices(self) -> Tensor:
        """`[B, M]`: for least power, each BS's share of the `cost`. Else 0."""
        return self.cost / self.cost.sum(-1, keepdim=True) * self.objective.is_power

    def needy(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users that must not be left without rate."""
        return weights > 0 if self.objective.fair else self.targets > 0

    def wanted(self, weights: Tensor) -> Tensor:
        """`[B, U]`: the users whose rate is worth something."""
        return self.targets > 0 if self.objective.is_power else weights > 0
