"""A surface's channels from a file, and the variables that go with given beams."""

import contextlib
import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError, check_size
from robustbf.files.arrays import Array, fitting, open_array
from robustbf.files.axes import Axes, Sizes, arrange, axis_names, padded, unstacked, users_by_cell

CASCADED_AXES = ("batch", "cell", "user", "bs", "surface", "element", "rx", "ap", "antenna")
# The axes that each part lacks, and an example of them.
PARTS = {
    "cascaded": ((), "batch user element antenna"),
    "to_surface": (("cell", "user", "rx"), "batch element antenna"),
    "from_surface": (("bs", "ap", "antenna"), "batch user element"),
}
UNIT = 1e-5  # complex phase shifts may differ this much from their modulus
MANY_TURNS = 44  # seven turns in radians, and less than an eighth of one in degrees


class Part(NamedTuple):
    """Where a file keeps one of the `PARTS`."""

    key: str
    axes: Axes
    conjugate: bool


def read_cascaded(
    path: str, parts: dict[str, Part], sizes: Sizes, max_entries: int, prefix: str
) -> tuple[NDArray, list[str]]:
    """The product of the `parts` with the axes `CASCADED_AXES`, and how each was read."""
    read = {name: _part(path, name, x, sizes, max_entries, prefix) for name, x in parts.items()}
    cells = max(values.shape[3] for values, _, _ in read.values())
    arrays = [users_by_cell(values, names, cells) for values, names, _ in read.values()]
    shapes, notes = [x.shape for x in arrays], [note for _, _, note in read.values()]
    if len({shape[4:6] for shape in shapes}) > 1 or len({shape[0] for shape in shapes} - {1}) > 1:
        said = "\n".join(notes)
        raise InputError(f"both links of a surface need the same batch and elements:\n{said}")
    check_size(f"the cascaded channel of {path}", np.broadcast_shapes(*shapes), max_entries)
    return math.prod(arrays[1:], start=arrays[0]), notes


def _part(
    path: str, name: str, part: Part, sizes: Sizes, max_entries: int, prefix: str
) -> tuple[NDArray, list[str], str]:
    (lacks, example), option = PARTS[name], f"{prefix}{name}_axes"
    if part.axes is None:
        raise InputError(f'{prefix}{name}_key needs its axes, as in {option}="{example}"')
    order = [x for x in CASCADED_AXES if x not in lacks]
    names = axis_names(part.axes, CASCADED_AXES, option)
    if "element" not in (single := unstacked(names)) or {*single} & {*lacks}:
        raise InputError(f"{option} needs an axis element, and takes only {', '.join(order)}")
    with open_array(path, part.key, key_name=f"{prefix}{name}_key=", max_entries=max_entries) as x:
        array, values = fitting(x, lambda each: arrange(each, names, CASCADED_AXES, option, sizes))
    how = "conjugated" if part.conjugate else "as stored"
    said = f"  {name}: {array.source} {array.shape} read as [{' '.join(names)}], {how}"
    values = values.astype(np.complex128)
    return values.conj() if part.conjugate else values, names, said


def holds(path: str, key: str, max_entries: int) -> bool:
    """Whether a file is a solution of ours, in which that array is not empty."""
    with contextlib.suppress(InputError), open_array(path, key, max_entries=max_entries) as array:
        return array.ours
    return False


def read_variables(
    path: str | os.PathLike[str],
    key: str,
    axes: Axes,
    shape: Sequence[int],
    order: Sequence[str],
    max_entries: int,
    prefix: str,
) -> tuple[NDArray, list[str]]:
    """`[S, B, *shape]`, and how they were read. `order` names the axes of `shape`, or of it flat.

    Phases may be given as `exp(1j * phases)`.
    """
    option, order = f"{prefix}variables_axes", ("snr", "batch", *order)
    own = tuple(shape) if len(order) == 2 + len(shape) else (math.prod(shape),)

    def arranged(array: Array) -> NDArray:
        if axes is not None:
            known = dict(zip(order[2:], own, strict=True))
            values = arrange(array, axis_names(axes, order, option), order, option, known)
            if values.shape[2:] == own:
                return values.reshape(*values.shape[:2], *shape)
        elif array.ours or not array.matlab:  # MATLAB's axes often run the other way round
            for lead in (2, 1, 0):
                if (found := padded(array, lead + len(shape))) and found[lead:] == tuple(shape):
                    return array.read().reshape(*[1] * (2 - lead), *found)
        raise InputError(
            f"{array.source} has shape {array.shape}, and a realization of this problem has "
            f"variables [{' '.join(order[2:])}] = {list(own)}. Name the file's axes, from "
            f'{", ".join(order)}, as in {option}="{" ".join(order[1:])}"'
        )

    with open_array(path, key, key_name=f"{prefix}variables_key=", max_entries=max_entries) as x:
        array, values = fitting(x, arranged)
    said = f"Variables: {array.source} {array.shape}"
    if "variable" in order:
        return values, [said]
    sizes = abs(values)
    level = 1 if "element" in order else sizes.max()  # the digital part makes up for a factor
    signs = not array.ours and (sizes == 1).all()  # MATLAB stores 1-bit shifts as real numbers
    if not (np.iscomplexobj(values) or signs):
        doubt = f"Warning: {array.source} reaches {sizes.max():.4g}. Are these degrees?"
        return values, [f"{said}, as phases in radians", *[doubt] * bool(sizes.max() > MANY_TURNS)]
    if not level or (abs(sizes - level) > UNIT * level).any():
        raise InputError(
            f"{array.source} is complex, so it must hold exp(1j * phases), and its moduli run from "
            f"{sizes.min():.4g} to {sizes.max():.4g}"
        )
    return np.angle(values), [f"{said}, as exp(1j * phases), with no conjugate"]
