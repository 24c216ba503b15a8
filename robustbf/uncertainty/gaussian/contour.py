"""The probability that a quadratic form in Gaussian numbers is positive, with its error bounded.

With independent w from CN(0, 1), the form and its moment generating function are

    X = constant + sum_j (value_j |w_j|^2 + 2 Re(conj(pull_j) w_j))
    M(s) = exp(s constant) prod_j r_j exp(s^2 |pull_j|^2 r_j),    r_j = 1 / (1 - s value_j)

and `P(X > 0) = Im(integral of M(s) / s) / pi`, from a point between 0 and the next pole up to
infinity. All poles are real, so any path that keeps rising is valid. This one begins at the saddle
and goes downhill in straight panels. Gauss's rule has a proven error on each, and the path ends
where the rest of the way, straight up, is proven to be negligible.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from robustbf.base.sections import all_done, last_true
from robustbf.kernels.constants import (
    ELLIPSE,
    MOST_PANELS,
    NODES,
    OUTAGE_MARGIN,
    PANEL_FALL,
    PANEL_REACH,
)

RULE = np.array(np.polynomial.legendre.leggauss(NODES))
RADIUS = (ELLIPSE + 1 / ELLIPSE) / 2  # of a disc around that ellipse, in half panels
# Times half a panel and the integrand's largest modulus there (Trefethen, 2013, theorem 19.3).
GAUSS_ERROR = 64 / 15 * ELLIPSE ** (2 - 2 * NODES) / (ELLIPSE**2 - 1)


class Survey(NamedTuple):
    """Of `log(M(s) / s)` around one point of each form. All are `[D]`."""

    log: Tensor  # its real part
    slope: Tensor
    bend: Tensor  # within a radius, it leaves its tangent by at most this times the square
    distance: Tensor  # to the nearest pole
    remainder: Tensor  # the log of a bound on the integral from there straight up


class Form(NamedTuple):
    constant: Tensor  # [D]
    values: Tensor  # [D, S]
    squares: Tensor  # [D, S]: of the pulls

    def log(self, s: Tensor) -> Tensor:
        """`log(M(s) / s)` at points `[..., D]`."""
        r = 1 / (1 - s[..., None] * self.values)
        return s * (self.constant + s * (self.squares * r).sum(-1)) + r.log().sum(-1) - s.log()

    def slope(self, s: Tensor) -> Tensor:
        r = 1 / (1 - s[..., None] * self.values)
        terms = r * (self.squares * s[..., None] * (1 + r) + self.values)
        return self.constant - 1 / s + terms.sum(-1)

    def saddle(self) -> Tensor:
        high = 1 / self.values.amax(-1).clamp(min=1e-100)
        return last_true(lambda s: self.slope(s) < 0, 1e-120 * high, high, rounds=5)

    def survey(self, s: Tensor, radius: Tensor) -> Survey:
        r, log, origin = 1 / (1 - s[:, None] * self.values), self.log(s).real, s.abs()
        near = (self.values * r).abs()
        bends = (self.squares * r.abs() ** 3 + near.square() / 2) / (1 - radius[:, None] * near)
        bend = bends.sum(-1) + 1 / (2 * origin * (origin - radius))
        # Only a factor whose pole the path has passed can grow on the way up.
        passed = torch.where(r.real < 0, -self.squares * r.real / self.values.square(), 0).sum(-1)
        remainder = log + passed + (origin / (near.amax(-1) * s.imag)).log()
        return Survey(log, self.slope(s), bend, origin.minimum(1 / near.amax(-1)), remainder)


class Integral(NamedTuple):
    log: Tensor  # [D]: of the probability
    error: Tensor  # [D]: a bound on its relative error
    nodes: Tensor  # [any, D]
    weights: Tensor  # likewise; their imaginary parts sum to 1


def integrate(form: Form) -> Integral:
    s, error = form.saddle() + 0j, torch.zeros_like(form.constant)
    places, rule = error.new_tensor(RULE)[..., None]
    here, none, total = form.survey(s, error), error, error
    level, way, running, nodes, weights = here.log, torch.full_like(s, 1j), error == 0, [], []
    for panel in range(MOST_PANELS):
        fall, steep = PANEL_FALL + (level - here.log).clamp(min=0) / 2, here.slope.abs()
        half = fall / (steep + (steep.square() + 4 * here.bend * fall).sqrt())
        half = half.minimum(PANEL_REACH / 2 * here.distance) * running
        step, radius = half * way, RADIUS * half
        nodes.append(s + (1 + places) * step)
        weights.append(rule * step * (form.log(nodes[-1]) - level).exp())
        middle = form.survey(s + step, radius)
        most = middle.log + middle.slope.abs() * radius + middle.bend * radius.square()
        error = error + GAUSS_ERROR * half * (most - level).exp()
        s, total = s + 2 * step, total + weights[-1].imag.sum(0)
        here = form.survey(s, none)
        running = running & ((here.remainder - level).exp() > OUTAGE_MARGIN / 100 * total.abs())
        if all_done(panel, running):
            break
        across = -here.slope.real / here.slope.real.abs().maximum(here.slope.imag).clamp(min=1e-300)
        way = (across + 1j).sgn()  # downhill, but within 45 degrees of straight up
    error = (error + (here.remainder - level).exp()) / total
    log = level + (total / math.pi).log()
    return Integral(log, error, torch.cat(nodes), torch.cat(weights) / total)
