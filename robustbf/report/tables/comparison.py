"""Solvers compared on the same channels, where the spread over channels cancels."""

import itertools

import numpy as np

from robustbf.files.runs import Row
from robustbf.report.data.measures import measures_of
from robustbf.report.data.names import words
from robustbf.report.data.points import Point, by_problem
from robustbf.report.data.starts import unmoved
from robustbf.report.data.statistics import TIE, column, interval_columns, over_budget

# Each is second in its pairs.
BASELINES = ["wmmse", "nominal", "sum_rate", "wmmse_aware", "sdp", "sdr", "rzf", "zf", "mrt"]
BASELINES += ["local_mmse", "sphere", "bernstein"]


def _difference(title: str, first: list[Row], second: list[Row], name: str) -> Row:
    """The mean and the interval of the differences in a column."""
    with np.errstate(invalid="ignore"):  # values may be infinite, and inf - inf is no number
        differences = np.subtract(column(first, name), column(second, name))
        return interval_columns(title, [] if np.isnan(differences.sum()) else differences)


def _compare(ours: Point, theirs: Point, measure: str) -> Row | None:
    """On the channels that both solved, so that no third solver has a say."""
    we_solved, they_solved = theirs.rows.keys() & ours.solved, ours.rows.keys() & theirs.solved
    shared = [channel for channel in ours.solved if channel in they_solved]
    if not shared:
        return None
    first, second = ([point.rows[channel] for channel in shared] for point in (ours, theirs))
    a, b = np.array(column(first, measure)), np.array(column(second, measure))
    columns = _difference("difference", first, second, measure)
    untied = ~np.isclose(a, b, rtol=TIE, atol=0)
    gains = ours.kind.sign * (a[untied] - b[untied])
    has_true = all("true_value" in row for row in (*first, *second))
    idle = set(shared).intersection(unmoved(ours), unmoved(theirs))
    # A value that may be negative has no natural zero, and so no ratio.
    has_ratio = min(a.min(), b.min()) >= 0 and 0 < b.mean() < np.inf
    return {
        "realizations": len(shared),
        **columns,
        "relative_difference": columns["difference_mean"] / b.mean() if has_ratio else None,
        "wins": int((gains > 0).sum()),
        "losses": int((gains < 0).sum()),
        "over_budget": over_budget(first) + over_budget(second),
        "only_solver_feasible": len(we_solved - they_solved),
        "only_against_feasible": len(they_solved - we_solved),
        **(_difference("true_difference", first, second, "true_value") if has_true else {}),
        "measure": measure,
        "shared_start": sum(ours.rows[c]["value"] == theirs.rows[c]["value"] for c in idle),
    }


def paired(points: list[Point], keys: list[str]) -> list[Row]:
    """A row for each two solvers in each setting: the first's measure minus the second's.

    The `keys` are those that vary in the whole sweep, also among points that were merged.
    """
    own = [key for key in keys if key.startswith("solver.")]
    common = [key for key in keys if key not in own]

    def name(point: Point) -> str:
        return f"{point.solver} {words(point.chosen(own))}".strip()

    rows, measures = [], measures_of(points)
    for group in by_problem(points):
        group.sort(key=lambda p: BASELINES.index(p.solver) if p.solver in BASELINES else -1)
        for ours, theirs in itertools.combinations(group, 2):
            if figures := _compare(ours, theirs, measures[ours.first["objective"]].column):
                first = ours.first
                row = {"solver": name(ours), "against": name(theirs)}
                row |= ours.chosen(common) | {k: first[k] for k in ("system", "eps", "snr_db")}
                rows.append(row | figures | {"rate": ours.rate})
    return rows
