"""The dual uplink of one realization, compiled. `proofs/duality/uplink.py` is its twin."""

import math

import numpy as np

from robustbf.kernels.algebra import (
    Arrays,
    Complex,
    abs2,
    backward,
    cholesky,
    combine,
    dot,
    forward,
    length2,
    times,
    vdot,
)
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import LEAST_NOISE, LONGEST_POWER_STEP, SMALLEST, UPLINK_ROUNDS
from robustbf.kernels.powers import power_step

SQUARINGS = 30  # tell apart two eigenvalues that differ by a share of 1e-8
TOLERANCE = 1e-5  # the other eigenvalues' share before the last squaring, which leaves 1e-10


@piece
def second_moment(
    h: Complex, eps: float, shape: Complex, errors: Complex, channel: Complex, moment: Complex
) -> None:
    """Fill F and the lower triangle of `F^H F`, both given as 0. A ball has an empty `shape`."""
    rows, antennas = errors.shape
    size = 0.0
    for r in range(rows):
        size += length2(errors[r])
    scale = eps / math.sqrt(size) if size > 0 else 0.0
    for r in range(rows):
        row = channel[r]
        if shape.size:
            combine(errors[r], shape, row)
        for a in range(antennas):
            row[a] = times(scale, row[a] if shape.size else errors[r, a]) + (0j if r else h[a])
        for a in range(antennas):
            left = row[a].conjugate()
            for b in range(a + 1):
                moment[a, b] += left * row[b]


@piece
def add_moment(matrix: Complex, weight: float, moment: Complex) -> None:
    for a in range(len(matrix)):
        for b in range(a + 1):
            matrix[a, b] += times(weight, moment[a, b])


@piece
def factorise(matrix: Complex) -> bool:
    for a in range(len(matrix)):
        matrix[a, a] *= 1 + LEAST_NOISE
    return cholesky(matrix, len(matrix))


@piece
def receive_filter(
    matrix: Complex, sound: bool, channel: Complex, white: Complex, grams: Complex, v: Complex
) -> None:
    """Set `v` to the top generalised eigenvector of `(F^H F, L L^H)`, by repeated squaring.

    `matrix` holds L, if that is `sound`.
    """
    rows, antennas = channel.shape
    for a in range(antennas):
        v[a] = 0
    if not sound:
        v[0] = math.nan
        return
    gram, square, trace = grams[0], grams[1], 0.0
    for r in range(rows):
        for a in range(antennas):
            white[r, a] = channel[r, a].conjugate()
        forward(matrix, antennas, white[r])
        for s in range(r + 1):
            gram[r, s] = vdot(white[s], white[r], antennas)
            gram[s, r] = gram[r, s].conjugate()
        trace += gram[r, r].real
    if trace == 0:
        return
    for _ in range(SQUARINGS):
        for r in range(rows):
            for s in range(rows):
                gram[r, s] = times(1 / trace, gram[r, s])
        trace = 0.0
        for r in range(rows):
            for s in range(r + 1):
                square[r, s] = vdot(gram[s], gram[r], rows)
                square[s, r] = square[r, s].conjugate()
            trace += square[r, r].real
        gram, square = square, gram
        if trace > 1 - TOLERANCE:
            break
    top = 0
    for r in range(rows):
        if gram[r, r].real > gram[top, top].real:
            top = r
    combine(gram[top], white, v)
    backward(matrix, antennas, v)
    scale = 1 / math.sqrt(length2(v))
    for a in range(antennas):
        v[a] = times(scale, v[a])


@piece
def quadratic(matrix: Complex, v: Complex) -> float:
    total = 0.0
    for a in range(len(v)):
        total += (v[a].conjugate() * dot(matrix[a], v)).real
    return total


@piece
def add_slope(channel: Complex, v: Complex, met: Complex, factor: float, out: Complex) -> None:
    """`out += factor (F v) met^H`."""
    for r in range(len(channel)):
        gain = times(factor, dot(channel[r], v))
        for a in range(len(v)):
            out[r, a] += gain * met[a].conjugate()


