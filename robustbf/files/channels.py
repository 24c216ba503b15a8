"""Channels from a file."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import MAX_ENTRIES, InputError, check_size
from robustbf.files.arrays import Array, fitting, open_array
from robustbf.files.axes import (
    Axes,
    Reading,
    Sizes,
    all_antennas,
    arrange,
    axis_names,
    described,
    padded,
    unstacked,
    users_by_cell,
    with_ap,
)
from robustbf.files.gains import KINDS, Gains, amplitudes, gain_doubts, gain_kind, with_gains

CHANNEL_AXES = ("batch", "cell", "user", "bs", "antenna")
MIMO_AXES = (*CHANNEL_AXES[:4], "rx", "antenna")
# Orders in which people save channels, MATLAB's first. They only serve as examples in messages.
USUAL_ORDERS = [
    *("antenna", "antenna user", "antenna user batch", "antenna user bs"),
    *("antenna user cell bs", "antenna user bs batch", "antenna cell user bs"),
    *("antenna user cell bs batch", "antenna cell user bs batch"),
    *("rx antenna user cell bs batch",),
    *("user", "cell user bs", "user bs antenna", "batch user antenna", "user antenna"),
    *("batch user bs antenna", "cell user bs antenna", "batch cell user bs antenna"),
]


def _fits(names: Sequence[str], shape: Sequence[int]) -> bool:
    """Whether these axes give one BS for each cell, and as many users in each."""
    sizes = dict(zip(names, shape, strict=True))
    stations = sizes.get("bs", 1)
    return sizes["cell"] == stations if "cell" in sizes else sizes.get("user", 1) % stations == 0


def _examples(shape: Sequence[int], *, matlab: bool) -> list[list[str]]:
    """The usual orders that fit `shape`, the likeliest first."""
    found = []
    for order in map(str.split, USUAL_ORDERS if matlab else USUAL_ORDERS[::-1]):
        if len(order) == sum(size > 1 for size in shape):
            names = [order.pop(0) if size > 1 else "_" for size in shape]
            found += [names] * _fits(names, shape)
    return found


def _as_parts(array: Array) -> str | None:
    """If a real array's axis of length 2 may hold real and imaginary parts, axes that say so."""
    for axis in sorted(range(len(array.shape)), key=lambda i: (i != len(array.shape) - 1, i)):
        rest = array.shape[:axis] + array.shape[axis + 1 :]
        if array.shape[axis] == 2 and (found := _examples(rest, matlab=array.matlab)):
            return " ".join([*found[0][:axis], "part", *found[0][axis:]])
    return None


def _our_layout(array: Array) -> tuple[str, ...] | None:
    """Our own axes, with or without `batch`, if the shape speaks for them and for no others."""
    shape = array.shape
    if array.parts[0].from_cell:
        return None
    if len(shape) == 6 and shape[4:] != (1, 1) and (array.ours or not array.matlab):
        return MIMO_AXES if _fits(MIMO_AXES, shape) else None
    if array.ours or (max(shape, default=1) == 1 and (array.matlab or len(shape) in (4, 5))):
        return CHANNEL_AXES if padded(array, 5) else CHANNEL_AXES[1:]
    fits = [
        names
        for names in (CHANNEL_AXES, CHANNEL_AXES[1:])
        if (full := padded(array, len(names))) and _fits(names, full)
    ]
    if len(fits) != 1 or (array.parts[0].table and len(shape) < 4):
        return None
    if array.matlab and len(shape) <= 4:
        usual_order = len(shape) == 4 and shape[2] == shape[3] > 1  # antenna user cell bs
        one_cell = "batch" not in fits[0] and shape[0] == 1  # users and antennas look alike
        columns = len(shape) == 3 and shape[1] == 1 < min(shape[0], shape[2])  # H(:, :, user)
        if usual_order or one_cell or columns:
            return None
    return fits[0]


def _refuse_as_ambiguous(array: Array, option: str) -> InputError:
    check_size(array.source, array.shape, array.max_entries)
    examples = [" ".join(names) for names in _examples(array.shape, matlab=array.matlab)[:3]]
    message = (
        f"the axes of {array.source}, of shape {array.shape}, are ambiguous. Name them in the "
        f"file's order, from {', '.join(with_ap(MIMO_AXES))}, with _ for length 1 and a number "
        f'for one index of an axis, as {option}="...".'
    )
    if examples:
        message += " For example: " + " or ".join(f'{option}="{names}"' for names in examples)
    if not array.twin and (parts := _as_parts(array)) and not np.iscomplexobj(array.read()):
        message += f"\n{_parts_hint(option, parts)}"
    return InputError(message)


def _parts_hint(option: str, parts: str) -> str:
    return (
        "The array is real. If an axis of length 2 holds real and imaginary parts, name it, as in "
        f'{option}="{parts}"'
    )


def _doubts(array: Array, names: list[str], real: bool, unnamed: bool, prefix: str) -> list[str]:
    doubts = list(array.doubts)
    if real and array.twin:
        doubts.append(
            f"{array.source} is read as a real channel. If '{array.twin}' is its imaginary part, "
            f"add {prefix}imag={array.twin}"
        )
    elif unnamed and real and (parts := _as_parts(array)):
        doubts.append(_parts_hint(f"{prefix}axes", parts))
    if not unnamed or array.ours or not array.matlab or padded(array, 5) == array.shape:
        return doubts
    ours = [name if size > 1 else "_" for name, size in zip(names, array.shape, strict=False)]
    if len(array.shape) == 4 < len(names) and array.shape[0] > 1 < array.shape[3]:
        doubts.append(
            f"{array.source} is read as {array.shape[0]} realizations with one antenna at each BS. "
            f'If its first axis is the antenna, add {prefix}axes="antenna cell user bs"'
        )
    elif others := [x for x in _examples(array.shape, matlab=True) if x[: len(ours)] != ours]:
        doubts.append(
            f"{array.source}, of shape {array.shape}, is read as [{' '.join(names)}], but other "
            f'orders fit too. Name its axes, as in {prefix}axes="{" ".join(others[0])}"'
        )
    return doubts


