"""What a table's columns mean: labels of its rows, values, or real and imaginary parts."""

import math
import re
from collections import defaultdict
from functools import partial

import numpy as np
from numpy.typing import NDArray

from robustbf.errors import InputError
from robustbf.files.tables.grid import Grid
from robustbf.files.tree import PART_NAMES, Index, Numbers, Table, joined

LABEL = re.compile(
    r"(user|ue|cell|sector|site|bs|ap|antenna|ant|rx|tx|stream|link|batch|reali[sz]ation|draw|drop"
    r"|sample|trial|subcarrier|row|name|label|[bijkmn])?s?[\s_.-]*(id|idx|index|no|nr|num|number|#)?"
    r"\.?|unnamed: \d+|level_\d+"
)
POLAR = re.compile(r"(?<![a-z])(phase|angle|arg)(?![a-z])")
IMAGINARY = re.compile(r"(?<![a-z])im(ag|aginary)?(?![a-z])")
SUMMARY = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)
PAIRS = (("real", "imaginary"), *PART_NAMES, ("i", "q"))


def _counts(values: NDArray, integer: NDArray) -> bool:
    """Whether they are written 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(integer.all() and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _names(grid: Grid, source: str) -> list[str] | None:
    """One for each column, if the heading has them."""
    if grid.heading is None:
        return None
    names, width = [str(cell).lower() for cell in grid.heading.cells], grid.values.shape[1]
    labelled = bool(grid.words) or grid.integer[:, 0].all()
    if len(names) == width - 1 and labelled and (len(names) > 1 or grid.heading.quoted):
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
    if grid.heading and not grid.heading.comment:
        return
    if len(values) < 2 or not _counts(values[0], integer[0]):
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


def _label_count(grid: Grid, names: list[str] | None, source: str) -> int:
    """How many of the first columns label the rows."""
    values, integer = grid.values, grid.integer
    stems = [re.sub(r"[\W\d_]", "", name) for name in names or ()]
    count = len(grid.words)
    while names and count < len(names) - 1:
        name, column = names[count], values[:, count]
        if not LABEL.fullmatch(name) or (name and names.count(name) > 1):
            break
        whole = (column == column.real.round()).all()
        if grid.heading and grid.heading.comment:  # which may be any remark of that many words
            whole = whole and len(values) > 1 and _counts(column, np.array(True))
        if not whole and (name or count):
            break
        count += 1
    like_the_next = len(stems) > 1 and stems[0] == stems[1]  # as h1 and h2
    counting = min(values.shape) > 1 and _counts(values[:, 0], integer[:, 0])
    if counting and not count and not like_the_next and (names or not integer.all()):
        grid.doubts.append(
            f"the first column of {source} counts its rows, and is read as values. If it is an "
            "index, remove it, or give the table a heading that calls it 'index'"
        )
    return count


def _joined_parts(values: NDArray, names: list[str], source: str) -> NDArray | None:
    """Complex columns, if each has a twin such as re1 and im1, in any order."""
    if polar := next(filter(POLAR.search, names), None):
        raise InputError(
            f"{source} has a column '{polar}'. Give complex numbers, or real and imaginary parts "
            "under names such as re1 and im1"
        )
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
            return joined(*(values.real[:, list(side)] for side in zip(*pairs, strict=True)))
        if pairs and len(real) > 1:
            raise InputError(
                f"{source} has columns of real and imaginary parts, but '{names[min(alone)]}' has "
                "no twin. Remove it, or call it 'index' if it labels the rows"
            )
    return None


def _by_labels(grid: Grid, values: NDArray, names: list[str], source: str) -> tuple[NDArray, str]:
    """Labels that run over all their combinations become axes. Other rows keep their order."""
    labels = grid.values[:, : len(names)].real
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


def _column(values: NDArray, labels: int, source: str, at: Index) -> NDArray:
    if at[1].start < labels:
        raise InputError(f"column {at[1].start} of {source}, counting from 0, labels its rows")
    return _plain(values[at])


def as_array(grid: Grid, source: str) -> Numbers:
    """The table's values. What is left out or joined is noted, and what may be meant doubted."""
    if total := next(filter(SUMMARY.fullmatch, (str(x) for w in grid.words for x in w)), None):
        raise InputError(f"{source} has a row '{total}' among its values: remove it")
    _without_column_numbers(grid, source)
    names = _names(grid, source)
    labels = _label_count(grid, names, source)
    values = grid.values[:, labels:]
    notes = []
    if grid.heading and not grid.heading.comment:
        notes.append(f"below the heading '{' '.join(map(str, grid.heading.filled)):.60}'")
    remark = grid.heading is not None and grid.heading.comment and not IMAGINARY.search(str(names))
    parts = _joined_parts(values, names[labels:], source) if names and not remark else None
    if parts is not None:
        values = parts
        notes.append("with real and imaginary columns joined")
    as_filed = None
    if labels:
        values, how = _by_labels(grid, values, (names or [""] * labels)[:labels], source)
        notes.append(how)
        if parts is None:
            unnamed = int(not names or names[0] == "")  # pandas and R do not count that column
            whole = grid.values[:, unnamed:]
            column = partial(_column, whole, labels - unnamed, source)
            as_filed = Numbers(whole.shape, lambda: whole, matlab=True, read_part=column)
    table = _plain(values)
    facts = Table(tuple(grid.doubts), parts is not None, as_filed)
    return Numbers(table.shape, lambda: table, matlab=True, note=", ".join(notes), table=facts)
