"""Curves on axes, saved as PNG and PDF. Call these inside `style.styled`."""

import contextlib
import logging
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from robustbf.files.writing import atomic
from robustbf.report.data.statistics import Estimate
from robustbf.report.figures import legends
from robustbf.report.figures.looks import Look, properties, told_apart
from robustbf.report.figures.style import has_titles, literal

FONTS: Any = {"pdf.fonttype": 42}  # publishers refuse Type 3 fonts
LONG = 25  # a curve with more points has a marker at only some of them
CLOSE = 0.012  # of the axes' height: about the width of a line
STRIP = 0.08  # of the axes' height: where infinite values are marked
INFEASIBLE, UNDECIDED = "Half or more infeasible", "Half or more undecided"


@dataclass(frozen=True)
class Curve:
    label: str
    look: Look
    x: Sequence[float]
    y: Sequence[Estimate]
    over_budget: Sequence[bool] = ()  # at each point
    aside: bool = False  # a thin line with no intervals, beside the curve of its colour
    held: bool = False  # its last value holds to the right of its end

    @property
    def text(self) -> str:
        return self.label + " (over budget)" * any(self.over_budget)

    @cached_property
    def values(self) -> NDArray:
        """`[3, points]`: the curve, and the ends of its intervals."""
        found = [(y.centre, *(y.interval or (y.centre, y.centre))) for y in self.y]
        return np.array(found, float).reshape(-1, 3).T


def sheet(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)  # to measure text; pyplot and its backend are not involved
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


