"""Tables as plain text, and the numbers in their cells."""

import math
from collections.abc import Sequence

from robustbf.files.runs import Row
from robustbf.report.data.statistics import Estimate, column, mean_interval

ROUNDING = 1e-9  # a spread below this share of a value is rounding error
WIDTH = 120  # characters: a wider table is printed in parts
SMALL, LARGE = 0.01, 1e6  # a value outside these is printed with an exponent


def _needs_exponent(value: float) -> bool:
    return 0 < abs(value) < SMALL or LARGE <= abs(value) < math.inf


def number(value: float) -> str:
    return f"{value:.2e}" if _needs_exponent(value) else f"{value:.3f}"


def three_digits(value: float) -> int:
    """The decimals that keep three digits of a value; negative for a large one."""
    return 2 - math.floor(math.log10(abs(value)))


def with_interval(mean: float, half_width: float | None) -> str:
    """The interval has no digits beyond the mean's last."""
    if half_width is None:
        return number(mean)
    if _needs_exponent(mean):
        return f"{number(mean)} +/- {number(round(half_width, three_digits(mean)))}"
    half_width *= half_width > ROUNDING * abs(mean)
    return f"{number(mean)} +/- {half_width:{'.3f' if half_width < LARGE else '.2e'}}"


def median_cell(median: Estimate, infeasible: bool, *, decibels: bool = False) -> str:
    """Such as "1.200 [1.100, inf]"."""
    if infeasible:
        return "infeasible"
    shown = "{:.2f}".format if decibels else number
    if median.interval is None or math.isinf(median.centre):
        return shown(median.centre)
    return "{} [{}, {}]".format(*map(shown, (median.centre, *median.interval)))


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    return str(share) if math.isinf(share) else f"{round(share, 4) + 0.0:.2%}"


def mean_of(rows: Sequence[Row], name: str, *, interval: bool = False) -> str:
    """A cell for the mean of a column; a dash where there are no rows to take it over."""
    if not rows or any(name not in row for row in rows):
        return "-"
    mean, half = mean_interval(column(rows, name))
    return with_interval(mean, half if interval else None)


def _filled(rows: Sequence[dict[str, str]]) -> tuple[list[str], list[dict[str, str]]]:
    """The columns that hold something, and the rows with a cell in each."""
    every = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    names = [name for name in every if any(row.get(name) for row in rows)]
    return names, [{name: row.get(name, "") for name in names} for row in rows]


def _row_names(names: list[str], rows: list[dict[str, str]]) -> list[str]:
    """The first column, and the fewest after it that tell the rows apart."""

    def distinct(columns: list[str]) -> int:
        return len({tuple(row[name] for name in columns) for row in rows})

    found = names[:1]
    for name in names[1:]:
        if distinct([*found, name]) > distinct(found):
            found.append(name)
    return found


def table(rows: Sequence[dict[str, str]]) -> str:
    """Right-aligned columns, headed by the keys of `rows`. Empty columns are left out.

    Columns that do not fit follow in another part, beside the names of the rows.
    """
    names, rows = _filled(rows)
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in names}
    repeated, parts = _row_names(names, rows), [list[str]()]
    for name in names:
        full = sum(widths[other] + 2 for other in parts[-1]) + widths[name] > WIDTH
        if full and set(repeated) < set(parts[-1]):
            parts.append([*repeated])
        parts[-1].append(name)
    lines = [{n: n for n in names}, {n: "-" * widths[n] for n in names}, *rows]
    return "\n\n".join(
        "\n".join("  ".join(line[n].rjust(widths[n]) for n in part) for line in lines)
        for part in parts
    )
