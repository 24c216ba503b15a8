"""What a table's columns mean: labels of its rows, values, or real and imaginary parts."""

import math
import re
from collections import defaultdict
from functools import partial

import numpy as np
from numpy.typing import NDArray

from robustbf.errors import InputError
from robustbf.files.tables.grid import Grid
from robustbf.files.tables.headings import (
    check_kinds,
    check_second_row,
    refuse_polar,
    says_decibels,
)
from robustbf.files.tree import PART_NAMES, Index, Numbers, Table, joined

LABEL = re.compile(
    r"(user|ue|cell|sector|site|bs|ap|antenna|ant|rx|tx|stream|link|batch|reali[sz]ation|draw|drop"
    r"|sample|trial|subcarrier|row|name|label|[bijkmn])?s?[\s_.-]*(id|idx|index|no|nr|num|number|#)?"
    r"\.?|unnamed: \d+|level_\d+"
)
IMAGINARY = re.compile(r"(?<![a-z])im(ag|aginary)?(?![a-z])")
SUMMARY = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)
PAIRS = (("real", "imaginary"), ("real", "imaginär"), *PART_NAMES, ("i", "q"))


def _counts(values: NDArray, integer: NDArray) -> bool:
    """Whether they are written 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(integer.all() and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _names(grid: Grid, source: str) -> list[str] | None:
    """One for each column, if the heading has them."""
    if grid.heading is None:
        return None
    names, width = [str(cell).lower() for cell in grid.heading.cells], grid.values.shape[1]
    first, integer = grid.values[:, 0], grid.integer[:, 0]
    counting = min(len(first), len(names)) > 1 and _counts(first, integer)  # else it may be a title
    labelled = grid.words or counting or (grid.heading.quoted and integer.all())
    if len(names) == width - 1 and labelled:
        return ["", *names]  # R names no column of row names
    if len(names) != width and sum(map(bool, names)) > 1:
        grid.doubts.append(
            f"the heading of {source} has {len(names)} names and its rows have {width} values, "
            "so the names are not used"
        )
    return names if len(names) == width else None


def _without_column_numbers(grid: Grid, source: str) -> None:
    """pandas writes 0, 1, ... above columns that have no names."""
    values, integer = grid.values, grid.integer
    headed = grid.heading and not grid.heading.comment
    if headed or len(values) < 2 or not _counts(values[0], integer[0]):
        check_second_row(grid, source)
        return
    from_zero, width = values[0, 0] == 0, values.shape[1]
    advice = "If it is pandas's heading, save the table with header=False"
    if from_zero and values[1:].imag.all() and (width > 2 or grid.parenthesised):
        grid.values, grid.integer = values[1:], integer[1:]
    elif from_zero and width > 1 and (values != values.round()).any():
        raise InputError(
            f"{source} begins with the line 0, 1, ... {advice}; write 0.0 if these are values"
        )
    elif from_zero or (width > 2 and not integer[1:].all()):
        line = ", ".join(f"{x.real:g}" for x in values[0, :3]) + ", ..." * (width > 3)
        grid.doubts.append(f"the first line of {source} ({line}) is read as values. {advice}")


def _is_label(grid: Grid, names: list[str], column: int, *, leading: bool) -> bool:
    name, values = names[column], grid.values[:, column]
    if not name:
        return column == 0
    if not LABEL.fullmatch(name) or names.count(name) > 1 or (values != values.real.round()).any():
        return False
    # A remark in place of a heading, or a single letter, says little: the values must count too.
    if leading and len(name) > 1 and not (grid.heading and grid.heading.comment):
        return True
    levels = np.unique(values.real)
    return (leading or len(name) > 1) and len(levels) > 1 and _counts(levels, np.array(True))


def _labels(grid: Grid, names: list[str] | None, source: str) -> list[int]:
    """The columns that label the rows. At least one is left for values."""
    values, integer = grid.values, grid.integer
    labels = list(range(len(grid.words)))
    for column in range(len(labels), len(names or ())):
        room = len(labels) < values.shape[1] - 1
        if names and room and _is_label(grid, names, column, leading=column == len(labels)):
            labels.append(column)
    if labels[:1] == [0] and (values[:, 0] != values[:, 0].real.round()).any():
        grid.doubts.append(
            f"the first column of {source} has no name, so it is left out as an index. If it "
            "holds values, name it"
        )
    stems = [re.sub(r"[\W\d_]", "", name) for name in names or ()]
    like_the_next = len(stems) > 1 and stems[0] == stems[1]  # as h1 and h2
    counting = min(values.shape) > 1 and _counts(values[:, 0], integer[:, 0])
    if counting and not labels and not like_the_next and (names or not integer.all()):
        grid.doubts.append(
            f"the first column of {source} counts its rows, and is read as values. If it is an "
            "index, remove it, or give the table a heading that calls it 'index'"
        )
    return labels


def _check_order(grid: Grid, names: list[str], source: str) -> None:
    """Of numbered columns, such as w2, w1."""
    last: dict[str, int] = {}
    for name in names:
        if found := re.fullmatch(r"(\D+)(\d+)\D*", name):
            if int(found[2]) < last.get(stem := name.replace(found[2], ""), 0):
                grid.doubts.append(
                    f"the column '{name}' of {source} is out of order. Its columns are read in the "
                    "order of the file"
                )
                return
            last[stem] = int(found[2])


def _joined_parts(
    values: NDArray, names: list[str], source: str
) -> tuple[NDArray, list[str]] | None:
    """Complex columns and their names, if each has a twin such as re1 and im1, in any order."""
    refuse_polar(names, source)
    for real, imag in PAIRS:
        free: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(names):
            free[name].append(column)
        pairs = []
        for column, name in enumerate(names):
            twins = (name[: x.start()] + imag + name[x.end() :] for x in re.finditer(real, name))
            if twin := next((twin for twin in twins if free[twin]), None):
                pairs.append((column, free[twin].pop(0)))
        alone = set(range(len(names))).difference(*pairs)
        if pairs and not alone:
            if values.imag.any():
                raise InputError(f"{source} has real and imaginary columns that are complex")
            sides = (values.real[:, list(side)] for side in zip(*pairs, strict=True))
            return joined(*sides), [names[column] for column, _ in pairs]
        if pairs and len(real) > 1:
            raise InputError(
                f"{source} has columns of real and imaginary parts, but '{names[min(alone)]}' has "
                "no twin. Remove it, or call it 'index' if it labels the rows"
            )
    return None


def _by_labels(
    grid: Grid, values: NDArray, columns: list[int], names: list[str], source: str
) -> tuple[NDArray, str]:
    """Labels that run over all their combinations become axes. Other rows keep their order."""
    labels, names = grid.values[:, columns].real, [names[column] for column in columns]
    levels = [np.unique(column, return_inverse=True) for column in labels.T]
    repeating = [i for i, (level, _) in enumerate(levels) if len(level) < len(values)]
    sizes = [len(levels[i][0]) for i in repeating]
    if len(sizes) > 1 and math.prod(sizes) == len(values):
        places = np.ravel_multi_index([levels[i][1] for i in repeating], sizes)
        if len(np.unique(places)) == len(values):
            shape = (*sizes, *values.shape[1:] * (values.shape[1] > 1))
            axes = ", ".join(f"'{names[i]}'" for i in repeating)
            return values[places.argsort()].reshape(shape), f"with an axis for each of {axes}"
    if len(repeating) == len(names) > 1 or len(repeating) > 1 + (sizes.count(1)):
        raise InputError(
            f"{source} must have one row for each combination of "
            f"{' and '.join(repr(names[i]) for i in repeating)}"
        )
    ordered = (np.lexsort(labels.T[::-1]) == np.arange(len(values))).all()
    if len(repeating) == len(names) or not ordered:
        grid.doubts.append(
            f"the row labels of {source} repeat or are out of order. Its rows are read in the "
            "order of the file"
        )
    return values, "without its row labels"


def _plain(values: NDArray) -> NDArray:
    return values if values.imag.any() else values.real


def _column(values: NDArray, labels: list[int], source: str, at: Index) -> NDArray:
    if at[1].start in labels:
        raise InputError(f"column {at[1].start} of {source}, counting from 0, labels its rows")
    return _plain(values[at])


def as_array(grid: Grid, source: str) -> Numbers:
    """The table's values. What is left out or joined is noted, and what may be meant doubted."""
    if total := next(filter(SUMMARY.fullmatch, (str(x) for w in grid.words for x in w)), None):
        raise InputError(f"{source} has a row '{total}' among its values: remove it")
    _without_column_numbers(grid, source)
    names = _names(grid, source)
    labels = _labels(grid, names, source)
    values = np.delete(grid.values, labels, axis=1) if labels else grid.values
    kept = [name for column, name in enumerate(names or ()) if column not in labels]
    _check_order(grid, kept, source)
    notes = []
    if grid.heading and not grid.heading.comment:
        notes.append(f"below the heading '{' '.join(map(str, grid.heading.filled)):.60}'")
    remark = grid.heading is not None and grid.heading.comment and not IMAGINARY.search(str(names))
    parts = _joined_parts(values, kept, source) if kept and not remark else None
    if parts is not None:
        values, kept = parts
        notes.append("with real and imaginary columns joined")
    check_kinds(grid, kept, source)
    as_filed = None
    if labels:
        values, how = _by_labels(grid, values, labels, names or [""] * len(labels), source)
        notes.append(how)
        if parts is None:
            unnamed = int(not names or names[0] == "")  # pandas and R do not count that column
            whole = grid.values[:, unnamed:]
            column = partial(_column, whole, [x - unnamed for x in labels], source)
            as_filed = Numbers(whole.shape, lambda: whole, matlab=True, read_part=column)
    table = _plain(values)
    facts = Table(tuple(grid.doubts), parts is not None, as_filed, says_decibels(grid))
    return Numbers(table.shape, lambda: table, matlab=True, note=", ".join(notes), table=facts)
