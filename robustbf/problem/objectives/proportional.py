"""Proportional fairness: `exp(sum_u weight_u log(rate_u) / sum_u weight_u)`."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.problem.objectives.base import Bound, MeanRate, PowerMean, Start


@dataclass(frozen=True)
class Proportional(MeanRate):
    name, title = "proportional", "worst-case geometric mean rate"
    start, bound = Start.FAIR, Bound.SUM_OF_LOGS
    fair = True

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        total = weights.sum(-1)
        logs = (weights * torch.where(rates <= 0, 1, rates).log()).sum(-1)
        zero = ((rates <= 0) & (weights > 0)).any(-1) | (total == 0)
        return torch.where(zero, 0, (logs / torch.where(zero, 1, total)).exp())

    def power_mean(self, weights: Tensor) -> PowerMean:
        return PowerMean(weights, 0)
