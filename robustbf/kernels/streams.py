"""One realization's smoothed rates of its users, and their gradient, with or without splitting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.base.layer import Layer
from robustbf.kernels.algebra import Arrays, Complex, Real
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import BARRIER
from robustbf.kernels.miso import solve_links, workspace, write_gradient
from robustbf.kernels.splitting import soft_least, write_parts, write_sent

ONLY, COMMON, PRIVATE = map(int, Layer)


class Room(NamedTuple):
    rates: Real  # [U]
    prices: Real  # [U]: the caller fills them between `score` and `write_slopes`
    work: Arrays
    # The rest is for rate splitting.
    common_work: Arrays
    decoded: Real  # [U]: the rates of the common decodings, and then their prices
    common: Real  # [M]
    fractions: Real  # [M, K]
    sent: Complex  # [M, K + 1 + S, N]
    by_sent: Complex


@allocating
def room_for(
    cells: int, users: int, beams: int, antennas: int, shaped: bool, present: NDArray
) -> Room:
    """For so many `beams` at each BS, as solvers hold them."""
    split = present.size > 0
    streams = beams - users + 1 if split else beams
    return Room(
        np.zeros(cells * users),
        np.zeros(cells * users),
        workspace(cells, users, streams, antennas, shaped, PRIVATE if split else ONLY),
        workspace(cells * split, users * split, streams * split, antennas, shaped, COMMON),
        np.zeros(cells * users),
        np.zeros(cells),
        np.zeros((cells, users)),
        np.zeros((cells * split, streams, antennas), np.complex128),
        np.zeros((cells * split, streams, antennas), np.complex128),
    )


@piece
def score(
    h: Complex, eps: Real, shapes: Complex, present: NDArray, v: Complex, mu: float, room: Room
) -> None:
    """Fill `room.rates`, for the beams `v` as solvers hold them."""
    if not present.size:
        solve_links(h, eps, shapes, v, ONLY, mu, BARRIER * mu, room.work, room.rates)
        return
    sent, users = room.sent, present.shape[1]
    write_sent(v, sent, room.fractions)
    solve_links(h, eps, shapes, sent, PRIVATE, mu, BARRIER * mu, room.work, room.rates)
    solve_links(h, eps, shapes, sent, COMMON, mu, BARRIER * mu, room.common_work, room.decoded)
    for m in range(len(v)):
        room.common[m] = soft_least(room.decoded[m * users : (m + 1) * users], present[m], mu)
        for k in range(users):
            room.rates[m * users + k] += room.fractions[m, k] * room.common[m]


@piece
def write_slopes(
    h: Complex,
    eps: Real,
    shapes: Complex,
    present: NDArray,
    v: Complex,
    mu: float,
    room: Room,
    gradient: Complex,
    by_h: Complex,
) -> None:
    """Add the gradient of `room.prices @ room.rates`, and that in h to `by_h`, if any.

    With splitting it adds to `room.by_sent`, and then sets `gradient` from that.
    """
    sent, nu = room.sent if present.size else v, BARRIER * mu
    by_sent, users = room.by_sent if present.size else gradient, present.shape[1]
    write_gradient(h, eps, shapes, room.prices, mu, nu, room.work, sent, by_sent, by_h)
    if not present.size:
        return
    for m in range(len(v)):
        worth = 0.0
        for k in range(users):
            worth += room.fractions[m, k] * room.prices[m * users + k]
        for k in range(users):
            room.decoded[m * users + k] *= worth
    write_gradient(h, eps, shapes, room.decoded, mu, nu, room.common_work, sent, by_sent, by_h)
    write_parts(v, by_sent, room.fractions, room.common, room.prices, gradient)
