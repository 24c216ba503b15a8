"""From an array in anyone's axis order to one in ours. Nothing is guessed."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.arrays import Array
from robustbf.files.tree import joined

Axes = str | Sequence[str] | None
Sizes = Mapping[str, int]  # of the axes whose length is known, by name


@dataclass(frozen=True)
class Reading:
    """An array in our layout, and a line that says how it was read."""

    values: NDArray[np.complex128]
    description: str
    axes: list[str]  # the file's
    ours: bool  # from a solution that robustbf wrote
    doubts: Sequence[str] = ()  # other ways in which the file may be meant
    access_points: int | None = None  # the length of the file's `ap` axis, if it has one


def padded(array: Array, count: int) -> tuple[int, ...] | None:
    """The array's shape with `count` axes, if MATLAB's trailing ones allow that."""
    shape = array.shape
    if array.matlab and all(size == 1 for size in shape[count:]):
        return (*shape[:count], *[1] * (count - len(shape)))
    return shape if len(shape) == count else None


def unstacked(names: Sequence[str]) -> list[str]:
    """The names of single axes: "user*rx:2" gives user and rx."""
    return [factor.partition(":")[0] for name in names for factor in name.split("*")]


def axis_names(axes: Axes, order: Sequence[str], option: str) -> list[str]:
    """The words of an `axes` option, checked. Where a BS is no axis of its own, it is its cell."""
    text = re.sub(r"\s*\*\s*", "*", axes) if isinstance(axes, str) else None
    words = axes if text is None else text.replace(",", " ").split()
    if not isinstance(words, Sequence):
        raise InputError(f"{option} must be axis names, found {axes!r}")
    names = [str(x) if "bs" in order else re.sub(r"\bbs\b", "cell", str(x)) for x in words]
    stacks = [name for name in names if name != "_" and not name.isdecimal()]
    named, spelled = unstacked(stacks), r"[a-z]+|[a-z]+(:[1-9]\d*)?(\*[a-z]+(:[1-9]\d*)?)+"
    known = set(named) <= {*order, "part"} and all(re.fullmatch(spelled, x) for x in stacks)
    if not known or len(set(named)) < len(named):
        raise InputError(
            f"{option} takes each of {', '.join(order)} and part at most once, _ for an axis of "
            "length 1, a number for one index of an axis, and user*rx or user*rx:2 for an axis "
            f"that holds two; found '{' '.join(names)}'"
        )
    return names


def _lengths(names: list[str], shape: Sequence[int], known: Sizes, what: str) -> dict[str, int]:
    """Of each single axis, in the file's order. A stack may have one whose length is not known."""
    stacks = {name: size for name, size in zip(names, shape, strict=True) if "*" in name}
    found = {name: size for name, size in zip(names, shape, strict=True) if name.isalpha()}
    found |= {x: int(size) for x, size in re.findall(r"(\w+):(\d+)", " ".join(stacks))}
    for name in ("rx", "ap"):
        if f"{name}:" in " ".join(stacks) and known.get(name, found[name]) != found[name]:
            raise InputError(f"{what}: the system gives {name} the length {known[name]}")
    single = [name for name in unstacked(names) if name.isalpha()]

    def length(name: str) -> int | None:
        if name in found or name == "part":
            return found.get(name, 2)
        if name in ("cell", "bs"):  # there is one BS for each cell
            return found.get("cell") or found.get("bs") or known.get("cell")
        if name == "user" and "cell" not in single and "user" in known:  # all users
            return (cells := length("bs")) and cells * known["user"]
        if name == "antenna" and "ap" in single and "antenna" in known:  # those of one
            return (points := length("ap")) and known["antenna"] // points
        return known.get(name)

    while stacks:
        name = min(stacks, key=lambda x: [length(y) for y in unstacked([x])].count(None))
        factors, total = {x: length(x) for x in unstacked([name])}, stacks.pop(name)
        given = {x: size for x, size in factors.items() if size}
        if len(given) < len(factors) - 1:
            last = [x for x in factors if x not in given][-1]
            raise InputError(
                f"{what}: {name} has length {total}, and nothing says how it splits. Give the "
                f"length of a part of it, as in {name.replace(last, f'{last}:2')}"
            )
        rest, left = divmod(total, math.prod(given.values()))
        if left or (rest != 1 and len(given) == len(factors)):
            parts = " and ".join(f"{x} of length {size}" for x, size in given.items())
            raise InputError(f"{what}: {name} has length {total}, which does not fit {parts}")
        found |= {x: size or rest for x, size in factors.items()}
    return {name: found[name] for name in single}


