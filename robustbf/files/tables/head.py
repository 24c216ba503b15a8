"""Where a table's numbers begin, and which of the text above them may name its columns."""

import itertools
import re
from dataclasses import dataclass

from robustbf.files.tables.cells import Cell, counts_from, is_integer, is_word, number
from robustbf.files.tables.names import LABEL, NUMBERED

HEAD_ROWS = 32  # within which the heading is looked for
UNDERLINE = re.compile(r"[-=_~*+:|]{2,}")


@dataclass(frozen=True)
class Row:
    line: int  # from 1
    cells: list[Cell]
    quoted: bool = False  # its first cell alone is in quotes, as R writes a row's name
    comment: bool = False  # it may still be the heading, as NumPy writes one

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def span(self) -> tuple[int, int]:
        """The columns from its first filled cell to its last."""
        used = [column for column, cell in enumerate(self.cells) if cell != ""]
        return used[0], used[-1] + 1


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
    if LABEL.fullmatch(str(corner).lower()):
        return True
    # Above a column of words, it may be the first labelled row of an integer table.
    return not is_word(below[0].cells[start]) or not all(map(is_integer, below[0].filled[1:]))


def split(head: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, without underlines, and the rest."""
    head = [
        row
        for before, row in itertools.pairwise([Row(0, []), *head])
        if not all(UNDERLINE.fullmatch(str(cell)) for cell in row.filled)
        or not (all(map(is_word, before.filled)) or _numbered_heading(before, head[-1:]))
    ]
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
    return head[:count], head[count:]


def heading_of(
    above: list[Row], comments: list[Row], start: int, end: int, spaced: bool
) -> list[str]:
    """The cells above the columns. Where several rows name them all, their words are joined."""
    if spaced and above and len(above[-1].cells) == end:  # an upper row of names repeats some
        above = [row for row in above[:-1] if len(set(row.cells)) < len(row.cells)] + above[-1:]
    naming = [row for row in above if len(row.filled) > 1 and row.span[1] >= end - 1]
    naming += [row for row in above[-1:] if row.span == (end - 1, end) and start < end - 1]
    rows = [row.cells[start:end] for row in naming if row.span[1] == end]
    if not naming or naming[-1].span[1] != end:
        rows = [row.cells[start : row.span[1]] for row in (naming or above)[-1:]]
        rows = rows or [row.cells for row in comments[-1:] if len(row.cells) == end - start]
    elif above[-1].span == (start, start + 1):  # pandas puts an index's name on its own row
        rows = [["", *cells[1:]] for cells in rows] + [above[-1].cells[start : start + 1]]
    return [" ".join(map(str, x)).strip() for x in itertools.zip_longest(*rows, fillvalue="")]


def names_of(
    heading: list[str], body: list[Row], start: int, title: bool
) -> tuple[list[str], bool]:
    """One for each column or none, and whether they may still be the words of a title."""
    names, width = [name.lower() for name in heading], body[0].span[1] - start
    first = [row.cells[start] for row in body if len(row.cells) > start]
    if len(names) == width - 1 and any(names[:1]):  # R and pandas put no name above the labels
        if body[0].quoted or is_word(first[0]):
            names, title = ["", *names], not body[0].quoted
        elif len(names) > 1 and (counts_from(0, first) or counts_from(1, first)):
            names, title = ["index", *names], True
    if len(names) != width or names[-1].endswith("="):  # MATLAB's H =
        return [], True
    of_values = [name for name in names if not LABEL.fullmatch(name)]
    return names, title and not (of_values and all(map(NUMBERED.search, of_values)))
