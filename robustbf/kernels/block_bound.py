"""The guarantee of one decoding at given multipliers: the twin of `Decodings.at`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, abs2, cholesky, dot, forward, length2, times
from robustbf.kernels.barrier import LEAST_RADIUS, SILENT
from robustbf.kernels.build import allocating, piece


class Link(NamedTuple):
    """The blocks that send anything, in order, and then g as a block of one row.

    The stream to decode is the last. A block holds only the streams that it carries.
    """

    z: Complex  # the rows of X, with each block scaled to unit length, and then g
    support: NDArray  # the streams of each block's columns
    sizes: NDArray  # how many they are
    grams: Complex  # the lower triangle of Z^H Z for one block after the other
    own: Real  # its entry for the stream to decode
    rho: Real  # eps_l |X_l|
    lengths: Real  # |X_l|
    places: NDArray  # of the blocks, among all
    columns: NDArray  # the caller's number of each stream, and the other way round


@piece
def write_gram(link: Link, block: int, rows: Complex, at: int) -> int:
    """From the place `at`. Returns the next."""
    for p in range(link.sizes[block]):
        for q in range(p + 1):
            total = 0j
            for a in range(len(rows)):
                total += rows[a, p].conjugate() * rows[a, q]
            link.grams[at], at = total, at + 1
    mine = link.support[block, link.sizes[block] - 1] == len(link.columns) - 1
    link.own[block] = link.grams[at - 1].real if mine else 0.0
    return at


@allocating
def prepared(
    v: Complex, shapes: Complex, heard: NDArray, g: Complex, eps: Real, own: int
) -> tuple[Link, int]:
    """The `Link` of beams `v [M, K, N]` and `shapes [M, L, n, n]`, and the count of its blocks."""
    streams, blocks, (each, size), beams = len(g), len(eps), shapes.shape[1:3], v.shape[1]
    z, columns = np.empty((blocks * size + 1, streams), np.complex128), np.arange(streams)
    columns[own], columns[streams - 1] = streams - 1, own
    grams = np.empty((blocks * beams * (beams + 1) + streams * (streams + 1)) // 2, np.complex128)
    counts, reals = np.zeros((2, blocks + 1), np.int64), np.zeros((3, blocks + 1))
    support, rho = np.empty((blocks + 1, streams), np.int64), reals[1, :blocks]
    link = Link(z, support, counts[0], grams, reals[0], rho, reals[2], counts[1], columns)
    count, at = 0, 0
    for block in range(blocks):
        n, first = block // each, block % each * size
        rows, shape, carried, total = z[count * size :][:size], shapes[n, block % each], 0, 0.0
        for j in range(streams):
            k = columns[j] - n * beams
            if 0 <= k < beams and heard[columns[j]] and length2(v[n, k, first : first + size]) != 0:
                for a in range(size):
                    rows[a, carried] = dot(shape[a], v[n, k, first : first + size])
                    total += abs2(rows[a, carried])
                support[count, carried], carried = j, carried + 1
        if not total <= SILENT**2:
            length = link.lengths[count] = math.sqrt(total)
            for a in range(size):
                for p in range(carried):
                    rows[a, p] = times(1 / length, rows[a, p])
            rho[count] = max(eps[block] * length, LEAST_RADIUS * abs(g[own]))
            link.places[count], link.sizes[count] = block, carried
            at, count = write_gram(link, count, rows, at), count + 1
    for j in range(streams):
        z[count * size, j], support[count, j] = g[columns[j]], j
    link.sizes[count] = streams
    write_gram(link, count, z[count * size :][:1], at)
    return link, count


@piece
def noise_and_interference(link: Link, count: int, tau: Real) -> tuple[float, float]:
    """D, and what the user hears of the other streams on the estimates."""
    noise, g = 1.0, link.z[count * ((len(link.z) - 1) // len(link.rho))]
    for block in range(count):
        noise += link.rho[block] / tau[block]
    return noise, length2(g[: len(g) - 1])


@piece
def evaluate(link: Link, count: int, tau: Real, a: Complex) -> tuple[float, float]:
    """The rate, or -inf, and the barrier. `a` becomes A's Cholesky factor, but for a_kk."""
    (noise, interference), last, at = noise_and_interference(link, count, tau), len(a) - 1, 0
    for j in range(len(a)):
        for i in range(j + 1):
            a[j, i] = 0
    for block in range(count + 1):
        factor, support = (
            -link.rho[block] * tau[block] if block < count else 1 / noise,
            link.support[block],
        )
        for p in range(link.sizes[block]):
            row, gram = a[support[p]], link.grams[at:]
            for q in range(p + 1):
                row[support[q]] += times(factor, gram[q])
            at += p + 1
    for j in range(last):
        a[j, j], a[last, j] = 1 + a[j, j].real, a[last, j].conjugate()
    if not cholesky(a, last):
        return -math.inf, 0.0
    forward(a, last, a[last])
    sinr, barrier = a[last, last].real, -math.log1p(interference / noise)
    for j in range(last):
        sinr -= abs2(a[last, j])
        barrier += 2 * math.log(a[j, j].real)
    return (math.log1p(sinr), barrier) if sinr > 0 else (-math.inf, 0.0)