def _misfit(name: str, size: int) -> str | None:
    if name.isdecimal() and int(name) >= size:
        return f"index {name} is past an axis of length {size}, counting from 0"
    if (name, size != 1) == ("_", True):
        return "_ is only for an axis of length 1"
    return "part is only for an axis of length 2" if name == "part" and size != 2 else None


def arrange(
    array: Array, names: list[str], order: Sequence[str], option: str, known: Sizes
) -> NDArray:
    """Read the array into exactly the axes `order`; one that `names` leaves out has length 1."""
    if (table := array.parts[0].table) and len(names) == 2 and len(array.parts) == 1:
        if table.as_filed and names[1].isdecimal():
            array = replace(array, parts=[table.as_filed])
        elif table.joined and names[1] == "part" and array.shape[1] == 1:
            names = [names[0], "_"]
    shape = padded(array, len(names))
    reasons = ["name every axis"] if shape is None else list(map(_misfit, names, shape))
    what = f"{option}='{' '.join(names)}' does not fit {array.source}, of shape {array.shape}"
    if shape is None or any(reasons):
        raise InputError(f"{what}: {next(filter(None, reasons))}")
    labelled = array.parts[0].table.axes if array.parts[0].table else ()
    for place, word in enumerate(labelled):
        if word in names and names.index(word) != place and shape[place] > 1:
            raise InputError(f"{what}: its labels say that {word} is axis {place}, counting from 0")
    sizes = _lengths(names, shape, known, what)
    if reason := _misfit("part", sizes.get("part", 2)):
        raise InputError(f"{what}: {reason}")
    values = array.read({i: int(name) for i, name in enumerate(names) if name.isdecimal()})
    values = values.reshape(list(sizes.values()))
    values = values.transpose([list(sizes).index(n) for n in ("part", *order) if n in sizes])
    if "part" in sizes:
        if np.iscomplexobj(values):
            raise InputError(f"{option} names a part axis, but {array.source} is already complex")
        values = joined(values[0, ...], values[1, ...])
    return values.reshape([sizes.get(name, 1) for name in order])


def users_by_cell(values: NDArray, names: Sequence[str], cells: int, axis: int = 1) -> NDArray:
    """Without a `cell` among `names`, the `user` axis runs over all users, cell by cell.

    `axis` is the cell axis, which the user axis follows.
    """
    names = unstacked(names)
    if "cell" in names or "user" not in names or values.shape[axis + 1] % cells:
        return values
    return values.reshape(*values.shape[:axis], cells, -1, *values.shape[axis + 2 :])


def with_ap(order: Sequence[str]) -> tuple[str, ...]:
    """`order`, whose last axis is `antenna`, with the access points before that."""
    return *order[:-1], "ap", order[-1]


def all_antennas(values: NDArray, names: Sequence[str]) -> tuple[NDArray, int | None]:
    """`[..., L, n]` as `[..., L n]`, and L if the file names an `ap` axis."""
    count = values.shape[-2] if "ap" in unstacked(names) else None
    return values.reshape(*values.shape[:-2], -1), count


def described(
    array: Array,
    values: NDArray,
    names: list[str],
    conjugate: bool,
    note: str,
    access_points: int | None,
) -> Reading:
    if not isinstance(conjugate, bool):
        raise InputError(f"conjugate must be true or false, found {conjugate!r}")
    kind = "complex" if values.dtype.kind == "c" else "real"
    how = f"{array.source}: {kind} {array.shape} read as [{' '.join(names)}], {note}"
    values = np.ascontiguousarray(values.conj() if conjugate else values, np.complex128)
    return Reading(values, how, names, array.ours, array.doubts, access_points)
