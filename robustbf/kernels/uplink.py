"""The dual uplink at given errors and prices, compiled: the twin of `uplink.balance`."""

from typing import NamedTuple

from robustbf.kernels.arguments import Complex4, Complex5, Flag1, Real1, Real2, Real3
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.uplink_rounds import balance


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    errors: Complex5
    prices: Complex4  # each BS's matrix
    total: Real1
    weights: Real2
    floors: Real2


class Found(NamedTuple):
    """As `Uplink`."""

    y: Real2
    v: Complex4
    level: Real1
    short: Flag1
    slope: Real1
    gradient: Complex5
    curvature: Real3


@allocating
def realization(i: int, given: Given, found: Found, tolerance: float) -> None:
    links = given.h[i], given.eps[i], given.shapes[i], given.weights[i], given.floors[i]
    arrays = found.y[i], found.v[i], found.gradient[i], found.curvature[i]
    found.level[i], found.short[i], found.slope[i] = balance(
        links, given.errors[i], given.prices[i], given.total[i], tolerance, arrays
    )


KERNEL = Kernel(realization)
