"""The best multipliers of each decoding, compiled: the twin of `uncertainty/blocks/newton.py`."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real
from robustbf.kernels.arguments import Complex3, Complex4, Count1, Real1, Real2, Real3
from robustbf.kernels.barrier import (
    CENTRED,
    FIRST_BARRIER,
    LEAST_BARRIER,
    NEAR,
    NEWTON_STEPS,
    REDUCTION,
)
from robustbf.kernels.block_bound import Link, evaluate, prepared
from robustbf.kernels.block_newton import newton_step, newton_system, project, workspace
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import LONGEST_POWER_STEP


class Given(NamedTuple):
    g: Complex3  # [B, U, S]
    x: Complex4  # [B, U or 1, L n, S]
    eps: Real3  # [B, U, L]
    stream: Count1  # [U]: the one that each user decodes
    nu: Real1  # 0 for the guarantee itself


class Found(NamedTuple):
    rates: Real2
    tau: Real3  # on entry a first guess, or 0


@piece
def begin(
    link: Link, count: int, tau: Real, nu: float, packed: Real, a: Complex
) -> tuple[float, float]:
    """Lower the guess `tau` while that helps, or make one. The rate is 0 if none is positive."""
    z, grams, rho, last = link.z, link.grams, link.rho, len(a) - 1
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
        rate, barrier, cut = found, wall, min(2 * cut, 2.0)
    return rate, barrier


@allocating
def decode(
    x: Complex, g: Complex, eps: Real, own: int, nu: float, accuracy: float, out: Real
) -> float:
    link, count = prepared(x, g, eps, own)
    streams, rows, places = len(g), count * (len(x) // len(eps)) + 1, link.places
    a, packed = np.zeros((streams, streams), np.complex128), np.zeros(streams * (streams + 1))
    work, tau, trial = workspace(streams, rows, count), np.zeros(count + 1), np.zeros(count + 1)
    for block in range(count):
        tau[block] = out[places[block]]
    guessed = tau[0] > 0 and nu > 0
    rate, barrier = begin(link, count, tau, nu if guessed else FIRST_BARRIER, packed, a)
    if rate < 0 and tau[0] > 0:
        tau[0], guessed = 0, False
        rate, barrier = begin(link, count, tau, FIRST_BARRIER, packed, a)
    if not rate > 0:
        out[:] = 0
        return 0.0 if math.isfinite(link.grams.sum() + link.rho.sum()) else math.nan

    weight = nu if guessed else max(nu, FIRST_BARRIER * min(rate, 1.0))
    stiff, before = weight, -math.inf
    for _ in range(NEWTON_STEPS if count else 0):
        project(link, rows, a, work)
        newton_system(link, count, tau, rate, weight, stiff, work)
        decrement, longest = newton_step(count, work)
        length, moved, stiff = min(1.0, LONGEST_POWER_STEP / longest), False, weight
        while not moved and length * longest > 1e-15:
            for block in range(count):
                move = length * work.step[block]
                trial[block] = tau[block] * math.exp(move - 0.5 * move**2 / (1 + move**2))
            found, wall = evaluate(link, count, trial, packed, a)
            near = decrement < NEAR * weight and found > 0  # rounding may hide such a gain
            moved = near or found + weight * wall > rate + weight * barrier
            length /= 2
        if moved:
            tau[:], rate, barrier = trial, found, wall
        else:
            rate, barrier = evaluate(link, count, tau, packed, a)
        if moved and decrement > weight * (CENTRED if weight == nu else NEAR):
            continue
        if moved and weight == nu and longest**2 > CENTRED:
            continue
        little = nu == 0 and rate - before < REDUCTION * accuracy * min(rate, 1.0)
        if little or weight <= max(nu, LEAST_BARRIER):
            break
        before, weight = rate, max(nu, weight / REDUCTION)
    out[:] = 1
    for block in range(count):
        out[places[block]] = tau[block]
    return max(0.0, rate + nu * barrier)


@allocating
def decoding(job: int, given: Given, found: Found, accuracy: float) -> None:
    g, x, eps, stream, nu = given
    i, u = divmod(job, g.shape[1])
    beams, own = x[i, min(u, x.shape[1] - 1)], stream[u]
    found.rates[i, u] = decode(beams, g[i, u], eps[i, u], own, nu[i], accuracy, found.tau[i, u])


KERNEL = Kernel(decoding)
