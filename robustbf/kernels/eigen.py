"""Eigenvalues of a small Hermitian matrix, by Householder's reflections and implicit QL steps.

LAPACK would cost more in its calls than in its work, and has threads of its own.
"""

import math

from robustbf.kernels.algebra import MOST_STEPS, Complex, Real, abs2, times
from robustbf.kernels.build import piece


@piece
def _tridiagonal(
    a: Complex, rows: Complex, values: Real, off: Real, u: Complex, p: Complex
) -> None:
    """Its diagonal goes to `values`, and the one beside it, which is made real, to `off`."""
    size, turn = len(values), 1 + 0j
    for k in range(size - 1):
        head, rest = a[k + 1, k], 0.0
        for i in range(k + 2, size):
            rest += abs2(a[i, k])
        length, first = math.sqrt(rest + abs2(head)), math.sqrt(abs2(head))
        phase = times(1 / first, head) if first > 1e-140 else 1 + 0j
        if rest > 1e-280:
            scale = 1 / math.sqrt(length * (length + first))  # the reflection is I - u u^H
            for i in range(k + 1, size):
                u[i] = times(scale, a[i, k])
            u[k + 1] += times(scale * length, phase)
            _reflect(a, rows, k + 1, u, p)
            phase = -phase
        off[k], turn = length, turn * phase
        for j in range(rows.shape[1]):
            rows[k + 1, j] *= turn.conjugate()
    off[size - 1] = 0
    for k in range(size):
        values[k] = a[k, k].real


@piece
def _reflect(a: Complex, rows: Complex, first: int, u: Complex, p: Complex) -> None:
    size, half = len(a), 0.0
    for i in range(first, size):
        total = 0j
        for j in range(first, size):
            total += a[i, j] * u[j]
        p[i], half = total, half + 0.5 * (u[i].conjugate() * total).real
    for i in range(first, size):
        p[i] -= times(half, u[i])
    for i in range(first, size):
        x, y = u[i], p[i]
        for j in range(first, size):
            a[i, j] -= x * p[j].conjugate() + y * u[j].conjugate()
    for j in range(rows.shape[1]):
        total = 0j
        for i in range(first, size):
            total += u[i].conjugate() * rows[i, j]
        for i in range(first, size):
            rows[i, j] -= u[i] * total


@piece
def _chase(values: Real, off: Real, rows: Complex, low: int, high: int) -> None:
    """One QL step on that part of the tridiagonal matrix, with Wilkinson's shift."""
    ratio = (values[low + 1] - values[low]) / (2 * off[low])
    root = math.copysign(math.sqrt(ratio * ratio + 1), ratio)
    g, sin, cos, moved = values[high] - values[low] + off[low] / (ratio + root), 1.0, 1.0, 0.0
    for i in range(high - 1, low - 1, -1):
        f, b = sin * off[i], cos * off[i]
        off[i + 1] = r = math.sqrt(f * f + g * g)
        if r == 0:
            values[i + 1] -= moved
            off[high] = 0
            return
        sin, cos, g = f / r, g / r, values[i + 1] - moved
        r = (values[i] - g) * sin + 2 * cos * b
        moved = sin * r
        values[i + 1], g = g + moved, cos * r - b
        for j in range(rows.shape[1]):
            x, y = rows[i, j], rows[i + 1, j]
            rows[i, j], rows[i + 1, j] = (
                times(cos, x) - times(sin, y),
                times(sin, x) + times(cos, y),
            )
    values[low] -= moved
    off[low], off[high] = g, 0


@piece
def eigen(a: Complex, rows: Complex, values: Real, off: Real, u: Complex, p: Complex) -> None:
    """For `a = Q diag(values) Q^H`, multiply `rows` by `Q^H`. `a` and the last three are spent."""
    _tridiagonal(a, rows, values, off, u, p)
    negligible = 0.0
    for k in range(len(values)):
        negligible = max(negligible, 1e-16 * (abs(values[k]) + off[k]))
    for low in range(len(values) - 1):
        for _ in range(MOST_STEPS):
            high = low
            while abs(off[high]) > negligible:
                high += 1
            if high == low:
                break
            _chase(values, off, rows, low, high)
