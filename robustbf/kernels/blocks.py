"""The best multipliers of a decoding's guarantee, compiled. `scoring/block_bound.py` defines it.

Z holds the rows of X, each block scaled to unit length, and then g. Its last stream is the one to
decode. Only its nonzero entries are visited, so small clusters cost less.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from robustbf.kernels.algebra import Arrays, Complex, Real, abs2, backward, cholesky, forward, times
from robustbf.kernels.arguments import Complex3, Complex4, Real1, Real2, Real3
from robustbf.kernels.barrier import (
    CENTRED,
    FIRST_BARRIER,
    LEAST_BARRIER,
    LEAST_RADIUS,
    NEWTON_STEPS,
    REDUCTION,
)
from robustbf.kernels.build import Kernel, allocating, inlined, piece


class Given(NamedTuple):
    g: Complex3  # [B, U, S]
    x: Complex4  # [B, U or 1, L n, S]
    eps: Real3  # [B, U, L]
    nu: Real1  # 0 for the guarantee itself


class Found(NamedTuple):
    rates: Real2
    tau: Real3  # on entry a first guess, or 0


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
def prepared(x: Complex, g: Complex, eps: Real, own: int) -> tuple[Arrays, int]:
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
        if not total <= 1e-200:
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
    grams = np.zeros((count + 1, streams * (streams + 1)))  # lower triangles, as pairs of reals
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
    return (z, support, sizes, grams, rho, places), count


@piece
def evaluate(link: Arrays, count: int, tau: Real, packed: Real, a: Complex) -> tuple[float, float]:
    """The rate, or -inf, and the barrier. It leaves A's Cholesky factor in `a`, but for a_kk."""
    z, grams, rho, last = link[0], link[3], link[4], len(a) - 1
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
        a[last, j] = complex(packed[last * (last + 1) + 2 * j], -packed[last * (last + 1) + 2 * j + 1])
        interference += grams[count, j * (j + 3)]
    if not cholesky(a, last):
        return -math.inf, 0.0
    forward(a, last, a[last])
    sinr, barrier = packed[last * (last + 3)], -math.log1p(interference / noise)
    for j in range(last):
        sinr -= abs2(a[last, j])
        barrier += 2 * math.log(a[j, j].real)
    return (math.log1p(sinr), barrier) if sinr > 0 and len(z) else (-math.inf, 0.0)


@piece
def project(link: Arrays, rows: int, a: Complex, work: Arrays) -> None:
    """Fill `B Z^H` and `Z w`, each as two real planes. B is the inverse of A without stream k."""
    z, support, sizes, last = link[0], link[1], link[2], len(a) - 1
    inverse, w, planes, heard = work[0], work[1], work[2], work[3]
    for j in range(last):  # row j becomes column j of B
        for i in range(last):
            inverse[j, i] = 1.0 if i == j else 0.0
        forward(a, last, inverse[j])
        backward(a, last, inverse[j])
        w[j] = -a[last, j]
    backward(a, last, w)
    w[last] = 1
    for b in range(rows):
        total = 0j
        for place in range(sizes[b]):
            total += z[b, support[b, place]] * w[support[b, place]]
        heard[0, b], heard[1, b] = total.real, total.imag
        for i in range(last):
            total = 0j
            for place in range(sizes[b]):
                j = support[b, place]
                total += inverse[j, i] * z[b, j].conjugate()  # row k of `inverse` is 0
            planes[0, i, b], planes[1, i, b] = total.real, total.imag


