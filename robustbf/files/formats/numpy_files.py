"""NumPy's .npy and .npz."""

import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from robustbf.files.tree import TEXT, Group, Index, Node, Numbers, Unread, logical, record_parts


def _array(opener: Callable[[], IO[bytes]], part: Callable[[Index], NDArray] | None = None) -> Node:
    header = np.lib.format
    with opener() as stream:
        first = header.read_magic(stream) == (1, 0)
        read_header = header.read_array_header_1_0 if first else header.read_array_header_2_0
        shape, _, dtype = read_header(stream)

    def read() -> NDArray:
        with opener() as stream:
            return header.read_array(stream, allow_pickle=False)

    if dtype.kind in "iufc" or record_parts(dtype):
        return Numbers(shape, read, read_part=part)
    if dtype.kind in "bSUMm":
        return logical(Numbers(shape, read, read_part=part)) if dtype.kind == "b" else TEXT
    return Unread("Python objects, and pickles are never loaded" if dtype.hasobject else "records")


def npy_contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    return Group.of({"": _array(lambda: path.open("rb"), lambda at: np.load(path, "r")[at])})


def npz_contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    archive = stack.enter_context(zipfile.ZipFile(path))
    return Group(
        {
            name.removesuffix(".npy"): partial(_array, partial(archive.open, name))
            for name in archive.namelist()
            if name.endswith(".npy")
        }
    )
