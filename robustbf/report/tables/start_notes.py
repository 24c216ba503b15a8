"""The notes below a table that say what the start has done for each solver."""

from collections import defaultdict

from robustbf.report.data.names import listed, solver_name
from robustbf.report.data.points import Point
from robustbf.report.data.starts import by_variant, counted, race_of
from robustbf.report.tables import footnotes
from robustbf.solvers.shared_start import FELL_BACK


def start_notes(points: list[Point]) -> list[str]:
    said = []
    for (solver, variant), found in by_variant(points).items():
        count, total = counted(found)
        if count:
            said.append(f"{solver} in {count} of {total}" + f" ({variant})" * bool(variant))
    return [footnotes.UNMOVED.format(", ".join(said))] * bool(said) + race_notes(points)


def race_notes(points: list[Point]) -> list[str]:
    """One note that names all solvers whose start was the winner of a race, or none."""
    runners = defaultdict(list)
    for (solver, variant), found in by_variant(points).items():
        if race := race_of(found):
            name = solver_name(solver).removesuffix(f" ({race})")  # as `credited` has it
            runners[race].append(name + f" ({variant})" * bool(variant))
    said = "; ".join(f"a {race} for {listed(*names)}" for race, names in runners.items())
    return [footnotes.RACED.format(said)] * bool(said)


def fallback_notes(points: list[Point]) -> list[str]:
    said = []
    for (solver, variant), found in by_variant(points).items():
        rows = [row for point in found for row in point.every]
        if count := sum(bool(row.get(FELL_BACK)) for row in rows):
            name = solver_name(found[0].ran_as or solver) + f" ({variant})" * bool(variant)
            said.append(f"{name} in {count} of {len(rows)}")
    return [footnotes.LENT.format(listed(*said))] * bool(said)
