"""What a solver's start has reached, so that its iterations get no credit for that."""

from collections import defaultdict
from dataclasses import replace

from robustbf.report.data.names import listed, solver_name
from robustbf.report.data.points import Point, posed, varying
from robustbf.solvers.registry import SOLVERS
from robustbf.solvers.shared_start import FELL_BACK, RACE_STARTS, SharedStart

SHARED, STARTS = "Shared start", "solver.starts"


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
    """The channels on which it returned the shared start: at iteration 0, or for want of better."""
    # Under Gaussian errors only `ascent` has that start, so it is all its own work.
    rows = point.rows.items() if shares_start(point) and not point.gaussian else ()
    idle = ((c, row) for c, row in rows if row["iterations"] == 0 or row.get(FELL_BACK))
    return [channel for channel, row in idle if row["status"] != "interrupted"]


def race_widths(points: list[Point]) -> list[int]:
    """The starts in each realization's race, or 0 without one."""
    return [int(row.get(RACE_STARTS) or 0) for point in points for row in point.every]


def race_of(points: list[Point]) -> str:
    """Such as "race of 96 starts in 3 of 32". Empty if no realization had one."""
    widths = race_widths(points)
    if not (raced := [width for width in widths if width]):
        return ""
    sizes = " to ".join(map(str, sorted({min(raced), max(raced)})))
    some = f" in {len(raced)} of {len(widths)}" * (len(raced) < len(widths))
    return f"race of {sizes} starts{some}"


def by_variant(points: list[Point]) -> dict[tuple[str, str], list[Point]]:
    """The points that share the start, by their solver and its own settings in words."""
    keys, groups = varying(points), defaultdict(list)
    if all(key.startswith("solver.") for key in keys):  # then a number is the axis of a curve
        numbers = int, float
        keys = [k for k in keys if any(type(p.settings.get(k)) not in numbers for p in points)]
    for point in filter(shares_start, points):
        groups[point.solver, point.variant(keys)].append(point)
    return groups


def counted(points: list[Point]) -> tuple[int, int]:
    """How many results are the shared start, and how many there are."""
    return sum(len(unmoved(point)) for point in points), sum(len(point.rows) for point in points)


def _asked_for_race(points: list[Point], shown: list[str]) -> bool:
    return STARTS not in shown and points[0].settings.get(STARTS) is not None


def credited(points: list[Point]) -> list[Point]:
    """For tables and figures: solvers that only ever returned the same start become one.

    One that mostly did says so in its name. Beside another, a single such point is enough. A race
    that the settings ask for is named too, unless they show anyway.
    """
    groups, keys = by_variant(points), varying(points)
    alike, names = defaultdict(list), dict[int, str | None]()
    for (solver, _), found in groups.items():
        count, total = counted(found)
        somewhere = any(2 * len(unmoved(p)) > len(p.rows) for p in found)
        if count == total:
            results = [(posed(p), p.variant(keys), [r["value"] for r in p.every]) for p in found]
            alike[repr((results, [list(p.rows) for p in found]))].append(found)
        elif 2 * count > total or (len(groups) > 1 and somewhere):
            name = f"{solver_name(solver)} (shared start in {count} of {total})"
            names |= dict.fromkeys(map(id, found), name)
        elif (race := race_of(found)) and _asked_for_race(found, keys):
            names |= dict.fromkeys(map(id, found), f"{solver_name(solver)} ({race})")
    for kept, *others in alike.values():
        solvers = listed(*(solver_name(found[0].solver) for found in (kept, *others)))
        names |= dict.fromkeys(map(id, kept), f"{SHARED} ({solvers})")
        names |= {id(point): None for found in others for point in found}
    named = ((point, names.get(id(point), point.solver)) for point in points)
    return [replace(p, solver=name, ran_as=p.solver) for p, name in named if name is not None]
