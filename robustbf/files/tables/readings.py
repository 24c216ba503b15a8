"""The ways in which a table can be read. The shape that is needed chooses among them later."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.tables.grid import DISORDER, Grid
from robustbf.files.tables.names import (
    LABEL,
    NUMBERED,
    axis_word,
    kind,
    paired_parts,
    refuse_polar,
    series_doubts,
)
from robustbf.files.tree import Index, Numbers, Table, joined

DECIBELS = re.compile(r"(?<![a-z])db[mw]?(?![a-z])")


def _counts(values: NDArray) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _first_rows(grid: Grid) -> list[Grid]:
    """The table, and without its first row if that may number the columns, as 0,1,2 or 1,2,1,2."""
    first, width = grid.values[0].real, grid.values.shape[1]
    key = f"{grid.key}+header".lstrip("+")
    rest = replace(grid, values=grid.values[1:], whole=grid.whole[1:], key=key)
    levels, named = np.unique(first), not grid.title and len(set(grid.names)) == width
    if named or grid.texts or not (len(rest.values) and grid.whole[0].all() and _counts(levels)):
        return [grid]
    ways = [way(levels, width // len(levels)) for way in (np.tile, np.repeat)]
    from_zero = np.array_equal(first, np.arange(width))  # as pandas writes them
    if from_zero and rest.values.imag.all() and (width > 2 or grid.parenthesised):
        return [rest]
    numbered = width > 2 and len(levels) > 1 and any(np.array_equal(first, way) for way in ways)
    if from_zero or (numbered and not rest.whole.all()):
        return [grid, replace(rest, spare=grid.spare or bool(rest.whole.all()))]
    return [grid]


def _named_labels(grid: Grid) -> list[int]:
    """The columns of text, and of numbers under no name or one like `user`. One is left over."""
    labels, names = list(range(grid.texts)), grid.names
    if all(LABEL.fullmatch(name) and (grid.title or len(name) > 1) for name in names):
        return labels  # such as "cell user": these are the axes of the table
    for column, name in list(enumerate(names))[grid.texts :]:
        values, leading = grid.values[:, column], column == len(labels)
        levels = np.unique(values.real)
        counting = len(levels) > 1 and _counts(levels)
        if grid.title:  # any numbers may stand below such a word, so they must look like labels
            distinct = len(levels) == len(values) and bool(grid.whole[:, column].all())
            distinct &= len(values) > 1 or _counts(levels)
            distinct &= not (grid.comment and grid.whole.all())
            fits = counting or (leading and distinct)
        else:
            fits = (leading or counting) if len(name) > 1 else leading and (counting or not name)
        integers = (values == values.real.round()).all()
        called = LABEL.fullmatch(name) and (not name or names.count(name) == 1)
        if called and fits and integers and len(labels) < len(names) - 1:
            labels.append(column)
    return labels


def _by_labels(
    grid: Grid, values: NDArray, columns: list[int], source: str
) -> tuple[NDArray, list[str]]:
    """Labels that run over all their combinations become axes. Other rows keep their order.

    With the values come the names of the labels along their first axes, where those are known.
    """
    labels = grid.values[:, columns].real
    names = [grid.names[column] if grid.names else "" for column in columns]
    levels = [np.unique(column, return_inverse=True) for column in labels.T]
    repeating = [i for i, (level, _) in enumerate(levels) if len(level) < len(values)]
    sizes = [len(levels[i][0]) for i in repeating]
    if len(sizes) > 1 and math.prod(sizes) == len(values):
        places = np.ravel_multi_index([levels[i][1] for i in repeating], sizes)
        if len(np.unique(places)) == len(values):
            shape = (*sizes, *values.shape[1:] * (values.shape[1] > 1))
            return values[places.argsort()].reshape(shape), [names[i] for i in repeating]
    if not grid.title and (len(repeating) == len(names) > 1 or len(sizes) > 1 + sizes.count(1)):
        listed = " and ".join(repr(names[i]) for i in repeating)
        raise InputError(f"{source} must have one row for each combination of {listed}")
    ordered = (np.lexsort(labels.T[::-1]) == np.arange(len(values))).all()
    if len(repeating) == len(columns) or not ordered:
        grid.doubts.append(f"{source} {DISORDER}")
    varying = [name for name, (level, _) in zip(names, levels, strict=True) if len(level) > 1]
    return values, varying * (len(varying) == 1)


def _plain(values: NDArray) -> NDArray:
    return values if values.imag.any() else values.real


def _as_filed(grid: Grid, labels: list[int], source: str) -> Numbers:
    """For picking a column by its number. pandas and R do not count one that has no name."""
    skipped = int(grid.names[0] == "" if grid.names else bool(grid.texts))
    whole = grid.values[:, skipped:]

    def column(at: Index) -> NDArray:
        if at[1].start + skipped in labels:
            raise InputError(f"column {at[1].start} of {source}, counting from 0, labels its rows")
        return _plain(whole[at])

    return Numbers(whole.shape, lambda: whole, matlab=True, read_part=column)


def _reading(grid: Grid, labels: list[int], source: str) -> Numbers:
    """The table without the columns `labels`, and with real and imaginary parts joined."""
    grid, notes = replace(grid, doubts=[*grid.doubts]), []
    values = np.delete(grid.values, labels, axis=1) if labels else grid.values
    names = [name for column, name in enumerate(grid.names) if column not in labels]
    notes += [f"below '{grid.heading:.60}'"] * bool(grid.heading)
    notes += ["with decimal commas"] * ("decimal" in grid.key)
    notes += ["without its first row"] * ("header" in grid.key)
    if pairs := paired_parts(names, source):
        if values.imag.any():
            raise InputError(f"{source} has real and imaginary columns that are complex")
        values = joined(*(values.real[:, list(side)] for side in zip(*pairs, strict=True)))
        names = [names[column] for column, _ in pairs]
        notes.append("with real and imaginary columns joined")
    if not grid.title or pairs or any(map(NUMBERED.search, names)):
        grid.doubts += series_doubts(names, source)
    values, axes = _by_labels(grid, values, labels, source) if labels else (values, [])
    spanned = f"with an axis for each of {' and '.join(map(repr, axes))}"
    notes += [spanned if len(axes) > 1 else "without its row labels"] * bool(labels)
    key = "+".join(filter(None, [grid.key, "index" * (len(labels) > grid.texts)])) or "all"
    as_filed = _as_filed(grid, labels, source) if labels and not pairs else None
    decibels, table = bool(DECIBELS.search(grid.heading.lower())), _plain(values)
    spare = grid.spare or (key != "all" and table.size == 1)  # one number would fit any shape
    words = tuple(map(axis_word, axes))
    facts = Table(key, spare, tuple(grid.doubts), bool(pairs), as_filed, decibels, words)
    return Numbers(table.shape, lambda: table, matlab=True, note=", ".join(notes), table=facts)


def _readings(grid: Grid, source: str) -> Iterator[Numbers]:
    """With the labels that the names show. Where those leave a doubt, the other way too."""
    labels, texts = _named_labels(grid), list(range(grid.texts))
    yield (named := _reading(grid, labels, source))
    # No title pairs real and imaginary parts, or has labels below it that span a grid.
    fewer_columns = named.shape == (len(grid.values), grid.values.shape[1] - len(labels))
    if labels != texts and grid.title and fewer_columns:
        yield _reading(grid, texts, source)
    elif not labels and min(grid.values.shape) > 1:
        series = len({kind(name, column) for column, name in enumerate(grid.names[:2])}) == 1
        counting = grid.whole[:, 0].all() and _counts(grid.values[:, 0])
        if counting and not series:
            yield _reading(replace(grid, spare=grid.spare or bool(grid.whole.all())), [0], source)


def as_array(grids: list[Grid], source: str) -> Numbers:
    """The first reading of a table, which holds the others. `grids` differ in their commas."""
    for grid in grids:
        refuse_polar(grid.names, source, title=grid.title)
    bodies = [body for grid in grids for body in _first_rows(grid)]
    first, *others = (found for body in bodies for found in _readings(body, source))
    return replace(first, others=tuple(others))
