"""Gains in a file, as amplitudes, power gains or dB: the channels themselves, or their scale."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.arrays import Array, fitting, open_array
from robustbf.files.axes import Axes, arrange, axis_names, unstacked, users_by_cell

KINDS = {"amplitude": "amplitudes", "power": "power gains", "db": "power gains in dB"}
LARGEST_DB = 3000  # a power gain past this overflows
LIKELY_LOSS_DB = 40  # where every link gains more than this, the sign is probably reversed
WITHIN_A_LINK = ("antenna", "rx", "part")


def gain_kind(values: Any, option: str) -> str | None:
    """The option `values`, checked. None means that the caller did not say."""
    if values is None:
        return None
    if not isinstance(values, str) or values.lower() not in KINDS:
        raise InputError(f"{option} must be one of {', '.join(KINDS)}, found {values!r}")
    return values.lower()


def amplitudes(table: NDArray, kind: str | None, source: str, option: str) -> NDArray:
    """The channels h of a table that holds h, |h|^2 or 10 log10 |h|^2."""
    if kind in (None, "amplitude"):
        return table
    if np.iscomplexobj(table) and table.imag.any():
        raise InputError(f"{option}={kind} needs real gains, but {source} is complex")
    gains = table.real
    if kind == "db":
        if gains.max() > LARGEST_DB:
            raise InputError(f"{option}=db, but {source} has {gains.max():g}, which is no dB value")
        return 10 ** (gains / 20)
    if gains.min() < 0:
        raise InputError(
            f"{option}=power needs gains of at least 0, but {source} has {gains.min():g}. "
            f"For decibels, use {option}=db"
        )
    return np.sqrt(gains)


def gain_doubts(
    table: NDArray, kind: str | None, source: str, option: str, *, decibels: bool
) -> list[str]:
    """How else `table`, which is in our layout, may be meant. `decibels`: its heading says dB."""
    if kind == "amplitude" or (np.iscomplexobj(table) and table.imag.any()):
        return []
    if decibels and kind != "db":
        return [
            f"the heading of {source} says dB, but it is read as {KINDS[kind or 'amplitude']}. "
            f"If it holds {KINDS['db']}, give {option}=db"
        ]
    least, most = table.real.min(), table.real.max()
    if kind is None:
        if least < 0 < most:
            return []
        sign, likely = ("non-negative", "power") if least >= 0 else ("negative", "db")
        return [
            f"{source} is real and {sign}, and is read as amplitudes h. If it holds "
            f"{KINDS[likely]}, add {option}={likely}; {option}=amplitude confirms this reading"
        ]
    doubts = []
    if max(table.shape[4:]) > 1:
        doubts.append(
            f"{source} holds {KINDS[kind]}, which have no phases, so all antennas are taken to be "
            "in phase. With several antennas the rates depend on that: give complex channels"
        )
    return doubts + _loss_doubts(table, kind, source)


def _loss_doubts(table: NDArray, kind: str, source: str) -> list[str]:
    least = table.real.min()
    return [
        f"every link of {source} gains {least:g} dB or more. If these are path losses, save them "
        "with a minus sign"
    ] * bool(kind == "db" and least > LIKELY_LOSS_DB)


class Gains(NamedTuple):
    """Where a file keeps its large-scale gains, apart from the fading."""

    key: str
    kind: str
    axes: Axes

    @classmethod
    def of(cls, key: str | None, values: Any, axes: Axes, prefix: str = "") -> Self | None:
        kind = gain_kind(values, f"{prefix}gain_values") or "power"
        if key is None and (kind != "power" or axes is not None):
            idle = "gain_values" if axes is None else "gain_axes"
            raise InputError(f"{prefix}{idle} needs {prefix}gain_key= to name the array of gains")
        return None if key is None else cls(key, kind, axes)


def _gain_axes(gains: Array, fading: Array, names: list[str], sizes: dict[str, int]) -> list[str]:
    """The fading's axes, or those of them that tell links apart. Empty if neither fits."""
    if gains.shape == fading.shape and "part" not in unstacked(names):
        return names
    long = [size for size in gains.shape if size > 1]
    for dropped in (WITHIN_A_LINK, (*WITHIN_A_LINK, "batch")):
        stacks = [
            [x for x in unstacked([name]) if sizes.get(x, 1) > 1 and x not in dropped]
            for name in names
        ]
        for axes in ([x for x in stacks if x], [[x] for stack in stacks for x in stack]):
            if [np.prod([sizes[x] for x in axis]) for axis in axes] == long:
                words = iter("*".join(axis) for axis in axes)
                return [next(words) if size > 1 else "_" for size in gains.shape] or ["_"]
    return []


def with_gains(
    h: NDArray, fading: Array, names: list[str], order: Sequence[str], gains: Gains, prefix: str
) -> tuple[NDArray, str, list[str]]:
    """`h`, which has the axes `order`, times the gains; how they were read; and the doubts."""
    option, sizes = f"{prefix}gain_axes", dict(zip(order, h.shape, strict=True))
    cells, all_users = sizes["cell"], sizes["cell"] * sizes["user"]
    filed = sizes if "cell" in unstacked(names) else sizes | {"user": all_users}

    def axes_of(array: Array) -> list[str]:
        if gains.axes is not None:
            given = axis_names(gains.axes, order, option)
            return ["_", *given] if array.shape[:-1] == (1,) and len(given) == 1 else given
        if found := _gain_axes(array, fading, names, filed):
            return found
        links = " ".join(x for x in unstacked(names) if x in order and x not in WITHIN_A_LINK)
        raise InputError(
            f"{array.source}, of shape {array.shape}, must have a gain for each link of "
            f"{fading.source}, with the axes [{links}]. If it has others, name them in {option}"
        )

    def arranged(array: Array) -> NDArray:
        axes = axes_of(array)
        known = sizes | {"antenna": sizes["ap"] * sizes["antenna"]}
        table = arrange(array, axes, order, option, known) if array.shape else array.read()
        table = table.reshape(table.shape or [1] * h.ndim)
        table = users_by_cell(table, axes, cells) if table.shape[2] == all_users else table
        if any(size not in (1, full) for size, full in zip(table.shape, h.shape, strict=True)):
            raise InputError(
                f"{option}='{' '.join(axes)}' gives {array.source} [{' '.join(order)}] = "
                f"{list(table.shape)}, and the channels have {list(h.shape)}"
            )
        return table

    spelled, limit = f"{prefix}gain_key=", fading.max_entries
    with open_array(fading.path, gains.key, key_name=spelled, max_entries=limit) as stored:
        stored, table = fitting(stored, arranged)
    if stored.source == fading.source:
        raise InputError(
            f"{spelled}{gains.key} is also what is read as the fading. Name that with {prefix}key="
        )
    scale = amplitudes(table, gains.kind, stored.source, f"{prefix}gain_values")
    if not np.isfinite(h := h * scale).all():
        raise InputError(f"{fading.source} times the gains of {stored.source} overflows")
    said = f"scaled by {stored.source}, read as {KINDS[gains.kind]} [{' '.join(axes_of(stored))}]"
    doubts = [*stored.doubts, *_loss_doubts(table, gains.kind, stored.source)]
    in_db = re.search(r"dB|(?<![a-z])db(?![a-z])", gains.key)
    if gains.kind != "db" and (in_db or any(x.table and x.table.decibels for x in stored.parts)):
        doubts.append(f"{stored.source} says dB. If it holds decibels, add {prefix}gain_values=db")
    return h, said, doubts
