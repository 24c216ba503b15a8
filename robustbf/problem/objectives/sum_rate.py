"""The weighted sum-rate: `sum_u weight_u rate_u`."""

from dataclasses import dataclass

from torch import Tensor

from robustbf.problem.objectives.base import Bound, MeanRate, PowerMean, Start


@dataclass(frozen=True)
class SumRate(MeanRate):
    name, title = "wsr", "worst-case WSR"
    start, bound = Start.SUM_RATE, Bound.SUM_OF_RATES
    linear = True

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        return (weights * rates).sum(-1)

    def power_mean(self, weights: Tensor) -> PowerMean:
        return PowerMean(weights)
