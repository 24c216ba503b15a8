"""One WMMSE update, compiled, at a cost that depends on the served users alone.

A "user" is a stream here, and `listed[:count]` holds those that are served, in order.
"""

import math

import numpy as np

from robustbf.kernels.algebra import Arrays, Complex, Real
from robustbf.kernels.build import allocating, inlined, piece
from robustbf.kernels.constants import RIDGE_STEPS, RIDGE_TOLERANCE


@allocating
def workspace(cells: int, users: int, antennas: int, streams: int) -> Arrays:
    everyone = cells * users
    return (
        np.zeros((cells, 2, users, antennas)),  # the beams
        np.zeros((4, everyone)),  # each user's load, rate and beam's power; each BS's power
        np.zeros((everyone, streams), np.complex128),  # a beam's pull on its user's rows
        np.zeros((2, 2, antennas, antennas)),  # a BS's matrix and its factor
        np.zeros((2, 2, users, antennas)),  # right-hand sides
        np.zeros((2, everyone), np.int64),  # `listed`, and their cells
    )


# Real and imaginary parts are kept in separate planes [2, rows, N], so that loops vectorise.
@inlined
def inner(x: Real, i: int, y: Real, j: int, count: int) -> tuple[float, float]:
    """`sum_a x[i, a] conj(y[j, a])` over the first `count` columns."""
    real, imag = 0.0, 0.0
    for a in range(count):
        real += x[0, i, a] * y[0, j, a] + x[1, i, a] * y[1, j, a]
        imag += x[1, i, a] * y[0, j, a] - x[0, i, a] * y[1, j, a]
    return real, imag


@inlined
def forward(factor: Real, source: Real, count: int, out: Real) -> float:
    """Solve `L out[k] = source[k]` for k < count. Returns `|out|^2`. L's diagonal is inverted."""
    total = 0.0
    for a in range(out.shape[2]):
        for k in range(count):
            real, imag = inner(out, k, factor, a, a)  # `factor` holds conj(L)
            real = (source[0, k, a] - real) * factor[0, a, a]
            imag = (source[1, k, a] - imag) * factor[0, a, a]
            out[0, k, a], out[1, k, a] = real, imag
            total += real * real + imag * imag
    return total


@inlined
def solve(matrix: Real, ridge: float, target: Real, count: int, factor: Real, out: Real) -> float:
    """`out[k] = (A + ridge I)^-1 target[k]` by Cholesky, from conj(A). Returns `|out|^2`."""
    size = matrix.shape[1]
    for j in range(size):
        pivot = matrix[0, j, j] + ridge - inner(factor, j, factor, j, j)[0]
        inverse = factor[0, j, j] = 1 / math.sqrt(max(pivot, ridge))
        for i in range(j + 1, size):
            real, imag = inner(factor, i, factor, j, j)
            factor[0, i, j] = (matrix[0, i, j] - real) * inverse
            factor[1, i, j] = (matrix[1, i, j] - imag) * inverse
    forward(factor, target, count, out)
    total = 0.0
    for back in range(size):
        i = size - 1 - back
        for k in range(count):
            real, imag = out[0, k, i] * factor[0, i, i], out[1, k, i] * factor[0, i, i]
            out[0, k, i], out[1, k, i] = real, imag
            total += real * real + imag * imag
            for a in range(i):
                out[0, k, a] -= real * factor[0, i, a] - imag * factor[1, i, a]
                out[1, k, a] -= real * factor[1, i, a] + imag * factor[0, i, a]
    return total


@piece
def load_beams(v: Complex, count: int, work: Arrays) -> None:
    beams, size, spent, listed, home = work[0], work[1][2], work[1][3], work[5][0], work[5][1]
    cells, users, antennas = v.shape
    for n in range(cells):
        spent[n] = 0
    for p in range(count):
        n = home[p]
        k, total = listed[p] - n * users, 0.0
        for a in range(antennas):
            x = v[n, k, a]
            beams[n, 0, k, a], beams[n, 1, k, a] = x.real, x.imag
            total += x.real * x.real + x.imag * x.imag
        size[listed[p]] = total
        spent[n] += total


