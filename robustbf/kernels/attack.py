"""The search for a MIMO user's worst errors: the twin of `uncertainty/spectral/attack.py`."""

import math

import numpy as np

from robustbf.kernels.algebra import (
    Arrays,
    Complex,
    Real,
    backward,
    combine,
    diagonalise,
    forward,
    identity,
    length2,
    times,
    vdot,
)
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import ATTACK_STEPS, FLAT
from robustbf.kernels.receiver import arrive, decode, receiver_space


@piece
def onto_sphere(slope: Complex, radius: float, small: Arrays, out: Complex) -> None:
    """`out = -radius polar(conj(slope))`: the error in the ball that goes most against a slope."""
    square, z, s = small
    receive = len(slope)
    identity(z, receive, 0.0)
    diagonalise(slope, square, s, z, True)
    for i in range(receive):
        s[receive - 1 - i] = radius / math.sqrt(s[receive - 1 - i] + FLAT * s[0] + 1e-300)
    for r in range(receive):
        for q in range(receive):
            square[0, q] = 0
            for i in range(receive):
                square[0, q] -= times(s[i], z[r, i].conjugate() * z[q, i])
        for a in range(out.shape[1]):
            out[r, a] = 0
        combine(square[0], slope, out[r])
        for a in range(out.shape[1]):
            out[r, a] = out[r, a].conjugate()


@piece
def conjugate_slope(space: Arrays, n: int, own: int, v: Complex, x: Complex, out: Complex) -> None:
    """Half the conjugate of the rate's gradient in link n. `own` is the first own beam, or -1."""
    gains, covariance, _, filters = space
    streams, receive = filters.shape
    for r in range(receive):
        for a in range(out.shape[1]):
            out[r, a] = 0
    for j in range(len(v)):
        if length2(v[j]) == 0:
            continue
        mine = 0 <= own <= j < own + streams
        for r in range(receive):
            x[r] = gains[n, j, r] if mine else 0j
        if mine:
            forward(covariance, receive, x)
            backward(covariance, receive, x)
        for d in range(streams):
            share = vdot(filters[d], gains[n, j], receive)
            for r in range(receive):
                x[r] -= share * filters[d, r]
        for r in range(receive):
            for a in range(out.shape[1]):
                out[r, a] += x[r].conjugate() * v[j, a]


@allocating
def attack(
    h: Complex, eps: Real, v: Complex, seeds: Complex, streams: int, close: float, delta: Complex
) -> None:
    """Frank-Wolfe steps from each of `seeds [S, M, R, J]`. Fills `delta`, given as 0."""
    cells, beams, antennas = v.shape
    receive, users = seeds.shape[2], beams // streams
    space = receiver_space(cells, beams, receive, streams)
    errors = np.zeros((4, cells, receive, antennas), np.complex128)
    now, aim, trial, link = errors[0], errors[1], errors[2], errors[3, 0]
    squares = np.zeros((3, receive, receive), np.complex128)
    small = squares[0], squares[1], np.zeros(receive)
    for u in range(cells * users):
        m, first, rows, least = u // users, u % users * streams, u * receive, math.inf
        size = 0.0
        for d in range(streams):
            size += length2(v[m, first + d])
        for seed in range(len(seeds) if size > 0 else 0):
            for n in range(cells):
                for r in range(receive):
                    for a in range(antennas):
                        link[r, a] = 0
                    combine(seeds[seed, n, r], v[n], link[r])
                onto_sphere(link, eps[n, u], small, aim[n])
            rate, step, promised = math.inf, 1.0, 0.0
            for _ in range(ATTACK_STEPS):
                for n in range(cells):
                    for r in range(receive):
                        for a in range(antennas):
                            back = now[n, r, a] - aim[n, r, a] if step < 1 else 0j
                            trial[n, r, a] = aim[n, r, a] + times(1 - step, back)
                            link[r, a] = h[n, rows + r, a] + trial[n, r, a]
                    arrive(link, v[n], space[0][n])
                found = decode(space, m, first, 1.0)
                if not found < rate:
                    step *= 0.5
                    if step * promised < close * rate or rate == math.inf:
                        break
                    continue
                rate, step, promised = found, min(1.0, 2 * step), 0.0
                for n in range(cells):
                    conjugate_slope(space, n, first if n == m else -1, v[n], squares[2, 0], link)
                    onto_sphere(link, eps[n, u], small, aim[n])
                    for r in range(receive):
                        for a in range(antennas):
                            now[n, r, a] = trial[n, r, a]
                            promised += 2 * (link[r, a] * (now[n, r, a] - aim[n, r, a])).real
                            if rate < least:
                                delta[n, rows + r, a] = now[n, r, a]
                least = min(least, rate)
                if promised < close * rate:
                    break
