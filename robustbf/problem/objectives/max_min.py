"""Max-min fairness: `min_u rate_u / weight_u`, over the users that have a weight."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.problem.objectives.base import Bound, MeanRate, PowerMean, Start


@dataclass(frozen=True)
class MaxMin(MeanRate):
    name, title = "max_min", "least worst-case rate per weight"
    start, bound = Start.BALANCED, Bound.DUALITY
    fair = balanced = True

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        present = weights > 0
        least = torch.where(present, rates / torch.where(present, weights, 1), torch.inf).amin(-1)
        return torch.where(present.any(-1), least, 0)

    def power_mean(self, weights: Tensor) -> PowerMean:
        return PowerMean(weights.sign(), -torch.inf, torch.where(weights > 0, weights, 1))
