"""WMMSE iterations, compiled. `local/wmmse.py` has the torch twin and the formulas."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Arrays, Complex, Real, length2, times
from robustbf.kernels.arguments import (
    Complex4,
    Complex5,
    Count2,
    Real2,
    Real3,
)
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import STALLS, STEP_GROWTH
from robustbf.kernels.receiver import arrive, decode, receiver_space
from robustbf.kernels.wmmse_step import improve, load_beams, measure, workspace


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
def measure_streams(given: Arrays, v: Complex, count: int, work: Arrays, space: Arrays) -> float:
    """`measure` for users with several antennas. Their receive filters become the `rows`."""
    h, rows, weights, variance = given
    scalars, pulls, listed, home = work[1], work[2], work[5][0], work[5][1]
    gains, _, factor, filters = space
    cells, beams, antennas = v.shape
    streams, receive = filters.shape
    total = 0.0
    for p in range(0, count, streams):
        u, noise = listed[p], 1.0
        first = u // streams * receive
        for n in range(cells):
            noise += variance[n, u] * scalars[3, n]
            arrive(h[n, first : first + receive], v[n], gains[n])
        rate = weights[u] * decode(space, home[p], u - home[p] * beams, noise)
        total += rate
        for e in range(streams):
            size = math.sqrt(length2(filters[e]))
            scalars[0, u + e], scalars[1, u + e] = weights[u] * size * size, rate
            for d in range(streams):
                share = factor[d, e].conjugate() if e <= d else 0j
                pulls[u + d, e] = times(weights[u] * size, share)
            for n in range(cells):
                for a in range(antennas):
                    x = 0j
                    for r in range(receive):
                        x += h[n, first + r, a].conjugate() * filters[e, r]
                    x = times(1 / size if size > 0 else 0.0, x)
                    rows[n, 0, u + e, a], rows[n, 1, u + e, a] = x.real, x.imag
    return total


@piece
def update(
    given: Arrays,
    v: Complex,
    precision: float,
    work: Arrays,
    space: Arrays,
    ridge: Real,
    out: Complex,
) -> float:
    """Write the update of `v` to `out`, which may be `v`. Returns the rate of `v`."""
    _, rows, weights, variance = given
    cells, beams, antennas = v.shape
    (streams, receive), count = space[3].shape, 0
    for n in range(cells):
        for k in range(0, beams, streams):
            size = 0.0
            for d in range(streams):
                size += length2(v[n, k + d])
            for d in range(streams if size != 0 else 0):
                work[5][0, count], work[5][1, count], count = n * beams + k + d, n, count + 1
    load_beams(v, count, work)
    if receive > 1:
        total = measure_streams(given, v, count, work, space)
    else:
        total = measure(rows, weights, variance, count, work)
    for n in range(cells):
        for k in range(beams):
            for a in range(antennas):
                out[n, k, a] = 0
    improve(rows, variance, total, count, precision, work, ridge, out)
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
def realization(
    i: int,
    problem: Given,
    state: Runs,
    streams: int,
    steps: int,
    tolerance: float,
    extrapolate: bool,
) -> None:
    """Advance `state` in place."""
    h, weights, variance = problem.h[i], problem.weights[i], problem.variance[i]
    ridges, rate, longest = state.ridge[i], state.rate[i], state.longest[i]
    stalls, streak = state.stalls[i], state.streak[i]
    runs, cells, beams, antennas = state.v[i].shape
    receive, size = h.shape[1] * streams // len(weights), 2 * beams * antennas
    rows = np.zeros((cells, 2, len(weights), antennas))
    for n in range(cells if receive == 1 else 0):
        for u in range(len(weights)):
            for a in range(antennas):  # h^H
                rows[n, 0, u, a], rows[n, 1, u, a] = h[n, u, a].real, -h[n, u, a].imag
    given, work = (h, rows, weights, variance), workspace(cells, beams, antennas, streams)
    space = receiver_space(cells, beams, receive, streams)
    ahead = np.zeros((2, cells, beams, antennas), np.complex128)
    flat = ahead.view(np.float64).reshape(2, cells, size)
    beams_of = state.v[i].view(np.float64).reshape(runs, cells, size)
    before = state.before[i].view(np.float64).reshape(runs, cells, size)
    # Of the power. Rescaling leaves an error of its square, which extrapolation would magnify.
    precision = 0.0 if extrapolate else math.sqrt(tolerance)

    for run in range(runs):
        v, ridge = state.v[i, run], ridges[run]
        for _ in range(steps):
            if stalls[run] >= STALLS:
                break
            total = update(given, v, precision, work, space, ridge, ahead[0])
            moving = abs(total - rate[run]) > tolerance * total
            stalls[run] = 0 if moving else stalls[run] + (1 if extrapolate else STALLS)
            rate[run] = total
            if stalls[run] >= STALLS:
                break
            if not extrapolate:
                copy(flat[0], beams_of[run])
                continue
            safe = update(given, ahead[0], precision, work, space, ridge, ahead[1])
            momentum = streak[run] / (streak[run] + 3)  # Nesterov's schedule
            length = extrapolate_beams(
                beams_of[run], flat[0], flat[1], before[run], longest[run], momentum
            )
            update(given, v, precision, work, space, ridge, v)
            if update(given, v, precision, work, space, ridge, v) >= safe:
                streak[run] += 1
                longest[run] *= STEP_GROWTH if length >= longest[run] else 1
            else:
                streak[run], longest[run] = 0, max(length / STEP_GROWTH, 1.0)
                copy(flat[1], beams_of[run])


KERNEL = Kernel(realization)
