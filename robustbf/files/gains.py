"""Channels from a table of gains: amplitudes, power gains, or power gains in dB."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.errors import InputError

KINDS = {"amplitude": "amplitudes", "power": "power gains", "db": "power gains in dB"}
LARGEST_DB = 3000  # a power gain past this overflows
LIKELY_LOSS_DB = 40  # where every link gains more than this, the sign is probably reversed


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
    if kind == "db" and least > LIKELY_LOSS_DB:
        doubts.append(
            f"every link of {source} gains {least:g} dB or more. If these are path losses, "
            "save them with a minus sign"
        )
    return doubts
