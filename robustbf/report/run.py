"""One run's results: its tables, its warnings and its figure."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from robustbf.engine.solution import Status
from robustbf.files.records import Config, system_sizes
from robustbf.files.runs import Row, Run
from robustbf.report import plots
from robustbf.report.names import (
    UPPER,
    percentile,
    solver_name,
    unit,
    value_axis,
    value_name,
    words,
)
from robustbf.report.statistics import (
    column,
    feasible,
    gap,
    mean_interval,
    over_budget,
    sign,
    statuses,
)
from robustbf.report.style import check_style
from robustbf.report.tables import OVER_BUDGET, OVER_BUDGET_NOTE, mean_of, table

# Diagnostics that the table shows. They are a method's own figures, and not worst cases.
OWN_FIGURES = {"bound": "own bound", "own_bound": "own bound", "own_objective": "own f(V, Delta)"}
TROUBLE = {
    Status.NUMERICAL_FAILURE: "failed numerically, and kept their last good beams",
    Status.TIME_LIMIT: "ran into solver.time_limit",
    Status.NODE_LOST: "lost a node",
    Status.OVER_BUDGET: "have beams over the power budget or a limit, and are scored as given",
    Status.INFEASIBLE: "miss a min_rate. They hold the closest beams, and are in no mean",
}
FEASIBLE_NOTE = (
    "Means are over each solver's feasible realizations, and the gain over those of both."
)
BASELINE_NOTE = "WMMSE maximises the sum-rate, whatever the objective and the targets."
MIMO_NOTE = (
    "The true worst case lies between the guaranteed WSR and that at the worst errors found."
)


def _by_snr(run: Run) -> list[list[Row]]:
    batch = len(run.h)
    return [run.results[first : first + batch] for first in range(0, len(run.results), batch)]


def _line(every: list[Row], users: int, targets: bool) -> dict[str, str]:
    first, rows, mark = every[0], feasible(every), OVER_BUDGET * bool(over_budget(every))
    line = {
        "SNR (dB)": f"{first['snr_db']:g}",
        value_name(first): mean_of(rows, "value", interval=True) + mark,
    }
    line["feasible"] = f"{len(rows)} of {len(every)}" * targets
    line.setdefault(value_name(first, "wsr"), mean_of(rows, "wsr") + mark)
    if "wsr_upper" in first:
        line[UPPER] = mean_of(rows, "wsr_upper") + mark
    line["nominal WSR"] = mean_of(rows, "nominal_wsr") + mark
    line["served"] = f"{np.mean(column(rows, 'served')):.1f} of {users:g}" if rows else "-"
    line["least rate"] = f"{np.mean(column(rows, 'least_rate')):.3f}" if rows else "-"
    own = {name: title for name, title in OWN_FIGURES.items() if name in first}
    if "bound_status" in first:
        del own["bound"]
    line |= {title: mean_of(rows, name) for name, title in own.items()}
    line["status"] = statuses(every)
    if "bound_status" in first:
        room = gap(rows, column(rows, "bound")) if rows else None
        line |= {
            "bound": mean_of(rows, "bound"),
            "gap": "-" if room is None else f"{room:.2%}{mark}",
        }
        line["bound status"] = statuses(every, "bound_status")
    if "wmmse_value" in first:
        theirs, both = feasible(every, "wmmse_"), feasible(rows, "wmmse_")
        kind = "WMMSE, guaranteed" if "wsr_upper" in first else "WMMSE, worst case"
        line[kind if sign(every) > 0 else "WMMSE"] = mean_of(theirs, "wmmse_value", interval=True)
        ours, level = (sum(column(both, name)) for name in ("value", "wmmse_value"))
        if level > 0 and first["objective"] == "wsr":  # at another, a gain would only flatter us
            line["gain"] = f"{ours / level - 1:+.1%}{mark}"
        line["WMMSE status"] = statuses(every, "wmmse_status")
    return line


def _estimates(run: Run, outage: float) -> list[str]:
    first = run.results[0]
    if "mc_mean" not in first:
        return []
    solvers = {"": run.solver} | {
        f"{n}_": n for n in ("wmmse", "wmmse_aware") if f"{n}_wsr" in first
    }
    titles = {
        "mc_mean": "mean",
        "mc_quantile": percentile(outage),
        "mc_outage": "share that miss a target",
    }
    lines = [
        {"SNR (dB)": f"{rows[0]['snr_db']:g}", "solver": solver}
        | {
            title: mean_of(rows, prefix + name, interval=True)
            for name, title in titles.items()
            if name in first
        }
        for rows in _by_snr(run)
        for prefix, solver in solvers.items()
    ]
    heading = (
        f"Monte Carlo estimates of {run.objective} under Gaussian errors, over all realizations"
    )
    return [f"\n{heading}; no guarantees", table(lines)]


def run_table(run: Run, outage: float, config: Config | None = None) -> str:
    users, targets = round((run.weights > 0).sum((1, 2)).mean(), 1), bool(run.min_rate.any())
    means = f"mean over {len(run.h)} realization(s) in {unit(run.results[0])}"
    heading = f"{run.solver}: {means}, with 95% intervals"
    notes = [OVER_BUDGET_NOTE] * bool(over_budget(run.results)) + [FEASIBLE_NOTE] * targets
    notes += [MIMO_NOTE] * ("wsr_upper" in run.results[0])
    other = targets or run.objective != "wsr"
    notes += [BASELINE_NOTE] * (other and "wmmse_value" in run.results[0])
    lines = [_line(rows, users, targets) for rows in _by_snr(run)]
    if run.results[0]["eps_mode"] in ("outage", "tuned"):
        radii = (run.eps_scale * run.eps.mean((1, 2, 3))).mean(1)
        lines = [
            {"SNR (dB)": "", "mean eps": f"{x:.3g}"} | line
            for x, line in zip(radii, lines, strict=True)
        ]
    return "\n".join([heading, table(lines), *notes, *_estimates(run, outage)])


def run_warnings(run: Run) -> Iterator[str]:
    for status, meaning in TROUBLE.items():
        if count := int((run.status == status).sum()):
            yield f"{count} of {run.status.size} results {meaning}."
    if (run.status == Status.OVER_BUDGET).any():
        load = np.stack([run.problem(s).load(v).cpu().numpy() for s, v in enumerate(run.v)])
        s, b, m = np.unravel_index(load.argmax(), load.shape)
        where = f"BS {m} of realization {b} at {run.snr_db[s]:g} dB"
        yield f"the worst is {where}, with {load.max():.4g} times its budget."


def run_figure(
    run: Run, stem: Path, plot_style: str | None = None, config: Config | None = None
) -> None:
    check_style(plot_style)
    groups, first = sorted(_by_snr(run), key=lambda rows: rows[0]["snr_db"]), run.results[0]
    solver, curves = solver_name(run.solver), []
    kind = ", guaranteed" if "wsr_upper" in first else ", worst case" * (sign([first]) > 0)
    labels = {"value": solver + kind, "wmmse_value": f"WMMSE{kind}"}
    if run.objective == "wsr":
        labels["nominal_wsr"] = f"{solver}, nominal (no error)"
        labels["wsr_upper"] = f"{solver}, at the worst errors found"
    if "bound_status" in first:
        labels["bound"] = "Bound on the optimum"
    for index, (name, label) in enumerate(labels.items()):
        solved = [feasible(rows, "wmmse_" * name.startswith("wmmse_")) for rows in groups]
        if name in first and (solved := [rows for rows in solved if rows]):
            y, half = zip(*(mean_interval(column(rows, name)) for rows in solved), strict=True)
            over = [
                name not in ("wmmse_value", "bound") and over_budget(rows) > 0 for rows in solved
            ]
            places, shares = (
                [rows[0]["snr_db"] for rows in solved],
                [len(rows) / len(run.h) for rows in solved],
            )
            curves.append(plots.Curve(label, places, y, half, index, index, over, shares))
    sizes = words({f"system.{key}": size for key, size in system_sizes(first["system"]).items()})
    eps = f"ε = {first['eps']:g} ({first['eps_mode']})" if isinstance(first["eps"], float) else ""
    title = plots.caption(f"{sizes}, {eps or 'per-link eps'}", len(run.h))
    y_label = "Weighted sum-rate (bit/s/Hz)" if run.objective == "wsr" else value_axis(first)
    plots.draw(stem, curves, title, "SNR (dB)", y_label, logarithmic=sign([first]) < 0)
