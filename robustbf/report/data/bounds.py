"""What the bounds prove about a solver's results. A proof from any solver serves all."""

from dataclasses import dataclass

import numpy as np

from robustbf.report.data.points import Point
from robustbf.report.data.statistics import column, median

IN_BALL = " in the outage ball"
BALL_NOTE = (
    "The outage ball holds a user's errors with probability 1 - outage. Its proofs are for the\n"
    "worst error in it: other beams may keep the outage and do better, or meet those targets."
)


@dataclass(frozen=True)
class Proofs:
    """Each figure is None where a realization that it would cover has no bound."""

    bound_mean: float | None  # over `Point.results`
    gap: float | None  # between that mean and the mean value
    bound_median: float | None  # over all realizations
    gap_max: float | None  # over the solver's feasible realizations
    proven_infeasible: int
    undecided: int  # infeasible, with no proof that the targets are out of reach
    loose: int

    def bound(self, medians: bool) -> float | None:
        return self.bound_median if medians else self.bound_mean


def ball(point: Point) -> str:
    """What must follow the name of a proof, so that it is not taken for one about the outage."""
    return IN_BALL * (point.first["eps_mode"] == "outage")


def _gap(value: float, bound: float, sign: int) -> float:
    """How much better the optimum may be, as a share of `value`. Negative if it beats `bound`."""
    room = sign * (bound - value)
    return room / value if value > 0 else np.inf if room > 0 else 0.0


def proofs(point: Point) -> Proofs:
    better, bounds = point.kind.sign, point.bounds
    if point.tuned:  # beams for another radius may meet the targets that this one rules out
        bounds = {channel: bound for channel, bound in bounds.items() if bound != -better * np.inf}
    solved, compared = point.solved, point.compared
    failed = point.rows.keys() - solved
    proven = sum(bounds.get(channel) == -better * np.inf for channel in failed)
    bound_mean = gap = bound_median = gap_max = None
    if compared and bounds.keys() >= set(compared):
        bound_mean = sum(bounds[channel] for channel in compared) / len(compared)
        value = float(np.mean(column(point.results, "value")))
        gap = _gap(value, bound_mean, better) if value > 0 else None
        if np.isnan(bound_mean):  # of both infinities
            bound_mean = gap = None
    if bounds.keys() >= point.rows.keys():
        bound_median = median([bounds[channel] for channel in point.rows]).centre
    if solved and bounds.keys() >= set(solved):
        gap_max = max(_gap(point.rows[c]["value"], bounds[c], better) for c in solved)
    loose = sum(row["status"] == "loose" for row in point.every)
    return Proofs(bound_mean, gap, bound_median, gap_max, proven, len(failed) - proven, loose)
