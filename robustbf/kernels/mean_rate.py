"""The twin of `uncertainty/gaussian/mean.py`. A job is one decoding."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real, abs2, dot, identity, times
from robustbf.kernels.arguments import Complex3, Complex4, Count1, Real1
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import MEAN_DEPTH, MEAN_HIGHEST, MEAN_STEP
from robustbf.kernels.eigen import eigen


class Given(NamedTuple):
    mean: Complex3
    covariance: Complex4
    own: Count1
    total: Real1  # the mean power of all streams; 0 where there is no rate


class Found(NamedTuple):
    """Given as 0. The slopes are empty if they are not wanted."""

    rates: Real1
    mean: Complex3
    covariance: Complex4


@piece
def _add_slopes(
    rows: Complex, turned: Complex, first: Real, second: Real, left_out: int, x: Complex, c: Complex
) -> None:
    """Of one block, whose eigenvectors are the conjugate `rows`."""
    size = len(turned)
    for i in range(size):
        for j in range(size * (i != left_out)):
            x[i] -= times(2 * first[j], rows[j, i].conjugate() * turned[j])
            total = 0j
            for k in range(size):
                total += times(second[max(j, k), min(j, k)], rows[k, i].conjugate() * turned[k])
            total = total * turned[j].conjugate() - times(first[j], rows[j, i].conjugate())
            for k in range(size):
                c[i, k] += total * rows[j, k] if k != left_out else 0


@allocating
def decoding(d: int, given: Given, found: Found) -> None:
    if not given.total[d] > 0:
        return
    cells, size = given.mean.shape[1:]
    home, own = divmod(given.own[d], size)
    rows = np.empty((cells + 2, size, size), np.complex128)  # the last is scratch
    turned, reals = np.empty((cells + 3, size), np.complex128), np.zeros((3, cells + 1, size))
    values, terms, first = reals[0], reals[1], reals[2]
    second, logs = np.zeros((cells + 1, size, size)), np.empty(cells + 1)
    for b in range(cells + 1):
        m, left_out = b if b < cells else home, own if b == home else -1
        for i in range(size):
            for j in range(size):
                kept = i != left_out and j != left_out
                rows[-1, i, j] = given.covariance[d, m, i, j] if kept else 0
        identity(rows[b], size, 1.0)
        eigen(rows[-1], rows[b], values[b], terms[b], turned[-1], turned[-2])
        for i in range(size):
            turned[-1, i] = given.mean[d, m, i] if i != left_out else 0
        for i in range(size):
            turned[b, i] = dot(rows[b, i], turned[-1])
    last = math.ceil((MEAN_HIGHEST + MEAN_DEPTH + math.log1p(given.total[d])) / MEAN_STEP)
    for place in range(last + 1):
        s = math.exp(MEAN_HIGHEST - MEAN_STEP * place)
        log = -s
        for b in range(cells + 1):
            exponent, product = 0.0, 1.0
            for j in range(size):
                share = 1 / (1 + s * max(values[b, j], 0.0))
                terms[b, j], product = s * share, product * share
                exponent -= terms[b, j] * abs2(turned[b, j])
            logs[b] = exponent + math.log(max(product, 1e-300))
            log += logs[b] * (b < cells)
        others = MEAN_STEP * math.exp(log) / (1 if place < last else -math.expm1(-MEAN_STEP))
        gained = others * -math.expm1(min(logs[cells] - logs[home], 0.0))
        found.rates[d] += gained
        for b in range((cells + 1) * (found.mean.size > 0)):
            worth = others if b == home else gained if b < cells else gained - others
            for j in range(size):
                weighted = worth * terms[b, j]
                first[b, j] += weighted
                for k in range(j + 1):
                    second[b, j, k] += weighted * terms[b, k]
    for b in range((cells + 1) * (found.mean.size > 0)):
        m, left_out = b if b < cells else home, own if b == home else -1
        slopes = found.mean[d, m], found.covariance[d, m]
        _add_slopes(rows[b], turned[b], first[b], second[b], left_out, *slopes)


KERNEL = Kernel(decoding)
