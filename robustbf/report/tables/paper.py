"""`summary.tex`: a row for each setting, a column for each solver, and the best in bold."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from robustbf.report import latex
from robustbf.report.data.bounds import BALL_NOTE, IN_BALL, ball, proofs
from robustbf.report.data.measures import Measure, measures_of
from robustbf.report.data.names import UNSET, axis_name, capital, listed, solver_name, value_text
from robustbf.report.data.points import Point, identity, ordering, same_channels, stated, varying
from robustbf.report.data.starts import race_widths, shares_start, start_of
from robustbf.report.data.statistics import Estimate, average, over_budget
from robustbf.report.data.units import RATE, Unit, by_objective, unit_of, with_unit
from robustbf.report.figures.lines import UNLIKE, counts, has_access_points, title, x_key
from robustbf.report.tables import footnotes
from robustbf.report.tables.start_notes import fallback_notes, race_notes
from robustbf.report.tables.text import LARGE, three_digits
from robustbf.solvers.starts.random import RANDOM

MISSING = "--"
KINDS = {None: "Default start", RANDOM: "Random start"}  # titles of a start that several share
UNLIKE_NOTE = (
    "Channels differ: the solvers of that row did not run on the same channels or input files, "
    "so it is no fair comparison."
)
ESTIMATE_NOTE = "These values are no guarantees: guarantees at different radii do not compare."
FEASIBLE_NOTES = {
    "tuned": "Under a tuned radius, feasible beams keep the outage and also guarantee the targets "
    "at that radius. The other realizations are undecided.",
    "outage": "Under the outage radius, feasible beams guarantee the targets in the outage ball. "
    "Others may still keep the outage.",
}
MOST_DECIMALS = 9  # a smaller rate is rounding error, and any other value gets an exponent


def _decimals(values: list[float], unit: Unit) -> int:
    """The same for a whole row: at least three digits of its largest value."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if unit.offset_db is not None:
        return 2
    if not largest or (unit.name == RATE and largest < 10.0**-MOST_DECIMALS):
        return 3
    decimals = max(3, three_digits(largest))
    return min(decimals, MOST_DECIMALS) if unit.name == RATE else decimals


def _own_decimals(value: float, decimals: int) -> int:
    """A huge value keeps three digits, whatever the rest of its row needs."""
    return three_digits(value) if LARGE <= abs(value) < math.inf else decimals


def _number(value: float, decimals: int) -> str:
    rounded, exponent = round(value, decimals) + 0.0, 2 - decimals
    if 0 <= decimals <= MOST_DECIMALS:
        return f"{rounded:.{decimals}f}".replace("-", "$-$")
    return rf"${rounded / 10.0**exponent:.2f}\times10^{{{exponent}}}$"


def _cell(point: Point, y: Estimate, decimals: int, best: bool, medians: bool) -> str:
    decimals = _own_decimals(y.centre, decimals)
    if math.isfinite(y.centre):
        cell = _number(y.centre, decimals)
    else:
        infinity = r"$\infty$" if y.centre > 0 else r"$-\infty$"
        missed = "undecided" if point.unproven else "infeasible"
        cell = missed if point.mostly_infeasible else infinity
    cell = re.sub(r"\$.*\$", r"{\\boldmath\g<0>}", rf"\textbf{{{cell}}}") if best else cell
    if medians:
        cell += rf" ({len(point.solved)}/{len(point.rows)})"
    elif y.interval and (half := round(y.interval[1] - y.centre, decimals)):
        cell += rf" $\pm$ {_number(half, decimals)}"
    return cell + "$^*$" * bool(over_budget(point.every))


def _bound_cell(row: dict[str, Point], unit: Unit, medians: bool, decimals: int) -> str | None:
    """Where the solvers' channels differ, it names the solver whose channels it covers."""
    points = list(row.values())
    for name, point in sorted(row.items(), key=lambda item: -len(item[1].rows)):
        bound = proofs(point).bound(medians)
        whose = "" if same_channels(points) else f" (for {latex.escaped(name)})"
        if bound == -point.kind.sign * math.inf:
            return "infeasible" + whose
        if bound is not None and math.isfinite(unit.of(bound)):
            return _number(unit.of(bound), decimals) + whose
    return None


def _kind_of_start(points: list[Point]) -> str | None:
    if any(widths := race_widths(points)):
        return "Race winner" if all(widths) else "Start"
    start = points[0].settings.get("solver.start")
    return "Start with gap=none" if start is None and points[0].skips_proof else KINDS.get(start)


