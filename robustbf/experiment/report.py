"""One run's results: its stored form, its table and its figure."""

from collections import Counter
from pathlib import Path

import numpy as np
import torch

from robustbf.experiment import plots
from robustbf.experiment.config import Config
from robustbf.experiment.study import Study
from robustbf.experiment.tables import mean_interval, rate, table, with_interval
from robustbf.runs import Row, Run
from robustbf.scoring.exact import nominal_wsr
from robustbf.solvers.solution import Solution, Status

# Diagnostics that the table shows. They are a method's own figures, and not worst cases.
OWN_FIGURES = {"bound": "own bound", "own_objective": "own f(V, Delta)"}
NOMINAL_ROWS = 256  # at a time, to bound the memory


def eps_label(eps: object) -> float | str:
    return float(eps) if isinstance(eps, int | float) else str(eps)


def to_run(config: Config, study: Study, solution: Solution, baseline: Solution | None) -> Run:
    problem, solver = study.problem, config["solver"]["name"]
    chunks = [slice(i, i + NOMINAL_ROWS) for i in range(0, len(solution.v), NOMINAL_ROWS)]
    nominal = torch.cat([nominal_wsr(problem.select(rows), solution.v[rows]) for rows in chunks])
    figures = {"wsr": solution.wsr, "nominal_wsr": nominal.nan_to_num(0, 0, 0)}
    figures |= {"iterations": solution.iterations, "status": solution.status}
    extras = ({} if baseline is None else {"wmmse_wsr": baseline.wsr}) | solution.diagnostics
    columns = {name: study.by_snr(x) for name, x in (figures | extras).items()}
    labels = {"solver": solver, "system": study.system, "eps": eps_label(config["eps"])}
    rows: list[Row] = []
    for s, b in np.ndindex(columns["wsr"].shape):
        row = {
            **labels,
            "eps_mode": config["eps_mode"],
            "snr_db": study.snr_db[s],
            "realization": b,
        }
        row |= {name: column[s, b].item() for name, column in columns.items()}
        rows.append(row | {"status": Status(row["status"]).name.lower()})
    shared = ("h", "eps", "noise", "weights")
    return Run(
        solver=solver,
        **{name: study.by_snr(getattr(problem, name))[0] for name in shared},
        snr_db=np.array(study.snr_db, float),
        power=study.by_snr(problem.power),
        v=study.by_snr(solution.v),
        sinr=study.by_snr(solution.sinr),
        **{name: columns[name] for name in figures},
        history=np.moveaxis(study.by_snr(solution.history.T), -1, 0),
        history_steps=solution.history_steps.cpu().numpy(),
        results=rows,
    )


def statuses(rows: list[Row]) -> str:
    return ", ".join(f"{n} {name}" for name, n in Counter(r["status"] for r in rows).most_common())


def _by_snr(run: Run) -> list[list[Row]]:
    batch = len(run.h)
    return [run.results[first : first + batch] for first in range(0, len(run.results), batch)]


def run_table(run: Run) -> str:
    lines = []
    for rows in _by_snr(run):
        means = {
            name: mean_interval([row[name] for row in rows])
            for name in ("wsr", "nominal_wsr", "wmmse_wsr", *OWN_FIGURES)
            if name in rows[0]
        }
        line = {
            "SNR (dB)": f"{rows[0]['snr_db']:g}",
            "worst-case WSR": with_interval(*means["wsr"]),
        }
        line["nominal WSR"] = rate(means["nominal_wsr"][0])
        line |= {
            title: rate(means[name][0]) for name, title in OWN_FIGURES.items() if name in means
        }
        if "wmmse_wsr" in means:
            theirs = means["wmmse_wsr"][0]
            line["WMMSE, worst case"] = with_interval(*means["wmmse_wsr"])
            line["gain"] = f"{means['wsr'][0] / theirs - 1:+.1%}" if theirs > 0 else ""
        lines.append(line | {"status": statuses(rows)})
    heading = f"{run.solver}: mean over {len(run.h)} realization(s) in bit/s/Hz, with 95% intervals"
    return f"{heading}\n{table(lines)}"


def run_figure(run: Run, stem: Path) -> None:
    groups, first = sorted(_by_snr(run), key=lambda rows: rows[0]["snr_db"]), run.results[0]
    labels = {"wsr": f"{run.solver}, worst case", "wmmse_wsr": "wmmse, worst case"}
    labels["nominal_wsr"] = f"{run.solver}, nominal (no error)"
    curves = []
    for index, (name, label) in enumerate(labels.items()):
        if name in first:
            y, half = zip(*(mean_interval([r[name] for r in rows]) for rows in groups), strict=True)
            curves.append(plots.Curve(label, sorted(run.snr_db), y, half, index, index))
    eps = f"ε = {first['eps']:g} ({first['eps_mode']})" if isinstance(first["eps"], float) else ""
    title = plots.caption(f"{first['system']}, {eps or 'per-link eps'}", len(run.h))
    plots.draw(stem, curves, title, "SNR (dB)", "Weighted sum-rate (bit/s/Hz)")
