"""Energy efficiency: the weighted sum-rate over all the power that the BSs draw,

sum_u weight_u rate_u / sum_m (power_m / amplifier_efficiency_m + circuit_power_m)
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.checks import require
from robustbf.problem.objectives.base import Objective, PowerMean, argument

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem


@dataclass(frozen=True)
class EnergyEfficiency(Objective):
    name, title = "energy_efficiency", "worst-case energy efficiency"
    unit = "bit/s/Hz per unit of power"

    circuit_power: Tensor = argument("BM")
    amplifier_efficiency: Tensor = argument("BM", default=1, positive=True, most=1)

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        drawn = (power / self.amplifier_efficiency + self.circuit_power).sum(-1)
        return (weights * rates).sum(-1) / torch.where(drawn == 0, 1, drawn)

    def power_mean(self, weights: Tensor) -> PowerMean:
        price = self.amplifier_efficiency.reciprocal()
        return PowerMean(weights, price=price, idle=self.circuit_power.sum(-1))

    @classmethod
    def check_problem(cls, problem: "Problem") -> None:
        """With neither circuits nor targets, less power is always better, down to none."""
        total = cls.of(problem).circuit_power.sum(-1)
        bounded = (total > 0) | problem.targets().flatten(1).any(-1)
        if problem.floors is not None:
            bounded = bounded | problem.floors[1].flatten(1).any(-1)
        require("the sum of circuit_power", total, bounded, "above 0 where there are no targets")
