"""The cells and notes that the printed tables of a run and of a sweep share."""

from robustbf.report.names import value_name
from robustbf.report.points import Point
from robustbf.report.proofs import proofs
from robustbf.report.statistics import Estimate, feasible, median_of, over_budget, statuses
from robustbf.report.tables import OVER_BUDGET, median_cell, percent, rate, table
from robustbf.report.units import unit_of

Cells = dict[str, str]

MEDIAN_NOTE = (
    "A median is over all realizations, where an infeasible one counts as the worst possible.\n"
    'If half or more are infeasible it is infinite, and reads "infeasible". A dash is no value.'
)
PROOF_HEADING = "Proofs: no beams beat the bound, and the gap is how much better they could be"
UNDECIDED_NOTE = (
    "Gaps are over feasible realizations. Undecided: no beams were found, and some may exist."
)


def mark(point: Point) -> str:
    return OVER_BUDGET * bool(over_budget(point.every))


def median_cells(point: Point) -> Cells:
    """What a table leads with where there are targets."""
    median, unit, name = median_of(point.every), unit_of([point]), value_name(point.first)
    cells = {f"median {name}": median_cell(median) + mark(point)}
    if unit.offset_db is not None:
        level = median_cell(Estimate(unit.of(median.centre)), decibels=True)
        cells[f"in {unit.name}"] = level + mark(point)
    return cells | {"feasible": f"{len(feasible(point.every))} of {len(point.rows)}"}


def _proof_cells(point: Point) -> Cells:
    found, cells = proofs(point), {}
    if point.targets:
        median = found.bound_median
        cells["median bound"] = "-" if median is None else median_cell(Estimate(median))
    cells["mean bound"] = "-" if found.bound_mean is None else rate(found.bound_mean)
    for name, gap in (("gap", found.gap), ("largest gap", found.gap_max)):
        cells[name] = percent(gap) + mark(point) * (gap is not None)
    if point.targets:
        cells["proven infeasible"] = str(found.proven_infeasible)
        cells["undecided"] = str(found.undecided)
    return cells | {"bound status": statuses(point.every, "bound_status")}


def proof_table(points: list[Point], names: list[Cells]) -> list[str]:
    """Its lines of text, if any point has a bound. `names` holds each point's first cells."""
    lines = [name | _proof_cells(p) for p, name in zip(points, names, strict=True) if p.bounds]
    notes = [UNDECIDED_NOTE] * any(point.targets for point in points)
    return [f"\n{PROOF_HEADING}", table(lines), *notes] if lines else []