def _names(array: Array, axes: Axes, option: str) -> list[str]:
    given = _our_layout(array) if axes is None else axes
    if given is None:
        raise _refuse_as_ambiguous(array, option)
    return axis_names(given, with_ap(MIMO_AXES), option)


def _order(names: list[str]) -> tuple[str, ...]:
    return with_ap(MIMO_AXES if "rx" in unstacked(names) else CHANNEL_AXES)


def _arranged(array: Array, axes: Axes, option: str, sizes: Sizes) -> NDArray:
    """In our layout, with an axis for the access points."""
    names = _names(array, axes, option)
    known = sizes if "bs" in unstacked(names) else {**sizes, "cell": 1}
    table = arrange(array, names, _order(names), option, known)
    table = users_by_cell(table, names, table.shape[3])
    cells, users, stations = table.shape[1:4]
    if cells != stations:
        raise InputError(
            f"{option}='{' '.join(names)}' gives {array.source} {cells} cell(s) of {users} users "
            f"and {stations} BS(s). There must be one BS for each cell, and the same number of "
            "users in each (pad with zeros, and give them weight 0)"
        )
    return table


def channel_reading(
    path: str | os.PathLike[str],
    key: str | None = None,
    axes: Axes = None,
    conjugate: bool = False,
    max_entries: int = MAX_ENTRIES,
    imag: str | None = None,
    prefix: str = "",
    values: str | None = None,
    gains: Gains | None = None,
    sizes: Sizes | None = None,
) -> Reading:
    """`read_channels` with its description. `prefix` is how messages spell the options.

    `sizes` are those that the user gave elsewhere. They split a stacked axis.
    """
    option = f"{prefix}axes"
    spelled: dict[str, Any] = {"key_name": f"{prefix}key=", "imag_name": f"{prefix}imag="}
    kind = gain_kind(values, f"{prefix}values")
    with open_array(path, key, imag, **spelled, usual_key="h", max_entries=max_entries) as array:
        array, table = fitting(array, lambda each: _arranged(each, axes, option, sizes or {}))
    names = _names(array, axes, option)
    by_site, (table, count) = table.shape, all_antennas(table, names)
    note = "y = h^H v in the file, so conjugated" if conjugate else "y = h v, with no conjugate"
    squared = kind not in (None, "amplitude")
    if kind and squared:
        note = f"as {KINDS[kind]}"
    h = amplitudes(table, kind, array.source, f"{prefix}values")
    doubts = _doubts(array, names, not squared and not np.iscomplexobj(h), axes is None, prefix)
    if not array.ours:
        decibels = any(part.table and part.table.decibels for part in array.parts)
        doubts += gain_doubts(table, kind, array.source, f"{prefix}values", decibels=decibels)
    if gains is not None:
        h, said, more = with_gains(h.reshape(by_site), array, names, _order(names), gains, prefix)
        h, note, doubts = h.reshape(table.shape), f"{note}, {said}", doubts + more
    return replace(described(array, h, names, conjugate, note, count), doubts=doubts)


def read_channels(
    path: str | os.PathLike[str],
    key: str | None = None,
    axes: Axes = None,
    conjugate: bool = False,
    max_entries: int = MAX_ENTRIES,
    imag: str | None = None,
    *,
    values: str | None = None,
    gain_key: str | None = None,
    gain_values: str = "power",
    gain_axes: Axes = None,
) -> NDArray[np.complex128]:
    """Channels `[B, M, K, M, N]` from a .npy, .npz, .pt, .mat, .h5, .csv or .xlsx file.

    With an `rx` axis, for users with several antennas, they are `[B, M, K, M, R, N]`.

    Args:
        path: the file.
        key: which array, if the file holds several. "setup.H" is a struct's field, and "H/1" an
            element of a cell array, from 0. A whole cell array has its axes, then its elements'.
            In a workbook it is the name of a sheet.
        axes: the file's axes, such as "_ antenna user bs", from `batch cell user bs rx antenna`,
            `_` for length 1, `part` for real and imaginary parts, and a number to take that index.
            Without `cell`, `user` runs over all users, cell by cell. By default the array must be
            in our layout, with or without `batch`. With `ap` for the L access points of a BS,
            `antenna` runs over those of one; pass `access_points=L` to `Problem` then.
            "user*rx:2" is one axis that holds the users and, running fastest, their 2 antennas.
        conjugate: the file follows y = h^H v.
        max_entries: a larger array is refused before it is read.
        imag: the array of imaginary parts, where `key` names the real ones.
        values: "amplitude" for h, "power" for |h|^2, or "db" for 10 log10 |h|^2. By default they
            are amplitudes, with a warning if they are real and all of one sign, as gains are.
        gain_key: the array of large-scale gains, where `key` names the fading alone.
        gain_values: what those gains are, in the words of `values`.
        gain_axes: their axes. By default these are `axes` without `antenna`, `rx` and `part`, and
            with or without `batch`.

    Raises:
        ValueError: the file is missing, damaged, ambiguous, too large or not finite.
    """
    gains = Gains.of(gain_key, gain_values, gain_axes)
    read = channel_reading(
        path, key, axes, conjugate, max_entries, imag, values=values, gains=gains
    )
    for doubt in read.doubts:
        warnings.warn(doubt, stacklevel=2)
    return read.values
