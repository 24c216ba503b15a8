"""One WMMSE update, compiled, at a cost that depends on the served users alone.

All BSs do the same sums over the same served users, so each BS has a lane: BS n has lane
`n % WIDTH` of group `n // WIDTH`. Its served users fill the first of its K slots for beams. A
"user" is a stream here, and `listed[:count]` holds those that are served, in order.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real, log1p
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import RIDGE_STEPS, RIDGE_TOLERANCE
from robustbf.kernels.lane_algebra import backward, cholesky, forward, gram, inner
from robustbf.kernels.lanes import (
    WIDTH,
    Lanes,
    abs2,
    conj,
    empty,
    filled,
    groups_of,
    lane_of,
    larger,
    places,
    real,
    some,
    sqrt,
    total,
    where,
)

LISTED, HOME, SLOT, SLOTS = range(4)


class Served(NamedTuple):
    """The served users, and their beams in G groups of lanes."""

    seats: Any  # [4, U]: `listed`, with each one's BS and slot; and the slots in use in each group
    owners: Lanes  # [G, K]: the place in `listed` of each slot's user; -1 for none
    beams: Lanes  # [G, K, N]
    sizes: Lanes  # [G, K]: their powers
    gains: Lanes  # [U, G, K]: each beam as each listed user hears it


class Receivers(NamedTuple):
    """What the update needs of the users."""

    rows: Lanes  # [G, U, N]: h^H
    variance: Lanes  # [G, U]
    loads: Real  # [2, U]: each user's weight in the matrix, and its rate
    pulls: Complex  # [U, D]: a beam's pull on the rows of its user's streams


class System(NamedTuple):
    """The equations of one group."""

    columns: Lanes  # [N, U]: the served users' channels, times the roots of their loads
    matrices: Lanes  # [2, N, N]: the matrix and its factor
    sides: Lanes  # [2, K, N]: the right-hand sides, and the beams' slopes in the ridge


@allocating
def dealt(values: Real) -> Lanes:
    """`[M, U]` as `[G, U]` lanes."""
    out = empty((groups_of(len(values)), values.shape[1]), 0.0)
    for n in range(len(values)):
        g, mine = n // WIDTH, places() == n % WIDTH
        for u in range(values.shape[1]):
            out[g, u] = where(mine, values[n, u], out[g, u] if n % WIDTH else filled(0.0))
    return out


@allocating
def dealt_rows(h: Complex) -> Lanes:
    """`h^H` as `[G, U, N]` lanes."""
    cells, everyone, antennas = h.shape
    out = empty((groups_of(cells), everyone, antennas), 0j)
    for g in range(len(out)):
        for u in range(everyone):
            for a in range(antennas):
                entry = filled(0j)
                for lane in range(min(WIDTH, cells - g * WIDTH)):
                    entry = where(places() == lane, h[g * WIDTH + lane, u, a], entry)
                out[g, u, a] = conj(entry)
    return out


@allocating
def workspace(
    rows: Lanes, variance: Real, streams: int, listeners: int
) -> tuple[Served, Receivers, System]:
    """`listeners` is the most receive antennas that may be served."""
    (groups, everyone, antennas), users = rows.shape, rows.shape[1] // len(variance)
    served = Served(
        np.empty((4, everyone), np.int64),
        empty((groups, users), 0.0),
        empty((groups, users, antennas), 0j),
        empty((groups, users), 0.0),
        empty((listeners, groups, users), 0j),
    )
    loads, pulls = np.empty((2, everyone)), np.empty((everyone, streams), np.complex128)
    system = System(
        empty((antennas, everyone), 0j),
        empty((2, antennas, antennas), 0j),
        empty((2, users, antennas), 0j),
    )
    return served, Receivers(rows, dealt(variance), loads, pulls), system


@piece
def seat(seats: Any, owners: Lanes, count: int) -> None:
    """Give each listed user a slot of its BS."""
    for g in range(len(owners)):
        seats[SLOTS, g] = 0
    slot = 0
    for p in range(count):
        n = seats[HOME, p]
        g, slot = n // WIDTH, slot + 1 if p and n == seats[HOME, p - 1] else 0
        others = owners[g, slot] if slot < seats[SLOTS, g] else filled(-1.0)
        owners[g, slot] = where(places() == n % WIDTH, p, others)
        seats[SLOT, p], seats[SLOTS, g] = slot, max(seats[SLOTS, g], slot + 1)


@piece
def hear(rows: Lanes, listeners: Any, count: int, served: Served) -> None:
    """Fill the beams' `sizes`, and their `gains` on the rows `listeners[:count]`."""
    seats, _, beams, sizes, gains = served
    antennas = beams.shape[2]
    for g in range(len(beams)):
        own, slots, channels = beams[g], seats[SLOTS, g], rows[g]
        for k in range(slots):
            size = filled(0.0)
            for a in range(antennas):
                size += abs2(own[k, a])
            sizes[g, k] = size
        for p in range(count):
            for k in range(0, slots, 2):
                partner = min(k + 1, slots - 1)
                one, other = inner(own, k, partner, channels, listeners[p], antennas)
                gains[p, g, k], gains[p, g, partner] = one, other


