"""The figures that reports are made of."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, ndtri, stdtrit

from robustbf.files.runs import Row
from robustbf.problem import objective_kind

TIE = 1e-6  # a value beats another only by more than this share, which rounding cannot give
SERVED = 1e-3  # a user is served if its guaranteed rate is above this share of the best user's


@dataclass(frozen=True)
class Estimate:
    centre: float
    interval: tuple[float, float] | None = None  # at 95%; None from too few realizations


def mean_interval(values: Sequence[float] | NDArray) -> tuple[float, float | None]:
    """The mean, and the half-width of its 95% Student interval.

    There is no interval for a single value, or around an infinite mean.
    """
    count, mean = len(values), float(np.mean(values))
    if count < 2 or not np.isfinite(mean):
        return mean, None
    _, exponent = np.frexp(np.abs(values).max())  # so that no square overflows or vanishes
    deviation = np.ldexp(np.std(np.ldexp(values, -exponent), ddof=1), exponent)
    return mean, float(stdtrit(count - 1, 0.975) * deviation / np.sqrt(count))


def interval_columns(name: str, values: Sequence[float] | NDArray) -> Row:
    """The mean and its interval for a CSV; empty cells without values."""
    mean, half = mean_interval(values) if len(values) else (None, None)
    ends = (None, None) if mean is None or half is None else (mean - half, mean + half)
    parts = "mean", "ci95", "ci_low", "ci_high"
    return {f"{name}_{part}": x for part, x in zip(parts, (mean, half, *ends), strict=True)}


def mean(values: Sequence[float] | NDArray) -> Estimate:
    centre, half = mean_interval(values)
    return Estimate(centre, None if half is None else (centre - half, centre + half))


def median(values: Sequence[float] | NDArray) -> Estimate:
    """Values may be infinite. The interval is two of them, and holds for any distribution."""
    ordered, count = np.sort(values).tolist(), len(values)
    lower, upper = ordered[(count - 1) // 2], ordered[count // 2]
    centre = lower if lower == -np.inf else (lower + upper) / 2
    # The number of values below the true median is binomial. It takes six for an interval.
    rank = int((bdtr(np.arange(count), count, 0.5) <= 0.025).sum())
    return Estimate(centre, (ordered[rank - 1], ordered[-rank]) if rank else None)


def share(count: int, total: int) -> Estimate:
    """With Wilson's interval, which stays between 0 and 1."""
    p, spread = count / total, ndtri(0.975) ** 2 / total
    half = np.sqrt(spread * p * (1 - p) + spread**2 / 4)
    low, high = ((p + spread / 2 + side * half) / (1 + spread) for side in (-1, 1))
    return Estimate(p, (float(np.clip(low, 0, p)), float(np.clip(high, p, 1))))


def service(rates: NDArray, weights: NDArray) -> dict[str, NDArray]:
    """`served` and `least_rate` `[...]` of `[..., M, K]` rates. Users of weight 0 do not count."""
    present = np.broadcast_to(weights > 0, rates.shape)
    best = rates.max((-2, -1), where=present, initial=0, keepdims=True)
    least = rates.min((-2, -1), where=present, initial=np.inf)
    served = (present & (rates > SERVED * best)).sum((-2, -1))
    return {"served": served, "least_rate": np.where(np.isinf(least), 0, least)}


def completed(rows: list[Row]) -> list[Row]:
    """The rows, with what those of format 1 leave unsaid."""
    return [{"objective": "wsr", "value": row["wsr"], "feasible": 1} | row for row in rows]


def feasible(rows: Sequence[Row]) -> list[Row]:
    """Those in which every target is met."""
    return [row for row in rows if row["feasible"]]


def sign(rows: Sequence[Row]) -> int:
    return objective_kind(rows[0]["objective"]).sign


def median_of(rows: Sequence[Row], name: str = "value") -> Estimate:
    """Over all the rows, where an infeasible one counts as the worst possible."""
    worst = -sign(rows) * np.inf
    return median([row[name] if row["feasible"] else worst for row in rows])


def average(rows: Sequence[Row], name: str, medians: bool) -> Estimate:
    """A column's median, or else its mean."""
    return median_of(rows, name) if medians else mean(column(rows, name))


def mean_objective(rows: Sequence[Row]) -> float:
    """Over the feasible rows; the worst value possible if there are none."""
    solved = feasible(rows)
    return float(np.mean(column(solved, "value"))) if solved else -sign(rows) * np.inf


def column(rows: Sequence[Row], name: str) -> list[float]:
    return [row[name] for row in rows]


def over_budget(rows: Sequence[Row]) -> int:
    return sum(row["status"] == "over_budget" for row in rows)


def statuses(rows: Sequence[Row], name: str = "status") -> str:
    counts = Counter(row[name] for row in rows if name in row)
    return ", ".join(f"{n} {word}" for word, n in counts.most_common())
