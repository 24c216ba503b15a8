"""Small complex linear algebra that several kernels share."""

import math

import numpy as np
from numpy.typing import NDArray

from robustbf.kernels.build import inlined, piece

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Arrays = tuple[NDArray, ...]

MOST_STEPS = 200  # ends a search for a root or for eigenvalues that has overflowed; most take a few


@piece
def abs2(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@piece
def times(a: float, x: complex) -> complex:
    """`a * x` in two multiplications; Numba would make `a` complex first."""
    return complex(a * x.real, a * x.imag)


@piece
def log1p(x: float) -> float:
    """For x >= 0. The plain logarithm is several times faster, and as exact where x is large."""
    return math.log(1 + x) if x > 1 else math.log1p(x)


@inlined
def length2(x: Complex) -> float:
    total = 0.0
    for a in range(len(x)):
        total += x[a].real * x[a].real + x[a].imag * x[a].imag
    return total


@inlined
def dot(x: Complex, y: Complex) -> complex:
    real, imag = 0.0, 0.0
    for a in range(len(x)):
        real += x[a].real * y[a].real - x[a].imag * y[a].imag
        imag += x[a].real * y[a].imag + x[a].imag * y[a].real
    return complex(real, imag)


@piece
def combine(factors: Complex, rows: Complex, out: Complex) -> None:
    """`out += factors @ rows`."""
    for i in range(len(factors)):
        factor = factors[i]
        if factor != 0:
            for a in range(len(out)):
                out[a] += factor * rows[i, a]


@piece
def diagonalise(v: Complex, gram: Complex, s: Real, z: Complex, rotate: bool) -> None:
    """Jacobi's method on `V^H V`. Fills `s`, top first, and the columns of `z`, given as 0.

    Unless it is to `rotate`, it takes the beams as they are.
    """
    users = len(s)
    for p in range(users):
        z[p, p] = 1
        for q in range(p, users if rotate else p + 1):
            total = vdot(v[p], v[q], v.shape[1])
            gram[p, q], gram[q, p] = total, total.conjugate()
        s[p] = gram[p, p].real
    for _ in range(MOST_STEPS if rotate else 0):
        rotated = False
        for p in range(users):
            for q in range(p + 1, users):
                off = abs2(gram[p, q])
                if not off > 1e-28 * abs(s[p] * s[q]) + 1e-60 * (s[p] + s[q]) ** 2 + 1e-300:
                    continue
                rotated = True
                half = 0.5 * (s[q] - s[p])
                ratio = 1 / (half + math.copysign(math.sqrt(half * half + off), half))
                cos = 1 / math.sqrt(1 + ratio * ratio * off)
                sin = times(ratio * cos, gram[p, q])
                s[p] -= ratio * off
                s[q] += ratio * off
                for r in range(users):
                    x, y = z[r, p], z[r, q]
                    z[r, p], z[r, q] = times(cos, x) - sin.conjugate() * y, sin * x + times(cos, y)
                    x, y = gram[r, p], gram[r, q]
                    x, y = times(cos, x) - sin.conjugate() * y, sin * x + times(cos, y)
                    gram[r, p], gram[r, q] = x, y
                    gram[p, r], gram[q, r] = x.conjugate(), y.conjugate()
                gram[p, q] = gram[q, p] = 0
        if not rotated:
            break
    top = 0
    for p in range(users):
        s[p] = max(s[p], 0.0)
        if s[p] > s[top]:
            top = p
    s[0], s[top] = s[top], s[0]
    for r in range(users):
        z[r, 0], z[r, top] = z[r, top], z[r, 0]


@piece
def cholesky(a: Complex, size: int) -> bool:
    """Overwrite the lower triangle of `a[:size, :size]` with L. False if it is not definite."""
    for j in range(size):
        for i in range(j, size):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k].conjugate()
            if i > j:
                a[i, j] = times(1 / a[j, j].real, total)
            elif total.real > 0:
                a[j, j] = math.sqrt(total.real)
            else:
                return False
    return True


@piece
def forward(factor: Complex, size: int, x: Complex) -> None:
    """`x = L^-1 x`."""
    for i in range(size):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = times(1 / factor[i, i].real, total)


@piece
def backward(factor: Complex, size: int, x: Complex) -> None:
    """`x = L^-H x`."""
    for i in range(size - 1, -1, -1):
        total = x[i]
        for k in range(i + 1, size):
            total -= factor[k, i].conjugate() * x[k]
        x[i] = times(1 / factor[i, i].real, total)


@piece
def identity(a: Complex, size: int, level: float) -> None:
    for i in range(size):
        for j in range(size):
            a[i, j] = level if i == j else 0.0


@piece
def add_outer(a: Complex, weight: float, x: Complex, size: int) -> None:
    """`a += weight x x^H`."""
    for i in range(size):
        scaled = times(weight, x[i])
        for j in range(size):
            a[i, j] += scaled * x[j].conjugate()


@inlined
def vdot(x: Complex, y: Complex, size: int) -> complex:
    """`x^H y`."""
    total = 0j
    for a in range(size):
        total += x[a].conjugate() * y[a]
    return total


@inlined
def add_multiple(factor: complex, x: NDArray, out: NDArray, size: int) -> None:
    """`out += factor x`, real or complex."""
    for i in range(size):
        out[i] += factor * x[i]


@inlined
def real_dot(x: Real, y: Real, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += x[i] * y[i]
    return total