@piece
def measure(weights: Real, count: int, served: Served, receivers: Receivers) -> float:
    """The rate in nats of the beams that were heard. Leaves the loads and pulls for `improve`."""
    seats, owners, _, sizes, gains = served
    _, variance, loads, pulls = receivers
    rate = 0.0
    for p in range(count):
        u, n, leaks = seats[LISTED, p], seats[HOME, p], filled(0.0)
        for g in range(len(owners)):
            for k in range(seats[SLOTS, g]):
                leak = where(owners[g, k] == p, 0.0, abs2(gains[p, g, k]))
                leaks += leak + variance[g, u] * sizes[g, k]
        noise, gain = 1 + total(leaks), lane_of(gains[p, n // WIDTH, seats[SLOT, p]], n)
        signal, scale = gain.real * gain.real + gain.imag * gain.imag, weights[u] / noise
        loads[0, u] = scale * signal / (signal + noise)
        loads[1, u] = weights[u] * log1p(signal / noise)
        pulls[u, 0] = complex(scale * gain.real, scale * gain.imag)
        rate += loads[1, u]
    return rate


@piece
def prepare(
    g: int, count: int, seats: Any, receivers: Receivers, system: System
) -> tuple[Lanes, Lanes]:
    """The matrix and the right-hand sides of a group. Returns its loading and its trace."""
    rows, variance, loads, pulls = receivers
    columns, matrix, target = system.columns, system.matrices[0], system.sides[0]
    antennas, streams = len(matrix), pulls.shape[1]
    for k in range(seats[SLOTS, g]):
        for a in range(antennas):
            target[k, a] = filled(0j)
    loading = trace = filled(0.0)
    for p in range(count):
        u, n, k = seats[LISTED, p], seats[HOME, p], seats[SLOT, p]
        loading += loads[0, u] * variance[g, u]
        root = math.sqrt(loads[0, u])
        for a in range(antennas):
            columns[a, p] = root * conj(rows[g, u, a])
        for e in range(streams if n // WIDTH == g else 0):
            row = u - u % streams + e if streams > 1 else u
            pull = where(places() == n % WIDTH, pulls[u, e], 0.0)
            for a in range(antennas):
                target[k, a] += pull * rows[g, row, a]
    gram(columns, count, matrix)
    for i in range(antennas):
        trace += real(matrix[i, i])
    return loading, trace


@piece
def solve_in_budget(
    system: System, slots: int, floor: Lanes, ridge: Lanes, precision: float, out: Lanes
) -> Lanes:
    """Fill `out` with the beams of the least ridge that keeps the budget. Returns that ridge.

    Newton's method on `1 / sqrt(power)` finds it from the last `ridge`. Its last step needs no
    factor of its own, as the beams follow it closely enough along their slope.
    """
    matrix, factor = system.matrices[0], system.matrices[1]
    target, slopes = system.sides[0], system.sides[1]
    level = better = larger(ridge, floor)
    power = miss = filled(0.0)
    for _ in range(RIDGE_STEPS):
        cholesky(matrix, level, factor)
        forward(factor, target, slots, out)
        power = backward(factor, slots, out)
        excess = sqrt(power) - 1
        miss = larger(excess, where((level > floor) & (power > 0), 0 - excess, 0.0))
        if not some(miss > RIDGE_TOLERANCE):
            better = level
            break
        slope = forward(factor, out, slots, slopes)
        better = where(miss > RIDGE_TOLERANCE, larger(level + excess * power / slope, floor), level)
        left = miss * larger(better - level, level - better) / level
        going = (miss > precision) & (larger(left, miss * miss) > RIDGE_TOLERANCE)
        if not some(going):
            break
        level = where(going, better, level)
    step = where(miss > precision, better - level, 0.0)
    if some((step > 0) | (0 - step > 0)):
        backward(factor, slots, slopes)
        power = filled(0.0)
        for k in range(slots):
            for a in range(out.shape[1]):
                out[k, a] -= where(step == 0, 0.0, step * slopes[k, a])
                power += abs2(out[k, a])
    scale = where((power > 1) | (better > floor) & (power > 0), 1 / sqrt(power), 1.0)
    for k in range(slots):
        for a in range(out.shape[1]):
            out[k, a] *= scale
    return where(power > 0, better, ridge)


@piece
def improve(
    rate: float,
    count: int,
    precision: float,
    served: Served,
    receivers: Receivers,
    system: System,
    ridges: Lanes,
) -> int:
    """Update the beams that `measure` found to have that `rate`. `ridges` is `[G, 1]`.

    Users that have faded are dropped. Returns the new count.
    """
    seats, before, count = served.seats, count, 0
    for p in range(before):
        if receivers.loads[1, seats[LISTED, p]] > 1e-14 * rate:
            seats[LISTED, count], seats[HOME, count] = seats[LISTED, p], seats[HOME, p]
            count += 1
    if count < before:
        seat(seats, served.owners, count)
    for g in range(len(ridges)):
        slots = seats[SLOTS, g]
        if slots:
            loading, trace = prepare(g, count, seats, receivers, system)
            floor, out = loading + 1e-14 * trace + 1e-100, served.beams[g]
            ridges[g, 0] = solve_in_budget(system, slots, floor, ridges[g, 0], precision, out)
    return count
