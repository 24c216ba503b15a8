"""The twin of `uncertainty/gaussian/contour.py`, for one quadratic form. That file explains it."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import MOST_STEPS, Complex, Real, abs2, times
from robustbf.kernels.build import piece
from robustbf.kernels.constants import (
    ELLIPSE,
    MOST_PANELS,
    NODES,
    OUTAGE_MARGIN,
    PANEL_FALL,
    PANEL_REACH,
)

# While a root is far, and for the rates that solvers climb, a rough rule is good to about 1e-6.
ROUGH_NODES, ROUGH_REMAINDER = 4, 1e-5
FINE, ROUGH = (np.array(np.polynomial.legendre.leggauss(n)) for n in (NODES, ROUGH_NODES))
RADIUS = (ELLIPSE + 1 / ELLIPSE) / 2
GAUSS_ERROR = 64 / 15 * ELLIPSE ** (2 - 2 * NODES) / (ELLIPSE**2 - 1)


class Form(NamedTuple):
    constant: float
    values: Real
    squares: Real


@piece
def inverse(x: complex) -> complex:
    return times(1 / abs2(x), x.conjugate())


@piece
def _saddle(form: Form) -> float:
    mean, variance, top = form.constant, 0.0, 1e-100
    for j in range(len(form.values)):
        value = form.values[j]
        mean, top = mean + value, max(top, value)
        variance += 2 * form.squares[j] + value**2
    low, high = 0.0, 1 / top
    s = min(high / 2, (math.sqrt(mean * mean + 4 * variance) - mean) / (2 * variance))
    for _ in range(MOST_STEPS):
        slope, bend = form.constant - 1 / s, 1 / (s * s)
        for j in range(len(form.values)):
            r = 1 / (1 - s * form.values[j])
            slope += r * (form.squares[j] * s * (1 + r) + form.values[j])
            bend += r * r * (2 * form.squares[j] * r + form.values[j] ** 2)
        if not slope * slope > 0.01 * bend:
            break
        low, high = (s, high) if slope < 0 else (low, s)
        s -= slope / bend
        if not low < s < high:
            s = (low + high) / 2
    return s


@piece
def _integrand(form: Form, s: complex, level: float) -> complex:
    """`M(s) / s`, over `exp(level)`."""
    total, product = 0j, inverse(s)
    for j in range(len(form.values)):
        r = inverse(1 - times(form.values[j], s))
        total, product = total + times(form.squares[j], r), product * r
    return cmath.exp(s * (form.constant + s * total) - level) * product


@piece
def _survey(form: Form, s: complex, radius: float) -> tuple[float, complex, float, float, float]:
    """As `Survey`, but for the nearest pole's distance as its reciprocal."""
    slope, total, product = form.constant - inverse(s), 0j, 1.0
    nearest = 1 / math.sqrt(abs2(s))
    bend, passed, decay = nearest**2 / (2 - 2 * radius * nearest), 0.0, 0.0
    for j in range(len(form.values)):
        value, square = form.values[j], form.squares[j]
        r = inverse(1 - times(value, s))
        size = math.sqrt(abs2(r))
        near = abs(value) * size
        total, product = total + times(square, r), product * size
        slope += r * (times(square, s) * (1 + r) + value)
        bend += (square * size**3 + near * near / 2) / (1 - radius * near)
        nearest, decay = max(nearest, near), max(decay, near)
        if r.real < 0:
            passed -= square * r.real / value**2
    log = (s * (form.constant + s * total)).real + math.log(max(product, 1e-300))
    remainder = log + passed - math.log(decay * s.imag)
    return log - math.log(abs2(s)) / 2, slope, bend, nearest, remainder


@piece
def integrate(form: Form, fine: bool, nodes: Complex, weights: Complex) -> tuple[int, float, float]:
    """The number of nodes, the log of the probability, and a bound on its relative error.

    The `weights` are over the probability, so their imaginary parts sum to 1. Only the `fine` rule
    has a bound.
    """
    s = _saddle(form) + 0j
    level, slope, bend, nearest, remainder = _survey(form, s, 0.0)
    log, way, count, total, error = level, 1j, 0, 0.0, 0.0
    enough = OUTAGE_MARGIN / 100 if fine else ROUGH_REMAINDER
    for _ in range(MOST_PANELS):
        fall, steep = PANEL_FALL + max(level - log, 0.0) / 2, math.sqrt(abs2(slope))
        half = min(
            fall / (steep + math.sqrt(steep**2 + 4 * bend * fall)), PANEL_REACH / 2 / nearest
        )
        step = times(half, way)
        for i in range(NODES if fine else ROUGH_NODES):
            place, weight = (FINE[0, i], FINE[1, i]) if fine else (ROUGH[0, i], ROUGH[1, i])
            nodes[count] = s + times(1 + place, step)
            weights[count] = times(weight, step) * _integrand(form, nodes[count], level)
            total, count = total + weights[count].imag, count + 1
        if fine:
            radius = RADIUS * half
            log, slope, bend, _, _ = _survey(form, s + step, radius)
            most = log + math.sqrt(abs2(slope)) * radius + bend * radius**2
            error += GAUSS_ERROR * half * math.exp(most - level)
        s += 2 * step
        log, slope, bend, nearest, remainder = _survey(form, s, 0.0)
        if not math.exp(remainder - level) > enough * abs(total):
            break
        across = -slope.real / max(abs(slope.real), slope.imag, 1e-300)
        way = times(1 / math.sqrt(1 + across**2), complex(across, 1))
    for i in range(count):
        weights[i] = times(1 / total, weights[i])
    error += math.exp(remainder - level)
    return count, level + math.log(total / math.pi), error / total
