"""The summary of any folder of runs: its tables and figures. It reads from disk."""

import argparse
import sys
from pathlib import Path

from robustbf.base.refusals import InputError
from robustbf.files.records import PLOTS
from robustbf.files.runs import write_rows
from robustbf.files.text import tolerate_any_text
from robustbf.files.writing import atomic
from robustbf.report.data.folders import Found, find_runs
from robustbf.report.data.measures import measures_of
from robustbf.report.data.points import Point, gather, varying
from robustbf.report.data.starts import credited
from robustbf.report.figures import curves
from robustbf.report.figures.convergence import AXES, convergence_figure
from robustbf.report.figures.lines import lines_of, with_levels, x_key
from robustbf.report.figures.style import check_style, styled
from robustbf.report.tables.comparison import paired
from robustbf.report.tables.paper import paper_table
from robustbf.report.tables.sweep import printed, summary_rows

OPTIONS = ("plot", "plot_x", "plot_style")


def _draw(points: list[Point], root: Path, plot: str, plot_x: str | None) -> None:
    if plot_x in AXES and plot != "convergence":
        raise InputError(f"plot_x={plot_x} needs plot=convergence, found plot={plot}")
    points = with_levels(points, plot_x) if plot != "convergence" else points
    x = x_key(points, None if plot_x in AXES else plot_x)
    true, stem = all(point.true_rates for point in points), root / "summary"
    measure, *others = measures_of(points).values()
    if plot == "convergence":
        convergence_figure(points, "seconds" if plot_x == "seconds" else "iterations", stem)
    elif plot == "feasibility":
        if not any(point.targets for point in points):
            raise InputError(
                "plot=feasibility needs targets: give min_rate, min_sinr_db or min_gain"
            )
        curves.feasibility_figure(points, x, stem)
    elif not measure.guaranteed and not others and len(lines_of(points, x)) > 1:
        curves.measure_figure(points, x, stem, measure)
    else:
        curves.value_figure(points, x, stem, curves.TRUE_SIDES if true else curves.SWEEP_SIDES)
    if plot != "feasibility" and any(point.targets and point.gaussian for point in points):
        curves.feasibility_figure(points, x, root / "feasibility")
    curves.user_rates_figure(points, x, root / "user_rates")
    curves.true_rates_figure(points, x, root / "true_rates")


def _summarise(
    found: Found, root: Path, plot: str | None, plot_x: str | None, plot_style: str | None
) -> str:
    left_out = [f"Left out: {reason}" for reason in found.left_out]
    if not found.runs:
        raise InputError("\n".join([f"{root} holds no finished run", *left_out]))
    points, config = gather(found.runs, found.unfinished), found.runs[0].record["config"]
    plot, stored_x = plot or config["plot"], config.get("plot_x")
    if plot not in PLOTS:
        raise InputError(f"plot must be {' or '.join(PLOTS)}, found {plot!r}")
    shown = credited(points)
    with styled(plot_style):
        write_rows(root / "summary.csv", summary_rows(points))
        write_rows(root / "paired.csv", paired(points, varying(points)), ("solver", "against"))
        with atomic(root / "summary.tex", "w") as stream:
            stream.write(paper_table(shown))
        stale = stored_x in AXES and plot != "convergence"
        _draw(shown, root, plot, plot_x or (None if stale else stored_x))
    return "\n".join([*printed(points), *left_out, f"Summary: {root / 'summary.csv'}"])


def summarise(
    folder: Path, plot: str | None = None, plot_x: str | None = None, plot_style: str | None = None
) -> str:
    """Write the summary's files into `folder`, and return its tables as text.

    `plot` and `plot_x` default to what the runs asked for, and `plot_style` to the plain style.
    """
    return _summarise(find_runs(Path(folder)), Path(folder), plot, plot_x, plot_style)


def _stored_style(found: Found) -> str | None:
    style = found.runs[0].record["config"].get("plot_style") if found.runs else None
    try:
        check_style(style)
    except InputError as error:  # such as a relative path, from another directory
        print(f"Warning: the plain style is used, since the runs' {error}", file=sys.stderr)
        return None
    return style


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Summarise every finished run below a folder.",
        epilog="An option that is not given is what the runs asked for.",
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("keys", nargs="*", metavar="key=value", help="such as plot_style=ieee")
    parser.add_argument("--plot", choices=PLOTS)
    parser.add_argument("--plot-x", metavar="KEY", help="a numeric key; seconds, for convergence")
    parser.add_argument("--plot-style", metavar="STYLE", help="ieee, a .mplstyle file, or null")
    arguments = parser.parse_intermixed_args()
    for given in arguments.keys:
        key, _, value = given.partition("=")
        if key not in OPTIONS or not value:
            parser.error(f"expected {', '.join(f'{name}=' for name in OPTIONS)}, found {given!r}")
        setattr(arguments, key, value)
    return arguments


def main() -> None:
    tolerate_any_text()
    arguments = _arguments()
    try:
        found = find_runs(arguments.folder)
        asked = arguments.plot_style
        style = None if asked == "null" else asked or _stored_style(found)
        print(_summarise(found, arguments.folder, arguments.plot, arguments.plot_x, style))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
