"""The rectangle of a table's numbers, read row by row and checked."""

import array
import cmath
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError, check_size
from robustbf.files.tables.cells import Cell, is_integer, is_text, is_word, number
from robustbf.files.tables.head import HEAD_ROWS, Row, heading_of, names_of, split
from robustbf.files.tables.names import LABEL, axis_word, kind, numbers_in

THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
DISORDER = "has row labels that repeat or are out of order. Its rows are read as they stand"
SUMMARY = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
class Origin:
    """The file or the sheet that rows come from."""

    name: str
    delimiter: str | None  # None in a worksheet

    def at(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}"


@dataclass
class Grid:
    values: NDArray[np.complex128]  # a column of text holds the order of first appearance
    whole: NDArray[np.bool_]  # which cells are written as counts
    texts: int  # how many of the first columns can only be labels
    heading: str
    names: list[str]  # its words, in lower case, if it has one for each column
    title: bool  # those may also be a title or a comment
    comment: bool
    parenthesised: bool  # the last number is, as pandas writes a complex one
    doubts: list[str]
    key: str = ""  # chooses this reading of the file, if it is not the plain one
    spare: bool = False  # nothing in the file speaks for it


class NoNumbersError(InputError):
    """A table of text alone."""


def _text_columns(cells: list[Cell], names: list[str], index: bool) -> int:
    """Of the first row's cells. Text such as 10 m is a label under a name unlike the last one."""
    kinds = [kind(name, column) for column, name in enumerate(names)]
    for column, cell in enumerate(cells[:-1]):
        named_apart = names and is_text(cell) and kinds[column] != kinds[-1]
        if not (is_word(cell) or named_apart or (column == 0 and index)):
            return column
    return len(cells) - 1


def _check_margins(origin: Origin, above: list[Row], start: int, first: Row) -> None:
    """An empty column at the edge is harmless, unless it has a name."""
    named = next((row for row in above[::-1] if row.span[1] > start + 1), None)
    if named is None:
        return
    if above[-1].span == (start, start + 1) and is_word(first.cells[start]):
        label = str(above[-1].cells[start])  # pandas puts the name of an index there
        levels = sum(row.span[1] == first.span[1] for row in above)  # of a MultiIndex
        plain = levels == 1 and (named.cells[start] == "" or first.span[1] == start + 2)
        if plain and not LABEL.fullmatch(label.lower()):
            raise InputError(f"{origin.at(above[-1].line)}: the row '{label}' has no numbers")
    padded = named.span[1] <= len(first.cells) or origin.delimiter is None
    for column, name in enumerate(named.cells if padded and len(named.filled) > 1 else ()):
        if name != "" and not start <= column < first.span[1]:
            raise InputError(
                f"{origin.at(first.line)}, column {column + 1}: there is no number under "
                f"'{name}'. Fill that column, or remove it"
            )


def _left_out(grid: Grid, origin: Origin, above: list[Row], gaps: list[Row], body: range) -> None:
    """An empty row, or a heading, may stand for values. So may a blank line in one column."""
    one_column = grid.values.shape[1] == 1
    if one_column and above and not grid.heading.endswith("="):  # MATLAB leaves a line free
        body = range(above[-1].line, body.stop)
        if re.search(r"\d[.,]\d+$", grid.heading):
            grid.doubts.append(f"{origin.at(body.start)}, {grid.heading!r}, is read as a heading")
    shown = one_column or origin.delimiter is None
    if gap := next((gap for gap in gaps if gap.line in body and (shown or gap.cells)), None):
        grid.doubts.append(
            f"{origin.at(gap.line)}, is empty and is left out. If values are missing there, "
            "fill them in"
        )