@inlined
def add_row(link: Arrays, a: int, end: int, nu: float, scale: float, work: Arrays) -> float:
    """Add the curvature between row `a` and the rows before `end`. Returns `z_a B z_a^H`."""
    z, support, sizes = link[0], link[1], link[2]
    planes, heard, real, imag, sums = work[2], work[3], work[4][0], work[4][1], work[4][2]
    for b in range(end):
        real[b], imag[b] = 0.0, 0.0
    for place in range(sizes[a]):
        j = support[a, place]
        x, y, first, second = z[a, j].real, z[a, j].imag, planes[0, j], planes[1, j]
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
    link: Arrays, count: int, tau: Real, rate: float, nu: float, stiff: float, work: Arrays
) -> None:
    """The slope in log tau, and minus the Hessian, whose barrier has the weight `stiff`."""
    rho, size = link[4], (len(link[0]) - 1) // len(link[4])
    heard, sums, hessian = work[3], work[4][2], work[5]
    slope, wanted, pulls, mean = work[6][0], work[6][1], work[6][2], work[6][3]
    scale, noise, interference = math.exp(-rate), 1.0, 0.0
    for block in range(count + 1):
        end, wanted[block], trace = min((block + 1) * size, count * size + 1), 0.0, 0.0
        for b in range(end):
            sums[b] = 0
        for a in range(block * size, end):
            trace += add_row(link, a, end, stiff, scale, work)
            wanted[block] += scale * (heard[0, a] ** 2 + heard[1, a] ** 2)
        pulls[block] = wanted[block] + nu * trace
        for other in range(block + 1):
            total = wanted[block] * wanted[other]
            for b in range(other * size, min((other + 1) * size, end)):
                total += sums[b]
            hessian[block, other] = total
    for block in range(count):
        noise += rho[block] / tau[block]
    for j in range(link[0].shape[1] - 1):
        interference += link[3][count, j * (j + 3)]
    gain, total = pulls[count] - nu * interference / (1 + interference / noise), 0.0
    for block in range(count):  # `wanted` becomes the slope of 1 / D
        wanted[block] = rho[block] / (tau[block] * noise * noise)
        p, q = max(gain * wanted[block], 1e-300), max(rho[block] * tau[block] * pulls[block], 1e-300)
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
def newton_step(count: int, work: Arrays) -> tuple[float, float]:
    """Solve that system by Cholesky's method. Returns Newton's decrement and the longest move."""
    hessian, slope, mean, step = work[5], work[6][0], work[6][3], work[6][4]
    decrement, longest = 0.0, 0.0
    for i in range(count):
        row = hessian[i]
        for j in range(i):
            row[j] = (row[j] - real_dot(row, hessian[j], j)) / hessian[j, j]
        pivot = row[i] - real_dot(row, row, i)
        row[i] = math.sqrt(max(pivot, 1e-14 * max(row[i], mean[i])))
        step[i] = (slope[i] - real_dot(row, step, i)) / row[i]
        decrement += step[i] ** 2
    for i in range(count - 1, -1, -1):
        step[i] /= hessian[i, i]
        add_multiple(-step[i], hessian[i], step, i)
        longest = max(longest, abs(step[i]))
    return decrement, longest


