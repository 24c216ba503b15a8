"""MATLAB's formats up to v7. SciPy reads the values.

The headers are walked here, since `whosmat` neither looks into cells and structs, whose sizes
must be known before they are loaded, nor survives a string, a datetime or a table.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from robustbf.base.refusals import check_size
from robustbf.files import tree
from robustbf.files.tree import Cell, Group, Node, Numbers

COMPRESSED, LOGICAL_FLAG, BLOCK = 15, 0x200, 2**16
CELL, STRUCT, CHAR, SPARSE, FUNCTION, OPAQUE = 1, 2, 4, 5, 16, 17
NUMERIC = range(6, 16)


class Variable:
    """The headers of one top-level variable, read in one pass in which the values are skipped."""

    def __init__(self, stream: IO[bytes], order: str, max_entries: int) -> None:
        self.stream, self.order, self.max_entries = stream, order, max_entries
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        self.offset, self.end = stream.tell(), stream.tell() + size
        self.inflater = zlib.decompressobj() if kind == COMPRESSED else None
        self.position = self.entries = 0
        self.size = self.integers(self.read(8))[1] if self.inflater else size
        self.flags, self.shape, self.name = self.header()

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            waiting = self.inflater.unconsumed_tail if self.inflater else b""
            if not waiting:
                self.stream.seek(self.offset)
                wanted = BLOCK if self.inflater else count - len(data)
                waiting = self.stream.read(max(0, min(wanted, self.end - self.offset)))
                self.offset += len(waiting)
            more = (
                self.inflater.decompress(waiting, count - len(data)) if self.inflater else waiting
            )
            if not waiting and not more:
                raise EOFError("a variable ends early")
            data += more
        self.position += count
        return data

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def element(self) -> bytes:
        """A short data element, such as a name."""
        tag = self.read(8)
        kind, size = self.integers(tag)
        if kind >> 16:  # up to four bytes are packed into the tag
            return tag[4 : 4 + (kind >> 16)]
        if size > 2**24:
            raise ValueError("a header is damaged")
        return self.read(size + -size % 8)[:size]

    def header(self) -> tuple[int, tuple[int, ...], str]:
        flags = self.integers(self.element())[0]
        shape = () if flags & 0xFF == OPAQUE else self.integers(self.element())
        return flags, shape, self.element().decode("latin-1")

    def node(self, flags: int, shape: tuple[int, ...], load: Callable[[], Any]) -> Node:
        kind = flags & 0xFF
        if kind == OPAQUE:
            self.element()  # the type system's name comes before the class's
            return tree.matlab_object(self.element().decode("latin-1"))
        self.entries += math.prod(shape) * (kind != SPARSE)
        if 0 in shape:
            return tree.EMPTY
        if kind in NUMERIC:
            numbers = Numbers(shape, load, matlab=True)
            return tree.logical(numbers) if flags & LOGICAL_FLAG else numbers
        if kind not in (CELL, STRUCT):
            others = {CHAR: tree.TEXT, SPARSE: tree.SPARSE}
            return others.get(kind) or tree.matlab_object(
                "function_handle" if kind == FUNCTION else "unknown"
            )
        count = tree.check_cell(shape, self.max_entries)

        def item(index: int, field: str | None = None) -> Any:
            held = load()[np.unravel_index(index, shape, order="F")]
            return held if field is None else held[field]

        if kind == CELL:
            return Cell(shape, [self.inner(partial(item, index)) for index in range(count)])
        (width,), names = self.integers(self.element()), self.element()
        fields = [
            names[i : i + width].split(b"\0")[0].decode() for i in range(0, len(names), width or 1)
        ]
        items: list[Node] = [
            Group.of({field: self.inner(partial(item, index, field)) for field in fields}, ".")
            for index in range(count)
        ]
        return items[0] if count == 1 else Cell(shape, items)

    def inner(self, load: Callable[[], Any]) -> Node:
        size = self.integers(self.read(8))[1]
        end = self.position + size
        node = self.node(*self.header()[:2], load) if size else tree.EMPTY
        while self.position < end:
            self.read(min(BLOCK, end - self.position))
        return node


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    import scipy.io

    stream = stack.enter_context(path.open("rb"))

    @cache
    def load(name: str, variable: Variable | None = None) -> Any:
        if variable:  # a cell or a struct is loaded whole
            entries = max(variable.entries, variable.size // 32)
            check_size(f"the whole of '{name}' in {path}", [entries], max_entries)
        stream.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects among the other variables
            return scipy.io.loadmat(stream, variable_names=[name])[name]

    if scipy.io.matlab.matfile_version(stream)[0] == 0:  # v4 has plain matrices alone
        others = {"char": tree.TEXT, "sparse": tree.SPARSE}
        return Group.of(
            {
                name: others.get(kind) or Numbers(shape, partial(load, name), matlab=True)
                for name, shape, kind in scipy.io.whosmat(stream)
            }
        )
    stream.seek(126)
    order = {b"IM": "<", b"MI": ">"}[stream.read(2)]
    members: dict[str, Callable[[], Node]] = {}
    while stream.tell() < path.stat().st_size:
        found = Variable(stream, order, max_entries)
        if found.end > path.stat().st_size:
            raise EOFError(f"'{found.name}' ends early")
        if found.name:  # the one without a name holds the insides of objects
            values = partial(load, found.name, found)
            members[found.name] = cache(partial(found.node, found.flags, found.shape, values))
        stream.seek(found.end)
    return Group(members)
