"""The worst case of a batch, compiled: rates, with the errors or the gradient on request."""

from typing import NamedTuple

from robustbf.base.layer import Layer
from robustbf.kernels.arguments import Complex4, Complex5, Real1, Real2, Real3
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.constants import BARRIER
from robustbf.kernels.miso import solve_links, workspace, write_errors, write_gradient


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    prices: Real2
    v: Complex4
    mu: Real1
    layer: Layer


class Found(NamedTuple):
    rates: Real2  # in nats
    delta: Complex4  # given as 0, or empty if it is not wanted
    gradient: Complex4  # likewise


@allocating
def realization(i: int, given: Given, found: Found) -> None:
    h, eps, shapes, prices, v, mu, layer = given
    (rates, delta, gradient), nu = found, BARRIER * mu[i]
    cells, streams, antennas = v.shape[1:]
    work = workspace(cells, h.shape[2] // cells, streams, antennas, shapes.size > 0, layer)
    solve_links(h[i], eps[i], shapes[i], v[i], layer, mu[i], nu, work, rates[i])
    if delta.size:
        write_errors(eps[i], shapes.size > 0, layer, work, delta[i])
    if gradient.size:
        none = h[i, :0]
        write_gradient(h[i], eps[i], shapes[i], prices[i], mu[i], nu, work, v[i], gradient[i], none)


KERNEL = Kernel(realization)
