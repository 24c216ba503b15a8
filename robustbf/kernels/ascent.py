"""The iterations of `ascent`, compiled. `engine.lbfgs.update` is the torch twin of one."""

import math

import numpy as np
from numba import prange

from robustbf.kernels.algebra import Arrays, Real
from robustbf.kernels.build import Kernel, allocating, arrays, inlined, piece, together
from robustbf.kernels.constants import BARRIER, FIRST_STEP
from robustbf.kernels.lagrangian import of_beams, of_rates
from robustbf.kernels.miso import solve_links, workspace, write_gradient


@inlined
def dot(x: Real, y: Real) -> float:
    total = 0.0
    for a in range(len(x)):
        total += x[a] * y[a]
    return total


@piece
def precondition(metric: Real, x: Real, out: Real) -> None:
    """Each beam of `x` times its real `[2N, 2N]` matrix. A BS's beams may share one."""
    cells, count, size = metric.shape[:3]
    entries = len(x) // cells
    for n in range(cells):
        for first in range(n * entries, (n + 1) * entries - 1, size):
            beam, result = x[first : first + size], out[first : first + size]
            silent, matrix = dot(beam, beam) == 0, metric[n, (first - n * entries) // size % count]
            for a in range(size):
                result[a] = 0.0 if silent else dot(matrix[a], beam)
        out[(n + 1) * entries - 1] = x[(n + 1) * entries - 1]


@piece
def two_loop(i: int, memory: Arrays, gradient: Real, scratch: Real, out: Real) -> None:
    steps, changes, inverse = memory[0][i], memory[1][i], memory[2][i]
    scale, count, size = memory[3][i], memory[4][i], len(inverse)
    rest, shares = scratch[: len(out)], scratch[len(out) :]
    for a in range(len(out)):
        rest[a] = gradient[a]
    for pair in range(count - 1, max(0, count - size) - 1, -1):
        slot = pair % size
        step, change = steps[slot], changes[slot]
        shares[slot] = share = inverse[slot] * dot(step, rest)
        for a in range(len(out)):
            rest[a] -= share * change[a]
    precondition(memory[5][i], rest, out)
    if count == 0:
        scale *= FIRST_STEP / max(math.sqrt(dot(out, out)), 1e-300)
    for a in range(len(out)):
        out[a] *= scale
    for pair in range(max(0, count - size), count):
        slot = pair % size
        step = steps[slot]
        share = shares[slot] - inverse[slot] * dot(changes[slot], out)
        for a in range(len(out)):
            out[a] += share * step[a]


@piece
def update(
    i: int, state: Arrays, memory: Arrays, found: float, by_beams: Real, scratch: Real, new: Real
) -> None:
    v, trial, xs, moves, gradients, value, gain = state[:7]
    steps, changes, inverse, scale, count, metric = memory
    x, move, old = xs[i], moves[i], gradients[i]
    cells, entries = by_beams.shape
    for n in range(cells):
        first, size, radial = n * (entries + 1), 0.0, 0.0
        for a in range(entries):
            new[first + a] = by_beams[n, a]
        new[first + entries] = 0
        for a in range(first, first + entries + 1):
            size += (x[a] + move[a]) ** 2
            radial += (x[a] + move[a]) * new[a]
        radial, size = radial / size, 1 / math.sqrt(size)
        for a in range(first, first + entries + 1):
            new[a] = (new[a] - radial * (x[a] + move[a])) * size

    promised, gained = dot(old, move), found - value[i]
    if gained >= 1e-4 * promised and math.isfinite(found + dot(new, new)):
        if math.isfinite(value[i]):
            gain[i] = 0.7 * gain[i] + 0.3 * gained
            for a in range(len(x)):
                old[a] -= new[a]
            sy, yy = dot(move, old), dot(old, old)
            if sy > 1e-10 * math.sqrt(yy * dot(move, move)) and yy > 0:
                slot = count[i] % inverse.shape[1]
                for a in range(len(x)):
                    steps[i, slot, a], changes[i, slot, a] = move[a], old[a]
                precondition(metric[i], old, scratch[: len(x)])
                inverse[i, slot], scale[i] = 1 / sy, sy / dot(old, scratch)
                count[i] += 1
        value[i] = found
        for a in range(len(x)):
            x[a], old[a] = x[a] + move[a], new[a]
        for n in range(cells):
            for a in range(entries):
                v[i, n, a] = trial[i, n, a]
        two_loop(i, memory, old, scratch, move)
    else:
        shrink = 0.5 * promised / (promised - gained)
        shrink = min(shrink, 0.5) if shrink > 0.1 else 0.1
        for a in range(len(x)):
            move[a] *= shrink

    for n in range(cells):
        first, size = n * (entries + 1), 0.0
        for a in range(first, first + entries + 1):
            size += (x[a] + move[a]) ** 2
        size = 1 / math.sqrt(size)
        for a in range(entries):
            trial[i, n, a] = (x[first + a] + move[first + a]) * size


@allocating
def realization(
    i: int, given: Arrays, terms: Arrays, state: Arrays, memory: Arrays, steps: int, least: Real
) -> None:
    limits, (shapes, h, eps, mu, values, slopes) = given[:2], given[2:]
    gain, ended = state[6:]
    cells, entries = state[0].shape[1:]
    size = state[2].shape[1]
    scratch, new = np.zeros(size + memory[2].shape[1]), np.zeros(size)
    antennas = h.shape[3]
    users = entries // (2 * antennas)
    trial = state[1][i].view(np.complex128).reshape(cells, users, antennas)
    gradient = slopes[i].view(np.complex128).reshape(cells, users, antennas)
    work = workspace(cells, users if steps else 1, antennas, shapes.size > 0)
    rates, prices = np.zeros(eps.shape[2]), np.zeros(eps.shape[2])
    for _ in range(max(steps, 1)):
        if ended[i]:
            break
        if steps:
            solve_links(h[i], eps[i], shapes[i], trial, mu[i], BARRIER * mu[i], work, rates)
            values[i] = of_rates(i, terms, rates, prices)
            write_gradient(h[i], eps[i], shapes[i], prices, mu[i], BARRIER * mu[i], work, gradient)
            values[i] += of_beams(i, terms, limits, trial, gradient)
        update(i, state, memory, values[i], slopes[i], scratch, new)
        ended[i] = gain[i] < least[i] or not dot(state[3][i], state[3][i]) > 1e-28


def batch(
    threads: int,
    given: Arrays,
    terms: Arrays,
    state: Arrays,
    memory: Arrays,
    steps: int,
    least: Real,
) -> None:
    """Take `steps` iterations; with 0, take one on the value and the gradient that are given."""
    if threads > 1 and len(given[0]) > 1:
        for i in prange(len(given[0])):
            realization(np.int64(i), given, terms, state, memory, steps, least)
    else:
        for i in range(len(given[0])):
            realization(i, given, terms, state, memory, steps, least)


KERNEL = Kernel(
    batch,
    together(arrays("float64", 3), arrays("complex128", 5, 5, 4), arrays("float64", 3, 1, 1, 3)),
    together(arrays("float64", 2, 2, 1, 2, 2, 2, 2, 3, 1)),
    together(arrays("float64", 3, 3, 2, 2, 2, 1, 1), arrays("boolean", 1)),
    together(arrays("float64", 3, 3, 2, 1), arrays("int64", 1), arrays("float64", 5)),
    "int64",
    arrays("float64", 1),
)
