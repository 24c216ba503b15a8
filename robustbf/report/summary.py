"""The summary of any folder of runs: its tables and figures. It reads from disk."""

import argparse
import sys
from pathlib import Path

import numpy as np

from robustbf.errors import InputError
from robustbf.files.records import PLOTS, system_sizes
from robustbf.files.runs import Row, atomic, write_rows
from robustbf.report import figures
from robustbf.report.comparison import paired
from robustbf.report.names import UPPER, axis_name, solver_name, text, unit, value_name
from robustbf.report.points import Point, find_runs, gather, varying
from robustbf.report.statistics import column, feasible, gap, mean_interval, over_budget, statuses
from robustbf.report.style import check_style
from robustbf.report.tables import (
    OVER_BUDGET,
    OVER_BUDGET_NOTE,
    latex,
    mean_of,
    rate,
    table,
    with_interval,
)

AVERAGED = ("nominal_wsr", "iterations", "bound", "own_objective", "served", "least_rate")
AVERAGED_TOO = ("wsr_upper", "mc_mean", "mc_quantile", "mc_outage", "eps_scale")
COMPARED_NOTE = "Means are over the realizations that every solver with a mean has solved."


def _is_variant(key: str) -> bool:
    """The others have columns of their own in every summary."""
    return key not in ("eps", "snr_db") and (
        not key.startswith("system.") or key == "system.streams"
    )


def _summary_row(point: Point, keys: list[str], certified: bool) -> Row:
    rows, first, swept = point.results, point.first, point.chosen(keys)
    variant = (
        f"{key.removeprefix('solver.')}={value}"
        for key, value in swept.items()
        if _is_variant(key) and value is not None
    )
    line = {"solver": point.solver} | {name: first[name] for name in ("system", "eps", "snr_db")}
    line |= {"variant": " ".join(variant), "eps_mode": first["eps_mode"]}
    line |= {"realizations": len(point.rows), **_interval(rows, "wsr")}
    line |= {f"{n}_mean": _mean(rows, n) for n in (*AVERAGED, *AVERAGED_TOO) if n in first}
    line |= {"status": statuses(point.every), "over_budget": over_budget(point.every)}
    line |= {"objective": first["objective"], **_interval(rows, "value")}
    line |= {"feasible": len(feasible(point.every)), "compared": len(rows)}
    if certified and "bound" in first:  # the SDP's own figure makes way
        own = "own_bound" if "bound_status" in first else "bound"
        line |= {"bound_mean": None, "own_bound_mean": _mean(rows, own) if own in first else None}
    if point.bound:
        line |= {"bound_mean": float(np.mean(point.bound)), "gap": gap(rows, point.bound)}
    line |= system_sizes(line["system"])
    return line | {key: value for key, value in swept.items() if key not in line}


def _mean(rows: list[Row], name: str) -> float | None:
    return float(np.mean(column(rows, name))) if rows else None


def _interval(rows: list[Row], name: str) -> Row:
    mean, half = mean_interval(column(rows, name)) if rows else (None, None)
    ends = (None, None) if mean is None or half is None else (mean - half, mean + half)
    parts = "mean", "ci95", "ci_low", "ci_high"
    return {f"{name}_{part}": x for part, x in zip(parts, (mean, half, *ends), strict=True)}


def _cells(row: Row, point: Point) -> dict[str, str]:
    """What the printed table and the LaTeX table share."""
    mark, first, rows = OVER_BUDGET * bool(row["over_budget"]), point.first, point.results
    cells = {value_name(first): mean_of(rows, "value", interval=True) + mark}
    if point.settings["min_rate"] != 0:
        cells["feasible"] = f"{row['feasible']} of {row['realizations']}"
        cells["compared"] = str(row["compared"])
    cells.setdefault(value_name(first, "wsr"), mean_of(rows, "wsr", interval=True) + mark)
    if "wsr_upper" in first:
        cells[UPPER] = mean_of(rows, "wsr_upper") + mark
    if row.get("gap") is not None:
        cells |= {"bound": rate(row["bound_mean"]), "gap": f"{row['gap']:.2%}{mark}"}
    if "mc_mean" in first:
        cells["mean (Monte Carlo)"] = mean_of(rows, "mc_mean") + mark
        cells["quantile (Monte Carlo)"] = mean_of(rows, "mc_quantile") + mark
    return cells | {
        "nominal WSR": mean_of(rows, "nominal_wsr") + mark,
        "served": f"{row['served_mean']:.1f}" if rows else "-",
        "least rate": f"{row['least_rate_mean']:.3f}" if rows else "-",
        "ms each": f"{float(f'{1e3 * np.mean(point.seconds):.3g}'):g}",
    }


