"""One realization's channels behind a surface, the beams that follow them, and the way back.

`Reflecting.channels` and `Following.at` are the torch twins.
"""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import (
    Complex,
    Real,
    backward,
    cholesky,
    dot,
    forward,
    times,
)
from robustbf.kernels.arguments import Complex4, Complex5, Real2, Real3
from robustbf.kernels.build import allocating, piece


class Surface(NamedTuple):
    """The first three are in the caller's units, by user. All are empty without a surface."""

    direct: Complex4  # [B, U, M, N]
    paths: Complex5  # [B, U, M, N, E]
    scale: Real3  # [B, U, M]
    origin: Real2  # these two as in `JointClimb`
    unit: Real2
    roots: Real3  # and these as in `Following`
    anchor: Complex4
    stiffness: Complex4


class Kept(NamedTuple):
    factors: Complex  # [E]: exp(1j * phases)
    by_factors: Complex
    matrices: Complex  # [M, N, N]: the Cholesky factor of each BS's matrix
    misses: Complex  # [M, K, U]: what the users heard, less what they hear, times the roots
    beams: Complex  # [M, K, N]: those that follow
    beam: Complex  # [N]: scratch


@allocating
def kept_for(elements: int, cells: int, users: int, beams: int, antennas: int) -> Kept:
    cells *= elements > 0
    return Kept(
        np.zeros(elements, np.complex128),
        np.zeros(elements, np.complex128),
        np.zeros((cells, antennas, antennas), np.complex128),
        np.zeros((cells, beams, users), np.complex128),
        np.zeros((cells, beams, antennas), np.complex128),
        np.zeros(antennas, np.complex128),
    )


@piece
def reflect(i: int, surface: Surface, x: Real, kept: Kept, h: Complex) -> None:
    """Fill `h`, for the phases at the end of `x`."""
    direct, paths, scale, factors = surface.direct[i], surface.paths[i], surface.scale[i], kept[0]
    for e in range(len(factors)):
        phase = surface.origin[i, e] + surface.unit[i, e] * x[len(x) - len(factors) + e]
        factors[e] = complex(math.cos(phase), math.sin(phase))
    for n in range(h.shape[0]):
        for u in range(h.shape[1]):
            for a in range(h.shape[2]):
                h[n, u, a] = times(scale[u, n], direct[u, n, a] + dot(paths[u, n, a], factors))


@piece
def follow(i: int, surface: Surface, h: Complex, kept: Kept, x: Real) -> None:
    """Replace the beams in `x` by those that follow the channels."""
    (cells, beams, antennas), step = kept.beams.shape, kept.beam
    for n in range(cells):
        matrix, roots, anchor = kept.matrices[n], surface.roots[i, n], surface.anchor[i, n]
        for a in range(antennas):
            for b in range(a + 1):
                matrix[a, b] = surface.stiffness[i, n, a, b]
        for u in range(len(roots)):
            for a in range(antennas):
                left = times(roots[u] ** 2, h[n, u, a].conjugate())
                for b in range(a + 1):
                    matrix[a, b] += left * h[n, u, b]
        if not cholesky(matrix, antennas):
            matrix[0, 0] = math.nan
        for k in range(beams):
            f, misses = kept.beams[n, k], kept.misses[n, k]
            first = n + 2 * antennas * (n * beams + k)
            for a in range(antennas):
                f[a], step[a] = complex(x[first + 2 * a], x[first + 2 * a + 1]), 0
            for u in range(len(roots)):
                misses[u] = dot(anchor[u], f) - times(roots[u], dot(h[n, u], f))
                for a in range(antennas):
                    step[a] += times(roots[u], misses[u]) * h[n, u, a].conjugate()
            forward(matrix, antennas, step)
            backward(matrix, antennas, step)
            for u in range(len(roots)):
                misses[u] -= times(roots[u], dot(h[n, u], step))
            for a in range(antennas):
                f[a] += step[a]
                x[first + 2 * a], x[first + 2 * a + 1] = f[a].real, f[a].imag


@piece
def follow_back(
    i: int, surface: Surface, h: Complex, kept: Kept, by_x: Real, by_h: Complex
) -> None:
    """Take the slopes in those beams back to the solver's, and add their part to `by_h`."""
    (cells, beams, antennas), pull = kept.beams.shape, kept.beam
    for n in range(cells):
        matrix, roots, anchor = kept.matrices[n], surface.roots[i, n], surface.anchor[i, n]
        for k in range(beams):
            f, misses = kept.beams[n, k], kept.misses[n, k]
            first = n + 2 * antennas * (n * beams + k)
            for a in range(antennas):
                pull[a] = complex(by_x[first + 2 * a], by_x[first + 2 * a + 1])
            forward(matrix, antennas, pull)
            backward(matrix, antennas, pull)
            for u in range(len(roots)):
                heard = times(roots[u], dot(h[n, u], pull))
                for a in range(antennas):
                    moved = misses[u] * pull[a].conjugate() - heard * f[a].conjugate()
                    by_h[n, u, a] += times(roots[u], moved)
                    more = heard * (anchor[u, a] - times(roots[u], h[n, u, a])).conjugate()
                    by_x[first + 2 * a] += more.real
                    by_x[first + 2 * a + 1] += more.imag


@piece
def reflect_back(i: int, surface: Surface, kept: Kept, by_h: Complex, by_x: Real) -> None:
    """Set the slopes in the phases at the end of `by_x`. It leaves `by_h` at 0."""
    paths, scale, total = surface.paths[i], surface.scale[i], kept.by_factors
    for n in range(by_h.shape[0]):
        for u in range(by_h.shape[1]):
            for a in range(by_h.shape[2]):
                pull, path = times(scale[u, n], by_h[n, u, a].conjugate()), paths[u, n, a]
                for e in range(len(total) if pull != 0 else 0):
                    total[e] += pull * path[e]
                by_h[n, u, a] = 0
    for e in range(len(total)):
        by_x[len(by_x) - len(total) + e] = -(total[e] * kept.factors[e]).imag * surface.unit[i, e]
        total[e] = 0
