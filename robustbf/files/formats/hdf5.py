"""HDF5: plain, as MATLAB's `save -v7.3` writes it, and as Octave's `save -hdf5` does."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robustbf.files import tree
from robustbf.files.formats.octave_text import range_numbers, unread_type
from robustbf.files.tree import Cell, Claim, Group, Node, Numbers, Unread

MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _numbers(item: Any, *, matlab: bool) -> Node:
    if item.shape is None:
        return tree.EMPTY
    if item.dtype.kind not in "biufc" and not tree.record_parts(item.dtype):
        import h5py

        if h5py.check_string_dtype(item.dtype):
            return tree.TEXT
        return Unread(f"of type {item.dtype}"[:60], Claim.SOME)
    numbers = _dataset(item, matlab=matlab)
    return tree.logical(numbers) if item.dtype.kind == "b" else numbers


def _dataset(item: Any, *, matlab: bool) -> Numbers:
    if not matlab:
        return Numbers(item.shape, lambda: np.asarray(item[()]), False, item.__getitem__, item.id)
    shape = item.shape[::-1] or (1, 1)  # column-major, so the stored axes are reversed
    part = (lambda at: item[at[::-1]].T) if item.shape else None
    return Numbers(shape, lambda: np.asarray(item[()]).T.reshape(shape), True, part, item.id)


@dataclass(frozen=True)
class Walker:
    from_matlab: bool
    max_entries: int

    def group(self, item: Any, above: tuple[Any, ...], separator: str) -> Group:
        names = [name for name in item if not name.startswith("#")]  # MATLAB's own stores
        above = (*above, item.id)
        return Group({name: partial(self.member, item, name, above) for name in names}, separator)

    def member(self, parent: Any, name: Any, above: tuple[Any, ...]) -> Node:
        """`name` is a member's name or a reference. Links are followed, but not in circles."""
        try:
            item = parent[name]
        except (KeyError, RuntimeError):
            return Unread("a link whose target is missing")
        if item.id in above:
            return Unread("a link to a group above", Claim.NONE)
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return self.octave(_text(item["type"][()]), item["value"], (*above, item.id))
        if "MATLAB_class" in item.attrs:
            return self.matlab(_text(item.attrs["MATLAB_class"]), item, above)
        if hasattr(item, "keys"):
            return self.group(item, above, "/")
        if not hasattr(item, "shape"):
            return Unread("a named type", Claim.NONE)
        if self.from_matlab and item.dtype.kind == "O":  # a field of a struct array
            return self.matlab("cell", item, above)
        return _numbers(item, matlab=self.from_matlab)

    def matlab(self, kind: str, item: Any, above: tuple[Any, ...]) -> Node:
        if item.attrs.get("MATLAB_empty"):
            return tree.EMPTY
        if "MATLAB_sparse" in item.attrs:
            return tree.SPARSE
        if kind == "struct":
            return self.group(item, above, ".")
        if kind == "cell":
            tree.check_cell(item.shape, self.max_entries)
            items = [self.member(item.file, at, (*above, item.id)) for at in item[()].ravel()]
            return Cell(item.shape[::-1], items)
        if kind == "logical":
            return tree.logical(_dataset(item, matlab=True))
        return _numbers(item, matlab=True) if kind in MATLAB_NUMBERS else tree.matlab_object(kind)

    def octave(self, kind: str, value: Any, above: tuple[Any, ...]) -> Node:
        if getattr(value, "ndim", None) == 1:  # in place of no values it stores the shape
            return tree.EMPTY
        if kind in ("struct", "scalar struct"):  # a struct array's fields are cell arrays
            return self.group(value, above, ".")
        if kind == "cell":
            shape = tuple(value["dims"][()].tolist()[::-1])
            tree.check_cell(shape, self.max_entries)
            names = sorted((n for n in value if n != "dims"), key=lambda name: int(name[1:]))
            return Cell(shape, [self.member(value, name, above) for name in names])
        if "range" in kind:
            return range_numbers(*value[()].tolist()[:3])
        if kind == "bool matrix":
            return tree.logical(_dataset(value, matlab=True))
        return unread_type(kind) or _numbers(value, matlab=True)


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    with path.open("rb") as stream:
        from_matlab = stream.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"
    return Walker(from_matlab, max_entries).group(file, (), "/")
