"""A sweep's points as the rows of `summary.csv`, and as printed tables."""

import numpy as np

from robustbf.files.records import system_sizes
from robustbf.files.runs import Row
from robustbf.report.data.bounds import proofs
from robustbf.report.data.measures import measures_of, own_radii
from robustbf.report.data.names import EARLIER, text
from robustbf.report.data.points import Point, by_problem, stated, varying
from robustbf.report.data.starts import credited, unmoved
from robustbf.report.data.statistics import (
    column,
    interval_columns,
    median_of,
    over_budget,
    statuses,
)
from robustbf.report.data.units import by_objective, rate_name, table_units, unit_of
from robustbf.report.tables import footnotes
from robustbf.report.tables.cells import (
    Cells,
    mark,
    mean_cells,
    median_cells,
    proof_table,
)
from robustbf.report.tables.comparison import paired
from robustbf.report.tables.evaluation import OUTAGES, sweep_evaluation
from robustbf.report.tables.start_notes import start_notes
from robustbf.report.tables.text import ROUNDING, table, with_interval

AVERAGED = ("nominal_wsr", "iterations", "own_bound", "own_objective", "served", "least_rate")
AVERAGED_TOO = ("wsr_upper", "mc_mean", "mc_quantile", "mc_outage", "eps_scale")
COMMON = ("common_rate", "common_power_share")
START = ("start_value", "start_feasible")
LATER = ("mc_user_outage", "hardening_value")
MONTE_CARLO = {"mean (Monte Carlo)": "mc_mean", "quantile (Monte Carlo)": "mc_quantile"}
COMPARED_NOTE = (
    "Means are over the realizations that every solver with a mean has solved, so a weak solver\n"
    "moves the others' means. It moves no median."
)


def _is_variant(key: str) -> bool:
    """The others have columns of their own in every summary."""
    is_size = key.startswith("system.") and key != "system.streams"
    return not is_size and key not in ("eps", "snr_db")


def _variant(settings: Row) -> str:
    return " ".join(
        f"{key.removeprefix('solver.')}={value}"
        for key, value in settings.items()
        if _is_variant(key) and value is not None
    )


def _mean(rows: list[Row], name: str) -> float | None:
    held = rows and all(name in row for row in rows)
    return float(np.mean(column(rows, name))) if held else None


def _median_columns(point: Point) -> Row:
    median, unit = median_of(point.every), unit_of([point])
    low, high = median.interval or (None, None)
    line = {"value_median": median.centre, "value_median_low": low, "value_median_high": high}
    if unit.offset_db is not None:
        line[f"value_median_{unit.name.lower()}"] = unit.of(median.centre)
    return line


def _proof_columns(point: Point, proven: bool) -> Row:
    """`proven`: whether any point of the sweep has a bound."""
    found, line = proofs(point), dict[str, float | None]()
    if proven:
        line |= {"bound_mean": found.bound_mean, "gap": found.gap, "gap_max": found.gap_max}
        line["bound_median"] = found.bound_median
        line["loose"] = found.loose
    if point.targets:
        line |= {"proven_infeasible": found.proven_infeasible, "undecided": found.undecided}
    return line


def _summary_row(point: Point, keys: list[str], proven: bool) -> Row:
    rows, first, swept = point.results, point.first, point.chosen(keys)
    line = {"solver": point.solver} | {name: first[name] for name in ("system", "eps", "snr_db")}
    line |= {"variant": _variant(swept), "eps_mode": first["eps_mode"]}
    line |= {"realizations": len(point.rows), **interval_columns("wsr", column(rows, "wsr"))}
    averaged = *AVERAGED, *AVERAGED_TOO, *OUTAGES, "true_feasible", *COMMON
    for name in (name for name in averaged if name in first):
        # Stored summaries with no proof have the SDP's own figure as `bound_mean`.
        line[f"{name if proven else name.replace('own_bound', 'bound')}_mean"] = _mean(rows, name)
    if proven and any("bound_status" in row for row in point.every):
        line.setdefault("own_bound_mean", None)
    line |= {"status": statuses(point.every), "over_budget": over_budget(point.every)}
    line |= {"objective": first["objective"], **interval_columns("value", column(rows, "value"))}
    if "true_value" in first:
        line |= interval_columns("true_value", column(rows, "true_value"))
    line |= {"feasible": len(point.solved), "compared": len(rows)}
    line |= _median_columns(point) | _proof_columns(point, proven) | system_sizes(line["system"])
    line |= {f"{name}_mean": _mean(rows, name) for name in START if name in first}
    line |= {"shared_start": count} if (count := len(unmoved(point))) else {}
    line |= {"channels_differ": True} if point.unlike else {}
    line |= point.chosen({EARLIER} & point.settings.keys())
    line |= {key: value for key, value in swept.items() if key not in line}
    line |= {f"{name}_mean": _mean(rows, name) for name in LATER if name in first}
    return line | {"rate": point.rate} | point.chosen(["outage"] * (point.rate == "outage"))