@piece
def begin(
    link: Arrays, count: int, tau: Real, nu: float, packed: Real, a: Complex
) -> tuple[float, float]:
    """Lower the guess `tau` while that helps, or make one. The rate is 0 if none is positive."""
    z, grams, rho, last = link[0], link[3], link[4], len(a) - 1
    margin, total = abs(z[count * ((len(z) - 1) // len(rho)), last]), 0.0
    for block in range(count):
        margin -= rho[block] * math.sqrt(grams[block, last * (last + 3)])
        total += rho[block]
    if margin <= 0:  # errors can cancel the signal
        return 0.0, 0.0
    guessed = True
    for block in range(count):
        guessed = guessed and tau[block] > 0
    if not guessed:
        spread = min(margin / (2 * total), 1 / math.sqrt(len(a)))
        for block in range(count):
            tau[block] = margin / math.sqrt(grams[block, last * (last + 3)] + spread**2)
    cut = nu if guessed else 1.0
    rate, barrier = evaluate(link, count, tau, packed, a)
    for _ in range(NEWTON_STEPS if count else 0):
        for block in range(count):
            tau[block] /= 1 + cut
        found, wall = evaluate(link, count, tau, packed, a)
        if rate > 0 and found + nu * wall <= rate + nu * barrier:
            for block in range(count):
                tau[block] *= 1 + cut
            return evaluate(link, count, tau, packed, a)
        if guessed and cut >= 1 and not found > 0:
            return -math.inf, 0.0
        rate, barrier, cut = found, wall, min(3 * cut, 3.0)
    return rate, barrier


@allocating
def decode(x: Complex, g: Complex, eps: Real, own: int, nu: float, accuracy: float, out: Real) -> float:
    link, count = prepared(x, g, eps, own)
    streams, rows, places = len(g), count * (len(x) // len(eps)) + 1, link[5]
    a, packed = np.zeros((streams, streams), np.complex128), np.zeros(streams * (streams + 1))
    work = (
        np.zeros((streams, streams), np.complex128),
        np.zeros(streams, np.complex128),
        np.zeros((2, streams, rows)),
        np.zeros((2, rows)),
        np.zeros((3, rows)),
        np.zeros((count + 1, count + 1)),
        np.zeros((7, count + 1)),
    )
    step, tau, trial = work[6][4], work[6][5], work[6][6]
    for block in range(count):
        tau[block] = out[places[block]]
    guessed = tau[0] > 0 and nu > 0
    rate, barrier = begin(link, count, tau, nu if guessed else FIRST_BARRIER, packed, a)
    if rate < 0 and tau[0] > 0:
        tau[0], guessed = 0, False
        rate, barrier = begin(link, count, tau, FIRST_BARRIER, packed, a)
    if not rate > 0:
        out[:] = 0
        return 0.0 if math.isfinite(link[3].sum() + link[4].sum()) else math.nan

    weight = nu if guessed else max(nu, FIRST_BARRIER * min(rate, 1.0))
    stiff, before = weight, -math.inf
    for _ in range(NEWTON_STEPS if count else 0):
        project(link, rows, a, work)
        newton_system(link, count, tau, rate, weight, stiff, work)
        decrement, longest = newton_step(count, work)
        length, moved, stiff = min(1.0, 5 / longest), False, weight
        while not moved and length * longest > 1e-15:
            for block in range(count):
                move = length * step[block]
                trial[block] = tau[block] * math.exp(move - 0.5 * move**2 / (1 + move**2))
            found, wall = evaluate(link, count, trial, packed, a)
            near = decrement < 0.1 * weight and found > 0  # rounding may hide such a gain
            moved = near or found + weight * wall > rate + weight * barrier
            length *= 0.6
        if moved:
            tau[:], rate, barrier = trial, found, wall
        else:
            rate, barrier = evaluate(link, count, tau, packed, a)
        if moved and decrement > weight * (CENTRED if weight == nu else 0.1):
            continue
        if moved and weight == nu and longest**2 > CENTRED:
            continue
        if weight <= max(nu, LEAST_BARRIER) or (nu == 0 and rate - before < REDUCTION * accuracy * min(rate, 1.0)):
            break
        before, weight = rate, max(nu, weight / REDUCTION)
    out[:] = 1
    for block in range(count):
        out[places[block]] = tau[block]
    return max(0.0, rate + nu * barrier)


@allocating
def decoding(job: int, given: Given, found: Found, accuracy: float) -> None:
    g, x, eps, nu = given
    i, u = divmod(job, g.shape[1])
    beams = x[i, min(u, x.shape[1] - 1)]
    found.rates[i, u] = decode(beams, g[i, u], eps[i, u], u, nu[i], accuracy, found.tau[i, u])


def batch(threads: int, given: Given, found: Found, accuracy: float) -> None:
    count = found.rates.size
    if threads > 1 and count > 1:
        for job in prange(count):
            decoding(np.int64(job), given, found, accuracy)
    else:
        for job in range(count):
            decoding(job, given, found, accuracy)


KERNEL = Kernel(batch)
