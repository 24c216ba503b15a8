"""The text format that Octave's `save` writes by default. No maintained library reads it."""

import math
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from robustbf.files import tree
from robustbf.files.tree import Cell, Group, Node, Numbers, Unread

KEYWORD = re.compile(rb"[#%] (\w+): ?(.*?)\s*$")
SEPARATORS = bytes.maketrans(b"(),", b"   ")


def recognised(head: bytes) -> bool:
    return bool(re.search(rb"^[#%] name: .*\n[#%] type: ", head, re.MULTILINE))


def unread_type(kind: str) -> Unread | None:
    """What a variable of this Octave type is, if it is not numeric."""
    if "sparse" in kind or "permutation" in kind:
        return tree.SPARSE
    if "string" in kind or "bool" in kind or "null" in kind:
        return tree.LOGICAL if "bool" in kind else tree.TEXT
    if kind.endswith(("matrix", "scalar")):
        return None
    return tree.matlab_object(kind.replace(" ", "_"))


def range_numbers(base: float, limit: float, step: float) -> Numbers:
    count = max(0, math.floor((limit - base) / step * (1 + 1e-15)) + 1) if step else int(limit)
    return Numbers((1, count), lambda: base + step * np.arange(count)[None], matlab=True)


class Parser:
    def __init__(self, stream: IO[bytes], max_entries: int) -> None:
        self.stream, self.max_entries = stream, max_entries

    def keyword(self, name: str) -> str | None:
        """The value of the next "# name: value" line, which is left alone if it has another."""
        while True:
            before, line = self.stream.tell(), self.stream.readline()
            if not line or (found := KEYWORD.match(line)):
                break
        if line and found and found[1].decode() == name:
            return found[2].decode()
        self.stream.seek(before)
        return None

    def count(self, name: str) -> int:
        return int(self.keyword(name) or 0)

    def shape(self) -> tuple[tuple[int, ...], bool]:
        """The shape, and whether the values come row by row."""
        if self.keyword("ndims"):
            return tuple(map(int, self.stream.readline().split())), False
        return (self.count("rows"), self.count("columns")), True

    def variables(self, count: float = math.inf) -> list[tuple[str, Node]]:
        found: list[tuple[str, Node]] = []
        while len(found) < count:
            name = self.keyword("name")
            if name is None and not self.stream.readline():  # else a keyword of an unread type
                if count < math.inf:
                    raise EOFError("a cell or a struct ends early")
                break
            if name is not None:
                found.append(
                    (name, self.node((self.keyword("type") or "").removeprefix("global ")))
                )
        return found

    def node(self, kind: str) -> Node:
        if kind == "cell":
            shape = self.shape()[0]
            items = self.variables(tree.check_cell(shape, self.max_entries))
            return Cell(shape, [item for _, item in items])
        if kind in ("struct", "scalar struct"):  # a struct array's fields are cell arrays
            self.shape()
            return Group.of(dict(self.variables(self.count("length"))), ".")
        if "range" in kind:
            self.stream.readline()
            return range_numbers(*map(float, self.stream.readline().split()[:3]))
        if kind != "bool matrix" and (unread := unread_type(kind)):
            self.skip(kind)
            return unread
        shape, by_rows = ((1, 1), True) if kind.endswith("scalar") else self.shape()
        read = partial(self.values, self.stream.tell(), kind, shape, by_rows)
        if 0 in shape:
            return tree.EMPTY
        numbers = Numbers(shape, read, matlab=True)
        return tree.logical(numbers) if kind == "bool matrix" else numbers

    def skip(self, kind: str) -> None:
        """Pass what could be taken for the next variable."""
        if "string" in kind:
            for _ in range(self.count("elements")):
                length = self.count("length")
                self.stream.seek(length, 1)
        elif not kind.endswith("matrix"):  # objects and closures hold variables of their own
            self.keyword("classname")
            self.variables(self.count("length"))

    def values(self, offset: int, kind: str, shape: tuple[int, ...], by_rows: bool) -> NDArray:
        self.stream.seek(offset)
        count = (min(shape) if "diagonal" in kind else math.prod(shape)) * (1 + ("complex" in kind))
        values, filled = np.empty(count), 0
        while filled < count:
            line = self.stream.readline()
            if not line.endswith(b"\n"):  # a cut in the last number would pass for a number
                raise EOFError("a matrix ends early")
            words = line.translate(SEPARATORS).replace(b"NA", b"nan").split()
            values[filled : filled + len(words)] = [float(word) for word in words]
            filled += len(words)
        numbers = values.view(np.complex128) if "complex" in kind else values
        if "diagonal" in kind:
            matrix = np.zeros(shape, numbers.dtype)
            np.fill_diagonal(matrix, numbers)
            return matrix
        return numbers.reshape(shape, order="C" if by_rows else "F")


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    return Group.of(dict(Parser(stack.enter_context(path.open("rb")), max_entries).variables()))
