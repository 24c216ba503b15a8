"""One table of real or complex numbers, as MATLAB, NumPy, pandas, R and spreadsheets write it."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from robustbf.base.refusals import InputError
from robustbf.files.tables.cells import Cell, is_word, number
from robustbf.files.tables.grid import Origin, read_grid
from robustbf.files.tables.head import HEAD_ROWS, UNDERLINE, Row
from robustbf.files.tables.readings import as_array
from robustbf.files.text import encoding
from robustbf.files.tree import Group

COMMENT = re.compile(r"%|\"?sep=|#(?!N/A|#+($|[,;\t])|[A-Z/0]+[!?]|[,;\t])")  # but not #DIV/0!
SAMPLES, SAMPLE_BYTES = 16, 2**16  # from which the size of a large file is estimated
HEAD_CHARACTERS = 2**20
REAL = r"\d+(,\d+)?(e[-+]?\d+)?"
WITH_COMMAS = re.compile(rf"\(?[-+]?{REAL}([-+]{REAL}[ij]|[ij])?\)?", re.IGNORECASE)
DECIMAL = re.compile(r"\d,0\d|-0,|,.*,")  # two integers are not written 1,05 or -0,5
FRACTION = re.compile(r"^-?\d{1,3},\d{5,}[1-9]")
SPACED_SIGN = re.compile(r"(?<=\d) +([-+]) +(?=[\d.]+(e[-+]?\d+)?[ij])")  # MATLAB's 1 + 2i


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


def _commas(head: list[str]) -> list[tuple[str, bool]]:
    """Lines such as 1,5 hold two numbers or one: the delimiters that fit, and which are spare."""
    lines = list(itertools.dropwhile(lambda line: all(map(is_word, line.split(","))), head))
    two_names = len(lines) < len(head) and "," in head[-len(lines) - 1]
    split = [line for line in lines if "," in line]
    if two_names or not split or not all(map(WITH_COMMAS.fullmatch, lines)):
        return [(",", False)]
    below_one = len(split) > 1 and all(line.startswith("0,") for line in split)
    likely = any(map(FRACTION.search, split)) or (below_one and max(map(len, split)) > len("0,5"))
    if any(map(DECIMAL.search, split)) or (likely and split != lines):
        return [(";", False)]
    if likely:
        return [(";", False), (",", False)]
    return [(",", False), *[(";", True)] * (len(split) > 1 or split[0][0] == "0")]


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
        elif line == '""':  # as pandas writes a missing value in a single column
            yield Row(index, ["nan"])
        elif line:
            line = SPACED_SIGN.sub(r"\1", line) if delimiter == " " else line
            (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            yield Row(index, [cell.strip() for cell in cells], quoted=line[0] == '"' != line[-1])
        else:
            yield Row(index, [])


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    # Numbers are ASCII, so a code page can only garble a heading.
    stream = stack.enter_context(path.open(encoding=encoding(path), errors="replace"))
    lines = map(_stripped, stream.read(HEAD_CHARACTERS).split("\n"))
    head = [x for x in lines if x and not (COMMENT.match(x) or UNDERLINE.fullmatch(x))]
    head = head[: max(1, len(head) - bool(stream.read(1)))]  # the last may be cut
    delimiter = _delimiter(head[:HEAD_ROWS])
    ways = _commas([line.strip() for line in head]) if delimiter == "," else [(delimiter, False)]
    grids = []
    for mark, spare in ways:
        _check_file_size(path, mark, max_entries)
        stream.seek(0)
        grid = read_grid(_rows(stream, mark), Origin(str(path), mark), max_entries)
        grids.append(replace(grid, key="decimal" * (mark != delimiter), spare=spare))
    return Group.of({"": as_array(grids, str(path))})
