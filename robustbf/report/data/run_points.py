"""One run as points, so that it gets the statistics and the figures of a sweep."""

from pathlib import Path

import numpy as np

from robustbf.files.records import IN_WATTS, PARAMETER_KEYS, Config, flattened, system_sizes
from robustbf.files.runs import Run, may_miss
from robustbf.report.data.folders import uniform
from robustbf.report.data.points import Point, count_by_access_point, without_radius

# The keys of the config that a run's tables and figures use.
KEPT = ("solver.start", "min_rate", "min_sinr_db", "power_dbm", "noise_dbm", *PARAMETER_KEYS)
KEPT += ("channel.name", "cluster", "outage", "rf_chains", "phase_bits", "cascaded_eps")
KEPT += (
    "channel.blocked",
    "sensing_deg",
    "min_gain",
    "min_gain_dbm",
    "sensing_streams",
    "constraints",
)
BASELINES = ("nominal", "wmmse")  # a run shows the first that it has


def _place(run: Run, config: Config | None) -> tuple[str, list[float]]:
    """The key that a run's results stand against, and its values: the SNR, or the budget."""
    for key in ("power_dbm", "power"):
        if (given := (config or {}).get(key)) is not None:
            if isinstance(given, int | float):
                return key, [given]
            budget = run.power.mean() if key == "power" else 10 * np.log10(run.power.mean()) + 30
            return f"mean_{key}", [float(f"{budget:.4g}")]
    if run.area.size or flattened(config or {}).get("channel.name") in IN_WATTS:
        return "power_dbm", [float(f"{10 * np.log10(run.power.mean()) + 30:.4g}")]
    return "snr_db", run.snr_db.tolist()


def run_points(run: Run, config: Config | None) -> tuple[list[Point], str]:
    """The solver's point for each SNR, and the key of the setting that they stand against."""
    flat, (x, places), batch = flattened(config or {}), _place(run, config), len(run.h)
    rows = uniform(run.results, run.rates, run.weights)
    settings = {f"system.{key}": size for key, size in system_sizes(rows[0]["system"]).items()}
    settings |= {key: rows[0][key] for key in ("eps", "eps_mode", "objective")}
    settings |= {key: flat[key] for key in KEPT if key in flat}
    settings = without_radius(settings | {"rate_splitting": run.rate_splitting, "rate": run.rate})
    if run.error_variance.size:
        errors = "error_variance", "cascaded_variance", "error_exponent"
        settings |= {key: flat[key] for key in errors if key in flat}
    if run.outage.size:
        settings["outage"] = float(run.outage.max())
    method, points = str(flat.get("solver.name", run.solver)), []
    targets = may_miss(run.min_rate, run.min_gain, run.constraint_values)
    for index, at in enumerate(places):
        point = Point(run.solver, method, settings | {x: at}, targets)
        for channel, row in enumerate(rows[index * batch : (index + 1) * batch]):
            point.add(channel, row, (Path(), index * batch + channel))
        points.append(point)
    count_by_access_point(points)
    return points, x


def baseline_of(point: Point) -> Point | None:
    """The baseline that the run solved beside this point."""
    name = next((name for name in BASELINES if f"{name}_value" in point.first), None)
    if name is None:
        return None
    settings = {key: x for key, x in point.settings.items() if not key.startswith("solver.")}
    baseline = Point(name, name, settings, point.targets)
    for channel, row in point.rows.items():
        theirs = {key: row[key] for key in ("objective", "eps_mode")}
        theirs |= {"status": "", "feasible": 1}  # format 1 has neither
        own = ("value", "status", "feasible", "true_value")
        theirs |= {key: row[f"{name}_{key}"] for key in own if f"{name}_{key}" in row}
        baseline.add(channel, theirs)
    return baseline
