"""What a solver's start has reached, so that its iterations get no credit for that."""

from collections import defaultdict
from dataclasses import replace

from robustbf.report.data.names import listed, solver_name
from robustbf.report.data.points import Point, posed, varying
from robustbf.solvers.registry import SOLVERS
from robustbf.solvers.shared_start import SharedStart

SHARED = "Shared start"
Started = tuple[str, str, str]  # a solver, the start that it was given, and its method


def start_of(point: Point) -> Point | None:
    """Its start as if that were a solver. None if a run does not say what it is worth."""
    needed = {"start_value", *["start_feasible"] * point.targets}
    if not all(needed <= row.keys() for row in point.every):
        return None
    rows = {
        channel: row | {"value": row["start_value"], "feasible": row.get("start_feasible", 1)}
        for channel, row in point.rows.items()
    }
    return replace(point, rows=rows)


def shares_start(point: Point) -> bool:
    """Whether it is one of the solvers that make the same start of the same settings."""
    return point.method in SOLVERS and issubclass(SOLVERS[point.method], SharedStart)


def unmoved(point: Point) -> list:
    """The channels on which it returned the shared start at iteration 0."""
    rows = point.rows.items() if shares_start(point) else ()
    return [c for c, row in rows if row["iterations"] == 0 and row["status"] != "interrupted"]


def credited(points: list[Point]) -> list[Point]:
    """For tables and figures: solvers that only ever returned the same start become one.

    One that mostly did says so in its name. Beside another, a single such point is enough.
    """
    own, solvers = [key for key in varying(points) if key.startswith("solver.")], defaultdict(list)
    for point in filter(shares_start, points):
        solvers[_started(point)].append(point)
    alike: dict[str, list[Started]] = defaultdict(list)
    names = {}
    for key, found in solvers.items():
        count, total = sum(len(unmoved(p)) for p in found), sum(len(p.rows) for p in found)
        somewhere = any(2 * len(unmoved(p)) > len(p.rows) for p in found)
        if count == total:
            results = [(posed(p), p.variant(own), [r["value"] for r in p.every]) for p in found]
            alike[repr((key[1], results, [list(p.rows) for p in found]))].append(key)
        elif 2 * count > total or (len(solvers) > 1 and somewhere):
            names[key] = f"{solver_name(key[0])} (shared start in {count} of {total})"
    dropped = {key for _, *others in alike.values() for key in others}
    for same in alike.values():
        names[same[0]] = f"{SHARED} ({listed(*(solver_name(key[0]) for key in same))})"
    return [
        replace(point, solver=names.get(_started(point), point.solver))
        for point in points
        if _started(point) not in dropped
    ]


def _started(point: Point) -> Started:
    return point.solver, repr(point.settings.get("solver.start")), point.method