@piece
def measure(rows: Real, weights: Real, variance: Real, count: int, work: Arrays) -> float:
    """The loaded beams' rate in nats. Leaves each user's load and pull for `improve`."""
    beams, scalars, pulls, listed, home = work[0], work[1], work[2], work[5][0], work[5][1]
    load, rates, size = scalars[0], scalars[1], scalars[2]
    users, antennas = beams.shape[2:]
    total = 0.0
    for p in range(count):
        u, noise, signal_real, signal_imag = listed[p], 1.0, 0.0, 0.0
        for q in range(count):
            n = home[q]
            real, imag = inner(beams[n], listed[q] - n * users, rows[n], u, antennas)
            noise += variance[n, u] * size[listed[q]]
            if q == p:
                signal_real, signal_imag = real, imag
            else:
                noise += real * real + imag * imag
        signal = signal_real * signal_real + signal_imag * signal_imag
        rates[u] = weights[u] * math.log1p(signal / noise)
        total += rates[u]
        scale = weights[u] / noise
        load[u] = scale * signal / (signal + noise)
        pulls[u, 0] = complex(scale * signal_real, scale * signal_imag)
    return total


@piece
def prepare(
    channel: Real, variance: Real, first: int, last: int, count: int, work: Arrays
) -> tuple[float, float]:
    """The matrix and the pulls of the BS of `listed[first:last]`. Returns its loading and trace."""
    load, pulls, matrix, pull, listed = work[1][0], work[2], work[3][0], work[4][0], work[5][0]
    antennas, streams = channel.shape[2], pulls.shape[1]
    for p in range(first, last):
        u = listed[p]
        for a in range(antennas):
            pull[0, p - first, a] = pull[1, p - first, a] = 0
        for e in range(streams):
            row, factor = u - u % streams + e if streams > 1 else u, pulls[u, e]
            for a in range(antennas):
                real, imag = channel[0, row, a], channel[1, row, a]
                pull[0, p - first, a] += factor.real * real - factor.imag * imag
                pull[1, p - first, a] += factor.real * imag + factor.imag * real
    loading, trace = 0.0, 0.0
    for p in range(count):
        loading += load[listed[p]] * variance[listed[p]]
    for i in range(antennas):
        for j in range(i + 1):
            matrix[0, i, j] = matrix[1, i, j] = 0
        for p in range(count):
            u = listed[p]
            real, imag = load[u] * channel[0, u, i], load[u] * channel[1, u, i]
            for j in range(i + 1):
                matrix[0, i, j] += real * channel[0, u, j] + imag * channel[1, u, j]
                matrix[1, i, j] += real * channel[1, u, j] - imag * channel[0, u, j]
        trace += matrix[0, i, i]
    return loading, trace


@piece
def solve_beams(ridge: float, own: int, work: Arrays, out: Real) -> float:
    return solve(work[3][0], ridge, work[4][0], own, work[3][1], out)


@piece
def cell_end(home: Arrays, first: int, count: int) -> int:
    last = first + 1
    while last < count and home[last] == home[first]:
        last += 1
    return last


@piece
def improve(
    rows: Real,
    variance: Real,
    total: float,
    count: int,
    precision: float,
    work: Arrays,
    ridge: Real,
    v: Complex,
) -> int:
    """Write to `v` the update of the beams that `measure` found to have the rate `total`.

    Users that have faded are dropped and their beams not written. Returns the new count.
    """
    beams, rates, listed, home = work[0], work[1][1], work[5][0], work[5][1]
    users, antennas = v.shape[1:]
    before, count, first = count, 0, 0
    for p in range(before):
        if rates[listed[p]] > 1e-14 * total:
            listed[count], home[count], count = listed[p], home[p], count + 1
    while first < count:
        n, last = home[first], cell_end(home, first, count)
        out, own = beams[n], last - first
        loading, trace = prepare(rows[n], variance[n], first, last, count, work)
        floor = loading + 1e-14 * trace + 1e-100
        level, power = max(ridge[n], floor), 0.0
        for _ in range(RIDGE_STEPS):  # Newton on 1 / sqrt(power), from the last step's ridge
            power = solve_beams(level, own, work, out)
            excess = math.sqrt(power) - 1
            if not abs(excess) > RIDGE_TOLERANCE or (excess < 0 and level == floor):
                break
            slope = forward(work[3][1], out, own, work[4][1])
            level = max(floor, level + excess * power / slope)
            if abs(excess) < precision:
                break
        ridge[n] = level
        scale = 1 / math.sqrt(power) if power > 1 or level > floor else 1.0
        for k in range(own):
            for a in range(antennas):
                v[n, listed[first + k] - n * users, a] = complex(
                    scale * out[0, k, a], scale * out[1, k, a]
                )
        first = last
    return count
