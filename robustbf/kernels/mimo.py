"""Both sides of the MIMO score for a batch, compiled."""

from typing import NamedTuple

from robustbf.kernels.arguments import Complex4, Real1, Real2, Real3
from robustbf.kernels.attack import attack
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.guarantee import guarantee


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    prices: Real2
    v: Complex4
    mu: Real1
    nu: Real1
    seeds: Complex4


class Found(NamedTuple):
    rates: Real2
    scalars: Real3
    gradient: Complex4
    delta: Complex4


@allocating
def realization(i: int, given: Given, found: Found, streams: int, tolerance: float) -> None:
    """Fill those of `rates` with `scalars`, `gradient` and `delta` that are not empty."""
    h, eps, prices, v, mu, nu, seeds = given
    rates, scalars, gradient, delta = found
    if rates.size:
        guarantee(h[i], eps[i], prices[i], v[i], mu[i], nu[i], (rates[i], scalars[i], gradient[i]))
    if delta.size:
        attack(h[i], eps[i], v[i], seeds, streams, tolerance, delta[i])


KERNEL = Kernel(realization)
