"""Scores of sets of served users, compiled. `starts/sets.py` has the torch twin."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Arrays, Complex, Real
from robustbf.kernels.arguments import (
    Flag3,
    Real2,
    Real3,
    Real5,
)
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import LEAST_NOISE, POWER_STEPS
from robustbf.kernels.wmmse_step import (
    cell_end,
    improve,
    inner,
    load_beams,
    measure,
    prepare,
    solve_beams,
    workspace,
)

POWER_TOLERANCE = 0.3  # of a BS's power in a WMMSE step. It is rough, since power control follows


class Given(NamedTuple):
    rows: Real5  # [B, M, 2, U, N]: the real and the imaginary part of h^H
    weights: Real2
    variance: Real3
    squares: Real3  # of eps
    sets: Flag3
    wanted: Flag3


@piece
def zero_forcing(
    rows: Real, variance: Real, count: int, work: Arrays, ridge: Real, v: Complex
) -> None:
    """RZF with equal power, and with the random errors' `variance` in its ridge."""
    beams, load, pulls, listed, home = work[0], work[1][0], work[2], work[5][0], work[5][1]
    users, antennas = v.shape[1:]
    for p in range(count):
        load[listed[p]], pulls[listed[p], 0] = 1, 1
    first = 0
    while first < count:
        n, last = home[first], cell_end(home, first, count)
        out, own = beams[n], last - first
        loading, trace = prepare(rows[n], variance[n], first, last, count, work)
        solve_beams(max(own + loading, LEAST_NOISE * trace), own, work, out)
        for k in range(own):
            scale = 1 / math.sqrt(own * inner(out, k, out, k, antennas)[0] + 1e-300)
            for a in range(antennas):
                v[n, listed[first + k] - n * users, a] = complex(
                    scale * out[0, k, a], scale * out[1, k, a]
                )
        first, ridge[n] = last, 0.0


@piece
def share_power(
    rows: Real, weights: Real, squares: Real, count: int, work: Arrays, table: Real, v: Complex
) -> None:
    """Scale the loaded beams by a few fixed-point steps, and load them again."""
    beams, size, listed, home = work[0], work[1][2], work[5][0], work[5][1]
    users, antennas = beams.shape[2:]
    factor, gain, price = table[count], table[count + 1], table[count + 2]
    first = 0
    while first < count:
        n, last = home[first], cell_end(home, first, count)
        for q in range(first, last):
            factor[q] = 1
            for p in range(count):
                real, imag = inner(beams[n], listed[q] - n * users, rows[n], listed[p], antennas)
                length, reach = (
                    math.sqrt(real * real + imag * imag),
                    squares[n, listed[p]] * size[listed[q]],
                )
                if p == q:
                    table[p, q] = max(length - math.sqrt(reach), 0.0) ** 2
                else:
                    table[p, q] = (length + math.sqrt(reach / (last - first))) ** 2
        first = last
    for _ in range(POWER_STEPS):
        for q in range(count):
            price[q] = 1e-300
        for p in range(count):
            noise, signal = 1.0, table[p, p] * factor[p]
            for q in range(count):
                noise += table[p, q] * factor[q] if q != p else 0.0
            gain[p] = weights[listed[p]] * signal / (signal + noise)
            for q in range(count):
                price[q] += gain[p] / noise * table[p, q] if q != p else 0.0
        first = 0
        while first < count:
            last, ridge, spent = cell_end(home, first, count), 0.0, 0.0
            for q in range(first, last):
                ridge += gain[q] - price[q] * factor[q]
            for q in range(first, last):
                factor[q] = gain[q] / (price[q] + max(ridge, 0.0) * size[listed[q]])
                spent += factor[q] * size[listed[q]]
            for q in range(first, last):
                factor[q] /= max(spent, 1.0)
            first = last
    for q in range(count):
        n, scale = home[q], math.sqrt(factor[q])
        for a in range(antennas):
            v[n, listed[q] - n * users, a] *= scale
    load_beams(v, count, work)


@piece
def approximate_rate(rows: Real, weights: Real, squares: Real, count: int, work: Arrays) -> float:
    """Close to the worst case: each error shortens the signal and joins the strongest leak."""
    beams, size, listed, home = work[0], work[1][2], work[5][0], work[5][1]
    users, antennas = beams.shape[2:]
    total = 0.0
    for p in range(count):
        u, noise, signal, leak, top = listed[p], 1.0, 0.0, 0.0, 0.0
        for q in range(count):
            n = home[q]
            real, imag = inner(beams[n], listed[q] - n * users, rows[n], u, antennas)
            gain, reach = real * real + imag * imag, squares[n, u] * size[listed[q]]
            if q == p:
                signal = max(math.sqrt(gain) - math.sqrt(reach), 0.0) ** 2
            else:
                leak, top = leak + gain, max(top, reach)
            if q + 1 == count or home[q + 1] != n:
                noise, leak, top = noise + leak + top + 2 * math.sqrt(leak * top), 0.0, 0.0
        total += weights[u] * math.log1p(signal / noise)
    return total


@allocating
def neighbours(job: int, given: Given, steps: int, scores: Real3) -> None:
    """Score one set of `[B, W, U]` with a user flipped, or none, where `wanted [B, W, U + 1]`."""
    i, parent = divmod(job, scores.shape[1])
    rows, weights, variance, squares = (
        given.rows[i],
        given.weights[i],
        given.variance[i],
        given.squares[i],
    )
    served, wanted = given.sets[i, parent], given.wanted[i, parent]
    cells, _, everyone, antennas = rows.shape
    users = everyone // cells
    work, ridge = workspace(cells, users, antennas, 1), np.zeros(cells)
    v, listed, home = np.zeros((cells, users, antennas), np.complex128), work[5][0], work[5][1]
    most = 1
    for u in range(everyone):
        most += served[u]
    table = np.zeros((most + 3, most))
    for flip in range(everyone + 1):
        if not wanted[flip]:
            continue
        count = 0
        for u in range(everyone):
            if served[u] != (u == flip):
                listed[count], home[count], count = u, u // users, count + 1
        zero_forcing(rows, variance, count, work, ridge, v)
        for step in range(steps + 1):
            if step:
                total = measure(rows, weights, variance, count, work)
                count = improve(rows, variance, total, count, POWER_TOLERANCE, work, ridge, v)
            load_beams(v, count, work)
            share_power(rows, weights, squares, count, work, table, v)
        scores[i, parent, flip] = approximate_rate(rows, weights, squares, count, work)


KERNEL = Kernel(neighbours)
