"""Where a table's numbers are: below its titles and its heading, and inside its margins."""

import array
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from robustbf.errors import InputError, check_size
from robustbf.files.tables.cells import Cell, counts_from, is_integer, is_word, number

HEAD_ROWS = 32  # within which the heading is looked for
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Row:
    line: int  # from 1
    cells: list[Cell]
    quoted: bool = False  # its first cell is in quotes, as R writes names
    comment: bool = False  # it may still be the heading, as NumPy writes one

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def span(self) -> tuple[int, int]:
        """The columns from its first filled cell to its last."""
        used = [column for column, cell in enumerate(self.cells) if cell != ""]
        return used[0], used[-1] + 1


@dataclass(frozen=True)
class Origin:
    """The file or the sheet that rows come from."""

    name: str
    delimiter: str | None  # None in a worksheet

    def at(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}"


@dataclass
class Grid:
    values: NDArray[np.complex128]  # a column of words holds their order of first appearance
    integer: NDArray[np.bool_]  # which cells are written as counts
    words: list[dict[Cell, int]]  # of the first columns, if they hold any
    heading: Row | None  # cut to the same first column
    parenthesised: bool  # the last number is, as pandas writes a complex one
    doubts: list[str] = field(default_factory=list)


class NoNumbersError(InputError):
    """A table of text alone."""


def _numbered_heading(row: Row, below: list[Row]) -> bool:
    """Column numbers after a corner, such as pandas's ",0,1" or "user,0,1"."""
    below = [other for other in below if len(other.filled) > 1]
    if not below or (start := below[0].span[0]) > row.span[0]:
        return False
    corner, *rest = row.cells[start : row.span[1]]
    if not rest or not (counts_from(0, rest) or counts_from(1, rest)):
        return False
    if corner == "" or not is_word(corner):
        return corner == ""
    # Above a column of words, it may be the first labelled row of an integer table.
    return not is_word(below[0].cells[start]) or not all(map(is_integer, below[0].filled[1:]))


def _rows_above_the_numbers(head: list[Row]) -> int:
    count = widest_with_numbers = 0
    for index, row in enumerate(head):
        filled, below = row.filled, head[index + 1 :]
        names = any(map(is_word, filled)) and all(is_word(x) or x == "-" for x in filled)
        if names or _numbered_heading(row, below):
            if len(filled) <= widest_with_numbers:
                break
            count, widest_with_numbers = index + 1, 0
        elif len(filled) == 1 and below and re.search(r"[A-Za-z]{3}", str(filled[0])):
            if number(filled[0]) is not None or len(below[-1].filled) == 1:
                break
            count = count if widest_with_numbers else index + 1  # a title such as "3GPP drops"
        elif all(number(cell) is not None for cell in filled):
            break
        else:  # a labelled row, or one such as "seed,3" above a wider heading
            widest_with_numbers = max(widest_with_numbers, len(filled))
    return count


def _heading(above: list[Row], comments: list[Row], start: int, end: int) -> Row | None:
    """The names of the columns. Where several rows name them all, their words are joined."""
    naming = [row for row in above if len(row.filled) > 1 and row.span[1] >= end - 1]
    if naming and naming[-1].span[1] == end:
        rows = [row.cells[start:end] for row in naming if row.span[1] == end]
        if above[-1].span == (start, start + 1):  # pandas puts an index's name on its own row
            rows = [["", *cells[1:]] for cells in rows] + [above[-1].cells[start : start + 1]]
        columns = itertools.zip_longest(*rows, fillvalue="")
        return Row(naming[-1].line, [" ".join(map(str, x)).strip() for x in columns])
    if above:
        row = naming[-1] if naming else above[-1]
        return Row(row.line, row.cells[start : row.span[1]], row.quoted) if row.filled else None
    return next((row for row in comments[-1:] if len(row.cells) == end - start), None)


