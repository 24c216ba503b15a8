"""An objective that is a sum over the users: the weighted sum of the rates, or of their logs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Reward

TANGENTS = 8  # for each term. They only steer the conic solver, and the proof takes the term itself
PRICES = np.geomspace(1e-12, 1e3, 3000)[:, None]  # of a BS's power, 1% apart. Each gives a bound
TINY = 1e-100  # stands for a rate of 0 in a logarithm


@dataclass(frozen=True)
class Utility:
    """Each user's term, which is concave in its SINR. Rates are in nats, on the last axis."""

    weights: NDArray
    logarithmic: bool

    @property
    def shares(self) -> NDArray:
        return self.weights / max(self.weights.sum(), TINY)

    def terms(self, rates: NDArray) -> NDArray:
        return self.shares * (np.log(rates + TINY) if self.logarithmic else rates)

    def rates(self, terms: NDArray) -> NDArray:
        """The inverse of `terms`; 0 for a user of weight 0."""
        each = terms / np.where(self.weights > 0, self.shares, 1)
        each = np.exp(each.clip(max=-math.log(TINY))) if self.logarithmic else each
        return each * (self.weights > 0)

    def slopes(self, rates: NDArray) -> NDArray:
        """Of the terms in the SINRs."""
        return self.shares * np.exp(-rates) / (rates + TINY if self.logarithmic else 1)

    def value(self, total: float) -> float:
        """The objective, from the sum of the terms."""
        if total == -math.inf:
            return total
        weights = self.weights
        mean = math.exp(total) * weights.any() if self.logarithmic else total * weights.sum()
        return float(mean / math.log(2))

    def total(self, value: float) -> float:
        nats = value * math.log(2)
        return math.log(nats + TINY) if self.logarithmic else nats / max(self.weights.sum(), TINY)

    def surplus(self, prices: NDArray, low: NDArray, high: NDArray) -> NDArray:
        """No rate between `low` and `high` gives a user more than this term less `price * SINR`."""
        ratio = (self.shares / np.maximum(prices, TINY)).clip(TINY)
        best = np.log(ratio)
        if self.logarithmic:  # solve r exp(r) = ratio
            best = np.log1p(ratio)
            for _ in range(4):
                best = best * (1 + np.log(ratio / best)) / (1 + best)
        best = best.clip(low, high)
        # The tangent there lies above the term, so it does no harm if `best` is inexact.
        x, slope = np.expm1(best), self.slopes(best) - prices
        reach = np.maximum(slope * (np.expm1(low) - x), slope * (np.expm1(high) - x))
        return self.terms(best) - prices * x + reach

    def reward(self, low: NDArray, high: NDArray) -> Reward:
        """Tangents that stand for the terms in a conic program."""
        rates = np.linspace(low, high, 2 * TANGENTS + 1)[1::2]
        floors, slopes = np.expm1(low), self.slopes(rates)
        offsets = self.terms(rates) - self.terms(high) - slopes * (np.expm1(rates) - floors)
        span = np.expm1(high) - floors
        return Reward(span, offsets.T, (slopes * span).T)

    def water_filling(self, instance: Instance) -> float:
        """A bound on the sum of the terms: each user alone, with a price on each BS's power."""
        gains, cells = np.maximum(instance.solo_gains, TINY), len(instance.h)
        high = np.log1p(gains)
        each = self.surplus(PRICES / gains, np.minimum(instance.targets, high), high)
        totals = each.reshape(len(PRICES), cells, -1).sum(-1) + PRICES
        return float(min(totals.min(0).sum(), self.terms(high).sum()))
