"""One numeric array out of a file. Sizes are checked first, and no pickle is ever run."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import MAX_ENTRIES, InputError, check_size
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
    option: str = ""  # chooses this reading of a table
    others: tuple["Array", ...] = ()  # more readings of the same table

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


def _shown(array: Array) -> str:
    values = array.parts[0].read().ravel()
    numbers = ", ".join(f"{x:.4g}" for x in values[:6]) + ", ..." * (len(values) > 6)
    return f"\n  {array.option} gives {' x '.join(map(str, array.shape))}: {numbers}"


def _is_spare(array: Array) -> bool:
    return any(part.table and part.table.spare for part in array.parts)


def fitting(array: Array, read: Callable[[Array], NDArray]) -> tuple[Array, NDArray]:
    """The one reading that fits, and what `read` makes of it. `read` refuses those that do not."""
    fits: list[tuple[Array, NDArray]] = []
    errors = []
    for each in (array, *array.others):
        try:
            values = read(each)
        except InputError as error:
            errors.append(error)
            continue
        if not any(np.array_equal(values, found) for _, found in fits):
            fits.append((each, values))
    if not fits:
        raise errors[0]
    likely = [fit for fit in fits if not _is_spare(fit[0])] or fits
    if len(likely) > 1:
        ways = "".join(_shown(each) for each, _ in likely)
        raise InputError(f"{array.path} can be read in {len(likely)} ways. Choose one:{ways}")
    chosen, values = likely[0]
    others = [each for each, _ in fits if each is not chosen]
    if not others and chosen is not array and not chosen.option.endswith("all"):
        others = [array]  # numbers were left out to make it fit, so it may be the wrong file
    if not others:
        return chosen, values
    ways = "".join(map(_shown, [chosen, *others]))
    doubt = f"{array.path} is read in the first of these ways. Choose one to be sure:{ways}"
    return replace(chosen, doubts=(*chosen.doubts, doubt)), values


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
        twin = choice.imaginary_twin(chosen[0].name, root.members) if imag is None else None
        names = " and ".join(f"'{x.name}'" for x in chosen if x.name)
        source = f"{names} in {path}" if names else str(path)

        def array(parts: tuple[tree.Numbers, ...]) -> Array:
            doubts, options = [*chosen[0].doubts], []
            for part, x, option in zip(parts, chosen, (key_name, imag_name), strict=False):
                if part.table:
                    doubts += part.table.doubts
                    options.append(f"{option}{x.name}{'/' * bool(x.name)}{part.table.key}")
            noted = source + f" ({parts[0].note})" * bool(parts[0].note)
            return Array(
                path, noted, [*parts], ours, twin, max_entries, tuple(doubts), " ".join(options)
            )

        ways = list(itertools.product(*((x.array, *x.array.others) for x in chosen)))
        found_ways = [array(parts) for parts in ways if parts[0].shape == parts[-1].shape]
        if not found_ways:
            raise InputError(f"{source} differ in shape: {ways[0][0].shape} and {ways[0][1].shape}")
        first, *others = found_ways
        if 0 in first.shape:
            raise InputError(f"{first.source} is empty: its shape is {first.shape}")
        yield replace(first, others=tuple(others))
