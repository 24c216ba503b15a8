"""Config values that may name a file: radii, powers, noises, weights, and given beams."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.base.checks import as_tensor, converted
from robustbf.base.refusals import InputError, check_size
from robustbf.experiment.config.validation import refuse_range
from robustbf.experiment.inputs.notes import doubt_notes
from robustbf.files.arrays import Array, fitting, open_array
from robustbf.files.axes import Reading, arrange, axis_names, unstacked, users_by_cell, with_ap
from robustbf.files.beams import beam_reading
from robustbf.files.designs import holds, read_variables
from robustbf.files.formats import FORMATS
from robustbf.problem import Design

SUFFIXES = "|".join(map(re.escape, FORMATS))
FILE_VALUE = re.compile(rf"(.+(?:{SUFFIXES}))(?::([^:]*))?(?::(.*))?", re.IGNORECASE)
LINK_AXES = ("batch", "cell", "user", "bs")
BS_AXES, USER_AXES, ANTENNA_AXES = LINK_AXES[:2], LINK_AXES[:3], ("batch", "cell", "antenna")
SERVING_AXES, MATRIX_AXES = (*USER_AXES, "ap"), ("row", "column")
AXIS_NAMES = {"B": "batch", "M": "cell", "K": "user", "N": "antenna"}
UNIT_OF_LIST = {
    "batch": "realization",
    "cell": "BS",
    "user": "user of a cell",
    "bs": "BS that a link comes from",
    "antenna": "antenna",
    "ap": "access point",
}


def file_value(name: str, text: str, expected: str) -> tuple[str, str | None, str | None]:
    """The path, key and axes of "file.mat:name:user cell bs". The last two are optional."""
    found = FILE_VALUE.fullmatch(text)
    if not found:
        raise InputError(f"{name} must be {expected} or an array file, found {text!r}")
    return found[1], found[2] or None, found[3] or None


def check_shape_size(
    channels: tuple[int, ...], max_entries: int, access_points: int | None
) -> None:
    """Solvers hold a matrix for each link of a realization, however it was given."""
    antennas = channels[-1] // (access_points or 1)
    what = f"error_shape with {antennas:,} antennas, for each link of one realization,"
    check_size(what, (*channels[1:4], channels[-1], antennas), max_entries)


@dataclass(frozen=True)
class Inputs:
    """Reads values to fit channels of `shape` (B, M, K, M, ..., N), and says how in `notes`."""

    shape: tuple[int, ...]
    stored_batch: int  # more than B if `batch=` took the first realizations of a file
    foreign_axes: bool  # the channels came in another axis order than ours
    max_entries: int
    notes: list[str]
    access_points: int | None = None

    def per_site(self, order: tuple[str, ...]) -> tuple[str, ...]:
        """The axes of a value that each access point has of its own, if there are any."""
        return order if self.access_points is None else (*order, "ap")

    def parameter(self, name: str, value: Any, order: tuple[str, ...]) -> NDArray:
        """A number, a list or a file, made to broadcast to the axes `order` if it can."""
        sizes = dict(zip(LINK_AXES, self.shape, strict=False)) | {"antenna": self.shape[-1]}
        sizes["ap"] = self.access_points or 1
        full, axes = (self.stored_batch, *(sizes[axis] for axis in order[1:])), len(order)
        if isinstance(value, bool):
            raise InputError(f"{name} must be numeric, found {value!r}")
        refuse_range(name, value)
        stored, text, sweep = None, value, _as_sweep(name, value)
        if isinstance(value, str):
            shapes = full, (self.shape[0], *full[1:])
            value, stored = self._from_file(
                name, value, order, lambda x: any(_broadcasts(_fitted(x, to), to) for to in shapes)
            )
        convert = converted if name == "min_sinr_db" else as_tensor  # its -inf means no target
        array = convert(name, value, torch.float64).numpy()
        if order[-1] == "ap" and order != SERVING_AXES:
            self._refuse_without_ap(name, array, order, full, listed=bool(sweep))
        if "ap" not in order or array.ndim < axes:
            array = _fitted(array, full)
        if sweep:
            each = UNIT_OF_LIST[order[-1]] if array.ndim == 1 or "user" not in order else "user"
            each = UNIT_OF_LIST["ap"] if "ap" in order and array.shape[-1] > 1 else each
            sweep = "" if order == SERVING_AXES else sweep
            fits = array.ndim > 1 or array.size in (1, full[-1])
            if not fits:
                raise InputError(
                    f"{name} must broadcast to [{' '.join(order)}] = {list(full)}, found a list "
                    f"of {array.size}: a list gives one value for each {each}. {sweep}"
                )
            self.notes.append(f"  {name}={value} gives one value for each {each}. {sweep}")
        if stored:
            _check_labels(name, text, stored, array, order, full)
            source = f"{stored.source} {stored.shape}"
            how = " ".join(order[max(0, axes - array.ndim) :])
            self.notes.append(f"  {name}: {source} read as [{how}] = {list(array.shape)}")
        if "ap" in order and array.ndim and _broadcasts(array, full):  # `Problem` wants all axes
            array = array.reshape((1,) * (axes - array.ndim) + array.shape)
        return array[: self.shape[0]] if array.shape[: -axes + 1] == full[:1] else array

    def _refuse_without_ap(
        self, name: str, array: NDArray, order: tuple[str, ...], full: tuple[int, ...], listed: bool
    ) -> None:
        """An array that would also suit the system without access points may be meant for that."""
        batches = {1} if listed else {full[0], self.shape[0]}
        plain = [(batch, *full[1:-1]) for batch in batches]
        fits = any(_broadcasts(_fitted(array, shape), shape) for shape in plain)
        if fits and array.size > 1 and array.ndim < len(order):
            raise InputError(
                f"with access points, {name} has the axes [{' '.join(order)}] = {list(full)}. Its "
                f"shape {list(array.shape)} also fits [{' '.join(order[:-1])}], which has no axis "
                f"for them. Nest a list {len(order)} deep, with length 1 where the values are the "
                f'same, or name the axes of a file, as in {name}="x.npy::{" ".join(order[1:])}"'
            )

    def error_shape(self, value: Any) -> NDArray:
        """A number scales the identity, and a flat list is a diagonal."""
        antennas = self.shape[-1] // (self.access_points or 1)
        order = (*self.per_site(LINK_AXES), *MATRIX_AXES)
        check_shape_size(self.shape, self.max_entries, self.access_points)
        if isinstance(value, str):
            sizes = (1,), (antennas,), (antennas, antennas)
            value, stored = self._from_file(
                "error_shape", value, order, lambda x: x.size == 1 or x.shape[-2:] in sizes
            )
            source = f"{stored.source} {stored.shape}"
            self.notes.append(f"  error_shape: {source}, for errors e @ error_shape with y = h v")
        array = as_tensor("error_shape", value, torch.complex128).numpy()
        if array.shape in ((), (1,), (antennas,)):
            return np.eye(antennas) * array
        whole = array.ndim == len(order) and len(array) == self.stored_batch
        return array[: self.shape[0]] if whole else array

    def _from_file(
        self, name: str, text: str, order: tuple[str, ...], fits: Callable[[NDArray], bool]
    ) -> tuple[NDArray, Array]:
        """`fits` says which shapes the key takes, for a table that can be read in several ways."""
        path, key, axes = file_value(name, text, "a number, a list")
        limit, spelled, flags = self.max_entries, f"{name}={path}:", order == SERVING_AXES

        def read(each: Array) -> NDArray:
            values = self._arranged(name, each, axes, order) if axes else each.read()
            if not axes and each.matlab and sum(size > 1 for size in values.shape) == 1:
                values = values.reshape(-1)  # a row and a column are the same vector
            if stored.others and not fits(values):
                raise InputError(
                    f"{name} must broadcast to the [{' '.join(order)}] of this problem, and "
                    f"{each.source} does not: its shape is {each.shape}"
                )
            return values

        with open_array(path, key, key_name=spelled, max_entries=limit, flags=flags) as stored:
            chosen, values = fitting(stored, read)
        self.notes.extend(doubt_notes(chosen.doubts))
        source, matrices = f"{chosen.source} {chosen.shape}", order[-2:] == MATRIX_AXES
        unnamed = not axes and chosen.matlab and (self.foreign_axes or matrices)
        if unnamed and sum(size > 1 for size in values.shape) > 1 + matrices:
            raise InputError(
                f"its axes may not be in our order, so name those of {source} too, "
                f'for example {name}="{path}:{key or ""}:{" ".join(order[1:])}"'
            )
        return values, chosen

    def _arranged(self, name: str, stored: Array, axes: str, order: tuple[str, ...]) -> NDArray:
        option, known = f"the axes of {name}", {"cell": self.shape[1], "user": self.shape[2]}
        known |= {"antenna": self.shape[-1], "ap": self.access_points or 1}
        if self.access_points and order == ANTENNA_AXES:
            names = axis_names(axes, with_ap(order), option)
            values = arrange(stored, names, with_ap(order), option, known)
            return self._by_antenna(name, values) if "ap" in unstacked(names) else values[:, :, 0]
        names = axis_names(axes, order, option)
        values = arrange(stored, names, order, option, known)
        merged = "user" in unstacked(names) and values.shape[2] == self.shape[1] * self.shape[2]
        return users_by_cell(values, names, self.shape[1]) if merged else values

    def _by_antenna(self, name: str, values: NDArray) -> NDArray:
        """`[..., L or 1, n or 1]` as `[..., N]`."""
        count = self.access_points or 1
        whole = (*values.shape[:-2], count, self.shape[-1] // count)
        if not _broadcasts(values, whole):
            raise InputError(
                f"{name} must broadcast to [ap antenna] = {list(whole[-2:])}, found "
                f"{list(values.shape[-2:])}"
            )
        return np.broadcast_to(values, whole).reshape(*whole[:-2], -1)

    def beams(
        self, path: str, shape: tuple[int, ...], snr_db: list[float], sensing: int, **options: Any
    ) -> NDArray:
        """`[S, B, *shape]`, where S is 1 if the same beams apply at every SNR."""
        batch = self.shape[0]
        options |= {"max_entries": self.max_entries, "access_points": self.access_points}
        try:
            read = self._read_beams(path, shape, options)
        except InputError:
            self._refuse_other_streams(path, shape, sensing, options)
            raise
        if self.access_points and read.access_points not in (None, self.access_points):
            raise InputError(
                f"{path} has beams for {read.access_points} access point(s), and the problem has "
                f"{self.access_points}. Check the order of its axes"
            )
        self.notes.extend([f"Beams: {read.description}", *doubt_notes(read.doubts)])
        if sensing:
            common = ", the common one" * (shape[1] > self.shape[2] + sensing)
            self.notes.append(
                f"  each cell has its users' beams{common}, then {sensing} for sensing"
            )
        elif shape[1] > self.shape[2]:  # many papers put the common beam first
            self.notes.append(f"  the last of each cell's {shape[1]} beams is its common one")
        return _at_snrs(path, "beams", read.values[:, :batch], read.ours, snr_db)

    def variables(
        self, path: str, key: str | None, axes: Any, design: Design, snr_db: list[float]
    ) -> NDArray | None:
        """Those that go with the `beams`, in the same form. None if the file brings none."""
        ours, has_some = (holds(path, x, self.max_entries) for x in ("v", "variables"))
        if key is None and not has_some:
            if axes is not None:
                raise InputError("solver.variables_axes needs solver.variables_key=")
            return None
        shape, batch = design.first().shape[1:], self.shape[0]
        options = axes, shape, design.axes, self.max_entries, "solver."
        values, said = read_variables(path, key or "variables", *options)
        if values.shape[1] not in (batch, self.stored_batch):
            raise InputError(f"{path} has variables for {values.shape[1]} of {batch} realizations")
        self.notes.extend(said)
        return _at_snrs(path, "variables", values[:, :batch], ours, snr_db)

    def _read_beams(self, path: str, shape: tuple[int, ...], options: dict[str, Any]) -> Reading:
        try:
            return beam_reading(path, (self.shape[0], *shape), **options)
        except InputError:
            if self.shape[0] == self.stored_batch:
                raise
            return beam_reading(path, (self.stored_batch, *shape), **options)

    def _refuse_other_streams(
        self, path: str, shape: tuple[int, ...], sensing: int, options: dict[str, Any]
    ) -> None:
        """Name the cause if the beams would fit without sensing, or with other `rate_splitting`."""
        users, splits = self.shape[2], shape[1] > self.shape[2]
        found = shape[1] - sensing if sensing else users if splits else users + 1
        try:
            self._read_beams(path, (shape[0], found, *shape[2:]), options)
        except InputError:
            return
        cure = (
            f"rate_splitting=true needs {users + 1}, with the common one last. For beams with no "
            "common stream, append a beam of zeros to each cell, or set rate_splitting=false"
            if splits
            else f"the problem has {users} user(s) in each. If the last beam is a common one, set "
            "rate_splitting=true, and if it is for sensing, sensing_streams=1"
        )
        if sensing:
            cure = (
                f"sensing_streams={sensing} needs {shape[1]}. Append beams of zeros, or set it to 0"
            )
        raise InputError(f"{path} has {found} beam(s) for each cell, and {cure}") from None


def _at_snrs(path: str, what: str, values: NDArray, ours: bool, snr_db: list[float]) -> NDArray:
    """A solution of ours names its SNRs, and may have more."""
    if len(values) > 1 and ours:
        with open_array(path, "snr_db") as array:
            stored = array.read().ravel().tolist()
        if not set(snr_db) <= set(stored):
            raise InputError(f"{path} has {what} for snr_db={stored}, and not for {snr_db}")
        return values[[stored.index(snr) for snr in snr_db]]
    if len(values) not in (1, len(snr_db)):
        raise InputError(f"{path} has {what} for {len(values)} SNRs, and snr_db has {len(snr_db)}")
    return values


def _check_labels(
    name: str,
    text: str,
    stored: Array,
    array: NDArray,
    order: tuple[str, ...],
    full: tuple[int, ...],
) -> None:
    """A table whose rows are labelled "cell" must not give its values to the users."""
    (path, key, axes), table = file_value(name, text, ""), stored.parts[0].table
    if axes or not table or not _broadcasts(array, full):
        return
    landed = [axis for axis, size in zip(order[::-1], array.shape[::-1], strict=False) if size > 1]
    labelled = [word for word, size in zip(table.axes, stored.shape, strict=False) if size > 1]
    for word, axis in zip(labelled, landed[::-1], strict=False):
        if (word, axis) == ("user", "cell") and stored.shape[0] == math.prod(full[1:3]):
            return  # all users, cell by cell
        if word in (*order, "bs") and word != axis and not {word, axis} <= {"cell", "bs", "ap"}:
            rest = ["..."] * (sum(size > 1 for size in stored.shape) > len(labelled))
            raise InputError(
                f"{name} would run over [{' '.join(landed[::-1])}], but {stored.source} is "
                f"labelled by {word}. Name its axes, as in "
                f'{name}="{path}:{key or ""}:{" ".join([*table.axes, *rest])}"'
            )


def _as_sweep(name: str, value: Any) -> str | None:
    """A flat list may be meant as a sweep, which it is for `snr_db` alone."""
    if isinstance(value, list) and len(value) > 1 and all(np.isscalar(x) for x in value):
        return f"To sweep instead, write -m {name}={','.join(map(str, value))}"
    return None


def _broadcasts(array: NDArray, full: tuple[int, ...]) -> bool:
    pairs = zip(array.shape[::-1], full[::-1], strict=False)
    return array.ndim <= len(full) and all(size in (1, wanted) for size, wanted in pairs)


def _fitted(array: NDArray, full: tuple[int, ...]) -> NDArray:
    if array.size == 1:
        return array.reshape(())
    if _broadcasts(array, full):
        return array
    # Axes of length 1 aside: one realization's shape, with all users in one axis, or every one's.
    merged = (full[1] * full[2], *full[3:]) if len(full) > 2 else full[1:]
    for form, shape in ((full[1:], full[1:]), (merged, full[1:]), (full, full)):
        if np.squeeze(array).shape == tuple(size for size in form if size != 1):
            return array.reshape(shape)
    return array  # `Problem` refuses it, or it fits the shortened batch
