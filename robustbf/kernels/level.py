"""The Newton step in the powers under several limits, compiled: the twin of `power_step`."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.arguments import Flag1, Real1, Real2, Real3
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.constants import LONGEST_POWER_STEP, SMALLEST
from robustbf.kernels.powers import highest_level


class Given(NamedTuple):
    weights: Real2
    floors: Real2
    sinr: Real2
    inverse: Real3  # of the Jacobian
    loads: Real3


class Found(NamedTuple):
    factors: Real2
    elasticity: Real2
    log: Real1
    short: Flag1
    slope: Real1


@allocating
def realization(i: int, given: Given, found: Found) -> None:
    weights, floors, sinr = given.weights[i], given.floors[i], given.sinr[i]
    inverse, loads, everyone = given.inverse[i], given.loads[i], len(sinr)
    elasticity, moves, wanted = np.zeros(everyone), np.zeros(everyone), np.zeros(everyone)
    tightest = (2, math.inf)  # first the limits that are short, and last those without a load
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
            tightest, found.log[i], found.short[i], found.slope[i] = place, log, short, slope
            for u in range(everyone):
                wanted[u], found.elasticity[i, u] = moves[u], elasticity[u]
    for u in range(everyone):
        total = 0.0
        for j in range(everyone):
            total += inverse[u, j] * wanted[j]
        longest = math.copysign(LONGEST_POWER_STEP, total)
        found.factors[i, u] = longest if abs(total) > LONGEST_POWER_STEP else total


KERNEL = Kernel(realization)
