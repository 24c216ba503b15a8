"""A Newton step in one decoding's multipliers: the twin of `uncertainty.blocks.newton.step`."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real, add_multiple, backward, real_dot, times
from robustbf.kernels.block_bound import Link, noise_and_interference
from robustbf.kernels.build import allocating, inlined, piece
from robustbf.kernels.constants import LEAST_NOISE


class Work(NamedTuple):
    inverse: Complex  # B, that of A without the stream to decode
    root: Complex  # the inverse of its Cholesky factor
    w: Complex
    planes: Real  # B Z^H, as real and imaginary parts
    heard: Real  # Z w, likewise
    real: Real  # a row of Z B Z^H
    imag: Real
    sums: Real  # the curvature between a block and each row of Z
    hessian: Real
    slope: Real  # the rest have an entry for each block, and one for g
    wanted: Real
    pulls: Real
    mean: Real
    step: Real


@allocating
def workspace(streams: int, rows: int, count: int) -> Work:
    b, w = np.zeros((2, streams, streams), np.complex128), np.zeros(streams, np.complex128)
    planes, heard = np.empty((2, streams, rows)), np.zeros((2, rows))
    hessian, x, y = np.zeros((count + 1, count + 1)), np.zeros((3, rows)), np.zeros((5, count + 1))
    return Work(
        b[0], b[1], w, planes, heard, x[0], x[1], x[2], hessian, y[0], y[1], y[2], y[3], y[4]
    )


@inlined
def add_complex(factor: complex, x: Complex, out: Complex, size: int) -> None:
    for i in range(size):
        out[i] += factor * x[i]


@piece
def invert(a: Complex, work: Work) -> None:
    """Fill B and w from what `evaluate` left. B is 0 for the stream to decode."""
    inverse, root, w, last = work.inverse, work.root, work.w, len(a) - 1
    for j in range(last):
        for i in range(j + 1):
            root[j, i], inverse[j, i] = 1.0 if i == j else 0.0, 0
        for i in range(j):
            add_complex(-a[j, i], root[i], root[j], i + 1)
        for i in range(j + 1):
            root[j, i] = times(1 / a[j, j].real, root[j, i])
        for i in range(j + 1):
            add_complex(root[j, i].conjugate(), root[j], inverse[i], i + 1)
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
        add_complex(link.z[row, p], work.inverse[j], out, len(out))
    return total


@piece
def project(link: Link, count: int, a: Complex, work: Work) -> None:
    """Fill `B Z^H` and `Z w`, each as two real planes."""
    size, planes, row = (len(link.z) - 1) // len(link.rho), work.planes, work.root[len(a) - 1]
    invert(a, work)
    for b in range(count * size + 1):
        total = times_inverse(link, b // size, b, work, row)
        work.heard[0, b], work.heard[1, b] = total.real, total.imag
        for j in range(len(row)):
            planes[0, j, b], planes[1, j, b] = row[j].real, -row[j].imag


@inlined
def add_row(link: Link, block: int, a: int, end: int, nu: float, scale: float, work: Work) -> float:
    """Add the curvature between row `a` and the rows before `end`. Returns `z_a B z_a^H`."""
    z, support, sizes = link.z, link.support, link.sizes
    planes, heard, real, imag, sums = work.planes, work.heard, work.real, work.imag, work.sums
    for b in range(end):
        real[b], imag[b] = 0.0, 0.0
    for place in range(sizes[block]):
        j = support[block, place]
        x, y, first, second = z[a, place].real, z[a, place].imag, planes[0, j], planes[1, j]
        for b in range(end):
            real[b] += x * first[b] - y * second[b]
            imag[b] += x * second[b] + y * first[b]
    first, second = heard[0], heard[1]
    x, y = 2 * scale * first[a], 2 * scale * second[a]
    for b in range(end):
        p, q = real[b], imag[b]
        sums[b] += nu * (p * p + q * q) + x * (p * first[b] - q * second[b])
        sums[b] += y * (p * second[b] + q * first[b])
    return real[a]


@piece
def newton_system(
    link: Link, count: int, tau: Real, rate: float, nu: float, stiff: float, work: Work
) -> None:
    """The slope in log tau, and minus the Hessian, whose barrier has the weight `stiff`."""
    rho, size = link.rho, (len(link.z) - 1) // len(link.rho)
    heard, sums, hessian = work.heard, work.sums, work.hessian
    slope, wanted, pulls, mean = work.slope, work.wanted, work.pulls, work.mean
    scale, (noise, interference) = math.exp(-rate), noise_and_interference(link, count, tau)
    for block in range(count + 1):
        end, wanted[block], trace = min((block + 1) * size, count * size + 1), 0.0, 0.0
        for b in range(end):
            sums[b] = 0
        for a in range(block * size, end):
            trace += add_row(link, block, a, end, stiff, scale, work)
            wanted[block] += scale * (heard[0, a] ** 2 + heard[1, a] ** 2)
        pulls[block] = wanted[block] + nu * trace
        for other in range(block + 1):
            total = wanted[block] * wanted[other]
            for b in range(other * size, min((other + 1) * size, end)):
                total += sums[b]
            hessian[block, other] = total
    gain, total = pulls[count] - nu * interference / (1 + interference / noise), 0.0
    for block in range(count):  # `wanted` becomes the slope of 1 / D
        wanted[block] = rho[block] / (tau[block] * noise * noise)
        p = max(gain * wanted[block], 1e-300)
        q = max(rho[block] * tau[block] * pulls[block], 1e-300)
        slope[block] = p - q
        mean[block] = (p - q) / math.log(p / q) if abs(p - q) > 1e-8 * p else p
        total += mean[block]
    for i in range(count):
        s, c = rho[i] * tau[i], wanted[i]
        for j in range(i + 1):
            t, d = rho[j] * tau[j], wanted[j]
            entry = s * (t * hessian[i, j] - d * hessian[count, i])
            entry += c * (d * hessian[count, count] - t * hessian[count, j])
            hessian[i, j] = entry - 2 * (1 - 1 / noise) * mean[i] * (mean[j] / total)
        hessian[i, i] += 2 * mean[i]


@piece
def newton_step(count: int, work: Work) -> tuple[float, float]:
    """Solve that system by Cholesky's method. Returns Newton's decrement and the longest move."""
    hessian, slope, mean, step = work.hessian, work.slope, work.mean, work.step
    decrement, longest = 0.0, 0.0
    for i in range(count):
        row = hessian[i]
        for j in range(i):
            row[j] = (row[j] - real_dot(row, hessian[j], j)) / hessian[j, j]
        pivot = row[i] - real_dot(row, row, i)
        row[i] = math.sqrt(max(pivot, LEAST_NOISE * max(row[i], mean[i])))
        step[i] = (slope[i] - real_dot(row, step, i)) / row[i]
        decrement += step[i] ** 2
    for i in range(count - 1, -1, -1):
        step[i] /= hessian[i, i]
        add_multiple(-step[i], hessian[i], step, i)
        longest = max(longest, abs(step[i]))
    return decrement, longest
