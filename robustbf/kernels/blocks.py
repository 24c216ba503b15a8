"""The best multipliers of each decoding, compiled: the twin of `uncertainty/blocks/newton.py`."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Complex, Real, add_multiple, length2, times
from robustbf.kernels.arguments import (
    Complex3,
    Complex4,
    Complex5,
    Complex6,
    Count1,
    Flag2,
    Real1,
    Real2,
    Real3,
)
from robustbf.kernels.barrier import (
    CENTRED,
    FIRST_BARRIER,
    LEAST_BARRIER,
    NEAR,
    NEWTON_STEPS,
    REDUCTION,
    VANISHED,
)
from robustbf.kernels.block_bound import Link, evaluate, noise_and_interference, prepared
from robustbf.kernels.block_newton import (
    Work,
    factorise,
    invert,
    newton_step,
    workspace,
    write_hessian,
    write_slope,
)
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import LONGEST_POWER_STEP


class Given(NamedTuple):
    g: Complex3  # [B, U, S]
    v: Complex4
    shapes: Complex6  # [B, U or 1, M, L, n, n]
    heard: Flag2  # [U, S]
    eps: Real3  # [B, U, L]
    stream: Count1  # [U]: the one that each user decodes
    nu: Real1  # 0 for the guarantee itself


class Found(NamedTuple):
    rates: Real2
    tau: Real3  # on entry a first guess, or 0
    by_g: Complex3  # the gradient of each rate. It is given as 0, or empty if it is not wanted
    by_v: Complex5  # [B, U, M, N, K]: likewise, at a fixed g


@piece
def begin(link: Link, count: int, tau: Real, nu: float, a: Complex) -> tuple[float, float]:
    """Lower the guess `tau` while that helps, or make one. The rate is 0 if none is positive."""
    z, rho, last = link.z, link.rho, len(a) - 1
    margin, total = abs(z[count * ((len(z) - 1) // len(rho)), last]), 0.0
    for block in range(count):
        margin -= rho[block] * math.sqrt(link.own[block])
        total += rho[block]
    if margin <= 0:  # errors can cancel the signal
        return 0.0, 0.0
    guessed = True
    for block in range(count):
        guessed = guessed and tau[block] > 0
    if not guessed:
        spread = min(margin / (2 * total), 1 / math.sqrt(len(a)))
        for block in range(count):
            tau[block] = margin / math.sqrt(link.own[block] + spread**2)
    cut = nu if guessed else 1.0
    rate, barrier = evaluate(link, count, tau, a)
    for _ in range(NEWTON_STEPS if count else 0):
        for block in range(count):
            tau[block] /= 1 + cut
        found, wall = evaluate(link, count, tau, a)
        if rate > 0 and found + nu * wall <= rate + nu * barrier:
            for block in range(count):
                tau[block] *= 1 + cut
            return evaluate(link, count, tau, a)
        if guessed and cut >= 1 and not found > 0:
            return -math.inf, 0.0
        rate, barrier, cut = found, wall, min(2 * cut, 2.0)
    return rate, barrier


@allocating
def decode(
    link: Link, count: int, nu: float, accuracy: float, a: Complex, work: Work, tau: Real, out: Real
) -> tuple[float, float]:
    """The rate and the barrier at the best `tau`. `out` has it for all blocks, first as a guess."""
    places, trial = link.places, np.zeros(count + 1)
    for block in range(count):
        tau[block] = out[places[block]]
    guessed = tau[0] > 0 and nu > 0
    rate, barrier = begin(link, count, tau, nu if guessed else FIRST_BARRIER, a)
    if rate < 0 and tau[0] > 0:
        tau[0], guessed = 0, False
        rate, barrier = begin(link, count, tau, FIRST_BARRIER, a)
    if not rate > 0:
        out[:] = 0
        heard = length2(link.z[count * ((len(link.z) - 1) // len(link.rho))])
        return 0 * (heard + link.lengths.sum() + link.rho.sum()), 0.0  # NaN after an overflow

    weight = nu if guessed else max(nu, FIRST_BARRIER * min(rate, 1.0))
    stiff, before, settling = weight, -math.inf, False
    for _ in range(NEWTON_STEPS if count else 0):
        invert(a, work)
        write_slope(link, count, tau, rate, weight, work)
        if not (settling and stiff == weight):  # so near the end, the last Hessian will do
            write_hessian(link, count, tau, rate, stiff, work)
            factorise(count, work)
        decrement, longest = newton_step(count, work)
        length, moved, stiff = min(1.0, LONGEST_POWER_STEP / longest), False, weight
        while not moved and length * longest > 1e-15:
            for block in range(count):
                move = length * work.step[block]
                trial[block] = tau[block] * math.exp(move - 0.5 * move**2 / (1 + move**2))
            found, wall = evaluate(link, count, trial, a)
            near = decrement < NEAR * weight and found > 0  # rounding may hide such a gain
            moved = near or found + weight * wall > rate + weight * barrier
            length /= 2
        settling = not settling and decrement < NEAR * weight
        if moved:
            tau[:], rate, barrier = trial, found, wall
        else:
            rate, barrier = evaluate(link, count, tau, a)
        if rate < VANISHED * nu and rate + nu * barrier <= 0:
            break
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
    return rate, barrier


@piece
def write_gradient(
    link: Link,
    count: int,
    tau: Real,
    scale: float,
    nu: float,
    work: Work,
    shapes: Complex,
    by_g: Complex,
    by_v: Complex,
) -> None:
    """At fixed multipliers. The slope in A is `scale w w^H + nu B`."""
    (noise, interference), (each, size) = (
        noise_and_interference(link, count, tau),
        shapes.shape[1:3],
    )
    columns, beams, slope, w = link.columns, by_v.shape[2], work.root, work.w
    for i in range(len(w)):  # its columns are in the caller's order
        for j in range(len(w)):
            slope[i, columns[j]] = times(scale, w[i] * w[j].conjugate()) + times(
                nu, work.inverse[i, j]
            )
    for block in range(count):
        n, place = divmod(link.places[block], each)
        factor, shape = -2 * link.rho[block] * tau[block] / link.lengths[block], shapes[n, place]
        for p in range(link.sizes[block]):
            row = slope[link.support[block, p], n * beams :]
            for a in range(size):
                pull = 0j
                for r in range(size):
                    pull += shape[r, a].conjugate() * link.z[block * size + r, p]
                add_multiple(times(factor, pull), row, by_v[n, place * size + a], beams)
    g = link.z[count * size]
    for j in range(len(g)):
        add_multiple(times(2 / noise, g[j]), slope[j], by_g, len(g))
        by_g[columns[j]] -= times(2 * nu / (noise + interference) if j < len(g) - 1 else 0.0, g[j])


@allocating
def decoding(job: int, given: Given, found: Found, accuracy: float) -> None:
    i, u = divmod(job, given.g.shape[1])
    shapes, nu, streams = (
        given.shapes[i, min(u, given.shapes.shape[1] - 1)],
        given.nu[i],
        given.g.shape[2],
    )
    link, count = prepared(
        given.v[i], shapes, given.heard[u], given.g[i, u], given.eps[i, u], given.stream[u]
    )
    work, tau = workspace(link, count), np.zeros(count + 1)
    a = np.zeros((streams, streams), np.complex128)
    rate, barrier = decode(link, count, nu, accuracy, a, work, tau, found.tau[i, u])
    value = rate + nu * barrier
    found.rates[i, u] = 0.0 if value < 0 else value
    if found.by_g.size and value > 0:
        invert(a, work)
        write_gradient(
            link, count, tau, math.exp(-rate), nu, work, shapes, found.by_g[i, u], found.by_v[i, u]
        )


KERNEL = Kernel(decoding)
