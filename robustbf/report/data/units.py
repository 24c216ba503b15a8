"""An objective's name, and its unit: its own, but for a power, which is in dB or dBm."""

from dataclasses import dataclass

import numpy as np

from robustbf.problem import objective_kind
from robustbf.report.data.names import capital
from robustbf.report.data.points import Point
from robustbf.report.data.statistics import Estimate

RATE = "bit/s/Hz"
IN_WATTS = {"bit/s/Hz per unit of power": "bit/J/Hz"}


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


def inexact(points: list[Point]) -> bool:
    """Values are guarantees, and not the exact worst case, if any has an upper bound."""
    return any("wsr_upper" in point.first for point in points)


def rate_name(points: list[Point], *, brief: bool = False) -> str:
    """Such as "worst-case" or "5%-outage", or nothing where the points have different rates."""
    if len({point.rate for point in points}) > 1:
        return ""
    if not points[0].gaussian:
        return "guaranteed" if inexact(points) else "worst-case"
    outage, *others = {point.settings.get("outage") for point in points}
    stated = points[0].rate == "outage" and outage and not (others or brief)
    return f"{100 * outage:g}%-outage" if stated and outage else points[0].rate


def rate_words(points: list[Point]) -> str:
    """The same, to stand alone beside other curves or columns."""
    name = rate_name(points)
    return f"{name} rates" if points[0].gaussian else name.replace("-", " ")


def value_name(
    points: list[Point],
    objective: str | None = None,
    *,
    qualified: bool = True,
    brief: bool = False,
) -> str:
    """The objective of results. `qualified`: whether it says which rates it is of."""
    name = objective_kind(objective or points[0].first["objective"]).title
    plain, rate = name.replace("worst-case ", ""), rate_name(points, brief=brief)
    if not (qualified and rate):
        return plain
    return f"{plain} with {rate} rates" if points[0].gaussian else name.replace("worst-case", rate)


def unit_of(points: list[Point], objective: str | None = None) -> Unit:
    """A user's function has no known unit, and its name stands in that place."""
    text = objective or points[0].first["objective"]
    kind, watts = objective_kind(text), all(point.in_watts for point in points)
    if kind.is_power:
        return Unit("dBm", 30) if watts else Unit("dB", 0)
    return Unit((IN_WATTS.get(kind.unit, kind.unit) if watts else kind.unit) or text)


def axis_label(name: str, unit: Unit, medians: bool) -> str:
    return capital(f"{'median ' * medians}{name} ({unit.name})")


def by_objective(points: list[Point]) -> dict[str, list[Point]]:
    names = dict.fromkeys(point.first["objective"] for point in points)
    return {name: [p for p in points if p.first["objective"] == name] for name in names}


def with_unit(points: list[Point], unit: Unit, name: str) -> str:
    """Such as "total power in dB", for points of one objective."""
    return f"{name} in {unit.name}" if points[0].kind.unit else f"{name} as given by {unit.name}"


def table_units(points: list[Point]) -> str:
    """Of the columns whose heading names no unit. There a power is linear."""
    units = [RATE]
    for group in by_objective(points).values():
        if group[0].kind.is_power:
            units.append("power in watts" if all(p.in_watts for p in group) else "linear power")
        elif group[0].kind.unit != RATE:
            units.append(with_unit(group, unit_of(group), value_name(group)))
    return ", and ".join(units)