@contextlib.contextmanager
def _embedding_fonts() -> Iterator[None]:
    """Have fontTools embed fonts in silence, and without the tables that lay out text.

    A PDF places each glyph itself. Cutting those tables down takes a third of a figure's time.
    """
    from fontTools.subset import Options

    narrator = logging.getLogger("fontTools")
    level, dropped = narrator.level, getattr(Options, "_drop_tables_default", [])
    narrator.setLevel(logging.ERROR)
    Options._drop_tables_default = [*dropped, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        with rc_context(FONTS):
            yield
    finally:
        Options._drop_tables_default = dropped
        narrator.setLevel(level)


def save(figure: Figure, stem: Path) -> None:
    dpi = 200 if rcParams["savefig.dpi"] == "figure" else rcParams["savefig.dpi"]
    for suffix in ("png", "pdf"):
        with atomic(stem.with_name(f"{stem.name}.{suffix}")) as stream, _embedding_fonts():
            figure.savefig(stream, format=suffix, dpi=dpi)


def _covers(top: Curve, under: Curve, close: float) -> bool:
    x, y, theirs = np.array(under.x, float), under.values[0], top.values[0]
    shown, seen = np.isfinite(y), np.isfinite(theirs)
    if top.aside or not seen.any() or not shown.any():
        return False
    there = np.interp(x[shown], np.array(top.x, float)[seen], theirs[seen], np.nan, np.nan)
    return bool((abs(there - y[shown]) <= close).mean() >= 0.8)


def line_properties(curves: Sequence[Curve], height: float) -> list[dict[str, Any]]:
    """For `Axes.plot`, such that no curve hides another that it lies on.

    Dashed lines go on top of solid ones. The lower curve gets larger markers, and a wider line if
    it has the same dash.
    """
    main_first = sorted(range(len(curves)), key=lambda i: curves[i].aside)
    looks = dict(zip(main_first, told_apart([curves[i].look for i in main_first]), strict=True))
    lines = [properties(looks[i]) for i in range(len(curves))]
    downwards = sorted(looks, key=lambda i: (curves[i].aside, looks[i].dash != 0, i), reverse=True)
    for rank, i in enumerate(downwards):
        curve, line = curves[i], lines[i]
        above = [j for j in downwards[:rank] if _covers(curves[j], curve, CLOSE * height)]
        alike = sum(looks[j].dash == looks[i].dash for j in above)
        line["linewidth"] = rcParams["lines.linewidth"] * (1 + min(alike, 2) - 0.25 * curve.aside)
        line["markersize"] *= (1 + 0.3 * min(len(above), 2)) * (0.6 if curve.aside else 1)
        if len(curve.x) == 1:
            line["marker"] = line["marker"] or "_"
        if len(curve.x) > LONG:
            line["markevery"] = (0.03 * (i % 5), 0.15)
        line |= {"label": literal(curve.text), "zorder": 2 + 1 / (1 + rank)}
        line["alpha"] = 0.4 if any(curve.over_budget) else 1
    return lines


def _x_axis(axes: Axes, points: list[float], scale: str | None) -> None:
    """Ticks at the points, on a logarithmic axis if they would crowd on a linear one."""
    if scale is None and len(points) > 2 and points[0] > 0:
        steps = np.diff(np.log(points))
        crowded = min(np.diff(points)) < np.ptp(points) / 16 or points[-1] >= 100 * points[0]
        scale = "log" if crowded and steps.min() > steps.max() / 4 else None
    if scale == "symlog":
        axes.set_xscale(scale, linthresh=1, linscale=0.5)
    elif scale == "log":
        axes.set_xscale(scale)
    if scale in ("log", "symlog"):
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.minorticks_off()
    even = axes.xaxis.get_transform().transform(np.array(points, float))
    if 0 < len(points) <= 10 and np.diff(even).min(initial=np.inf) >= np.ptp(even) / 16:
        axes.set_xticks(points, [f"{x:g}" for x in points])


def _y_range(curves: Sequence[Curve]) -> tuple[float, float]:
    values = np.concatenate([[], *(c.values[: 1 if c.aside else 3].ravel() for c in curves)])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0, 1
    flat = np.ptp(values) <= 1e-9 * abs(values).max()
    margin = 0.05 * ((abs(values).max() or 1) if flat else np.ptp(values))
    return values.min() - margin, values.max() + margin


def _curve(axes: Axes, curve: Curve, line: dict[str, Any], ends: tuple[float, float]) -> Artist:
    x, (y, low, high) = np.array(curve.x, float), curve.values
    y, low, high = np.where(np.isfinite(y), (y, low.clip(*ends), high.clip(*ends)), np.nan)
    if not curve.aside:
        width, colour = rcParams["lines.linewidth"] / 2, line["color"]
        axes.vlines(x, low, high, colour, alpha=line["alpha"], linewidth=width)
        true_ends = curve.values[1:]  # an infinite end has no cap
        capped = np.isfinite(true_ends) & np.isfinite(y) & (true_ends != y)
        caps = np.stack([x, x])[capped], true_ends[capped]
        axes.scatter(*caps, color=colour, marker="_", linewidths=width)
    return axes.plot(x, y, **line)[0]


def _infeasible(
    axes: Axes, curves: Sequence[Curve], lines: list[dict[str, Any]], worst: float, at: float
) -> None:
    """Each curve's marker in the strip, where its value is the worst possible; side by side."""
    failing: dict[float, list[dict[str, Any]]] = defaultdict(list)
    for curve, line in zip(curves, lines, strict=True):
        places = [] if curve.aside else np.array(curve.x)[curve.values[0] == worst].tolist()
        for x in places[:: max(1, len(places) // 6) if len(curve.x) > LONG else 1]:
            failing[x].append({key: line[key] for key in ("color", "marker", "fillstyle")})
    for x, marks in failing.items():
        for index, mark in enumerate(marks):
            shift = min(1.1, 5 / len(marks)) * (index - (len(marks) - 1) / 2)
            inches = shift * rcParams["lines.markersize"] / 72
            beside = axes.transData + ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            axes.plot([x], [at], linestyle="none", transform=beside, clip_on=False, **mark)


def worst_label(medians: bool, sign: int, values: Iterable[float | NDArray], unproven: bool) -> str:
    """What a mark in the strip means. An objective's `values` may be infinite on feasible beams."""
    worst = -sign * np.inf
    if not medians:
        return f"Mean is {worst}"
    missed = UNDECIDED if unproven else INFEASIBLE
    return missed + f" or {worst}" * any(np.any(x == worst) for x in values)


def _wrapped(label: str, letters: int) -> str:
    """A label that is too long for one line has its unit on a line of its own."""
    parts = [label] if len(label) <= letters else re.split(r" (?=\()", label, maxsplit=1)
    return "\n".join(textwrap.fill(part, letters) for part in parts)


def draw(
    stem: Path,
    curves: Sequence[Curve],
    title: str,
    x_label: str,
    y_label: str,
    *,
    sign: int = 1,
    worst_label: str = INFEASIBLE,
    x_scale: str | None = None,
    y_range: tuple[float, float] | None = None,
) -> None:
    """Curves with their intervals. `sign` is 1 if more is better, and -1 if less is."""
    figure, (axes,) = sheet()
    (low, high), worst = y_range or _y_range(curves), -sign * np.inf
    lines, height = line_properties(curves, high - low), high - low
    entries = [
        (_curve(axes, curve, line, (low, high)), curve.text)
        for curve, line in zip(curves, lines, strict=True)
    ]
    right = max(curve.x[-1] for curve in curves)
    for curve, line in zip(curves, lines, strict=True):
        if curve.held and curve.x[-1] < right and np.isfinite(last := curve.y[-1].centre):
            thin = rcParams["lines.linewidth"] / 2
            axes.plot([curve.x[-1], right], [last, last], ":", color=line["color"], linewidth=thin)
    axes.set_ylim(low, high)
    if any((curve.values[0] == worst).any() for curve in curves if not curve.aside):
        ticks = [y for y in axes.get_yticks() if low <= y <= high]  # none in the strip
        axes.set_yticks(ticks if any(np.isfinite(c.values[0]).any() for c in curves) else [])
        edge = low if sign > 0 else high
        strip = sorted((edge, edge - sign * STRIP * height))
        axes.set_ylim(min(low, strip[0]), max(high, strip[1]))
        entries.append((axes.axhspan(*strip, color="0.87", linewidth=0), worst_label))
        _infeasible(axes, curves, lines, worst, float(np.mean(strip)))
    crosses = [
        (c.x[i], c.y[i].centre) for c in curves for i, over in enumerate(c.over_budget) if over
    ]
    if crosses := [cross for cross in crosses if np.isfinite(cross[1])]:
        text = "over the power budget"
        entries.append((axes.plot(*zip(*crosses, strict=True), "rx", label=text)[0], text))
    _x_axis(axes, sorted({x for curve in curves for x in curve.x}), x_scale)
    letters = int(0.85 * figure.get_figheight() * 72 / rcParams["font.size"] / legends.LETTER)
    axes.set(xlabel=literal(x_label), ylabel=literal(_wrapped(y_label, letters)))
    if has_titles():
        axes.set_title(literal(title), wrap=True)
    axes.update_datalim([(x, low) for curve in curves for x in (curve.x[0], curve.x[-1])])
    axes.autoscale_view(scaley=False)
    legends.place(figure, axes, entries)
    save(figure, stem)
