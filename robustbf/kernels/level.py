"""The Newton step in the powers under several limits, compiled: the twin of `power_step`."""

from typing import NamedTuple

from robustbf.kernels.arguments import Flag1, Real1, Real2, Real3
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.powers import tightest_step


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
    weights, floors, sinr, inverse, loads = given
    found.log[i], found.short[i], found.slope[i] = tightest_step(
        weights[i], floors[i], sinr[i], inverse[i], loads[i], found.factors[i], found.elasticity[i]
    )


KERNEL = Kernel(realization)
