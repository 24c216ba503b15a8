"""One run's results: its tables, its warnings and its figures."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from robustbf.api.own_function import BUDGET_SLACK
from robustbf.files.records import Config
from robustbf.files.runs import Run
from robustbf.optimise.status import Status
from robustbf.report.data.bounds import ball, proofs
from robustbf.report.data.measures import own_radii
from robustbf.report.data.names import listed, words
from robustbf.report.data.points import Point
from robustbf.report.data.run_points import baseline_of, run_points
from robustbf.report.data.starts import credited
from robustbf.report.data.statistics import over_budget, statuses
from robustbf.report.data.units import rate_words, table_units
from robustbf.report.figures import curves
from robustbf.report.figures.convergence import HISTORY_ARRAYS, History, convergence_figure
from robustbf.report.figures.lines import UNSPLIT, x_label
from robustbf.report.figures.style import styled
from robustbf.report.tables import footnotes
from robustbf.report.tables.cells import (
    Cells,
    mark,
    mean_cells,
    median_cells,
    proof_table,
)
from robustbf.report.tables.evaluation import run_evaluation
from robustbf.report.tables.start_notes import start_notes
from robustbf.report.tables.text import mean_of, table

# Diagnostics that the table shows. They are a method's own figures, and not worst cases.
OWN_FIGURES = {"own_bound": "own bound", "own_objective": "own f(V, Delta)"}
TROUBLE = {
    Status.NUMERICAL_FAILURE: "failed numerically, and kept their last good beams",
    Status.TIME_LIMIT: "ran into solver.time_limit",
    Status.NODE_LOST: "lost a node",
    Status.OVER_BUDGET: "have beams over the power budget or a limit, and are scored as given",
    Status.LOOSE: "are loose: their proven gap to the optimum is wider than solver.gap",
}
FEASIBLE_NOTE = (
    "Means are over each solver's feasible realizations, and the gain over those of both."
)
BASELINE_NAMES = {"wmmse": "WMMSE", "nominal": "nominal design"}
BASELINE_NOTES = {
    "wmmse": "WMMSE maximises the sum-rate, whatever the objective and the targets.",
    "nominal": "The nominal design takes the estimates as exact, and is scored under the errors.",
}
MIMO_NOTE = (
    "The true worst case lies between the guaranteed WSR and that at the worst errors found."
)


def _baseline_cells(point: Point, theirs: Point) -> Cells:
    name, cells = BASELINE_NAMES[theirs.solver], {}
    title = listed(name, rate_words([point]) * (not point.kind.is_power))
    if point.targets:
        median, *others = median_cells(theirs).items()
        cells = {f"{title}, median": median[1]} | {f"{name} {key}": x for key, x in others}
    else:
        cells[title] = mean_of(theirs.results, "value", interval=True)
    both = [channel for channel in point.compared if theirs.rows[channel]["feasible"]]
    ours, level = (sum(p.rows[channel]["value"] for channel in both) for p in (point, theirs))
    # At another objective WMMSE would flatter us, and a tuned guarantee ranks nothing.
    if level > 0 and point.kind.linear and not own_radii([point]):
        cells["gain"] = f"{ours / level - 1:+.1%}{mark(point)}"
    return cells | {f"{name} status": statuses(theirs.every)}


def _cells(point: Point, users: float) -> Cells:
    first, rows = point.first, point.results
    cells = median_cells(point) if point.targets else {}
    cells |= mean_cells(point, "mean " * point.targets, False, {})
    cells["served"] += f" of {users:g}" * bool(rows)
    cells |= {title: mean_of(rows, name) for name, title in OWN_FIGURES.items() if name in first}
    return cells | {"status": statuses(point.every)}


def run_table(run: Run, outage: float, config: Config | None = None) -> str:
    """`config` is the job's, and tells whether its power is in physical units."""
    points, x = run_points(run, config)
    first, targets, baseline = points[0].first, points[0].targets, baseline_of(points[0])
    users = round((run.weights > 0).sum((1, 2)).mean(), 1)
    names = [{x_label(points, x): f"{point.settings[x]:g}"} for point in points]
    lines = [name | _cells(point, users) for point, name in zip(points, names, strict=True)]
    if first["eps_mode"] in ("outage", "tuned"):
        radii = (run.eps_scale * run.eps.reshape(len(run.h), -1).mean(1)).mean(1)
        lines = [
            {x_label(points, x): "", "mean eps": f"{radius:.3g}"} | line
            for radius, line in zip(radii, lines, strict=True)
        ]
    theirs = [_baseline_cells(point, other) for point in points if (other := baseline_of(point))]
    below = []
    if baseline and (targets or not points[0].kind.linear):  # the table would be too wide for both
        beside = [name | cells for name, cells in zip(names, theirs, strict=True)]
        below = ["\nBaseline", table(beside), BASELINE_NOTES[baseline.solver]]
    elif baseline:
        lines = [line | cells for line, cells in zip(lines, theirs, strict=True)]
    over = f"{'median and ' * targets}mean over {len(run.h)} realization(s)"
    solver = listed(run.solver, points[0].variant([]), "with rate splitting" * run.rate_splitting)
    solver += UNSPLIT * points[0].never_splits
    notes = [footnotes.OVER_BUDGET] * bool(over_budget(run.results))
    notes += [footnotes.MEDIAN, FEASIBLE_NOTE] * targets + [MIMO_NOTE] * ("wsr_upper" in first)
    notes += [footnotes.COMMON] * run.rate_splitting + start_notes(points)
    notes += footnotes.rate_notes(points) + footnotes.sensing_notes(points)
    if baseline and baseline.kept:
        notes.append(footnotes.KEEPS[str(baseline.design)].format(BASELINE_NAMES[baseline.solver]))
    heading = f"{solver}: {over} in {table_units(points)}, with 95% intervals"
    below += [*proof_table(points, names), *run_evaluation(points, names, outage)]
    return "\n".join([heading, table(lines), *notes, *below])


