"""The cells that the printed tables of a run and of a sweep share."""

import numpy as np

from robustbf.report.data.bounds import BALL_NOTE, ball, proofs
from robustbf.report.data.names import UPPER
from robustbf.report.data.points import Point
from robustbf.report.data.starts import start_of
from robustbf.report.data.statistics import Estimate, column, median_of, over_budget, statuses
from robustbf.report.data.units import unit_of, value_name
from robustbf.report.tables import footnotes
from robustbf.report.tables.text import mean_of, median_cell, number, percent, table

Cells = dict[str, str]

# For each title: its column, and how its mean is written.
COMMON_STREAM = {
    "common rate": ("common_rate", ".3f"),
    "common power": ("common_power_share", ".1%"),
}
PROOF_HEADING = "Proofs{}: no beams beat the bound, and the gap is how much better they could be"
TUNED_HEADING = "Under a tuned radius nothing is proven about the outage"
OWN_BALL_NOTE = "A bound and its gap are for the ball that the result was tuned to, and no other."
UNDECIDED_NOTE = (
    "Undecided: no beams were found, and some may exist. Any gap is over feasible realizations."
)


def mark(point: Point) -> str:
    return footnotes.MARK * bool(over_budget(point.every))


def median_cells(point: Point) -> Cells:
    """What a table leads with where there are targets."""
    median, unit, lost = median_of(point.every), unit_of([point]), point.mostly_infeasible
    cells = {f"median {value_name([point], brief=True)}": median_cell(median, lost) + mark(point)}
    if unit.offset_db is not None:
        level = median_cell(Estimate(unit.of(median.centre)), lost, decibels=True)
        cells[f"in {unit.name}"] = level + mark(point)
    return cells | {"feasible": f"{len(point.solved)} of {len(point.rows)}"}


def _start_cell(point: Point) -> str:
    """The mean over the same realizations as the solver's."""
    if (start := start_of(point)) is None:
        return ""
    rows = [start.rows[channel] for channel in point.compared]
    missed = sum(not row["feasible"] for row in rows)
    return mean_of(rows, "value") + f" ({missed} of {len(rows)} infeasible)" * bool(missed)


def mean_cells(point: Point, prefix: str, wsr_interval: bool, more: Cells) -> Cells:
    """The objective, the WSR and the users' rates. `more` has further columns by their titles."""
    first, rows, over = point.first, point.results, mark(point)
    cells = {prefix + value_name([point], brief=True): mean_of(rows, "value", interval=True) + over}
    cells["start_value"] = _start_cell(point)
    wsr = mean_of(rows, "wsr", interval=wsr_interval) + over
    cells.setdefault(prefix + value_name([point], "wsr", brief=True), wsr)
    for title, name in {UPPER: "wsr_upper", **more, "nominal WSR": "nominal_wsr"}.items():
        if name in first:
            cells[title] = mean_of(rows, name) + over
    figures = {"served": ("served", ".1f"), "least rate": ("least_rate", ".3f")}
    figures |= COMMON_STREAM if "common_rate" in first else {}
    return cells | {
        title: format(np.mean(column(rows, name)), form) if rows else "-"
        for title, (name, form) in figures.items()
    }


def _bound_cells(point: Point) -> Cells:
    found, cells = proofs(point), {}
    if point.targets:
        median = found.bound_median
        shown = "-" if median is None else median_cell(Estimate(median), np.isinf(median))
        cells["median bound"] = shown
    cells["mean bound"] = "-" if found.bound_mean is None else number(found.bound_mean)
    for name, gap in (("gap", found.gap), ("largest gap", found.gap_max)):
        cells[name] = percent(gap) + mark(point) * (gap is not None)
    return cells


def _proof_cells(point: Point) -> Cells:
    """Under a tuned radius, a bound is shown only if it was asked for."""
    found, certified = proofs(point), statuses(point.every, "bound_status")
    cells = _bound_cells(point) if certified or not point.tuned else {}
    if point.targets:
        proven = "" if point.tuned else str(found.proven_infeasible)
        cells |= {"proven infeasible" + ball(point): proven, "undecided": str(found.undecided)}
    return cells | {"bound status": certified}


def _proofs_of_one_kind(heading: str, named: list[tuple[Point, Cells]]) -> list[str]:
    cells = [_proof_cells(point) for point, _ in named]
    if not any(any(each.values()) for each in cells):
        return []
    point = named[0][0]
    notes = [UNDECIDED_NOTE] * any(point.targets for point, _ in named)
    notes += [BALL_NOTE] * bool(ball(point))
    notes += [OWN_BALL_NOTE] * (point.tuned and any("gap" in each for each in cells))
    lines = [name | each for (_, name), each in zip(named, cells, strict=True)]
    return [f"\n{heading}", table(lines), *notes]


def proof_table(points: list[Point], names: list[Cells]) -> list[str]:
    """Its lines of text, if any point has a bound. `names` holds each point's first cells."""
    kinds: dict[str, list[tuple[Point, Cells]]] = {}
    for point, name in zip(points, names, strict=True):
        if point.bounds or (point.tuned and point.targets):
            heading = TUNED_HEADING if point.tuned else PROOF_HEADING.format(ball(point))
            kinds.setdefault(heading, []).append((point, name))
    return [line for kind in kinds.items() for line in _proofs_of_one_kind(*kind)]