def _check_margins(grid: Grid, origin: Origin, above: list[Row], first: Row, narrow: bool) -> None:
    """An empty column at the edge is harmless, unless it stands for missing values."""
    start, end = first.span
    named = next((row for row in above[::-1] if len(row.filled) > 1), None)
    padded = named and (named.span[1] <= len(first.cells) or origin.delimiter is None)
    for column, name in enumerate(named.cells if named and padded else ()):
        if name != "" and not start <= column < end:
            raise InputError(
                f"{origin.at(first.line)}, column {column + 1}: there is no number under "
                f"'{name}'. Fill that column, or remove it"
            )
    if narrow and origin.delimiter and not named:
        grid.doubts.append(
            f"{origin.name} has an empty column at its edge, so {end - start} column(s) are read. "
            "If values are missing there, fill them in"
        )


def _check_marks(grid: Grid, origin: Origin, commas: set[bool]) -> None:
    if commas == {True} and origin.delimiter != ";":
        text = f"the commas in the numbers of {origin.name} may be decimal or mark thousands"
        if origin.delimiter in (",", None):
            raise InputError(f"{text}: save it with decimal points, and no other marks")
        grid.doubts.append(f"{text}. They are read as decimal")


def _check_left_out(
    grid: Grid, origin: Origin, above: list[Row], gaps: list[Row], body: range
) -> None:
    """An empty row, or a heading, may stand for values. So may a blank line in one column."""
    one_column = grid.values.shape[1] == 1
    if one_column and above:
        body = range(above[-1].line, body.stop)
        if re.search(r"\d[.,]\d+$", text := str(above[-1].filled[-1])):
            grid.doubts.append(f"{origin.at(above[-1].line)}, {text!r}, is read as a heading")
    for gap in gaps:
        if gap.line in body and (one_column or gap.cells or origin.delimiter is None):
            grid.doubts.append(
                f"{origin.at(gap.line)}, is empty and is left out. If values are missing there, "
                "fill them in"
            )
            break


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
    head = list(itertools.islice(rest, HEAD_ROWS))
    count = _rows_above_the_numbers(head)
    if count == len(head):
        raise NoNumbersError(f"{origin.name} holds no numbers")
    above, first = head[:count], head[count]
    start, end = min(row.span[0] for row in head[count:]), first.span[1]
    heading = _heading(above, [row for row in comments if row.line < first.line], start, end)
    labels = itertools.takewhile(is_word, first.cells[start : end - 1])
    words: list[dict[Cell, int]] = [{} for _ in labels]

    parts, integer = array.array("d"), bytearray()
    points, narrow, last = False, True, first
    commas: set[bool] = set()  # whether the numbers with a comma could be thousands
    for height, last in enumerate(itertools.chain(head[count:], rest), 1):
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
            if column < len(words):
                if not is_word(cell):  # so the word in the first row was no label either
                    raise _not_a_number(origin, first, start + column)
                value = complex(words[column].setdefault(cell, len(words[column])))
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
            integer.append(is_integer(cell))
    values = np.frombuffer(parts, np.complex128).reshape(-1, end - start)
    counts = np.frombuffer(integer, np.bool_).reshape(values.shape)
    grid = Grid(values, counts, words, heading, str(last.cells[end - 1]).endswith("j)"))
    _check_margins(grid, origin, above, first, narrow)
    _check_marks(grid, origin, commas)
    _check_left_out(grid, origin, above, gaps, range(first.line, last.line))
    return grid


def _not_a_number(origin: Origin, row: Row, column: int) -> InputError:
    cell = str(row.cells[column])
    advice = ". Remove any column of notes" * is_word(cell)
    if cell.startswith("="):
        advice = ". Save the file from a spreadsheet, which stores a formula's value"
    return InputError(
        f"{origin.at(row.line)}, column {column + 1}: {cell[:40]!r} is not a number such as 0.5, "
        f"1e-7 or 1.5-2i{advice}"
    )