def summary_rows(points: list[Point]) -> list[Row]:
    keys, proven = varying(points), any(point.bounds for point in points)
    return [_summary_row(point, keys, proven) for point in points]


def _names(point: Point, keys: list[str]) -> Cells:
    """In physical units, power over noise is no SNR that a user sees, and is left out."""
    always, snr = point.variant([]), point.settings["snr_db"]
    said = (EARLIER, "solver.start") if point.names_start else (EARLIER,)
    swept = point.chosen(key for key in keys if key not in said)
    return {
        "solver": point.solver,
        "variant": f"{always} {_variant(swept)}".strip(),
        "system": point.first["system"],
        "eps": "" if point.gaussian else text(point.first["eps"]),
        "snr_db": "" if snr is None else text(snr),
        "channels": "differ" * point.unlike,
    }


def _cells(point: Point, medians: bool) -> Cells:
    cells = {"realizations": str(len(point.rows))}
    if medians:
        cells = median_cells(point) | {"compared": str(len(point.compared))}
    cells |= mean_cells(point, "mean " * medians, True, MONTE_CARLO)
    return cells | {
        "ms each": "< " * point.loosely_timed + f"{float(f'{1e3 * np.mean(point.seconds):.3g}'):g}",
        "status": statuses(point.every),
    }


def _difference(pair: Row) -> str:
    mean, half = pair["difference_mean"], pair["difference_ci95"]
    relative = pair["relative_difference"]
    if relative and abs(relative) * (1 + (half or 0) / abs(mean)) < ROUNDING:
        mean, half = 0, half and 0
    shown = "-" if mean is None else with_interval(mean, half)
    return shown + footnotes.MARK * bool(pair["over_budget"])


def _true_difference(pair: Row) -> str:
    if (mean := pair.get("true_difference_mean")) is None or pair["measure"] == "true_value":
        return ""
    shown = with_interval(mean, pair["true_difference_ci95"])
    return shown + footnotes.MARK * bool(pair["over_budget"])


def _turned(pair: Row) -> Row:
    """The same comparison from the other solver's side, as far as it is printed."""
    twins = {"solver": "against", "wins": "losses", "only_solver_feasible": "only_against_feasible"}
    twins |= {second: first for first, second in twins.items()}
    swapped = {name: pair[twin] for name, twin in twins.items()}
    means = [name for name in ("difference_mean", "true_difference_mean") if pair.get(name)]
    return pair | swapped | {name: -pair[name] for name in means}


def _printed_pairs(pairs: list[Row], points: list[Point]) -> list[str]:
    """Each solver against one: the usual baseline if it ran. `paired.csv` has every pair."""
    if not pairs:
        return []
    usual = ["nominal", "wmmse"][:: -1 if points[0].kind.linear else 1]
    paired = {row[side] for row in pairs for side in ("solver", "against")}
    against = next((name for name in usual if name in paired), pairs[-1]["against"])
    pairs = [_turned(row) if row["solver"] == against else row for row in pairs]
    keys = [key for key in stated(varying(points), points) if not key.startswith("solver.")]
    lines = [
        {"solver": row["solver"]}
        | {key: "" if row[key] is None else text(row[key]) for key in keys}
        | {"difference": _difference(row), "wins": f"{row['wins']} of {row['realizations']}"}
        | {"both the shared start": str(row["shared_start"] or "")}
        | {"difference in true_value": _true_difference(row)}
        | {"only it feasible": str(row["only_solver_feasible"] or "")}
        | {f"only {against} feasible": str(row["only_against_feasible"] or "")}
        for row in pairs
        if row["against"] == against
    ]
    groups = by_objective(points)
    notes = [
        f"Guarantees for tuned radii do not compare, so this is the {measure.name(groups[name])}."
        for name, measure in measures_of(points).items()
        if not measure.guaranteed
    ]
    rates = f", with {rate_name(points)} rates" * bool(points[0].gaussian and rate_name(points))
    return [
        f"\nPaired with {against}, on the channels that both solved{rates}",
        table(lines),
        *notes,
    ]


