"""What a solver's start has reached, so that its iterations get no credit for that."""

from collections import defaultdict
from dataclasses import replace

from robustbf.report.data.names import listed, solver_name
from robustbf.report.data.points import Point, posed, varying
from robustbf.solvers.registry import SOLVERS
from robustbf.solvers.shared_start import SharedStart

SHARED = "Shared start"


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
    """Whether it began at the default start that some solvers have in common."""
    sharing = point.method in SOLVERS and issubclass(SOLVERS[point.method], SharedStart)
    return sharing and point.settings.get("solver.start") is None


def unmoved(point: Point) -> list:
    """The channels on which it returned the shared start at iteration 0."""
    rows = point.rows.items() if shares_start(point) else ()
    return [c for c, row in rows if row["iterations"] == 0 and row["status"] != "interrupted"]


def credited(points: list[Point]) -> list[Point]:
    """For tables and figures: solvers that only ever returned the same start become one.

    One that mostly did says so in its name.
    """
    own, solvers = [key for key in varying(points) if key.startswith("solver.")], defaultdict(list)
    for point in filter(shares_start, points):
        solvers[point.solver].append(point)
    alike: dict[str, list[str]] = defaultdict(list)
    names = {}
    for solver, found in solvers.items():
        count, total = sum(len(unmoved(p)) for p in found), sum(len(p.rows) for p in found)
        if count == total:
            results = [(posed(p), p.variant(own), [r["value"] for r in p.every]) for p in found]
            alike[repr((results, [list(p.rows) for p in found]))].append(solver)
        elif 2 * count > total:
            names[solver] = f"{solver_name(solver)} (shared start in {count} of {total})"
    dropped = {solver for _, *others in alike.values() for solver in others}
    names |= {same[0]: f"{SHARED} ({listed(*map(solver_name, same))})" for same in alike.values()}
    return [
        replace(point, solver=names.get(point.solver, point.solver))
        if shares_start(point)
        else point
        for point in points
        if point.solver not in dropped or not shares_start(point)
    ]
