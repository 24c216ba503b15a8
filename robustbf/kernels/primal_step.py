"""The step of `blrbf` along a given slope, compiled. `solvers/blrbf/primal.py` has the twin."""

import math
from typing import NamedTuple

from robustbf.kernels.algebra import abs2, combine, times
from robustbf.kernels.arguments import Complex4, Complex5, Real1, Real2
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.constants import AT_BUDGET, SMALLEST


class Given(NamedTuple):
    """As `primal.Step`."""

    slope: Complex4
    metric: Complex5
    budget: Real2
    scale: Real2
    length: Real1


class Motion(NamedTuple):
    v: Complex4
    velocity: Complex4


@allocating
def realization(i: int, given: Given, old: Motion, momentum: float, new: Motion) -> None:
    v, velocity, out, budget = old.v[i], new.velocity[i], new.v[i], given.budget[i]
    cells, beams, antennas = v.shape
    sharing, distance = beams // given.metric.shape[2], 0.0
    for n in range(cells):  # `velocity` first holds the direction, and `out` the outward one
        along, outward, spent = 0.0, 0.0, 0.0
        for k in range(beams):
            for a in range(antennas):
                velocity[n, k, a] = out[n, k, a] = 0
                spent += abs2(v[n, k, a])
        for k in range(beams):
            metric = given.metric[i, n, k // sharing]
            combine(given.slope[i, n, k], metric, velocity[n, k])
            if spent > AT_BUDGET * budget[n]:
                combine(v[n, k], metric, out[n, k])
            for a in range(antennas):
                along += (velocity[n, k, a] * v[n, k, a].conjugate()).real
                outward += (out[n, k, a] * v[n, k, a].conjugate()).real
        radial, size = along / outward if along > 0 and outward > 0 else 0.0, 0.0
        for k in range(beams):
            for a in range(antennas):
                direction = velocity[n, k, a] - times(radial, out[n, k, a])
                velocity[n, k, a] = times(momentum, old.velocity[i, n, k, a]) + direction
                out[n, k, a] = times(momentum, velocity[n, k, a]) + direction
                size += abs2(out[n, k, a])
        size /= given.scale[i, n]
        distance += size if size < math.inf else 0.0
    length = given.length[i] / max(math.sqrt(distance), SMALLEST)
    for n in range(cells):
        spent = 0.0
        for k in range(beams):
            for a in range(antennas):
                out[n, k, a] = v[n, k, a] + times(length, out[n, k, a])
                spent += abs2(out[n, k, a])
        shrink = math.sqrt(budget[n] / spent) if spent > budget[n] else 1.0
        for k in range(beams):
            for a in range(antennas):
                out[n, k, a] = times(shrink, out[n, k, a])


KERNEL = Kernel(realization)
