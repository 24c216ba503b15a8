"""Independent Rayleigh fading."""

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import MAX_ENTRIES, check_number, check_size


def channel_shape(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    max_entries: int = MAX_ENTRIES,
    receive_antennas: int | None = None,
) -> tuple[int, ...]:
    """`(B, M, K, M, N)`, or `(B, M, K, M, R, N)`, checked."""
    receive = () if receive_antennas is None else (receive_antennas,)
    names = "batch", "cells", "users", "antennas", "receive_antennas"
    for name, size in zip(names, (batch, cells, users, antennas, *receive), strict=False):
        check_number(name, size, int, 1)
    shape = (batch, cells, users, cells, *receive, antennas)
    check_size(f"batch={batch} with this system", shape, max_entries)
    return shape


def rayleigh(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    seed: int = 0,
    max_entries: int = MAX_ENTRIES,
    *,
    receive_antennas: int | None = None,
) -> NDArray[np.complex128]:
    """`[B, M, K, M, N]` channels with CN(0, 1) entries. A larger batch extends a smaller one.

    With `receive_antennas`, they are `[B, M, K, M, R, N]`.
    """
    check_number("seed", seed, int, 0)
    shape = channel_shape(batch, cells, users, antennas, max_entries, receive_antennas)
    h = np.random.default_rng(seed).standard_normal((*shape, 2)).view(np.complex128)[..., 0]
    h /= np.sqrt(2)
    return h
