"""Beams from a file."""

import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import MAX_ENTRIES, InputError
from robustbf.files.arrays import Array, fitting, open_array
from robustbf.files.axes import (
    Axes,
    Reading,
    all_antennas,
    arrange,
    axis_names,
    described,
    padded,
    users_by_cell,
    with_ap,
)


def beam_axes(shape: tuple[int, ...]) -> tuple[str, ...]:
    return "snr", "batch", "cell", "user", *["stream"] * (len(shape) - 4), "antenna"


def _our_layout(array: Array, shape: tuple[int, ...], spelled: str) -> tuple[str, ...]:
    # MATLAB arrays often run the other way round, and some shapes would not show it.
    long = [size for size in array.shape if size > 1]
    reversible = array.matlab and not array.ours and len(long) > 1 and long == long[::-1]
    order = beam_axes(shape)
    for names in (order[2:], order[1:], order):
        found = padded(array, len(names))
        if found and (1, *found)[-len(shape) :] == shape and not reversible:
            return names
    raise InputError(
        f"{array.source} has shape {array.shape}, and the beams of this problem have "
        f"[{' '.join(order[1:])}] = {shape}. Name the file's axes, for example "
        f'with {spelled}"{" ".join(order[:1:-1])}"'
    )


def beam_reading(
    path: str | os.PathLike[str],
    shape: tuple[int, ...],
    key: str | None = None,
    axes: Axes = None,
    conjugate: bool = False,
    max_entries: int = MAX_ENTRIES,
    imag: str | None = None,
    prefix: str = "",
    hint: str = "",
    access_points: int | None = None,
) -> Reading:
    """Beams `[S, B, M, K, N]` for a problem of `shape`. S is 1 without an `snr` axis.

    `prefix` is how messages spell the options, and `hint` replaces "axes=" in them.
    """
    option = f"{prefix}axes"
    spelled: dict[str, Any] = {"key_name": f"{prefix}key=", "imag_name": f"{prefix}imag="}
    order = beam_axes(shape)
    known = dict(zip(order[1:], shape, strict=True)) | (
        {"ap": access_points} if access_points else {}
    )

    def names_of(array: Array) -> list[str]:
        given = _our_layout(array, tuple(shape), hint or f"{option}=") if axes is None else axes
        return axis_names(given, with_ap(order), option)

    def arranged(array: Array) -> NDArray:
        names = names_of(array)
        values = arrange(array, names, with_ap(order), option, known)
        values = users_by_cell(values, names, shape[1], axis=2)
        if (found := all_antennas(values, names)[0].shape[1:]) != tuple(shape):
            raise InputError(
                f"{option}='{' '.join(names)}' gives {array.source} [{' '.join(order[1:])}] = "
                f"{found}, and the problem has {shape}"
            )
        return values

    with open_array(path, key, imag, **spelled, usual_key="v", max_entries=max_entries) as array:
        array, values = fitting(array, arranged)
    names = names_of(array)
    values, count = all_antennas(values, names)
    note = "conjugated" if conjugate else "as stored"
    return described(array, values, names, conjugate, note, count)


def read_beams(
    path: str | os.PathLike[str],
    shape: tuple[int, ...],
    key: str | None = None,
    axes: Axes = None,
    conjugate: bool = False,
    max_entries: int = MAX_ENTRIES,
    imag: str | None = None,
) -> NDArray[np.complex128]:
    """Beams of `shape`, which is `problem.shape`, from a file; see `read_channels`.

    The axes are `batch cell user antenna`, and `stream` where the problem has that axis.
    With `ap` for the access points, `antenna` runs over the antennas of one of them.
    With rate splitting, `user` runs over each cell's K + 1 beams, with the common one last.
    Any sensing beams follow those.
    A file with an `snr` axis longer than 1, such as a run's `solution.npz`, gives `[S, B, ...]`.
    """
    read = beam_reading(path, shape, key, axes, conjugate, max_entries, imag)
    for doubt in read.doubts:
        warnings.warn(doubt, stacklevel=2)
    return read.values[0] if len(read.values) == 1 else read.values
