"""Solvers compared on the same channels, where the spread over channels cancels."""

import itertools

import numpy as np

from robustbf.files.runs import Row
from robustbf.report.names import words
from robustbf.report.points import Point, rivals, varying
from robustbf.report.statistics import column, mean_interval, over_budget, sign

# Each is second in its pairs.
BASELINES = ("wmmse", "nominal", "wmmse_aware", "sdp", "sdr", "rzf", "zf", "mrt")


def _compare(ours: Point, theirs: Point) -> Row | None:
    """On the channels that both solved, so that no third solver has a say."""
    met = {
        channel: (row["feasible"], theirs.rows[channel]["feasible"])
        for channel, row in ours.rows.items()
        if channel in theirs.rows
    }
    shared = [channel for channel, both in met.items() if all(both)]
    if not shared:
        return None
    first, second = ([point.rows[channel] for channel in shared] for point in (ours, theirs))
    a, b = np.array(column(first, "value")), np.array(column(second, "value"))
    mean, half = mean_interval(a - b)
    above, below = int((a > b * (1 + 1e-6)).sum()), int((b > a * (1 + 1e-6)).sum())
    wins, losses = (above, below)[:: sign(first)]
    return {
        "realizations": len(shared),
        "difference_mean": mean,
        "difference_ci95": half,
        "difference_ci_low": None if half is None else mean - half,
        "difference_ci_high": None if half is None else mean + half,
        "relative_difference": mean / b.mean() if b.mean() > 0 else None,
        "wins": wins,
        "losses": losses,
        "over_budget": over_budget(first) + over_budget(second),
        "only_solver_feasible": sum(first > second for first, second in met.values()),
        "only_against_feasible": sum(first < second for first, second in met.values()),
    }


def paired(points: list[Point]) -> list[Row]:
    """A row for each two solvers in each setting: the first's objective minus the second's."""
    keys = varying(points)
    own = [key for key in keys if key.startswith("solver.")]
    common = [key for key in keys if key not in own]

    def name(point: Point) -> str:
        return f"{point.solver} {words(point.chosen(own))}".strip()

    rows = []
    for group in rivals(points):
        group.sort(key=lambda p: BASELINES.index(p.solver) if p.solver in BASELINES else -1)
        for ours, theirs in itertools.combinations(group, 2):
            if figures := _compare(ours, theirs):
                first = ours.first
                row = {"solver": name(ours), "against": name(theirs)}
                row |= ours.chosen(common) | {k: first[k] for k in ("system", "eps", "snr_db")}
                rows.append(row | figures)
    return rows