def read_grid(rows: Iterator[Row], origin: Origin, max_entries: int) -> Grid:
    """Rows may be empty. They are read one at a time, so that a table takes little memory."""
    comments: list[Row] = []
    gaps: list[Row] = []  # where runs of empty rows begin

    def filled_rows() -> Iterator[Row]:
        previous = Row(0, [])
        for row in rows:
            if row.comment:
                comments.append(row)
            elif row.filled:
                yield row
            elif previous.filled:
                gaps.append(row)
            previous = row

    rest = filled_rows()
    above, body = split(list(itertools.islice(rest, HEAD_ROWS)))
    if not body:
        raise NoNumbersError(f"{origin.name} holds no numbers")
    first, spaced = body[0], origin.delimiter == " "
    start, end = min(row.span[0] for row in body), first.span[1]
    _check_margins(origin, above, start, first)
    heading = heading_of(above, [x for x in comments if x.line < first.line], start, end, spaced)
    names, title = names_of(heading, body, start, spaced or not above)
    index = bool(names) and heading[0] == ""  # as pandas writes it, with labels of any kind
    count = _text_columns(first.cells[start:end], names, index)
    texts: list[dict[Cell, int]] = [{} for _ in range(count)]

    parts, whole = array.array("d"), bytearray()
    points, narrow, last = False, True, first
    commas: set[bool] = set()  # whether the numbers with a comma could be thousands
    for height, last in enumerate(itertools.chain(body, rest), 1):
        begins, ends = last.span
        if begins < start or ends != end:
            advice = ". For decimal commas, use points" * (origin.delimiter == "," and end <= 2)
            raise InputError(
                f"{origin.at(last.line)}, has {ends - min(begins, start)} value(s), and those "
                f"before it have {end - start}{advice}"
            )
        if height * (end - start - 1) > max_entries or height > max_entries:  # labels aside
            check_size(f"{origin.name} by line {last.line}", (height, end - start), max_entries)
        narrow &= start > 0 or len(last.cells) > end
        for column, cell in enumerate(last.cells[start:end]):
            value = number(cell)
            if column < count:
                if not is_text(cell) and (column or not index):  # so the first was no label
                    raise _not_a_number(origin, first, start + column)
                if SUMMARY.fullmatch(str(cell)):
                    raise InputError(f"{origin.name} has a row '{cell}' of totals: remove it")
                if value is None or not cmath.isfinite(value):
                    value = complex(texts[column].setdefault(cell, len(texts[column])))
            elif isinstance(cell, str):
                points |= "." in cell
                if "," in cell:
                    commas.add(bool(THOUSANDS.fullmatch(cell)))
                if points and commas and not is_word(cell):
                    where = origin.at(last.line)
                    raise InputError(f"{where}: the numbers have both . and , so use . alone")
            if value is None:
                raise _not_a_number(origin, last, start + column)
            parts.extend((value.real, value.imag))
            whole.append(is_integer(cell))
    doubts = []
    if commas == {True} and origin.delimiter != ";":
        text = f"the commas in the numbers of {origin.name} may be decimal or mark thousands"
        if origin.delimiter in (",", None):
            raise InputError(f"{text}: save it with decimal points, and no other marks")
        doubts.append(f"{text}. They are read as decimal")
    for labels, name in zip(texts, names, strict=False):  # such as ue2 above ue1
        numbers = [numbers_in(str(label)) for label in labels]
        if axis_word(name) and numbers != sorted(numbers):
            doubts.append(f"{origin.name} {DISORDER}")
    if narrow and origin.delimiter and len(heading) < 2:
        doubts.append(f"{origin.name} has an empty column at its edge, which is left out")
    if not names and not spaced and sum(map(bool, heading)) > 1:
        doubts.append(f"{origin.name} has {len(heading)} names above {end - start} columns")
    values = np.frombuffer(parts, np.complex128).reshape(-1, end - start)
    counts, said = np.frombuffer(whole, np.bool_).reshape(values.shape), " ".join(heading).strip()
    parenthesised = str(last.cells[end - 1]).endswith("j)")
    grid = Grid(values, counts, count, said, names, title, not above, parenthesised, doubts)
    if index and (values[:, 0] != values[:, 0].real.round()).any():
        doubts.append(
            f"the first column of {origin.name} has no name, so it is left out as an index. If it "
            "holds values, name it"
        )
    _left_out(grid, origin, above, gaps, range(first.line, last.line))
    return grid


def _not_a_number(origin: Origin, row: Row, column: int) -> InputError:
    cell = str(row.cells[column])
    advice = ". Remove any column of notes" * is_word(cell)
    if cell.startswith("="):
        advice = ". This formula was never computed: open the file in a spreadsheet, recalculate"
        advice += " it, and save it"
    return InputError(
        f"{origin.at(row.line)}, column {column + 1}: {cell[:40]!r} is not a number such as 0.5, "
        f"1e-7 or 1.5-2i{advice}"
    )
