"""The contents of a file as a tree whose arrays are not read yet."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError, check_size

Index = tuple[slice, ...]
CELL_COST = 128  # an element of a cell array takes the memory of this many entries
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Table:
    """What is known of one reading of a CSV file or a worksheet."""

    key: str  # with which the user chooses it
    spare: bool  # nothing in the file speaks for it, so it serves only if no other fits
    doubts: tuple[str, ...]  # what looks amiss
    joined: bool  # from columns of real and imaginary parts
    as_filed: "Numbers | None"  # with its columns of labels, for picking a column by its number
    decibels: bool  # its heading says so
    axes: tuple[str, ...]  # our words for its first axes, where its labels give them


@dataclass(frozen=True)
class Numbers:
    shape: tuple[int, ...]  # as its author saw it
    read: Callable[[], NDArray]
    matlab: bool = False  # MATLAB drops trailing axes of length 1
    read_part: Callable[[Index], NDArray] | None = None  # if the format can read less than all
    identity: Hashable = None  # what the names of a linked array share
    from_cell: bool = False
    note: str = ""  # how it was found, for messages
    table: Table | None = None
    others: tuple["Numbers", ...] = ()  # more readings of the same table


class Claim(IntEnum):
    """The most axes of an array that a variable could be standing in for."""

    NONE = -1  # text, dates, flags
    SOME = 1  # a table: never passed over for a scalar or a vector
    FULL = 2
    ALWAYS = 3  # a worksheet with a bad cell: never passed over


@dataclass(frozen=True)
class Unread:
    """A variable that is no array of numbers. It may still be what the user means."""

    what: str
    claim: Claim = Claim.FULL
    refusal: InputError | None = None  # what opening it raised
    flags: Numbers | None = None  # a logical array, for those who ask for true and false


@dataclass(frozen=True)
class Cell:
    """A cell array, or a struct array with a `Group` in each place."""

    shape: tuple[int, ...]
    items: list["Node"]  # in MATLAB's order, first axis fastest


@dataclass(frozen=True)
class Group:
    """A struct, a dict or a whole file. A member is opened when it is asked for."""

    members: Mapping[str, Callable[[], "Node"]]
    separator: str = "/"
    refused: Claim = Claim.FULL  # of a member that cannot be opened

    @classmethod
    def of(cls, nodes: Mapping[str, "Node"], separator: str = "/") -> "Group":
        def held(node: Node) -> Callable[[], Node]:
            return lambda: node

        return cls({name: held(node) for name, node in nodes.items()}, separator)


Node = Numbers | Unread | Cell | Group
TEXT = Unread("text", Claim.NONE)
LOGICAL = Unread("logical", Claim.NONE)
EMPTY = Unread("empty", Claim.NONE)
SPARSE = Unread("sparse; save it with full()")


def logical(flags: Numbers) -> Unread:
    return replace(LOGICAL, flags=flags)


def matlab_object(kind: str) -> Unread:
    """A variable of a MATLAB class that is neither numeric, a cell nor a struct."""
    if kind in ("table", "timetable"):
        return Unread(f"a {kind}; save it with table2array()", Claim.SOME)
    harmless = ("char", "string", "logical", "datetime", "duration", "calendarDuration")
    if kind in (*harmless, "categorical", "function_handle", "missing"):
        return Unread(kind, Claim.NONE)
    return Unread(f"an object of class {kind}")


def check_cell(shape: tuple[int, ...], max_entries: int) -> int:
    """The number of elements of a cell array, refused if listing them would take too much."""
    check_size(
        f"a cell array, at {CELL_COST} entries an element,", (*shape, CELL_COST), max_entries
    )
    return math.prod(shape)


def record_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if `dtype` is such a record."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in PART_NAMES:
        if names.keys() == {real, imag} and all(dtype[n].kind in "iuf" for n in names.values()):
            return names[real], names[imag]
    return None


def joined(real: NDArray, imag: NDArray) -> NDArray:
    values = real.astype(np.complex128)
    values.imag = imag
    return values


def widened(values: NDArray) -> NDArray:
    """Any numbers or complex records as float64 or complex128."""
    if parts := record_parts(values.dtype):
        return joined(values[parts[0]], values[parts[1]])
    return np.array(values, np.complex128 if values.dtype.kind == "c" else np.float64)


def _by_field(cell: Cell) -> Group | None:
    """A struct array as a struct of cell arrays."""
    groups = [item for item in cell.items if isinstance(item, Group)]
    if not groups or len(groups) < len(cell.items):
        return None

    def field(name: str) -> Callable[[], Node]:
        return lambda: Cell(cell.shape, [group.members[name]() for group in groups])

    if any(group.members.keys() != groups[0].members.keys() for group in groups):
        return None
    return Group({name: field(name) for name in groups[0].members}, ".")


def stacked(node: Node) -> Numbers | None:
    """An array, or a cell of arrays of one shape as one: the cell's axes, then its elements'."""
    if not isinstance(node, Cell):
        return node if isinstance(node, Numbers) else None
    items = [found for item in node.items if (found := stacked(item))]
    if len(items) < len(node.items) or len({item.shape for item in items}) != 1:
        return None

    def read() -> NDArray:
        values = np.stack([widened(item.read()) for item in items])
        return values[np.arange(len(items)).reshape(node.shape, order="F")]

    return Numbers((*node.shape, *items[0].shape), read, matlab=True, from_cell=True)


def leaves(
    node: Node, name: str = "", *, cells: bool = True, structs: bool = True
) -> Iterator[tuple[str, Numbers | Unread]]:
    """Everything that a key can name, with that key. Cell arrays and structs may be left out."""
    if isinstance(node, Cell):
        if not cells:
            return
        node = stacked(node) or _by_field(node) or node
    if isinstance(node, Cell):
        for index, item in enumerate(node.items):
            yield from leaves(item, f"{name}/{index}")
    elif not isinstance(node, Group):
        yield name, node
    elif structs or node.separator != ".":
        for member, opened in node.members.items():
            try:
                inside = opened()
            except InputError as error:
                inside = Unread(str(error), node.refused, error)
            key = f"{name}{node.separator}{member}" if name else member
            yield from leaves(inside, key, cells=cells, structs=structs)


def find(node: Node, key: str) -> Node | None:
    """What `key` names. Its steps are parted by "." or "/", which a name may also contain."""
    if not key:
        return node
    step, _, rest = re.sub("[./]", "/", key, count=1).partition("/")
    if isinstance(node, Cell):
        if step.isdecimal() and int(step) < len(node.items):
            return find(node.items[int(step)], rest)
        node = _by_field(node) or node
    if isinstance(node, Group):
        for name in sorted(node.members, key=len, reverse=True):
            if key == name or key.startswith((f"{name}.", f"{name}/")):
                return find(node.members[name](), key[len(name) + 1 :])
    return find(node, rest) if step == "value" else None  # where Octave's HDF5 keeps a variable
