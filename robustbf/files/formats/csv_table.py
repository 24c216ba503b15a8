"""One table of real or complex numbers, as MATLAB, NumPy, pandas, R and spreadsheets write it."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from robustbf.errors import InputError
from robustbf.files.tables.cells import Cell, is_word, number
from robustbf.files.tables.columns import as_array
from robustbf.files.tables.grid import HEAD_ROWS, Origin, Row, read_grid
from robustbf.files.text import encoding
from robustbf.files.tree import Group

COMMENT = re.compile(r"%|\"?sep=|#(?!N/A|#+($|[,;\t])|[A-Z/0]+[!?]|[,;\t])")  # but not #DIV/0!
SAMPLES, SAMPLE_BYTES = 16, 2**16  # from which the size of a large file is estimated
HEAD_CHARACTERS = 2**20
REAL = r"\d+(,\d+)?(e[-+]?\d+)?"
WITH_COMMAS = re.compile(rf"\(?[-+]?{REAL}([-+]{REAL}[ij]|[ij])?\)?", re.IGNORECASE)
# Two columns of integers are not written 1,05 or -0,5, and hardly 1,234567.
FRACTION = re.compile(r"\d,0\d|-0,|,.*,|^-?\d{1,3},\d{5,}[1-9]")


def _stripped(line: str) -> str:
    return line.strip(" \n\x1a\0\ufeff")


def _delimiter(head: list[str]) -> str:
    last = next((line for line in reversed(head) if re.search(r"\d", line)), "")
    last = re.sub(r'"[^"]*"', "0", last).strip()
    if mark := next((mark for mark in ";\t|" if mark in last), None):
        return mark
    if " " in last and all(map(WITH_COMMAS.fullmatch, last.split())):
        return " "
    spaced = number(last) is None or re.search(r"\d +[-+]?\d", last)
    return " " if spaced and "," not in last else ","


def _one_column(head: list[str]) -> bool | None:
    """Whether lines such as 1,5 are numbers with decimal commas. None if they may be either."""
    lines = list(itertools.dropwhile(lambda line: all(map(is_word, line.split(","))), head))
    two_names = len(lines) < len(head) and "," in head[-len(lines) - 1]
    if two_names or not all(map(WITH_COMMAS.fullmatch, lines)):
        return False
    split = [line for line in lines if "," in line]
    below_one = len(split) > 1 and all(line.startswith("0,") for line in split)
    if any(map(FRACTION.search, split)) or (below_one and max(map(len, split)) > len("0,5")):
        return True
    return None if len(split) > 1 or (split and split[0][0] == "0") else False


def _check_file_size(path: Path, delimiter: str, max_entries: int) -> None:
    """Counting every number of a huge file would take minutes."""
    size, found = path.stat().st_size, 0
    if size <= SAMPLES * SAMPLE_BYTES:
        return
    with path.open("rb") as stream:
        for index in range(SAMPLES):
            stream.seek(index * size // SAMPLES)
            found += len(re.findall(rf"\d[^{delimiter}\r\n]*".encode(), stream.read(SAMPLE_BYTES)))
    if not found:
        raise InputError(f"{path} holds no numbers")
    estimate = found * size // (SAMPLES * SAMPLE_BYTES)
    if estimate > max_entries:
        raise InputError(
            f"{path} holds about {estimate:,} numbers in its {size / 1e6:,.0f} MB, past the limit "
            f"of {max_entries:,}. Split it, or raise max_entries; a .npy file is read much faster"
        )


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    for index, line in enumerate(map(_stripped, lines), 1):
        if COMMENT.match(line):
            line = line.lstrip("#% ")
            names: list[Cell] = list(line.split(delimiter if delimiter in line.strip() else None))
            yield Row(index, [str(name).strip() for name in names if name], comment=True)
        elif line:
            (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            yield Row(index, [cell.strip() for cell in cells], quoted=line[0] == '"')
        else:
            yield Row(index, [])


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    # Numbers are ASCII, so a code page can only garble a heading.
    stream = stack.enter_context(path.open(encoding=encoding(path), errors="replace"))
    lines = map(_stripped, stream.read(HEAD_CHARACTERS).split("\n"))
    head = [line for line in lines if line and not COMMENT.match(line)]
    head = head[: max(1, len(head) - bool(stream.read(1)))]  # the last may be cut
    delimiter = _delimiter(head[:HEAD_ROWS])
    one_column = delimiter == "," and _one_column([line.strip() for line in head])
    delimiter = ";" if one_column else delimiter
    _check_file_size(path, delimiter, max_entries)
    stream.seek(0)
    grid = read_grid(_rows(stream, delimiter), Origin(str(path), delimiter), max_entries)
    if one_column is None:
        grid.doubts.append(
            f"{path} is read as two columns. If it is one column with decimal commas, save it "
            "with decimal points; if not, writing 1.0 for 1 says so"
        )
    return Group.of({"": as_array(grid, str(path))})