def _printed(summary: list[Row], points: list[Point]) -> str:
    names = ("solver", "variant", "system", "eps", "snr_db", "realizations")
    return table(
        [
            {name: text(row[name]) for name in names}
            | _cells(row, point)
            | {"status": row["status"]}
            for row, point in zip(summary, points, strict=True)
        ]
    )


def _for_latex(summary: list[Row], points: list[Point], notes: list[str]) -> str:
    keys = varying(points)
    lines = [
        {"solver": solver_name(point.solver)}
        | {axis_name(k): "" if x is None else text(x) for k, x in point.chosen(keys).items()}
        | _cells(row, point)
        for row, point in zip(summary, points, strict=True)
    ]
    counts = "/".join(map(str, sorted({row["realizations"] for row in summary})))
    means = f"Means of {counts} realizations in {unit(points[0].first)}, with 95% intervals."
    return latex(lines, [f"{figures.title(points, None)}. {means}", *notes], text_columns=1)


def _printed_pairs(pairs: list[Row], points: list[Point]) -> list[str]:
    """Each solver against one: WMMSE if it ran. `paired.csv` has every pair."""
    if not pairs:
        return []
    against = "wmmse" if any(row["against"] == "wmmse" for row in pairs) else pairs[-1]["against"]
    keys = [key for key in varying(points) if not key.startswith("solver.")]
    lines = [
        {"solver": row["solver"]}
        | {key: "" if row[key] is None else text(row[key]) for key in keys}
        | {
            "difference": with_interval(row["difference_mean"], row["difference_ci95"])
            + OVER_BUDGET * bool(row["over_budget"]),
            "wins": f"{row['wins']} of {row['realizations']}",
        }
        for row in pairs
        if row["against"] == against
    ]
    return [f"\nPaired with {against}, on the same channels", table(lines)]


def summarise(
    root: Path, plot: str | None = None, plot_x: str | None = None, plot_style: str | None = None
) -> str:
    """Write the summary's files into `root`, and return its tables as text."""
    check_style(plot_style)
    runs, problems = find_runs(root)
    left_out = [f"Left out: {problem}" for problem in problems]
    if not runs:
        raise InputError("\n".join([f"{root} holds no finished run", *left_out]))
    points, config = gather(runs), runs[0].record["config"]
    keys = varying(points)
    certified = any(point.bounds for point in points)
    summary, pairs = [_summary_row(point, keys, certified) for point in points], paired(points)
    notes = [OVER_BUDGET_NOTE] * any(row["over_budget"] for row in summary)
    notes += [COMPARED_NOTE] * any(row["compared"] < row["realizations"] for row in summary)
    write_rows(root / "summary.csv", summary)
    write_rows(root / "paired.csv", pairs, ("solver", "against"))
    with atomic(root / "summary.tex", "w") as stream:
        stream.write(_for_latex(summary, points, notes))
    x = figures.x_key(points, plot_x or config.get("plot_x"))
    if (plot or config["plot"]) == "convergence":
        figures.convergence_figure(runs, root / "summary")
    else:
        figures.rate_figure(points, x, root / "summary")
    figures.user_rates_figure(points, x, root / "user_rates")
    tables = (
        f"Means in {unit(points[0].first)}, with 95% intervals",
        _printed(summary, points),
        *_printed_pairs(pairs, points),
    )
    return "\n".join([*tables, *notes, *left_out, f"Summary: {root / 'summary.csv'}"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Summarise every finished run below a folder.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", choices=PLOTS, help="default: what the runs asked for")
    parser.add_argument("--plot-x", metavar="KEY", help="default: the numeric key that was swept")
    parser.add_argument("--plot-style", metavar="STYLE", help="ieee, or a .mplstyle file")
    arguments = parser.parse_args()
    try:
        print(summarise(arguments.folder, arguments.plot, arguments.plot_x, arguments.plot_style))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
