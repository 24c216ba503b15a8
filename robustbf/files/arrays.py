"""One numeric array out of a file. Sizes are checked first, and no pickle is ever run."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from robustbf.errors import MAX_ENTRIES, InputError, check_size
from robustbf.files import choice, tree
from robustbf.files.formats import FORMATS, REFUSED

OUR_ARRAYS = {"format_version", "snr_db", "h", "v"}


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Around another library's parser: whatever it raises means a bad file, whatever the type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{path} cannot be read; it may be truncated, or not a {path.suffix} file ({reason})"
        ) from error


@dataclass(frozen=True)
class Array:
    """An array in an open file."""

    path: Path
    source: str  # file and key, for messages
    parts: list[tree.Numbers]  # the array, and perhaps its imaginary part
    ours: bool  # from a solution that robustbf wrote
    twin: str | None  # a variable beside it that looks like its imaginary part, and is not used
    max_entries: int
    doubts: tuple[str, ...]  # other ways in which the file may be meant

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    @property
    def matlab(self) -> bool:
        return self.parts[0].matlab

    def read(self, picks: dict[int, int] | None = None) -> NDArray:
        """Finite float64 or complex128 values. `picks` cuts axes down to one index each."""
        picks, rank = picks or {}, len(self.shape)
        at = tuple(
            slice(picks[i], picks[i] + 1) if i in picks else slice(None) for i in range(rank)
        )
        found = []
        for part in self.parts:
            read_part = part.read_part if picks else None
            taken = [1 if read_part and i in picks else size for i, size in enumerate(self.shape)]
            check_size(self.source, taken, self.max_entries)
            with reading(self.path):
                found.append(tree.widened(read_part(at) if read_part else part.read()[(*at, ...)]))
        if len(found) > 1 and any(np.iscomplexobj(values) for values in found):
            raise InputError(f"{self.source} must both be real, to be real and imaginary parts")
        values = tree.joined(*found) if len(found) > 1 else found[0]
        finite = np.isfinite(values)
        if not finite.all():
            first = np.unravel_index(finite.argmin(), finite.shape)
            raise InputError(
                f"{self.source} must be finite (no NaN or Inf), found {values[first]} at index "
                f"{[picks.get(axis, int(i)) for axis, i in enumerate(first)]}, counting from 0"
            )
        return values


@contextlib.contextmanager
def open_array(
    path: str | os.PathLike[str],
    key: str | None = None,
    imag: str | None = None,
    *,
    key_name: str = "key=",
    imag_name: str | None = None,
    usual_key: str | None = None,
    max_entries: int = MAX_ENTRIES,
    flags: bool = False,
) -> Iterator[Array]:
    """The array `key` of a file, or its one candidate, with `imag` as its imaginary part.

    `key_name` and `imag_name` are how messages spell those options. `usual_key` is taken from a
    solution that robustbf wrote. With `flags`, a logical array is read too, as 1 and 0.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.suffix.lower() not in FORMATS:
        suffixes = ", ".join(suffix for suffix in FORMATS if suffix not in REFUSED)
        raise InputError(f"{path} must end in one of {suffixes}")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty")
    if imag is not None and (key is None or key == imag):
        raise InputError(f"{imag_name}{imag} needs {key_name} to name the real part")
    with contextlib.ExitStack() as stack:
        with reading(path):
            root = FORMATS[path.suffix.lower()](path, stack, max_entries)
            ours = root.members.keys() >= OUR_ARRAYS
            key = usual_key if ours and key is None else key
            if flags and (found := choice.logical(root, key)):
                chosen = [found]
            elif key is None:
                chosen = [choice.the_only(root, str(path), usual_key, key_name, imag_name)]
            else:
                chosen = [choice.by_key(root, str(path), key, key_name)]
            if imag is not None:
                chosen.append(choice.by_key(root, str(path), imag, imag_name or "imag="))
        names, parts = [f"'{x.name}'" for x in chosen if x.name], [x.array for x in chosen]
        source = f"{' and '.join(names)} in {path}" if names else str(path)
        source += f" ({parts[0].note})" if parts[0].note else ""
        doubts = (
            *chosen[0].doubts,
            *(x for part in parts if part.table for x in part.table.doubts),
        )
        if parts[0].shape != parts[-1].shape:
            raise InputError(f"{source} differ in shape: {parts[0].shape} and {parts[1].shape}")
        if 0 in parts[0].shape:
            raise InputError(f"{source} is empty: its shape is {parts[0].shape}")
        twin = choice.imaginary_twin(chosen[0].name, root.members) if imag is None else None
        yield Array(path, source, parts, ours, twin, max_entries, doubts)
