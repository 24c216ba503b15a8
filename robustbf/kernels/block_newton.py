"""A Newton step in one decoding's multipliers: the twin of `uncertainty.blocks.newton.step`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, abs2, add_multiple, backward, real_dot, times
from robustbf.kernels.block_bound import Link, noise_and_interference
from robustbf.kernels.build import allocating, inlined, piece
from robustbf.kernels.constants import LEAST_NOISE


class Work(NamedTuple):
    inverse: Complex  # B, that of A without the stream to decode
    root: Complex  # the inverse of its Cholesky factor
    w: Complex
    # The next two have an entry for each block and one for g on their last axis, which vectorises.
    planes: Real  # [S, n + 1, 2, :]: Z B row by row, and then w^H G B; real and imaginary parts
    bends: Real  # [pairs, 2, :]: an entry of how the block's Gram matrix G moves the slope in A
    pairs: NDArray  # [S, S]: the place there of two streams that share a block; else -1
    first: NDArray  # [pairs]: the first block that they share. No earlier one needs their entry
    hessian: Real
    slope: Real  # the rest have an entry for each block, and one for g
    wanted: Real
    lift: Real
    mean: Real
    step: Real


@allocating
def workspace(link: Link, count: int) -> Work:
    streams, size, used = len(link.columns), (len(link.z) - 1) // len(link.rho), 0
    b, w = np.zeros((2, streams, streams), np.complex128), np.zeros(streams, np.complex128)
    pairs, y = np.full((streams, streams), -1), np.zeros((5, count + 1))
    first = np.empty(streams * streams, np.int64)
    for block in range(count):
        support = link.support[block]
        for p in range(link.sizes[block]):
            for q in range(p + 1):
                if pairs[support[p], support[q]] < 0:
                    pairs[support[p], support[q]], first[used], used = used, block, used + 1
    planes, bends = np.empty((streams, size + 1, 2, count + 1)), np.empty((used, 2, count + 1))
    hessian = np.empty((count + 1, count + 1))
    return Work(b[0], b[1], w, planes, bends, pairs, first, hessian, y[0], y[1], y[2], y[3], y[4])


@piece
def invert(a: Complex, work: Work) -> None:
    """Fill B and w from what `evaluate` left. B is 0 for the stream to decode."""
    inverse, root, w, last = work.inverse, work.root, work.w, len(a) - 1
    for j in range(last):
        for i in range(j + 1):
            root[j, i], inverse[j, i] = 1.0 if i == j else 0.0, 0
        for i in range(j):
            add_multiple(-a[j, i], root[i], root[j], i + 1)
        for i in range(j + 1):
            root[j, i] = times(1 / a[j, j].real, root[j, i])
        for i in range(j + 1):
            add_multiple(root[j, i].conjugate(), root[j], inverse[i], i + 1)
        w[j] = -a[last, j]
    for j in range(last):
        for i in range(j):
            inverse[i, j] = inverse[j, i].conjugate()
    backward(a, last, w)
    w[last] = 1


@piece
def times_inverse(link: Link, block: int, row: int, work: Work, out: Complex) -> complex:
    """Set `out` to `z B` for a `row` z of Z, and return `z w`."""
    total = 0j
    for j in range(len(out)):
        out[j] = 0
    for p in range(link.sizes[block]):
        j = link.support[block, p]
        total += link.z[row, p] * work.w[j]
        add_multiple(link.z[row, p], work.inverse[j], out, len(out))
    return total


@piece
def write_slope(link: Link, count: int, tau: Real, rate: float, nu: float, work: Work) -> None:
    """The slope in log tau, and what the Hessian needs of it."""
    rho, w, wanted, pulls, at = link.rho, work.w, work.wanted, work.step, 0
    scale, (noise, interference) = math.exp(-rate), noise_and_interference(link, count, tau)
    size = (len(link.z) - 1) // len(rho)
    for block in range(count + 1):
        support, heard, trace = link.support[block], 0.0, 0.0
        for a in range(block * size, min((block + 1) * size, count * size + 1)):
            total = 0j
            for p in range(link.sizes[block]):
                total += link.z[a, p] * w[support[p]]
            heard += abs2(total)
        for p in range(link.sizes[block]):
            for q in range(p + 1):
                entry = link.grams[at] * work.inverse[support[q], support[p]]
                trace, at = trace + (2 if q < p else 1) * entry.real, at + 1
        wanted[block], pulls[block] = scale * heard, scale * heard + nu * trace
    gain = pulls[count] - nu * interference / (1 + interference / noise)
    for block in range(count):
        work.lift[block] = rho[block] / (tau[block] * noise * noise)  # the slope of 1 / D
        up = max(gain * work.lift[block], 1e-300)
        down = max(rho[block] * tau[block] * pulls[block], 1e-300)
        work.slope[block] = up - down
        work.mean[block] = (up - down) / math.log(up / down) if abs(up - down) > 1e-8 * up else up


@piece
def write_planes(link: Link, count: int, work: Work) -> None:
    planes, size = work.planes, work.planes.shape[1] - 1
    row, pull = work.root[0], work.root[len(planes) - 1]  # with one stream, both stay 0
    for block in range(count + 1):
        for j in range(len(row)):
            pull[j] = 0
        for r in range(size):
            sent = block < count or r == 0
            if sent:
                heard = times_inverse(link, block, block * size + r, work, row)
                add_multiple(heard.conjugate(), row, pull, len(row))
            for j in range(len(row)):
                x = row[j] if sent else 0j
                planes[j, r, 0, block], planes[j, r, 1, block] = x.real, x.imag
        for j in range(len(row)):
            planes[j, size, 0, block], planes[j, size, 1, block] = pull[j].real, pull[j].imag


@inlined
def write_bend(
    one: Real, other: Real, v: complex, w: complex, nu: float, at: int, out: Real
) -> None:
    """The entry of `nu B G B + B G w w^H + w w^H G B` between two streams, with their v and w."""
    real, imag, size = out[0, at:], out[1, at:], len(one) - 1
    a, b, c, d = one[size, 0, at:], one[size, 1, at:], other[size, 0, at:], other[size, 1, at:]
    for i in range(len(real)):
        real[i] = a[i] * w.real - b[i] * w.imag + v.real * c[i] - v.imag * d[i]
        imag[i] = v.real * d[i] + v.imag * c[i] - a[i] * w.imag - b[i] * w.real
    for r in range(size):
        a, b, c, d = one[r, 0, at:], one[r, 1, at:], other[r, 0, at:], other[r, 1, at:]
        for i in range(len(real)):
            real[i] += nu * (a[i] * c[i] + b[i] * d[i])
            imag[i] += nu * (a[i] * d[i] - b[i] * c[i])


@inlined
def add_two(factor: complex, real: Real, imag: Real, out: Real) -> None:
    for i in range(len(out)):
        out[i] += factor.real * real[i] + factor.imag * imag[i]


@piece
def write_hessian(link: Link, count: int, tau: Real, rate: float, nu: float, work: Work) -> None:
    """Minus the Hessian in log tau, in its lower triangle. The barrier has the weight `nu`."""
    hessian, planes, bends, wanted, mean = (
        work.hessian,
        work.planes,
        work.bends,
        work.wanted,
        work.mean,
    )
    rho, scale, at, total = link.rho, math.exp(-rate), 0, 0.0
    write_planes(link, count, work)
    for i in range(len(planes)):
        for j in range(i + 1):
            pair = work.pairs[i, j]
            if pair >= 0:
                v, w = times(scale, work.w[i]), times(scale, work.w[j])
                write_bend(planes[i], planes[j], v, w, nu, work.first[pair], bends[pair])
    for block in range(count):
        row, support, total = hessian[block, block:], link.support[block], total + mean[block]
        for other in range(len(row)):
            row[other] = wanted[block] * wanted[block + other]
        for p in range(link.sizes[block]):
            for q in range(p + 1):
                gram, at = times(2.0 if q < p else 1.0, link.grams[at]), at + 1
                bend = bends[work.pairs[support[p], support[q]]]
                add_two(gram, bend[0, block:], bend[1, block:], row)
    g, spread = link.z[count * (planes.shape[1] - 1)], 0.0
    for j in range(len(g)):
        spread += planes[j, 0, 0, count] * g[j].real + planes[j, 0, 1, count] * g[j].imag
    corner = nu * spread**2 + wanted[count] * (2 * spread + wanted[count])
    shared = 2 * (1 - 1 / noise_and_interference(link, count, tau)[0]) / total
    for j in range(count):
        hessian[count, j] = hessian[j, count]
    for i in range(count):
        s, c, row, edge = rho[i] * tau[i], work.lift[i], hessian[i], hessian[count]
        for j in range(i + 1):
            t, d = rho[j] * tau[j], work.lift[j]
            entry = s * (t * hessian[j, i] - d * edge[i]) + c * (d * corner - t * edge[j])
            row[j] = entry - shared * mean[i] * mean[j]
        row[i] += 2 * mean[i]


@piece
def factorise(count: int, work: Work) -> None:
    """The Hessian, by Cholesky's method."""
    hessian = work.hessian
    for j in range(count):  # by columns, so that no product waits for another
        row = hessian[j]
        pivot = row[j] - real_dot(row, row, j)
        row[j] = math.sqrt(max(pivot, LEAST_NOISE * max(row[j], work.mean[j])))
        inverse = 1 / row[j]
        for i in range(j + 1, count):
            hessian[i, j] = (hessian[i, j] - real_dot(hessian[i], row, j)) * inverse


@piece
def newton_step(count: int, work: Work) -> tuple[float, float]:
    """From that factor. Returns Newton's decrement and the longest move."""
    hessian, step, decrement, longest = work.hessian, work.step, 0.0, 0.0
    for i in range(count):
        step[i] = (work.slope[i] - real_dot(hessian[i], step, i)) / hessian[i, i]
        decrement += step[i] ** 2
    for i in range(count - 1, -1, -1):
        step[i] /= hessian[i, i]
        add_multiple(-step[i], hessian[i], step, i)
        longest = max(longest, abs(step[i]))
    return decrement, longest
