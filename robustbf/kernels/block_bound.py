"""The guarantee of one decoding at given multipliers: the twin of `Decodings.at`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, abs2, cholesky, forward, times
from robustbf.kernels.barrier import LEAST_RADIUS, SILENT
from robustbf.kernels.build import allocating, inlined, piece


class Link(NamedTuple):
    """The blocks that send anything, in order. The stream to decode is the last."""

    z: Complex  # the rows of X, with each block scaled to unit length, and then g
    support: NDArray  # where each row is not 0. Only those entries cost time
    sizes: NDArray  # how many they are
    grams: Real  # the lower triangle of Z^H Z for each block and for g, as pairs of reals
    rho: Real  # eps_l |X_l|
    places: NDArray  # of the blocks, among all


@inlined
def add_multiple(factor: float, x: Real, out: Real, size: int) -> None:
    for i in range(size):
        out[i] += factor * x[i]


@inlined
def real_dot(x: Real, y: Real, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += x[i] * y[i]
    return total


@allocating
def prepared(x: Complex, g: Complex, eps: Real, own: int) -> tuple[Link, int]:
    """Z and what follows from it, for the blocks that send anything, and how many those are."""
    streams, size = len(g), len(x) // len(eps)
    z, columns = np.zeros((len(x) + 1, streams), np.complex128), np.arange(streams)
    columns[own], columns[streams - 1] = streams - 1, own
    rho, places, count = np.zeros(len(eps)), np.zeros(len(eps), np.int64), 0
    for block in range(len(eps)):
        total = 0.0
        for a in range(block * size, (block + 1) * size):
            for j in range(streams):
                total += abs2(x[a, j])
        if not total <= SILENT**2:
            length = math.sqrt(total)
            for a in range(size):
                for j in range(streams):
                    z[count * size + a, j] = times(1 / length, x[block * size + a, columns[j]])
            rho[count] = max(eps[block] * length, LEAST_RADIUS * abs(g[own]))
            places[count] = block
            count += 1
    for j in range(streams):
        z[count * size, j] = g[columns[j]]
    support, sizes = np.zeros(z.shape, np.int64), np.zeros(len(z), np.int64)
    grams = np.zeros((count + 1, streams * (streams + 1)))
    for a in range(count * size + 1):
        for j in range(streams):
            if z[a, j] != 0:
                support[a, sizes[a]] = j
                sizes[a] += 1
                for place in range(sizes[a]):
                    i = support[a, place]
                    entry = z[a, j].conjugate() * z[a, i]
                    grams[a // size, j * (j + 1) + 2 * i] += entry.real
                    grams[a // size, j * (j + 1) + 2 * i + 1] += entry.imag
    return Link(z, support, sizes, grams, rho, places), count


@piece
def evaluate(link: Link, count: int, tau: Real, packed: Real, a: Complex) -> tuple[float, float]:
    """The rate, or -inf, and the barrier. `a` becomes A's Cholesky factor, but for a_kk."""
    grams, rho, last = link.grams, link.rho, len(a) - 1
    noise = 1.0
    for i in range(len(packed)):
        packed[i] = 0
    for block in range(count):
        noise += rho[block] / tau[block]
        add_multiple(-rho[block] * tau[block], grams[block], packed, len(packed))
    add_multiple(1 / noise, grams[count], packed, len(packed))
    interference = 0.0
    for j in range(last):
        for i in range(j + 1):
            a[j, i] = complex(packed[j * (j + 1) + 2 * i], packed[j * (j + 1) + 2 * i + 1])
        a[j, j] = 1 + a[j, j].real
        place = last * (last + 1) + 2 * j
        a[last, j] = complex(packed[place], -packed[place + 1])
        interference += grams[count, j * (j + 3)]
    if not cholesky(a, last):
        return -math.inf, 0.0
    forward(a, last, a[last])
    sinr, barrier = packed[last * (last + 3)], -math.log1p(interference / noise)
    for j in range(last):
        sinr -= abs2(a[last, j])
        barrier += 2 * math.log(a[j, j].real)
    return (math.log1p(sinr), barrier) if sinr > 0 else (-math.inf, 0.0)
