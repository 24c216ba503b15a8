"""The unit that an objective is shown in: rates as they are, and power in dB or dBm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustbf.problem import OBJECTIVES
from robustbf.report.points import Point
from robustbf.report.statistics import Estimate, sign


@dataclass(frozen=True)
class Unit:
    name: str
    offset_db: float | None = None  # None: it is not logarithmic

    def of(self, value: float) -> float:
        if self.offset_db is None:
            return value
        return float(10 * np.log10(value)) + self.offset_db if value > 0 else -np.inf

    def estimate(self, y: Estimate) -> Estimate:
        ends = y.interval and (self.of(y.interval[0]), self.of(y.interval[1]))
        return Estimate(self.of(y.centre), ends)


def unit_of(points: Sequence[Point], objective: str | None = None) -> Unit:
    """Power is known to be in watts only where the budget or the noise was given in dBm."""
    found = OBJECTIVES[objective or points[0].first["objective"]]
    if found.sign > 0:
        return Unit(found.unit)
    return Unit("dBm", 30) if all(point.in_watts for point in points) else Unit("dB", 0)


def table_units(points: Sequence[Point]) -> str:
    """Of the columns whose heading names no unit."""
    powers = [point for point in points if sign(point.every) < 0]
    power = "power in watts" if all(point.in_watts for point in powers) else "linear power"
    return "bit/s/Hz" + f", and {power}" * bool(powers)
