"""Whether a heading speaks for one array: its columns are of one kind, and it has one row."""

import re
from collections import Counter

import numpy as np

from robustbf.errors import InputError
from robustbf.files.tables.grid import Grid

POLAR = re.compile(r"(?<![a-z])(phase|angle|arg)(?![a-z])")
# Short names, which mean polar parts only where both stand in one heading.
MAGNITUDE = re.compile(r"(?<![a-z])(r|rho|abs|mod|ampl?|amplitude|mag|magnitude|betrag)(?![a-z])")
ANGLE = re.compile(r"(?<![a-z])(ang|ph[ai]?|theta|θ|φ|deg|rad|winkel)(?![a-z])")
DECIBELS = re.compile(r"(?<![a-z])db[mw]?(?![a-z])", re.IGNORECASE)


def refuse_polar(names: list[str], source: str) -> None:
    polar = next(filter(POLAR.search, names), None)
    if not polar and any(MAGNITUDE.search(name) and not ANGLE.search(name) for name in names):
        polar = next(filter(ANGLE.search, names), None)
    if polar:
        raise InputError(
            f"{source} has a column '{polar}'. Give complex numbers, or real and imaginary parts "
            "under names such as re1 and im1"
        )


def _kind(name: str, column: int) -> str:
    """The name without its number: h1 and h2 are of one kind, and so are a and b."""
    name = re.sub(r"(?<=\D)\.\d+$", "", name)  # pandas tells equal names apart so
    letter = chr(ord("a") + min(column, 25))
    return re.sub(rf"[\W\d_]|(?<![a-z]){letter}$", "", name)


def check_kinds(grid: Grid, names: list[str], source: str) -> None:
    """Columns of values form one series. A distance or a total beside them does not."""
    numbered = [bool(re.search(r"\d", name)) for name in names]
    if grid.heading and grid.heading.comment and not any(numbered):  # a remark
        return
    kinds = [_kind(name, column) for column, name in enumerate(names)]
    sizes = Counter(kinds)
    if len(sizes) < 2 or len(set(names)) < 2:
        return
    main = max(range(len(names)), key=lambda column: (numbered[column], sizes[kinds[column]]))
    odd = [f"'{name}'" for name, kind in zip(names, kinds, strict=True) if kind != kinds[main]]
    grid.doubts.append(
        f"the column(s) {', '.join(odd[:4])}{', ...' * (len(odd) > 4)} of {source} are named "
        f"unlike '{names[main]}', but are read as more values of the same kind. Remove what is "
        "not, or name all columns as one series, such as h1, h2 or re1, im1, re2, im2"
    )


def check_second_row(grid: Grid, source: str) -> None:
    """A first row such as 1,2,3 or 1,2,1,2 or 1,1,2,2 may number the columns."""
    first, width = grid.values[0].real, grid.values.shape[1]
    if not grid.integer[0].all() or grid.integer[1:].all():
        return
    levels = np.unique(first)
    if len(levels) < 2 or levels[0] > 1 or (np.diff(levels) != 1).any():
        return
    times = width // len(levels)
    if not any(np.array_equal(first, way(levels, times)) for way in (np.tile, np.repeat)):
        return
    if width == 2 and (not grid.heading or len(grid.heading.filled) == 2):  # too little to go by
        return
    line = ", ".join(f"{x:g}" for x in first[:4]) + ", ..." * (width > 4)
    grid.doubts.append(
        f"the first row of numbers in {source} ({line}) is read as values. If it numbers the "
        "columns, remove it; write 1.0 for 1 if these are values"
    )


def says_decibels(grid: Grid) -> bool:
    return grid.heading is not None and any(DECIBELS.search(str(x)) for x in grid.heading.cells)
