"""Tables of how beams fare beyond their guarantee: under Gaussian errors, and on true channels."""

from robustbf.files.runs import Row
from robustbf.report.data.names import percentile
from robustbf.report.data.points import Point
from robustbf.report.data.run_points import baseline_of
from robustbf.report.data.units import value_name
from robustbf.report.tables.cells import Cells, mark
from robustbf.report.tables.text import mean_of, table

MISSED = {"mc_outage": "share that miss a target"}
EACH = {"mc_user_outage": "user outage"}
HARDENING = {"hardening_value": "hardening_value"}
OUTAGES = {"mc_value_outage": "value outage", "mc_rate_outage": "rate outage"}
OUTAGE_NOTES = {
    "mc_value_outage": "Value outage: the share of draws in which the objective is below its "
    "guarantee.",
    "mc_rate_outage": "Rate outage: the share of draws in which some user is below its guaranteed "
    "rate.",
    "mc_user_outage": "User outage: that share for one served user, on average. The objective's "
    "quantile is over\nall users at once, so it may lie below the guarantee.",
}
HARDENING_NOTE = (
    "hardening_value is for users who know only their mean gain. The batch estimates those means,\n"
    "and a small one overstates it."
)
TRUE = {"true_value": "true_value", "true_feasible": "share that truly meet the targets"}
TUNED_NOTE = (
    "A guarantee covers only the errors within its radius. A tuned radius may leave most outside."
)


def _cells(rows: list[Row], titles: Cells, prefix: str = "", over: str = "") -> Cells:
    """Only the objective's columns have an interval: a share's could pass 0 or 1."""
    shares = *MISSED, *OUTAGES, *EACH, *HARDENING, "true_feasible", "eps_scale"
    return {
        title: mean_of(rows, prefix + key, interval=key not in shares) + over
        for key, title in titles.items()
        if not rows or prefix + key in rows[0]
    }


def _outage_notes(points: list[Point]) -> list[str]:
    return [note for key, note in OUTAGE_NOTES.items() if any(key in p.first for p in points)]


def _hardening_notes(points: list[Point]) -> list[str]:
    return [HARDENING_NOTE] * any(HARDENING.keys() <= point.first.keys() for point in points)


def _with_baselines(points: list[Point], names: list[Cells], titles: Cells) -> str:
    """A run's table, with a line for its solver and for the baselines that have these columns."""
    first, baseline = points[0].first, baseline_of(points[0])
    others = [*([baseline.solver] if baseline else []), "wmmse_aware"]
    solvers = {"": points[0].solver} | {f"{n}_": n for n in others if f"{n}_value" in first}
    lines = [
        name | {"solver": solver} | _cells(point.every, titles, prefix, mark(point) * (not prefix))
        for point, name in zip(points, names, strict=True)
        for prefix, solver in solvers.items()
    ]
    return table(lines)


def run_evaluation(points: list[Point], names: list[Cells], outage: float) -> list[str]:
    """Lines of text. `names` holds each point's first cells."""
    first, lines = points[0].first, []
    if "mc_mean" in first:
        titles = {"mc_mean": "mean", "mc_quantile": percentile(outage)}
        titles |= MISSED | OUTAGES | EACH
        heading = f"Monte Carlo estimates of {first['objective']} under Gaussian errors"
        lines += [f"\n{heading}, over all realizations; no guarantees"]
        lines += [_with_baselines(points, names, titles), *_outage_notes(points)]
        lines += [TUNED_NOTE] * (first["eps_mode"] == "tuned")
    if "true_value" in first:
        heading = f"{first['objective']} of the same beams on the true channels"
        lines += [f"\n{heading}, over all realizations; no guarantees"]
        lines += [_with_baselines(points, names, TRUE | HARDENING), *_hardening_notes(points)]
    return lines


def sweep_evaluation(points: list[Point], names: list[Cells]) -> list[str]:
    """Likewise, over the realizations of the sweep's other means."""
    titles = {"eps_scale": "radius (share of outage radius)"} | MISSED | OUTAGES | EACH
    titles |= TRUE | HARDENING
    lines = []
    for point, name in zip(points, names, strict=True):
        held = {key: title for key, title in titles.items() if key in point.first}
        if held.keys() - {"eps_scale"}:
            shown = {"value": value_name([point], brief=True)} | held
            lines.append(name | _cells(point.results, shown, over=mark(point)))
    heading = "\nHow each guarantee fares; the outages and true_value are no guarantees"
    notes = _outage_notes(points) + _hardening_notes(points)
    return [heading, table(lines), *notes] if lines else []