def _earlier_methods(points: list[Point]) -> list[str]:
    earlier = [point for point in points if EARLIER in point.settings]
    runs = {folder for point in earlier for folder in point.folders}
    solvers = ", ".join(dict.fromkeys(point.solver for point in earlier))
    return [
        f"Warning: {len(runs)} stored run(s) of {solvers} were made by an earlier method, and "
        "today's gives other results.\nThey are marked, and never pooled with newer runs. To "
        "compute them again, repeat their command with overwrite=true."
    ] * bool(earlier)


def _edited_objectives(points: list[Point]) -> list[str]:
    return [
        f"Warning: the files behind {setting} changed between these runs. The versions are "
        "numbered from the oldest, and never pooled or paired.\nRun all jobs again to compare them."
        for setting in dict.fromkeys(setting for point in points for setting in point.edited)
    ]


def _unlike_channels(points: list[Point]) -> list[str]:
    """One warning for all settings in which the same solvers differ in the same way."""
    warnings = []
    for group in (group for group in by_problem(points) if group[0].unlike):
        shared = len(set.intersection(*(set(point.rows) for point in group)))
        counts = ", ".join(dict.fromkeys(f"{p.solver} on {len(p.rows)}" for p in group))
        drawn = [{channel[:2] for channel in point.rows} for point in group]
        cause = "Their seeds or batches differ: run them all with the same."
        if len(set.union(*drawn)) < len({channel for point in group for channel in point.rows}):
            cause = (
                "They used different versions of the channel file or of another input file: run "
                "them all again, into a new folder."
            )
        warnings.append(
            f"Warning: the solvers did not run on the same channels ({counts}; {shared} in "
            f"common), so their results are no fair comparison.\n{cause}"
        )
    return list(dict.fromkeys(warnings))


def printed(gathered: list[Point]) -> list[str]:
    points = credited(gathered)
    keys, medians = stated(varying(points), points), any(point.targets for point in points)
    names = [_names(point, keys) for point in points]
    lines = [name | _cells(point, medians) for point, name in zip(points, names, strict=True)]
    notes = [footnotes.OVER_BUDGET] * any(map(mark, points)) + [footnotes.MEDIAN] * medians
    notes += [COMPARED_NOTE] * any(len(point.compared) < len(point.rows) for point in points)
    notes += [footnotes.COMMON] * any("common_rate" in point.first for point in points)
    notes += [footnotes.LOOSE_TIME] * any(point.loosely_timed for point in points)
    notes += start_notes(gathered) + footnotes.rate_notes(points) + footnotes.sensing_notes(points)
    heading = f"{'Medians and means' if medians else 'Means'} in {table_units(points)}"
    warnings = [
        f"Warning: {count} result(s) of {solver} are loose: their proven gap to the optimum is "
        "wider than solver.gap."
        for solver in dict.fromkeys(point.solver for point in points)
        if (count := sum(proofs(point).loose for point in points if point.solver == solver))
    ]
    warnings += _earlier_methods(gathered) + _edited_objectives(points) + _unlike_channels(points)
    tables = *proof_table(points, names), *sweep_evaluation(points, names)
    tables += (*_printed_pairs(paired(points, varying(gathered)), points),)
    first = [footnotes.OWN_RADII] * own_radii(points)
    return [*first, f"{heading}, with 95% intervals", table(lines), *notes, *tables, *warnings]