@allocating
def balance(
    links: Arrays, errors: Complex, prices: Complex, total: float, tolerance: float, found: Arrays
) -> tuple[float, bool, float]:
    """Fill the arrays of an `Uplink`, given as 0 but for the first powers. Returns the rest."""
    (h, eps, shapes, weights, floors), (y, v, gradient, curvature) = links, found
    cells, everyone, rows, antennas = errors.shape
    users, shaped = everyone // cells, shapes.size > 0
    channels = np.zeros((cells, everyone, rows, antennas), np.complex128)
    moments = np.zeros((cells, everyone, antennas, antennas), np.complex128)
    matrices = np.zeros((2, antennas, antennas), np.complex128)
    grams = np.zeros((2, rows, rows), np.complex128)
    white = np.zeros((rows, antennas), np.complex128)
    jacobian, vectors = np.zeros((everyone, everyone)), np.zeros((6, everyone))
    shared, matrix, no_shape = matrices[0], matrices[1], white[:0]
    sinr, heard, signal = vectors[0], vectors[1], vectors[2]
    elasticity, factors, before = vectors[3], vectors[4], vectors[5]
    for n in range(cells):
        for u in range(everyone):
            shape = shapes[n, u] if shaped else no_shape
            second_moment(h[n, u], eps[n, u], shape, errors[n, u], channels[n, u], moments[n, u])

    spent, reach, sound, level = 0.0, LONGEST_POWER_STEP, False, (0.0, False, 0.0)
    for _ in range(UPLINK_ROUNDS):
        for u in range(everyone):
            n, k = u // users, u % users
            for a in range(antennas if k == 0 else 0):
                for b in range(a + 1):
                    shared[a, b] = prices[n, a, b]
            for j in range(everyone if k == 0 else 0):
                if j // users != n:
                    add_moment(shared, y[j], moments[n, j])
            # A known channel's own term changes only the length of its filter, so one factor
            # serves the whole cell.
            if rows > 1 or k == 0:
                for a in range(antennas):
                    for b in range(a + 1):
                        matrix[a, b] = shared[a, b]
                for j in range(n * users, (n + 1) * users):
                    if j != u or rows == 1:
                        add_moment(matrix, y[j], moments[n, j])
                sound = factorise(matrix)
            beam = v[n, k]
            receive_filter(matrix, sound, channels[n, u], white, grams, beam)
            leaks = 0.0
            for j in range(everyone):
                gain = 0.0
                for r in range(rows):
                    gain += abs2(dot(channels[n, j, r], beam))
                if j == u:
                    signal[u], gain = gain + SMALLEST, 0.0
                jacobian[u, j] = gain * y[j]
                leaks += gain * y[j]
            heard[u] = quadratic(prices[n], beam) + leaks * (1 + LEAST_NOISE) + SMALLEST
            sinr[u] = math.log(y[u]) + math.log(signal[u] / heard[u])
            for j in range(everyone):
                jacobian[u, j] = 1.0 if j == u else -jacobian[u, j] / heard[u]
        spent, largest = 0.0, 0.0
        for u in range(everyone):
            spent += y[u]
        for u in range(everyone):
            elasticity[u] = y[u] / max(spent, SMALLEST)
        level = power_step(weights, floors, sinr, jacobian, spent / total, elasticity, factors)
        turn = 0.0
        for u in range(everyone):
            largest, turn = max(largest, abs(factors[u])), turn + factors[u] * before[u]
        reach *= 0.5 if turn < 0 else 1.0
        for u in range(everyone):
            y[u] *= math.exp(factors[u] * (reach / largest if largest > reach else 1.0))
            before[u] = factors[u]
        if not largest > tolerance:
            break

    met = white[0]
    for j in range(everyone):
        n, scale = j // users, math.sqrt(max(elasticity[j], 0.0) * spent / heard[j])
        beam = v[n, j % users]
        for a in range(antennas):
            beam[a] = times(scale, beam[a])
        for u in range(everyone):
            if eps[n, u] == 0:
                continue
            for a in range(antennas):
                met[a] = dot(shapes[n, u, a], beam) if shaped else beam[a]
            worth = 2 * eps[n, u] * (-heard[u] / signal[u] if u == j else y[u])
            add_slope(channels[n, u], beam, met, worth, gradient[n, u])
            curvature[n, u] = max(curvature[n, u], abs(worth) * eps[n, u] * length2(met))
    return level
