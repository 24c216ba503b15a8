"""Power control under exact worst cases, compiled: the twin of `power_control.controlled`."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.base.rounding import MARGIN
from robustbf.kernels.algebra import Complex, Real, abs2, combine, dot, times
from robustbf.kernels.arguments import Complex4, Complex5, Real2, Real3
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import (
    CONTROL_MARGIN,
    CONTROL_STEPS,
    CONTROL_TOLERANCE,
    LEAST_NOISE,
    SMALLEST,
)
from robustbf.kernels.miso import solve_links, workspace, write_errors
from robustbf.kernels.powers import eliminate, load_of, log_sinr, solve_left, tightest_step
from robustbf.kernels.streams import ONLY


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    antennas: Real3  # these two as in `Limits`
    roots: Complex5
    weights: Real2  # these two as in `Demands`
    floors: Real2
    targets: Real2
    prices: Real2  # as `Goal.power_prices`


@piece
def write_loads(i: int, given: Given, v: Complex, loads: Real) -> float:
    """Each user's part of the priced power, and then of each limit. Returns the largest load."""
    (cells, users, _), largest = v.shape, 1.0
    count = (len(loads) - 1) // cells
    for n in range(cells):
        for c in range(count):
            total, row = 0.0, loads[1 + n * count + c, n * users :]
            for k in range(users):
                row[k] = load_of(v[n, k : k + 1], given.antennas[i, n], given.roots[i, n], c)
                total += row[k]
                loads[0, n * users + k] = given.prices[i, n] * loads[1 + n * count, n * users + k]
            largest = max(largest, total)
    return largest


@allocating
def linearise(i: int, given: Given, v: Complex, rates: Real, jacobian: Real) -> None:
    h, eps, shapes, (cells, users, antennas) = given.h[i], given.eps[i], given.shapes[i], v.shape
    work = workspace(cells, users, users, antennas, shapes.size > 0, ONLY)
    delta, channel = np.zeros(h.shape, np.complex128), np.zeros(antennas, np.complex128)
    solve_links(h, eps, shapes, v, ONLY, 0.0, 0.0, work, rates)
    write_errors(eps, shapes.size > 0, ONLY, work, delta)
    for u in range(len(rates)):
        heard = 1.0
        for n in range(cells):
            for a in range(antennas):
                channel[a] = h[n, u, a] + (0j if shapes.size else delta[n, u, a])
            if shapes.size:
                combine(delta[n, u], shapes[n, u], channel)
            for j in range(n * users, (n + 1) * users):
                jacobian[u, j] = 0.0 if j == u else abs2(dot(channel, v[n, j - n * users]))
                heard += jacobian[u, j]
        for j in range(len(rates)):
            jacobian[u, j] = 1 + LEAST_NOISE if j == u else -jacobian[u, j] / heard


@piece
def merit_of(rates: Real, weights: Real, targets: Real, priced: Real) -> float:
    """It ranks beams as `Scaled.merit` does."""
    least, short, spent = math.inf, math.inf, 0.0
    for u in range(len(rates)):
        least = min(least, rates[u] / weights[u]) if weights[u] > 0 else least
        short = min(short, rates[u] / targets[u] - (1 + MARGIN)) if targets[u] > 0 else short
        spent += priced[u] + 0 * rates[u]  # NaN after an overflow
    return 0 * spent + (short if short < 0 else least if least < math.inf else 1 / (spent + 1e-300))


@allocating
def realization(i: int, given: Given, best: Complex4, best_rates: Real2) -> None:
    """`best` holds the first beams."""
    v, (cells, users, antennas), highest = best[i].copy(), best.shape[1:], math.nan
    everyone, count = cells * users, 1 + given.antennas.shape[2] + given.roots.shape[2]
    loads, squares = np.zeros((1 + cells * count, everyone)), np.zeros((2, everyone, everyone))
    jacobian, inverse, vectors = squares[0], squares[1], np.zeros((6, everyone))
    rates, sinr, weights, floors, factors = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    beams = v.reshape(everyone, antennas)
    for _ in range(CONTROL_STEPS):
        shrink = 1 / math.sqrt(write_loads(i, given, v, loads))
        for u in range(everyone):
            for a in range(antennas):
                beams[u, a] = times(shrink, beams[u, a])
        write_loads(i, given, v, loads)
        linearise(i, given, v, rates, jacobian)
        merit = merit_of(rates, given.weights[i], given.targets[i], loads[0])
        if merit > highest or math.isnan(highest):
            highest = merit
            for u in range(everyone):
                best_rates[i, u] = rates[u]
                for a in range(antennas):
                    best[i, u // users, u % users, a] = beams[u, a]
        for u in range(everyone):  # no power helps a user whose signal can be nulled
            weights[u] = given.weights[i, u] if rates[u] > 0 else 0.0
            floors[u] = given.floors[i, u] * (1 + CONTROL_MARGIN) if rates[u] > 0 else 0.0
            sinr[u] = log_sinr(max(rates[u], SMALLEST))
            for j in range(everyone):
                inverse[u, j] = j == u
                jacobian[u, j] = (
                    jacobian[u, j] if weights[u] > 0 or floors[u] > 0 else inverse[u, j]
                )
        eliminate(jacobian)
        for u in range(everyone):
            solve_left(jacobian, inverse[u])
        short = tightest_step(weights, floors, sinr, inverse, loads, factors, vectors[5])[1]
        running = False
        for u in range(everyone):
            factor = 0.0 if math.isnan(factors[u]) else factors[u]
            wanted = given.weights[i, u] > 0 or given.floors[i, u] > 0
            running |= abs(factor) > CONTROL_TOLERANCE or (rates[u] > 0 and not wanted)
            running |= merit < 0 and not short and factor != 0
            for a in range(antennas):
                beams[u, a] = times(math.exp(factor / 2) * wanted, beams[u, a])
        if not running:
            break


KERNEL = Kernel(realization)