def _starts(columns: dict[str, list[Point]]) -> dict[str, str]:
    """A column for each different start of ours or of the user's: its title, and a solver of it."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name, points in columns.items():
        chosen = shares_start(points[0]) or points[0].settings.get("solver.start") is not None
        starts = [start for point in points if (start := start_of(point))]
        moved = any(row["iterations"] for point in points for row in point.every)
        if chosen and moved and len(starts) == len(points):
            values = [[f"{row['value']:.9g}" for row in start.every] for start in starts]
            alike[repr(values)].append(name)
    kinds = [_kind_of_start(columns[names[0]]) for names in alike.values()]
    return {
        kind
        if kind and kinds.count(kind) == 1 and len(names) > 1
        else f"Start of {' and '.join(names)}": names[0]
        for kind, names in zip(kinds, alike.values(), strict=True)
    }


def _row(
    row: dict[str, Point], starts: dict[str, str], unit: Unit, medians: bool, measure: Measure
) -> dict[str, str]:
    """Bold goes to all that print as the best does, if the comparison is fair.

    It never goes to beams over the budget.
    """
    points, key = list(row.values()), measure.column
    found = {name: unit.estimate(average(p.every, key, medians)) for name, p in row.items()}
    decimals = _decimals([y.centre for y in found.values()], unit)
    merits = {
        name: points[0].kind.sign * round(y.centre, _own_decimals(y.centre, decimals))
        for name, y in found.items()
        if math.isfinite(y.centre) and not over_budget(row[name].every)
    }
    contest = len(row) > 1 and same_channels(points) and measure.ranks(points)
    best = {name for name in merits if merits[name] == max(merits.values()) and contest}
    cells = {
        name: _cell(row[name], y, decimals, name in best, medians) for name, y in found.items()
    }
    for head, name in starts.items():
        if name in row and key == "value" and (start := start_of(row[name])):
            y = unit.estimate(average(start.every, key, medians))
            cells[head] = _cell(start, Estimate(y.centre), decimals, False, medians)
    bounded = measure.guaranteed and not points[0].tuned  # a tuned radius is no part of the problem
    if bounded and (bound := _bound_cell(row, unit, medians, decimals)):
        cells[""] = bound
    return cells


def _setting(key: str, value: Any) -> str:
    if value is None:
        return UNSET[key][0] if key in UNSET else MISSING
    return re.sub("^-", "$-$", latex.escaped(value_text(key, value)))


def _milliseconds(points: list[Point]) -> str:
    taken = 1e3 * float(np.mean([np.mean(point.seconds) for point in points]))
    less = "$<$ " * any(point.loosely_timed for point in points)
    return less + np.format_float_positional(taken, 3, fractional=False, trim="-")


def _notes(points: list[Point], units: dict[str, Unit], medians: bool) -> list[str]:
    groups, measures = by_objective(points), measures_of(points)
    what = "; ".join(with_unit(x, units[key], measures[key].name(x)) for key, x in groups.items())
    how = f"Means of {counts(points)} realizations, with 95% intervals."
    if medians:
        how = (
            f"Medians of {counts(points)} realizations, where an infeasible one counts as the "
            "worst possible; in brackets, how many were feasible."
        )
    notes = [f"{capital(what)}. {title(points, None)}.".removesuffix(" ."), how]
    modes = {point.first["eps_mode"] for point in points if point.rate_targets}
    notes += [note for mode, note in FEASIBLE_NOTES.items() if mode in modes]
    notes += footnotes.rate_notes([x for x in points if measures[x.first["objective"]].guaranteed])
    notes += footnotes.sensing_notes(points) + race_notes(points) + fallback_notes(points)
    notes += [footnotes.LOOSE_TIME] * any(point.loosely_timed for point in points)
    notes += [UNLIKE_NOTE] * any(point.unlike for point in points)
    notes += [ESTIMATE_NOTE] * any(not measure.guaranteed for measure in measures.values())
    notes += [footnotes.OWN_RADII] * any(not measures[name].ranks(x) for name, x in groups.items())
    return notes + [footnotes.OVER_BUDGET] * any(over_budget(point.every) for point in points)


def paper_table(points: list[Point]) -> str:
    keys, x = varying(points), x_key(points, None)
    down = [key for key in keys if key == x or not key.startswith("solver.")] or [x]
    down = sorted(stated(down, points), key=lambda key: key == x)
    rows: dict[str, dict[str, Point]] = defaultdict(dict)
    columns: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        name = listed(solver_name(point.solver), point.variant(k for k in keys if k not in down))
        columns[name].append(point)
    placed = [(name, point) for name, found in columns.items() for point in found]
    for name, point in sorted(placed, key=lambda p: [*map(ordering, p[1].chosen(down).values())]):
        rows[identity(point.chosen(down))][name] = point
    medians = any(point.targets for point in points)
    units = {name: unit_of(points, name) for name in by_objective(points)}
    body, measures, starts = [], measures_of(points), _starts(columns)
    for row in rows.values():
        first = next(iter(row.values()))
        setting = [_setting(key, value) for key, value in first.chosen(down).items()]
        setting[-1] += UNLIKE * any(point.unlike for point in row.values())
        objective = first.first["objective"]
        body.append((setting, _row(row, starts, units[objective], medians, measures[objective])))
    beside = [name for name in (*starts, "") if any(name in cells for _, cells in body)]
    names = [*columns, *beside]  # the bound has no name
    lines = [[*setting, *(cells.get(name, MISSING) for name in names)] for setting, cells in body]
    times = [rf"\multicolumn{{{len(down)}}}{{l}}{{ms per realization}}"]
    times += [_milliseconds(columns[name]) if name in columns else "" for name in names]
    head = [axis_name(key, has_access_points(points)) for key in down]
    in_ball = "" in names and any(ball(point) for point in points)
    head += [name or "Bound" + IN_BALL * in_ball for name in names]
    notes = _notes(points, units, medians) + [BALL_NOTE] * in_ball
    return latex.tabular(head, [lines, [times]], len(down), notes)
