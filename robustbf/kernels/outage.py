"""The twin of `uncertainty/gaussian/outage.py`. A job is one decoding."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real, abs2, cholesky, dot, times
from robustbf.kernels.arguments import Complex3, Complex4, Count1, Real1
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import (
    BLUR,
    MOST_PANELS,
    NODES,
    OUTAGE_MARGIN,
    ROOT_STEPS,
    ROOT_TOLERANCE,
    ROUNDING_NOISE,
)
from robustbf.kernels.contour import Form, integrate, inverse
from robustbf.kernels.eigen import eigen

NEAR = 3e-3  # a miss of the log outage from which one more step is as good as the rough rule


class Given(NamedTuple):
    mean: Complex3
    covariance: Complex4
    noise: Real1
    own: Count1
    outage: Real1
    width: Real1
    proven: bool


class Found(NamedTuple):
    root: Real1  # given as a guess
    mean: Complex3  # these two slopes are given as 0, or empty if they are not wanted
    covariance: Complex4


class Work(NamedTuple):
    """For M BSs with K streams each. `factors` are the L of `C = L L^H`, and `turned` is T."""

    factors: Complex
    turned: Complex
    signs: Real
    pulls: Complex
    values: Real
    squares: Real
    nodes: Complex
    weights: Complex
    matrix: Complex  # this and the rest are scratch
    vectors: Complex
    reals: Real


@piece
def _decompose(m: int, mean: Complex, work: Work) -> None:
    """BS m's part of the form."""
    size, factor, turned, a = len(mean), work.factors[m], work.turned[m], work.matrix
    for i in range(size):
        for k in range(size):
            turned[i, k] = times(work.signs[m, k], factor[k, i].conjugate()) if k >= i else 0
        for j in range(i + 1):
            total = 0j
            for k in range(i, size):
                total += turned[i, k] * factor[k, j]
            a[i, j], a[j, i] = total, total.conjugate()
    values = work.values[m * size : (m + 1) * size]
    eigen(a, turned, values, work.reals, work.vectors[0], work.vectors[1])
    for i in range(size):
        work.pulls[m, i] = dot(turned[i], mean)
        work.squares[m * size + i] = abs2(work.pulls[m, i])


@piece
def _rise(m: int, k: int, signal: complex, count: int, work: Work) -> float:
    """The slope of the log outage in the log SINR, where the user decodes stream k of BS m."""
    size, sign, rise = work.signs.shape[1], work.signs[m, k], 0.0
    for n in range(count):
        s, variance, left, right = work.nodes[n], 0j, 0j, 0j
        for j in range(size):
            f = times(1 / sign, work.turned[m, j, k])
            r = inverse(1 - times(work.values[m * size + j], s))
            cross = f.conjugate() * work.pulls[m, j]
            variance += times(abs2(f), r)
            left, right = left + cross * r, right + cross.conjugate() * r
        power = variance + (signal + s * left) * (signal.conjugate() + s * right)
        rise -= sign * (work.weights[n] * s * power).imag
    return rise


@piece
def _slopes(
    m: int, mean: Complex, count: int, scale: float, work: Work, by_mean: Complex, by_c: Complex
) -> None:
    """Those of the log outage in BS m's amplitudes, times `scale`."""
    size, turned, pulls, signs = len(mean), work.turned[m], work.pulls[m], work.signs[m]
    left, right, first, plain = work.vectors[0], work.vectors[1], work.reals, 0.0
    first[:] = 0
    for n in range(count):
        s = work.nodes[n]
        weight = times(scale, work.weights[n]) * s
        for k in range(size):
            left[k] = times(signs[k], mean[k])
            right[k] = left[k].conjugate()
        for j in range(size):
            e = s * inverse(1 - times(work.values[m * size + j], s))
            x, y, first[j] = e * pulls[j], e * pulls[j].conjugate(), first[j] + (weight * e).imag
            for k in range(size):
                left[k] += x * turned[j, k].conjugate()
                right[k] += y * turned[j, k]
        plain += weight.imag
        for j in range(size):
            x = -1j * weight * left[j]
            by_mean[j] += x + (-1j * weight * right[j]).conjugate()
            x *= s
            for k in range(size):
                by_c[j, k] += x * right[k]
    for j in range(size):
        by_c[j, j] += plain * signs[j]
        for k in range(j + 1):
            total = times(0.5, by_c[j, k] + by_c[k, j].conjugate())
            for i in range(size):
                total += times(first[i], turned[i, j].conjugate() * turned[i, k])
            by_c[j, k], by_c[k, j] = total, total.conjugate()


@allocating
def _workspace(cells: int, size: int) -> Work:
    blocks = np.empty((2 * cells + 1, size, size), np.complex128)
    vectors, reals = np.empty((cells + 2, size), np.complex128), np.ones((3 * cells + 1, size))
    path, flat = np.empty((2, MOST_PANELS * NODES), np.complex128), reals.reshape(-1)
    values, squares = flat[cells * size : 2 * cells * size], flat[2 * cells * size : -size]
    own = blocks[:cells], blocks[cells:-1], reals[:cells], vectors[:cells], values, squares
    return Work(*own, path[0], path[1], blocks[-1], vectors[-2:], reals[-1])


@allocating
def decoding(d: int, given: Given, found: Found) -> None:
    mean, x, width = given.mean[d], found.root[d], given.width[d]
    if not width > 0:
        return
    cells, size = mean.shape
    home, own = divmod(given.own[d], size)
    work, heard, signal = _workspace(cells, size), given.noise[d], mean[home, own]
    for m in range(cells):
        for j in range(size):
            heard += abs2(mean[m, j]) * (m != home or j != own)
            for k in range(j + 1):
                work.factors[m, j, k] = given.covariance[d, m, j, k]
        if not cholesky(work.factors[m], size):
            found.root[d] = np.nan
            return
        if m != home:
            _decompose(m, mean[m], work)
    low, high, safe, fine, count, rise = -np.inf, np.inf, -np.inf, False, 0, 1.0
    for _ in range(ROOT_STEPS):
        share = math.exp(-x)
        work.signs[home, own] = -share
        _decompose(home, mean[home], work)
        constant = heard - share * abs2(signal) + ROUNDING_NOISE * (1 + share)
        form = Form(constant, work.values, work.squares)
        count, log, error = integrate(form, fine, work.nodes, work.weights)
        miss, rise = log - math.log(given.outage[d]), _rise(home, own, signal, count, work)
        holds = fine and error >= 0 and miss + error <= 0
        safe = max(safe, x) if holds else safe
        miss += max(OUTAGE_MARGIN, 2 * error) if fine else OUTAGE_MARGIN
        low, high = (x, high) if miss < 0 else (low, x)
        longest, step = 4 * (width + abs(x)), -miss / rise
        if not (rise > 0 and abs(step) < longest):
            step = longest if miss < 0 else -longest
        blur = BLUR * (1 + min(share, 1 / given.outage[d]))
        if holds and min(abs(step), high - low) < ROOT_TOLERANCE + 3 * blur:
            break
        if not fine and (abs(miss) < NEAR or high - low < ROOT_TOLERANCE):
            if not given.proven:
                safe = x + step
                break
            low, high, fine = -np.inf, np.inf, True
        x += step - blur
        if not low <= x < high:
            x = (low + high) / 2 if high - low < np.inf else x - longest
    found.root[d] = safe
    if found.mean.size and rise > 0 and safe > -np.inf:
        for m in range(cells):
            _slopes(m, mean[m], count, -1 / rise, work, found.mean[d, m], found.covariance[d, m])


KERNEL = Kernel(decoding)
