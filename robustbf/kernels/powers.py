"""The Newton step in the powers, compiled. `optimise/demands.py` is its twin."""

import math

import numpy as np

from robustbf.kernels.algebra import Complex, Real, abs2, dot
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import LEVEL_STEPS, LONGEST_POWER_STEP, SMALLEST


@piece
def log_sinr(rate: float) -> float:
    return rate + math.log(-math.expm1(-rate))


@piece
def eliminate(a: Real) -> None:
    """Overwrite `a` with its LU factors. Its diagonal dominates, so it needs no pivoting."""
    for k in range(len(a)):
        for i in range(k + 1, len(a)):
            factor = a[i, k] = a[i, k] / a[k, k]
            for j in range(k + 1, len(a)):
                a[i, j] -= factor * a[k, j]


@piece
def solve_right(lu: Real, x: Real) -> None:
    """`x = A^-1 x`."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= lu[i, j] * x[j]
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= lu[i, j] * x[j]
        x[i] /= lu[i, i]


@piece
def solve_left(lu: Real, x: Real) -> None:
    """`x = x A^-1`."""
    for i in range(len(x)):
        x[i] /= lu[i, i]
        for j in range(i + 1, len(x)):
            x[j] -= x[i] * lu[i, j]
    for i in range(len(x) - 1, -1, -1):
        for j in range(i):
            x[j] -= x[i] * lu[i, j]


@piece
def highest_level(
    weights: Real, floors: Real, sinr: Real, load: float, elasticity: Real, factors: Real
) -> tuple[float, bool, float]:
    """The first three fields of a `Level`. Fills `factors` with what it adds to the log SINRs."""
    everyone = len(sinr)
    room, excess, total = -math.log(max(load, SMALLEST)), 0.0, 0.0
    for u in range(everyone):
        elasticity[u] = max(elasticity[u], SMALLEST) if weights[u] > 0 or floors[u] > 0 else 0.0
        if elasticity[u] > 0:
            excess += elasticity[u] * (log_sinr(floors[u]) - sinr[u])
            total += elasticity[u]
    short = excess > room
    units, common, level = floors if short else weights, min(room / total, LONGEST_POWER_STEP), 0.0
    weighted = False
    for u in range(everyone):
        if units[u] > 0:
            top = sinr[u] + common
            level = max(level, (max(top, 0.0) + math.log1p(math.exp(-abs(top)))) / units[u])
            weighted = True
    level, slope = max(min(level, 1.0) if short else level, SMALLEST), 0.0
    for step in range(LEVEL_STEPS + 1):
        excess, slope = -room, 0.0
        for u in range(everyone):
            factors[u] = 0
            if elasticity[u] > 0:
                rate = units[u] * level
                if short or rate > floors[u]:
                    slope -= elasticity[u] * rate / math.expm1(-rate)
                else:
                    rate = floors[u]
                factors[u] = log_sinr(rate) - sinr[u]
                excess += elasticity[u] * factors[u]
        if step == LEVEL_STEPS or not (slope > 0 and excess > 1e-15 * slope):
            break
        level = max(level * math.exp(-excess / slope), SMALLEST)
    return math.log(level) if weighted else math.inf, short, slope


@piece
def power_step(
    weights: Real,
    floors: Real,
    sinr: Real,
    jacobian: Real,
    load: float,
    elasticity: Real,
    factors: Real,
) -> tuple[float, bool, float]:
    """For one limit: fill `factors`, and `elasticity`, given as each user's share of the `load`.

    Returns the first three fields of the `Level`.
    """
    everyone = len(sinr)
    for u in range(everyone):
        for j in range(0 if weights[u] > 0 or floors[u] > 0 else everyone):
            jacobian[u, j] = j == u
    eliminate(jacobian)
    solve_left(jacobian, elasticity)
    level = highest_level(weights, floors, sinr, load, elasticity, factors)
    solve_right(jacobian, factors)
    for u in range(everyone):
        factors[u] = min(max(factors[u], -LONGEST_POWER_STEP), LONGEST_POWER_STEP)
    return level


@allocating
def tightest_step(
    weights: Real, floors: Real, sinr: Real, inverse: Real, loads: Real, factors: Real, slopes: Real
) -> tuple[float, bool, float]:
    """The same under several limits, from the Jacobian's `inverse`. `slopes` is the elasticity."""
    everyone = len(sinr)
    elasticity, moves, wanted = np.zeros(everyone), np.zeros(everyone), np.zeros(everyone)
    tightest = (2, math.inf)  # first the limits that are short, and last those without a load
    level = 0.0, False, 0.0
    for c in range(len(loads)):
        load = 0.0
        for u in range(everyone):
            load, elasticity[u] = load + loads[c, u], 0
        for u in range(everyone):
            share = loads[c, u] / max(load, SMALLEST)
            for j in range(everyone):
                elasticity[j] += share * inverse[u, j]
        log, short, slope = highest_level(weights, floors, sinr, load, elasticity, moves)
        place = (1 - short if load > 0 else 2), log
        if c == 0 or place < tightest:
            tightest, level = place, (log, short, slope)
            for u in range(everyone):
                wanted[u], slopes[u] = moves[u], elasticity[u]
    for u in range(everyone):
        total = 0.0
        for j in range(everyone):
            total += inverse[u, j] * wanted[j]
        longest = math.copysign(LONGEST_POWER_STEP, total)
        factors[u] = longest if abs(total) > LONGEST_POWER_STEP else total
    return level


@piece
def load_of(v: Complex, each: Real, roots: Complex, c: int) -> float:
    """That of some of a BS's beams on its limit c. The first is the budget."""
    total = 0.0
    for k in range(len(v)):
        for a in range(v.shape[1]):
            if c > len(each):
                total += abs2(dot(roots[c - 1 - len(each), a], v[k]))
            elif c in (0, a + 1):
                total += abs2(v[k, a]) * (each[a] if c else 1.0)
    return total
