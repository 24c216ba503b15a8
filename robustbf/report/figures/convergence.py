"""The figure of the objective against iterations or seconds."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.runs import read_arrays
from robustbf.report.data.measures import OWN_RADII, own_radii
from robustbf.report.data.names import listed
from robustbf.report.data.points import Point, varying
from robustbf.report.data.statistics import TIE, Estimate, mean, median, over_budget
from robustbf.report.data.units import Unit, axis_label, unit_of, value_name
from robustbf.report.figures import plots
from robustbf.report.figures.lines import Line, caption, lines_of
from robustbf.solvers.registry import SOLVERS

AXES = {"iterations": "Iterations", "seconds": "Time per realization (s)"}
BEST = ", best so far"
UNCHECKED = " (iterates may miss targets)"
UNCHECKED_BUDGET = " (iterates may be over budget)"
LEFT_OUT = " (over-budget iterates not counted)"
HISTORY_ARRAYS = ["history", "history_steps"]
HISTORY_ARRAYS += ["history_seconds", "history_feasible", "history_over_budget"]
WIDE = 30  # the x axis is logarithmic if one solver goes on this many times as long as another


@dataclass(frozen=True)
class History:
    """Of one run: its `HISTORY_ARRAYS`."""

    values: NDArray  # [T, S, B]
    steps: NDArray  # [T]
    seconds: NDArray  # [T], for the whole batch; empty in older runs
    feasible: NDArray  # [T, S, B]: whether the iterate meets the targets; may be empty
    over_budget: NDArray  # [T, S, B]: whether it breaks a power limit; may be empty


def stored_history(folder: Path) -> History:
    return History(*read_arrays(folder, *HISTORY_ARRAYS))


def _places(history: History, axis: str, point: Point, folder: Path) -> NDArray:
    if axis == "iterations":
        return history.steps
    if history.seconds.size == len(history.steps):
        return history.seconds / history.values[0].size
    if len(history.steps) == 1:
        return np.array([np.mean(point.seconds)])
    raise InputError(
        f"plot_x=seconds needs the time of each iterate, which {folder} does not hold; "
        "run it again with overwrite=true"
    )


def _budget_unchecked(history: History, point: Point) -> bool:
    """Built-in solvers keep every iterate within the limits, and a user's function may not."""
    return ":" in point.method and len(history.steps) > 1 and not history.over_budget.size


def _shows_best(point: Point) -> bool:
    """With targets our iterates circle them, and most have no value that counts."""
    return point.targets and point.method in SOLVERS and SOLVERS[point.method].keeps_best


def _iterates(history: History, point: Point, channels: list) -> tuple[NDArray, NDArray]:
    """`[T, channels]` each: the value of each iterate, and which iterates break a limit, but for
    the result, which gets a mark.

    The first is the worst possible value while a limit is broken or the targets are missed. Where
    the run does not say when they are, only an iterate that does not beat a valid result counts.
    """
    better, rows = point.kind.sign, [point.rows[channel] for channel in channels]
    columns = [point.origins[channel][1] for channel in channels]

    def picked(array: NDArray) -> NDArray:
        return array.reshape(len(history.steps), -1)[:, columns]

    def beats(result: NDArray) -> NDArray:
        return merit > result + TIE * abs(np.nan_to_num(result))

    merit = better * picked(history.values)
    over = np.zeros(merit.shape, bool)
    if history.over_budget.size:
        over |= picked(history.over_budget).astype(bool)
    elif _budget_unchecked(history, point):
        over |= beats(merit[-1]) | np.array([over_budget([row]) > 0 for row in rows])
    over[-1] = False
    met = ~np.isnan(merit) & ~over
    if history.feasible.size:
        met &= picked(history.feasible).astype(bool)
    elif point.targets:
        met &= ~beats(np.array([better * x["value"] if x["feasible"] else -np.inf for x in rows]))
    merit = np.where(met, merit, -np.inf)
    return better * (np.maximum.accumulate(merit) if _shows_best(point) else merit), over


def _curve(
    line: Line, axis: str, unit: Unit, medians: bool, read: Callable[[Path], History]
) -> plots.Curve:
    """Over all of a point's runs, each of which holds its value until its next row."""
    point, traces, unchecked = line.points[0], [], False
    doubted = broken = False
    for folder in point.folders:
        history = read(folder)
        channels = [channel for channel, (run, _) in point.origins.items() if run == folder]
        found, outside = _iterates(history, point, channels)
        traces.append((_places(history, axis, point, folder), found))
        unchecked |= point.targets and not history.feasible.size and len(history.steps) > 1
        doubted |= _budget_unchecked(history, point)
        broken |= bool(outside.any())
    x = np.unique(np.concatenate([places for places, _ in traces]))
    x = x[x >= max(places[0] for places, _ in traces)]
    values = np.hstack([found[np.searchsorted(places, x, "right") - 1] for places, found in traces])
    if broken and not medians:  # a mean needs every channel, and one of the rest would mislead
        counted = np.isfinite(values).all(1) | (x == x[-1])
        x, values = x[counted], values[counted]
    y = [unit.estimate(median(row) if medians else mean(row)) for row in values]
    y[:-1] = [Estimate(each.centre) for each in y[:-1]]  # all along, the bars would hide the curves
    # An iterate that does not count is then not known to be infeasible, and is left out.
    known = not (unchecked or doubted)
    kept = [i for i in range(len(x)) if np.isfinite(y[i].centre) or known] or [len(x) - 1]
    over = [i == kept[-1] and over_budget(point.every) > 0 for i in kept]
    label = line.label + BEST * (_shows_best(point) and len(x) > 1) + UNCHECKED * unchecked
    label += UNCHECKED_BUDGET if doubted else LEFT_OUT * broken
    return plots.Curve(label, line.look, x[kept].tolist(), [y[i] for i in kept], over, held=True)


def convergence_figure(
    points: list[Point], axis: str, stem: Path, read: Callable[[Path], History] = stored_history
) -> None:
    """`axis` is one of `AXES`. With targets the curves are medians, as in `value_figure`."""
    if "objective" in varying(points):
        raise InputError("plot=convergence needs runs of one objective; summarise them apart")
    medians, unit = any(point.targets for point in points), unit_of(points)
    curves = [_curve(line, axis, unit, medians, read) for line in lines_of(points, None)]
    ends = [curve.x[-1] for curve in curves if curve.x[-1] > 0] or [1]
    if axis == "seconds":
        scale = "log" if min(curve.x[0] for curve in curves) > 0 else "linear"
    else:
        scale = "symlog" if max(ends) > WIDE * min(ends) else "linear"
    title = caption(points, None, "Medians" if medians else "Means")
    unfair = own_radii(points) and len(curves) > 1
    name = listed(value_name(points), OWN_RADII * unfair)
    labels = title, AXES[axis], axis_label(name, unit, medians)
    better = points[0].kind.sign
    values = (read(x).values for point in points for x in point.folders)
    worst = plots.worst_label(medians, better, values, any(point.unproven for point in points))
    plots.draw(stem, curves, *labels, sign=better, worst_label=worst, x_scale=scale)
