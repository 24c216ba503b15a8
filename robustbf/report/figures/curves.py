"""Figures against a setting: the objective, the share that is feasible, and the users' rates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from robustbf.report.data.bounds import ball, proofs
from robustbf.report.data.measures import OWN_RADII, Measure, own_radii, quantile_name
from robustbf.report.data.names import capital, listed, percentile, words
from robustbf.report.data.points import Point, varying
from robustbf.report.data.statistics import Estimate, average, feasible, over_budget, share
from robustbf.report.data.units import axis_label, rate_name, rate_words, unit_of, value_name
from robustbf.report.figures import legends, plots
from robustbf.report.figures.lines import Line, caption, lines_of, title, x_label
from robustbf.report.figures.looks import BOUND, Look, told_apart
from robustbf.report.figures.style import has_titles, literal

PANELS = 4
PANEL_WIDTH = 3.4  # inches
NARROW = 5  # inches: a figure below this width is one column of a page, and stacks its panels
SWEEP_SIDES = ("wsr_upper", "mc_quantile", "mc_mean")  # columns that are drawn beside the value
TRUE_SIDES = ("true_value",)  # in their place where there are true channels, to keep it legible

Statistic = Callable[[Point], Estimate | None]


def _curve(line: Line, x: str, statistic: Statistic, aside: bool = False) -> Iterator[plots.Curve]:
    """None, if no point has the statistic."""
    found = [(point, y) for point in line.points if (y := statistic(point))]
    if found:
        places, values = [point.settings[x] for point, _ in found], [y for _, y in found]
        over = [not aside and over_budget(point.every) > 0 for point, _ in found]
        yield plots.Curve(line.label, line.look, places, values, over, aside)


def _bound_curves(
    lines: list[Line], x: str, label: str, statistic: Statistic
) -> Iterator[plots.Curve]:
    """One for each setting, which the solvers share. A tuned radius has none."""
    groups: dict[str, dict[float, Point]] = {}
    looks = {}
    for line in (line for line in lines if not line.points[0].tuned):
        name = listed(label + ball(line.points[0]), line.setting)
        # Only the problem without splitting has a bound, which in its dash would hide its curve.
        alone = line.setting == words({"rate_splitting": False})
        looks[name] = Look(BOUND, dash=None if alone else line.look.dash)
        for point in filter(statistic, line.points):
            best = groups.setdefault(name, {}).setdefault(point.settings[x], point)
            groups[name][point.settings[x]] = max(best, point, key=lambda p: len(p.rows))
    for name, group in groups.items():
        along = [group[place] for place in sorted(group)]
        yield from _curve(Line(name, looks[name], along, ""), x, statistic, True)


def _sides(line: Line, x: str, mixed: bool, wanted: Sequence[str]) -> dict[str, str]:
    """The columns that are drawn beside the main one, each with its words in the legend."""
    kind, found = line.points[0].kind, dict[str, str]()
    if mixed or kind.linear:
        found |= {"nominal_wsr": "nominal (no error)", "wsr_upper": "at the worst errors found"}
    if not mixed and kind.sign > 0 and "mc_quantile" in wanted:
        quantile = "quantile" if x == "outage" else percentile(line.points[0].settings["outage"])
        found |= {"mc_quantile": f"{quantile} (Monte Carlo)", "mc_mean": "mean (Monte Carlo)"}
    if not mixed and not kind.is_power:  # the power is the same on any channels
        found["true_value"] = "on the true channels"
    held = {side for point in line.points for side in point.first}
    return {side: text for side, text in found.items() if side in wanted and side in held}


def value_figure(
    points: list[Point], x: str, stem: Path, sides: Sequence[str] = SWEEP_SIDES
) -> None:
    """The objective against `x`; the WSR where the runs have different objectives.

    With targets it is the median over all realizations, which no other solver can move.
    """
    lines, mixed = lines_of(points, x), "objective" in varying(points)
    name, objective = ("wsr", "wsr") if mixed else ("value", None)
    medians, unit = any(point.targets for point in points), unit_of(points, objective)

    def of(side: str) -> Statistic:
        def statistic(point: Point) -> Estimate | None:
            # With one receive antenna, the WSR at the worst errors is the WSR.
            rows = [{"wsr_upper": row.get("wsr")} | row for row in point.every]
            if any(side not in row for row in rows):
                return None
            rows = [row | {"objective": "wsr"} for row in rows] if mixed else rows
            return unit.estimate(average(rows, side, medians))

        return statistic

    def bound(point: Point) -> Estimate | None:
        centre = proofs(point).bound(medians)
        return None if centre is None else Estimate(unit.of(centre))

    if any(point.gaussian for point in points):  # the objective's quantile is not that of a user
        sides = [side for side in sides if side != "mc_quantile"]
    beside = [_sides(line, x, mixed, sides) for line in lines]
    curves: list[plots.Curve] = []
    for line, texts in zip(lines, beside, strict=True):
        kind = rate_words(points) if rate_name(points) else ""  # else it is in the line's label
        guarantee = kind + " at the tuned radius" * own_radii(line.points)
        for index, (side, text) in enumerate(({name: guarantee * any(beside)} | texts).items()):
            by_side = line.look.dash is None and any(beside)  # else the dash is the setting's
            look = replace(line.look, dash=index) if by_side else line.look
            if side == "true_value":  # filled markers tell it apart where there is no line
                look = replace(look, variant=look.variant + 1)
            shown = replace(line, label=listed(line.label, text), look=look)
            curves += _curve(shown, x, of(side), aside=index > 0)
    curves += [] if mixed else _bound_curves(lines, x, "Bound on the optimum", bound)
    # Beside other curves, it is the legend that says which is the worst case.
    plain = value_name(points, objective, qualified=not any(beside))
    # A run's baseline has no origins, and is scored at the radius of that run.
    tuned = any(point.tuned for point in points)
    unfair = tuned and (mixed or own_radii(points))
    unfair &= sum(bool(line.points[0].origins) for line in lines) > 1
    y_label = axis_label(listed(plain, OWN_RADII * unfair), unit, medians)
    labels = caption(points, x, "Medians" if medians else "Means"), x_label(points, x), y_label
    sign = 1 if mixed else points[0].kind.sign
    values = (row[name] for point in points for row in feasible(point.every))
    worst = plots.worst_label(medians, sign, values, any(point.unproven for point in points))
    plots.draw(stem, curves, *labels, sign=sign, worst_label=worst)


def measure_figure(points: list[Point], x: str, stem: Path, measure: Measure) -> None:
    """The objective under the errors alone, for solvers whose guarantees do not compare."""
    medians, key = any(point.targets for point in points), measure.column

    def statistic(point: Point) -> Estimate:
        return average(point.every, key, medians)

    curves = [curve for line in lines_of(points, x) for curve in _curve(line, x, statistic)]
    y_label = axis_label(measure.name(points), unit_of(points), medians)
    labels = caption(points, x, "Medians" if medians else "Means"), x_label(points, x), y_label
    values = (row[key] for point in points for row in feasible(point.every))
    worst = plots.worst_label(medians, 1, values, unproven=True)
    plots.draw(stem, curves, *labels, worst_label=worst)


def feasibility_figure(points: list[Point], x: str, stem: Path) -> None:
    """The share of realizations whose targets were met, and the share that any beams could meet."""

    def met(point: Point) -> Estimate:
        return share(len(point.solved), len(point.rows))

    def possible(point: Point) -> Estimate | None:
        left = len(point.rows) - proofs(point).proven_infeasible
        return Estimate(left / len(point.rows)) if point.bounds else None

    lines = lines_of(points, x)
    curves = [curve for line in lines for curve in _curve(line, x, met)]
    curves += _bound_curves(lines, x, "Not proven infeasible", possible)
    rates = f" ({rate_name(points)} rates)" * bool(points[0].gaussian and rate_name(points))
    labels = x_label(points, x), f"Share of feasible realizations{rates}"
    plots.draw(stem, curves, caption(points, x, "Shares"), *labels, y_range=(-0.05, 1.05))


def _cdf(point: Point) -> tuple[NDArray, NDArray]:
    """No rate would show a missed floor, so such a realization counts as 0."""
    kept = {c: row["feasible"] or not point.has_requirements for c, row in point.rows.items()}
    rates = np.concatenate([x * kept[channel] for channel, x in point.rates.items()])
    rates = np.sort(rates[~np.isnan(rates)])
    shares = np.arange(len(rates) + 1) / max(1, len(rates))
    return np.r_[rates[:1], rates], shares[: 2 * len(rates)]


def _cdf_panel(axes: Axes, lines: list[Line], x: str, place: float) -> dict[str, Artist]:
    """Returns its lines by their labels."""
    shown = [(line, _cdf(p)) for line in lines for p in line.points if p.settings[x] == place]
    outlines = []  # a few points of each, to find those that lie on one another
    for line, (rates, shares) in shown:
        few = slice(0, None, 1 + len(rates) // 20)
        over = [over_budget(point.every) for point in line.points]
        y = list(map(Estimate, shares[few]))
        outlines.append(plots.Curve(line.label, line.look, list(rates[few]), y, [any(over)]))
    drawn: dict[str, Artist] = {}
    for index, look in enumerate(plots.line_properties(outlines, 1)):
        look |= {"markevery": (0.04 * (index % 5), 0.2), "drawstyle": "steps-post"}
        drawn[outlines[index].text] = axes.plot(*shown[index][1], **look)[0]
    return drawn


def user_rates_figure(points: list[Point], x: str, stem: Path) -> None:
    """The CDF of the guaranteed rates, or under a tuned radius of those that the errors leave."""
    label = capital(f"{rate_name(points)} rate of a user (bit/s/Hz)".lstrip())
    if not any(point.tuned for point in points):
        _cdf_figure(points, x, stem, label)
    elif all(point.true_rates.keys() == point.rows.keys() for point in points):
        true_rates_figure(points, x, stem)
    elif all(point.mc_rates.keys() == point.rows.keys() for point in points):
        quantile = capital(quantile_name(points))
        label = f"{quantile} of a user's rate\nunder Gaussian errors (bit/s/Hz)"
        _cdf_figure([replace(point, rates=point.mc_rates) for point in points], x, stem, label)
    else:
        _cdf_figure(points, x, stem, f"{label},\n{OWN_RADII}")


def true_rates_figure(points: list[Point], x: str, stem: Path) -> None:
    """The CDF of the rates on the true channels, for the points that have them."""
    if true := [replace(point, rates=point.true_rates) for point in points if point.true_rates]:
        _cdf_figure(true, x, stem, "Rate on the true channels (bit/s/Hz)")


def _cdf_figure(points: list[Point], x: str, stem: Path, label: str) -> None:
    """Over users and channels, in a panel for each of a few places on the x axis."""
    if any(point.has_requirements and len(point.solved) < len(point.rows) for point in points):
        label += ",\nand 0 where infeasible"
    places = sorted({point.settings[x] for point in points})
    spread = np.linspace(0, len(places) - 1, min(len(places), PANELS)).round().astype(int)
    (width, height), count = rcParams["figure.figsize"], len(spread)
    stacked = width < NARROW
    if stacked:
        figure, panels = plots.sheet(count, 1, (width, height * (1 + count) / 2))
    else:
        figure, panels = plots.sheet(1, count, (max(width, PANEL_WIDTH * count), height))
    lines = lines_of(points, x)
    looks = told_apart([line.look for line in lines])  # once, so that all panels agree
    lines = [replace(line, look=look) for line, look in zip(lines, looks, strict=True)]
    entries: dict[str, Artist] = {}
    for axes, place in zip(panels, (places[index] for index in spread), strict=True):
        entries |= _cdf_panel(axes, lines, x, place)
        axes.set_ylim(0, 1.02)
        low, high = axes.get_xlim()
        if high - low < 0.01 * high:  # as at a target: rounding must not look like a lead
            axes.set_xlim(0.99 * low, 1.01 * high)
        if has_titles():
            axes.set_title(literal(words({x: place})))
        else:
            axes.text(0.97, 0.06, literal(words({x: place})), ha="right", transform=axes.transAxes)
    for axes in panels[-1:] if stacked else panels:
        axes.set_xlabel(label)
    for axes in panels if stacked else panels[:1]:
        axes.set_ylabel("Share of users (CDF)")
    if has_titles():
        figure.suptitle(literal(title(points, x)), wrap=True)
    legends.below(figure, [(handle, text) for text, handle in entries.items()])
    plots.save(figure, stem)
