"""Cholesky's method for one matrix in each lane.

Rows go in pairs, which share their loads and hide each other's latency. A last odd row is its own
partner.
"""

from robustbf.kernels.build import inlined, piece
from robustbf.kernels.lanes import Lanes, abs2, filled, imag, larger, real, sqrt, times_i

PANEL = 16  # rows that stay in the cache while all the others pass


@inlined
def inner(x: Lanes, i: int, partner: int, y: Lanes, j: int, count: int) -> tuple[Lanes, Lanes]:
    """`sum_a x[i, a] conj(y[j, a])` over the first `count` columns, and that of the partner."""
    one = other = one_turned = other_turned = filled(0j)  # so that no product waits for another
    for a in range(count):
        along, across = real(y[j, a]), imag(y[j, a])
        one, one_turned = one + along * x[i, a], one_turned + across * x[i, a]
        other, other_turned = other + along * x[partner, a], other_turned + across * x[partner, a]
    return one - times_i(one_turned), other - times_i(other_turned)


@inlined
def substitute(factor: Lanes, source: Lanes, i: int, partner: int, count: int, out: Lanes) -> Lanes:
    """The first `count` entries of `L^-1 source[i]`, and the partner's. Returns their `|out|^2`."""
    size = filled(0.0)
    for a in range(count):
        one, other = inner(out, i, partner, factor, a, a)
        inverse = real(factor[a, a])
        one, other = (source[i, a] - one) * inverse, (source[partner, a] - other) * inverse
        out[i, a], out[partner, a] = one, other
        size += abs2(one) + (partner - i) * abs2(other)
    return size


@piece
def gram(x: Lanes, count: int, out: Lanes) -> None:
    """The lower triangle of `x x^H`, over the first `count` columns."""
    size = len(x)
    for first in range(0, size, PANEL):
        for i in range(first, size, 2):
            partner = min(i + 1, size - 1)
            for j in range(first, min(first + PANEL, partner + 1)):
                out[i, j], out[partner, j] = inner(x, i, partner, x, j, count)


@piece
def cholesky(matrix: Lanes, ridge: Lanes, factor: Lanes) -> None:
    """From the lower triangle of conj(A), conj(L) of `A + ridge I`, with its diagonal inverted."""
    size = len(matrix)
    for i in range(0, size, 2):
        partner = min(i + 1, size - 1)
        substitute(factor, matrix, i, partner, i, factor)
        for j in range(i, partner + 1):
            one, other = inner(factor, j, partner, factor, j, j)
            inverse = 1 / sqrt(larger(real(matrix[j, j] - one) + ridge, ridge))
            factor[partner, j] = (matrix[partner, j] - other) * inverse
            factor[j, j] = inverse + 0j


@piece
def forward(factor: Lanes, source: Lanes, count: int, out: Lanes) -> Lanes:
    """`out[k] = L^-1 source[k]` for k < count. Returns `|out|^2`."""
    size = filled(0.0)
    for k in range(0, count, 2):
        size += substitute(factor, source, k, min(k + 1, count - 1), len(factor), out)
    return size


@piece
def backward(factor: Lanes, count: int, x: Lanes) -> Lanes:
    """`x[k] = L^-H x[k]` for k < count. Returns `|x|^2`."""
    size = filled(0.0)
    for k in range(0, count, 2):
        partner = min(k + 1, count - 1)
        for back in range(len(factor)):
            i = len(factor) - 1 - back
            inverse = real(factor[i, i])
            one, other = x[k, i] * inverse, x[partner, i] * inverse
            x[k, i], x[partner, i] = one, other
            size += abs2(one) + (partner - k) * abs2(other)
            for a in range(i):
                entry = factor[i, a]
                x[k, a], x[partner, a] = x[k, a] - one * entry, x[partner, a] - other * entry
    return size
