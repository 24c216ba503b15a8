"""Excel's workbooks, with one table on a sheet. openpyxl reads the cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cache, partial
from pathlib import Path
from typing import Any

from robustbf.base.refusals import check_size
from robustbf.files.tables.cells import Cell
from robustbf.files.tables.grid import NoNumbersError, Origin, read_grid
from robustbf.files.tables.head import Row
from robustbf.files.tables.readings import as_array
from robustbf.files.tree import TEXT, Claim, Group, Node

SAMPLE_BYTES = 2**20
CELL_COST = 16  # in entries; a sheet within the usual limit then takes minutes, and not hours


def _check_file_size(path: Path, max_entries: int) -> None:
    """From the start of each part's XML. The extent that a sheet declares is often wrong."""
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            if part.file_size > SAMPLE_BYTES and part.filename.endswith(".xml"):
                with archive.open(part) as stream:
                    sample = stream.read(SAMPLE_BYTES)
                found = sum(map(sample.count, (b"v>", b"is>", b"si>"))) // 2  # values and texts
                cells = found * part.file_size // SAMPLE_BYTES
                what = f"a sheet of {path}, at {CELL_COST} entries a cell,"
                check_size(what, (cells, CELL_COST), max_entries)


def _never_computed(path: Path) -> bool:
    """A library that cannot compute formulas stores 0 for them, and asks the spreadsheet to."""
    with zipfile.ZipFile(path) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(x)) for x in books)


def _cell(value: Any, formula: Any, *, stale: bool) -> Cell:
    """A formula that has no value stays text."""
    if value is None or (stale and value == 0 and formula != 0):
        return "" if formula is None else str(getattr(formula, "text", formula))
    return value if type(value) in (int, float) else str(value).strip()


def _rows(sheets: list[Any], *, stale: bool) -> Iterator[Row]:
    for sheet in sheets:
        sheet.reset_dimensions()
    rows = zip(*(sheet.iter_rows(values_only=True) for sheet in sheets), strict=True)
    for index, (values, formulas) in enumerate(rows, 1):
        yield Row(index, list(map(partial(_cell, stale=stale), values, formulas)))


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    import openpyxl

    _check_file_size(path, max_entries)

    def opened(*, values: bool) -> Any:
        stream = stack.enter_context(path.open("rb"))
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=values)
        return stack.enter_context(closing(book))

    books, stale = (opened(values=True), opened(values=False)), _never_computed(path)

    def table(title: str) -> Node:
        origin = Origin(f"'{title}' in {path}", None)
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = _rows([book[title] for book in books], stale=stale)
                grid = read_grid(rows, origin, max_entries)
        except NoNumbersError:
            return TEXT
        return as_array([grid], origin.name)

    sheets = {sheet.title: cache(partial(table, sheet.title)) for sheet in books[0].worksheets}
    return Group(sheets, refused=Claim.ALWAYS)
