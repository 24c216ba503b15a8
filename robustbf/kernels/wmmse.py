"""WMMSE iterations, compiled. `optimise/wmmse/` has the torch twin and the formulas."""

import math
from typing import Any, NamedTuple

import numpy as np

from robustbf.kernels import lanes
from robustbf.kernels.algebra import Arrays, Complex, Real, length2, times
from robustbf.kernels.arguments import Complex4, Complex5, Count2, Real2, Real3
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import STALLS, STEP_GROWTH
from robustbf.kernels.lanes import WIDTH, Lanes, empty, filled, lane_of, places, where
from robustbf.kernels.receiver import decode, receiver_space
from robustbf.kernels.wmmse_step import (
    HOME,
    LISTED,
    SLOT,
    SLOTS,
    Receivers,
    Served,
    dealt,
    dealt_rows,
    hear,
    improve,
    measure,
    seat,
    workspace,
)


class Given(NamedTuple):
    h: Complex4
    weights: Real2  # of each stream
    variance: Real3  # likewise


class Runs(NamedTuple):
    """As `WMMSERuns`."""

    v: Complex5
    ridge: Real3
    rate: Real2
    longest: Real2
    stalls: Count2
    streak: Count2
    before: Complex5


@piece
def measure_streams(
    channels: Lanes, weights: Real, count: int, served: Served, receivers: Receivers, space: Arrays
) -> float:
    """`measure` for users with several antennas. Their receive filters become the `rows`."""
    (seats, _, _, sizes, heard), (rows, variance, loads, pulls) = served, receivers
    gains, _, factor, filters, listeners = space
    (cells, beams, receive), streams, total = gains.shape, len(filters), 0.0
    for n in range(cells):
        for k in range(beams):
            for r in range(receive):
                gains[n, k, r] = 0
    for p in range(0, count, streams):
        u, leaks = seats[LISTED, p], filled(0.0)
        for g in range(len(rows)):
            for k in range(seats[SLOTS, g]):
                leaks += variance[g, u] * sizes[g, k]
        first = p // streams * receive
        for q in range(count):
            n = seats[HOME, q]
            for r in range(receive):
                gain = lane_of(heard[first + r, n // WIDTH, seats[SLOT, q]], n)
                gains[n, seats[LISTED, q] - n * beams, r] = gain
        n = seats[HOME, p]
        rate = weights[u] * decode(space[:4], n, u - n * beams, 1 + lanes.total(leaks))
        total += rate
        for e in range(streams):
            size = math.sqrt(length2(filters[e]))
            loads[0, u + e], loads[1, u + e] = weights[u] * size * size, rate
            for d in range(streams):
                share = factor[d, e].conjugate() if e <= d else 0j
                pulls[u + d, e] = times(weights[u] * size, share)
            for g in range(len(rows)):
                for a in range(rows.shape[2]):
                    x = filled(0j)
                    for r in range(receive):
                        x += channels[g, listeners[first + r], a] * filters[e, r]
                    rows[g, u + e, a] = (1 / size if size > 0 else 0.0) * x
    return total


@piece
def load_beams(v: Complex, streams: int, receive: int, served: Served, listeners: Any) -> int:
    """List the streams of the served users, and their receive antennas. Returns the first count."""
    seats, owners, slots = served.seats, served.owners, served.beams
    (cells, beams, antennas), count, user, heard = v.shape, 0, 0, 0
    for n in range(cells):
        for k in range(0, beams, streams):
            silent = True
            for d in range(streams):
                for a in range(antennas):
                    silent = silent and v[n, k + d, a] == 0
            for d in range(0 if silent else streams):
                seats[LISTED, count], seats[HOME, count], count = n * beams + k + d, n, count + 1
            for r in range(0 if silent else receive):
                listeners[heard], heard = user * receive + r, heard + 1
            user += 1
    seat(seats, owners, count)
    for p in range(count):
        n, slot = seats[HOME, p], seats[SLOT, p]
        g, k, mine = n // WIDTH, seats[LISTED, p] - n * beams, places() == n % WIDTH
        filling = (p > owners[g, slot]) & (owners[g, slot] > -1)
        for a in range(antennas):
            slots[g, slot, a] = where(mine, v[n, k, a], where(filling, slots[g, slot, a], 0.0))
    return count


@piece
def update(given: Arrays, v: Complex, precision: float, work: Any, out: Complex) -> float:
    """Write the update of `v` to `out`, which may be `v`. Returns the rate of `v`."""
    (channels, weights, ridges), (served, receivers, system, space) = given, work
    (cells, beams, antennas), (streams, receive) = v.shape, space[3].shape
    count = load_beams(v, streams, receive, served, space[4])
    hear(channels, space[4], count // streams * receive, served)
    if receive > 1:
        total = measure_streams(channels, weights, count, served, receivers, space)
    else:
        total = measure(weights, count, served, receivers)
    count = improve(total, count, precision, served, receivers, system, ridges)
    for n in range(cells):
        for k in range(beams):
            for a in range(antennas):
                out[n, k, a] = 0
    seats = served.seats
    for p in range(count):
        n, slot = seats[HOME, p], seats[SLOT, p]
        for a in range(antennas):
            out[n, seats[LISTED, p] - n * beams, a] = lane_of(served.beams[n // WIDTH, slot, a], n)
    return total


@piece
def extrapolate_beams(
    v: Real, first: Real, second: Real, before: Real, longest: float, momentum: float
) -> float:
    """Move `v [M, 2KN]` along the parabola through its next two updates. Returns how far."""
    speed, bend = 0.0, 1e-300
    for n in range(len(v)):
        for a in range(v.shape[1]):
            speed += (first[n, a] - v[n, a]) ** 2
            bend += (second[n, a] - 2 * first[n, a] + v[n, a]) ** 2
    length = min(max(math.sqrt(speed / bend), 1.0), longest)
    for n in range(len(v)):
        spent = 0.0
        for a in range(v.shape[1]):
            curve = second[n, a] - 2 * first[n, a] + v[n, a]
            drift, before[n, a] = momentum * (v[n, a] - before[n, a]), v[n, a]
            v[n, a] += length * (2 * (first[n, a] - v[n, a]) + length * curve) + drift
            spent += v[n, a] ** 2
        scale = 1 / math.sqrt(max(spent, 1.0))
        for a in range(v.shape[1]):
            v[n, a] *= scale
    return length


@piece
def copy(source: Real, out: Real) -> None:
    for n in range(len(out)):
        for a in range(out.shape[1]):
            out[n, a] = source[n, a]


@allocating
def run(
    job: int,
    problem: Given,
    state: Runs,
    streams: int,
    steps: int,
    tolerance: float,
    extrapolate: bool,
) -> None:
    """Advance one run of one realization in place."""
    at = divmod(job, state.rate.shape[1])
    _, ridge, rate, longest, stalls, streak, _ = state
    h, weights, v = problem.h[at[0]], problem.weights[at[0]], state.v[at]
    (cells, beams, antennas), heard = v.shape, h.shape[1]
    receive, size = heard * streams // len(weights), 2 * beams * antennas
    channels, ridges = dealt_rows(h), dealt(ridge[at].reshape(cells, 1))
    rows = channels if receive == 1 else empty((len(channels), len(weights), antennas), 0j)
    space = (*receiver_space(cells, beams, receive, streams), np.empty(heard, np.int64))
    given = channels, weights, ridges
    work = (*workspace(rows, problem.variance[at[0]], streams, heard), space)
    ahead = np.zeros((2, cells, beams, antennas), np.complex128)
    flat = ahead.view(np.float64).reshape(2, cells, size)
    now = v.view(np.float64).reshape(cells, size)
    before = state.before[at].view(np.float64).reshape(cells, size)
    # Of the power. Rescaling leaves an error of its square, which extrapolation would magnify.
    precision = 0.0 if extrapolate else math.sqrt(tolerance)

    for _ in range(steps):
        if stalls[at] >= STALLS:
            break
        total = update(given, v, precision, work, ahead[0])
        moving = abs(total - rate[at]) > tolerance * total
        stalls[at] = 0 if moving else stalls[at] + (1 if extrapolate else STALLS)
        rate[at] = total
        if stalls[at] >= STALLS:
            break
        if not extrapolate:
            copy(flat[0], now)
            continue
        safe = update(given, ahead[0], precision, work, ahead[1])
        momentum = streak[at] / (streak[at] + 3)  # Nesterov's schedule
        length = extrapolate_beams(now, flat[0], flat[1], before, longest[at], momentum)
        update(given, v, precision, work, v)
        if update(given, v, precision, work, v) >= safe:
            streak[at] += 1
            longest[at] *= STEP_GROWTH if length >= longest[at] else 1
        else:
            streak[at], longest[at] = 0, max(length / STEP_GROWTH, 1.0)
            copy(flat[1], now)
    for n in range(cells):
        ridge[at][n] = lane_of(ridges[n // WIDTH, 0], n)


KERNEL = Kernel(run)
