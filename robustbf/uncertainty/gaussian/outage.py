"""The rate that a decoding keeps but for a given outage: the root of a probability in the SINR.

The SINR is below gamma where `X = 1 + x^H D x > 0`, for the amplitudes x and a diagonal D with
`-1 / gamma` for the user's stream and 1 for the others. A root counts only once the probability,
with the bound on its error added, is within the outage.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels import build
from robustbf.kernels.constants import (
    BLUR,
    OUTAGE_MARGIN,
    ROOT_STEPS,
    ROOT_TOLERANCE,
    ROUNDING_NOISE,
)
from robustbf.uncertainty.gaussian.amplitudes import Amplitudes
from robustbf.uncertainty.gaussian.contour import Form, Integral, integrate

# Each amplitude gets an error of its own, with these shares of its variance and of its power, and
# this least variance. Then every covariance has a Cholesky factor, and every X has a density.
OF_VARIANCE, OF_POWER, LEAST_VARIANCE = 1e-13, 1e-22, 1e-60
FAINTEST = 1e-200  # a signal of less power has no rate


class Question(NamedTuple):
    """In units that give the signal, and all else that a user hears, a mean power of 1."""

    mean: Tensor
    covariance: Tensor
    noise: Tensor  # this and the rest are [D]
    own: Tensor
    outage: Tensor
    width: Tensor  # about the standard deviation of the log SINR; 0 where there is no rate


def outage_rates(
    heard: Amplitudes, own: Tensor, outage: Tensor, *, slopes: bool, memo: Tensor | None = None
) -> tuple[Tensor, Amplitudes | None]:
    """`[D]` in nats, and on request their slopes.

    With a `memo` of D entries they are a solver's, and need no proof. It keeps each root, in
    widths from the usual guess.
    """
    mine, powers = heard.marked(own), heard.powers()
    signal, rest = (powers * mine).sum((1, 2)), 1 + (powers * ~mine).sum((1, 2))
    totals = torch.where(mine, signal.clamp(min=FAINTEST)[:, None, None], rest[:, None, None])
    units = totals.rsqrt()
    mean, covariance = heard.times(units)
    variances = covariance.diagonal(dim1=-2, dim2=-1)
    variances += OF_VARIANCE * variances.real + OF_POWER * abs2(mean) + LEAST_VARIANCE
    signs = 1 - 2.0 * mine
    pulled, product = signs * mean, covariance * signs[..., None]
    square = 2 * pulled.conj()[..., None] * pulled[..., None, :] * covariance + product * product.mT
    live = (signal > FAINTEST) & (signal + rest).isfinite()
    width = square.real.sum((1, 2, 3)).clamp(min=OF_POWER).sqrt().where(live, 0)
    asked = Question(mean, covariance, 1 / rest, own, outage, width)
    usual = torch.special.ndtri(outage)
    guess = width * (usual if memo is None else usual + memo.flatten())
    solve = _compiled if build.enabled(mean) else _roots
    root, found = solve(asked, guess, slopes, memo is None)
    if memo is not None:
        memo.copy_(torch.where(live & root.isfinite(), root / width - usual, 0).view_as(memo))
    sinr = torch.where(live, root.exp(), 0) * (signal / rest) + 0 * rest
    if found is None:
        return sinr.log1p(), None
    worth = (sinr / (1 + sinr))[:, None, None]
    found = Amplitudes(found.mean * worth, found.covariance * worth[..., None])
    return sinr.log1p(), found.times(units)


def _compiled(
    asked: Question, guess: Tensor, slopes: bool, proven: bool
) -> tuple[Tensor, Amplitudes | None]:
    from robustbf.kernels.outage import KERNEL, Found, Given

    found = Amplitudes(*asked[:2]).zeros(slopes)
    KERNEL(len(guess), Given(*asked, proven), Found(guess, *found))
    return guess, found if slopes else None


def _roots(
    asked: Question, x: Tensor, slopes: bool, proven: bool
) -> tuple[Tensor, Amplitudes | None]:
    """Newton's method on the log outage, within a bracket. All its roots are proven."""
    safe, x = torch.full_like(x, -torch.inf), x.clone()
    low, high, rows = safe.clone(), -safe, (asked.width > 0).nonzero()[:, 0]
    found = Amplitudes(*asked[:2]).zeros()
    for _ in range(ROOT_STEPS):
        if not len(rows):
            break
        part, here = Question(*(y[rows] for y in asked)), x[rows]
        integral, by, rise = _outage_at(part, here)
        for kept, slope in zip(found, by, strict=True):
            kept[rows] = (slope.movedim(0, -1) / -rise).movedim(-1, 0).nan_to_num(0, 0, 0)
        miss = integral.log - part.outage.log()
        holds = miss + integral.error <= 0
        safe[rows] = torch.where(holds, here.maximum(safe[rows]), safe[rows])
        miss = miss + (2 * integral.error).clamp(min=OUTAGE_MARGIN)
        below, above = here.where(miss < 0, low[rows]), high[rows].where(miss < 0, here)
        longest, step = 4 * (part.width + here.abs()), -miss / rise
        step = step.where((rise > 0) & (step.abs() < longest), longest.where(miss < 0, -longest))
        blur = BLUR * (1 + (-here).exp().minimum(1 / part.outage))
        new = here + step - blur
        between = torch.where((above - below).isfinite(), (below + above) / 2, new - longest)
        x[rows] = new.where((below <= new) & (new < above), between)
        low[rows], high[rows] = below, above
        rows = rows[~(holds & (step.abs().minimum(above - below) < ROOT_TOLERANCE + 3 * blur))]
    return safe, found if slopes else None


def _outage_at(asked: Question, x: Tensor) -> tuple[Integral, Amplitudes, Tensor]:
    """At the log SINRs `x`. Also the slopes of its log in the amplitudes, and in `x`."""
    heard, share = Amplitudes(*asked[:2]), (-x).exp()
    mine = heard.marked(asked.own)
    signs = torch.where(mine, -share[:, None, None], 1)
    factor = torch.linalg.cholesky_ex(heard.covariance).L
    turned = (factor.mH * signs[..., None, :]).nan_to_num(0, 0, 0)
    values, vectors = torch.linalg.eigh(turned @ factor)
    turned = vectors.mH @ turned
    pulls = (turned @ heard.mean[..., None])[..., 0]
    constant = asked.noise + (signs * abs2(heard.mean)).sum((1, 2)) + ROUNDING_NOISE * (1 + share)
    integral = integrate(Form(constant, values.flatten(1), abs2(pulls).flatten(1)))

    # With K = D (I - s C D)^-1 = D + s T^H r T, the slope of log M is 2 s K g in the mean g, and
    # s K + s^2 K g g^H K in C. The two terms of K g cancel, so they are summed before its square.
    s = integral.nodes.T[:, None, None]
    weights, terms = s * integral.weights.T[:, None, None], s / (1 - s * values[..., None])
    plain = (signs * heard.mean)[..., None]
    left, right = (plain + turned.mH @ (pulls[..., None] * y) for y in (terms, terms.conj()))
    square = -1j * (weights * s * left) @ right.mH
    covariance = (square + square.mH) / 2 + torch.diag_embed(weights.imag.sum(-1) * signs)
    covariance = covariance + turned.mH @ ((weights * terms).imag.sum(-1, keepdim=True) * turned)
    slopes = Amplitudes(-1j * (weights * left - weights.conj() * right).sum(-1), covariance)
    return integral, slopes, -(heard.elasticities(slopes) * mine).sum((1, 2))
