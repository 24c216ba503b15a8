"""Least power: `sum_m power_m`, among the beams that meet every target."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from robustbf.base.refusals import InputError
from robustbf.problem.objectives.base import Bound, Objective, PowerMean, Start

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem


@dataclass(frozen=True)
class MinPower(Objective):
    name, title, unit, sign = "min_power", "total power", "linear", -1
    start, bound = Start.BALANCED, Bound.DUALITY
    is_power = balanced = True

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        return power.sum(-1) + 0 * rates.sum(-1)  # NaN where the rates are

    def power_mean(self, weights: Tensor) -> PowerMean:
        return PowerMean(0 * weights, price=1)

    @classmethod
    def check_problem(cls, problem: "Problem") -> None:
        if not problem.may_miss:
            raise InputError(
                f"objective '{cls.name}' needs a min_rate above 0, or a min_sinr_db, "
                "for a user that has a weight. Floors or constraints will also do"
            )

    def merit(self, value: Tensor) -> Tensor:
        return 1 / (value + 1e-300)