def run_warnings(run: Run, config: Config | None = None) -> Iterator[str]:
    for status, meaning in TROUBLE.items():
        if count := int((run.status == status).sum()):
            yield f"{count} of {run.status.size} results {meaning}."
    points, x = run_points(run, config)
    found = list(map(proofs, points))
    proven, undecided = sum(p.proven_infeasible for p in found), sum(p.undecided for p in found)
    if proven or undecided:
        proof = "" if points[0].unproven else f"{proven} proven infeasible{ball(points[0])}, "
        what = "a target, a floor or a constraint" if "missed" in points[0].first else "a min_rate"
        held = "" if points[0].ignores_requirements else "hold the closest beams, and "
        yield (
            f"{proven + undecided} of {run.status.size} results miss {what}: {proof}"
            f"{undecided} undecided. They {held}are in no mean."
        )
    order = " for each access point in turn" * bool(run.access_points)
    floors = f"Floors follow sensing_deg{order}, and gains are linear. " * bool(run.min_gain.any())
    for point in points:
        if row := next((row for row in point.every if row.get("missed")), None):
            yield (
                f"at {words({x: point.settings[x]})}, realization {row['realization']} misses "
                f"{row['missed']}. {floors}Indices count from 0, and results.csv has each under "
                "`missed`."
            )
    if (run.status == Status.OVER_BUDGET).any():
        # No load depends on the objective, and a user's function is not at hand.
        load = np.stack([run.problem(s, "wsr").load(v).numpy() for s, v in enumerate(run.v)])
        s, b, m = np.unravel_index(load.argmax(), load.shape)
        place = points[s].settings[x]
        at = f"{place:g} dB" if x == "snr_db" else words({x: place})
        where = f"BS {m} of realization {b} at {at}"
        if run.variables.size and load.max() <= 1 + BUDGET_SLACK:
            yield "their variables are off their levels or bounds, or cannot send those beams."
        elif run.access_points is None:
            yield f"the worst is {where}, with {load.max():.4g} times its budget."
        elif np.isinf(load.max()):
            yield f"in {where}, an access point sends to a user that it may not serve."
        else:
            yield f"the worst is in {where}, with {load.max():.4g} times a budget or limit."
    # The last iterate is the result, whose status tells whether it is over the budget.
    if (over := run.history_over_budget[:-1]).any():
        yield (
            f"{over.any((1, 2)).sum()} of the {len(over)} iterates before the last break a power "
            f"limit, in {over.any(0).sum()} of {over[0].size} problems. A convergence figure does "
            "not count them, and history_over_budget marks them in solution.npz."
        )


def run_figure(
    run: Run, stem: Path, plot_style: str | None = None, config: Config | None = None
) -> None:
    """The objective. Another `plot` of the config is drawn beside it, under its own name."""
    (points, x), asked = run_points(run, config), config or {}
    both = [*credited(points), *filter(None, map(baseline_of, points))]
    with styled(plot_style):
        curves.value_figure(both, x, stem, ("nominal_wsr", "wsr_upper", "true_value"))
        if asked.get("plot") == "feasibility":
            curves.feasibility_figure(both, x, stem.with_name("feasibility"))
        elif asked.get("plot") == "convergence":
            history = History(*(getattr(run, name) for name in HISTORY_ARRAYS))
            timed = asked.get("plot_x") == "seconds" and len(history.seconds) == len(history.steps)
            axis = "seconds" if timed else "iterations"
            stem = stem.with_name("convergence")
            convergence_figure(credited(points), axis, stem, lambda _: history)
