"""The best multipliers for the guarantee of `bound.py`, which is concave in them.

Newton's method maximises the rate plus a barrier, which keeps A positive definite. The barrier's
weight then falls in stages.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.base.linear import solved
from robustbf.base.sections import all_done
from robustbf.kernels import barrier, build
from robustbf.kernels.constants import LEAST_NOISE, LONGEST_POWER_STEP
from robustbf.uncertainty.blocks.bound import Decodings, Point

SHARES = 1, 1 / 2, 1 / 4, 1 / 16  # of a step, which are tried without a wait for the device


def best(
    link: Decodings,
    nu: Tensor,
    accuracy: float,
    guess: Tensor | None = None,
    *,
    slopes: bool = False,
) -> tuple[Tensor, Tensor]:
    """The rates behind a barrier of weight `nu [B]`, and their tau, which is 0 for no rate.

    Where `nu` is 0, the weight falls until the rates gain less than the share `accuracy`. With
    `slopes`, the rates are differentiable in the gains and the beams.
    """
    if not build.enabled(link.g):
        with torch.no_grad():
            found, tau = _newton(link.detach(), nu, accuracy, guess)
        return link.smoothed(tau, nu) if slopes else found, tau
    from robustbf.kernels.blocks import KERNEL, Found, Given

    g, v = link.g, link.v.mT
    tau = link.eps.new_zeros(link.eps.shape) if guess is None else guess.clone()
    by_g, by_v = (g.new_zeros(len(g) * slopes, g.shape[1], *x) for x in (g.shape[2:], v.shape[1:]))
    rates, heard = tau.new_empty(tau.shape[:2]), link.heard.expand(g.shape[1:])
    given = Given(g, link.v, link.shapes, heard, link.eps, link.stream, nu)
    KERNEL(rates.numel(), given, Found(rates, tau, by_g, by_v), accuracy=float(accuracy))
    if not slopes:
        return rates, tau
    if not link.heard.all():
        by_v = by_v * heard.view(g.shape[1], v.shape[1], 1, -1)
    flat = torch.view_as_real(v.resolve_conj()).flatten(1)[..., None]
    plane = (by_g.conj() * g).real.sum(-1) + (torch.view_as_real(by_v).flatten(2) @ flat)[..., 0]
    return rates + (plane - plane.detach()), tau


def _first_tau(link: Decodings, guess: Tensor | None, nu: Tensor) -> tuple[Tensor, Tensor]:
    """Multipliers that give a positive rate, if any do, and `[B, U]` where they are the `guess`.

    A guess may be lowered a little. Else small multipliers in these proportions will do.
    """
    lengths = link.lengths()
    shares = link.by_block((abs2(link.x) * link.own[:, None]).sum(-1)).sqrt() / lengths
    rho, shares = link.eps * lengths, shares.nan_to_num(0)
    margin = (link.signal() - (rho * shares).sum(-1)).clamp(min=0)[..., None]
    spread = (margin / (2 * rho.sum(-1, keepdim=True))).clamp(max=link.g.shape[2] ** -0.5)
    tau = (margin / shares.hypot(spread)).nan_to_num(0)
    known = torch.zeros_like(margin, dtype=torch.bool)
    if guess is not None:
        for lowered in (guess / 2, guess / (1 + 16 * nu[..., None]), guess / (1 + nu[..., None])):
            holds = (link.at(lowered).rate > 0)[..., None] & (nu[..., None] > 0)
            tau, known = lowered.where(holds, tau), known | holds
    for step in range(barrier.NEWTON_STEPS):
        lacking = (link.at(tau).rate < 0)[..., None] & (tau > 0)
        if all_done(step, lacking):
            break
        tau = torch.where(lacking, tau / 4, tau)
    return tau.where(known, tau / 2), known[..., 0]


def step(
    link: Decodings, tau: Tensor, point: Point, nu: Tensor, stiff: Tensor
) -> tuple[Tensor, Tensor]:
    """Newton's step in log tau, and its decrement. In the Hessian the barrier weighs `stiff`."""
    lengths, others, blocks = link.lengths(), 1 - link.own, tau.shape[-1]
    rho, noise = link.eps * lengths, point.noise[..., None]
    t = link.multipliers(tau)
    # A is a weighted sum of the squares of these rows. `change` has the weights' slopes in log tau.
    z = torch.cat([link.x.expand(*tau.shape[:2], -1, -1), link.g[:, :, None]], 2)
    lift = rho / tau / noise.square()
    change = torch.cat([-link.by_antenna(t.diag_embed()), lift[..., None]], -1)
    heard = (z @ point.w[..., None])[..., 0] * (-point.rate / 2).exp()[..., None]
    p = (z * others[:, None]) @ torch.cholesky_solve((z * others[:, None]).mH, point.factor)
    curvature = stiff[..., None, None] * abs2(p) + abs2(heard[..., None] * heard[..., None, :])
    curvature = curvature + 2 * (heard.conj()[..., None] * p * heard[..., None, :]).real
    pulls = abs2(heard) + nu[..., None] * p.diagonal(dim1=-2, dim2=-1).real
    interference = (abs2(link.g) * others).sum(-1, keepdim=True)
    up = lift * (pulls[..., -1:] - nu[..., None] * interference / (1 + interference / noise))
    up, down = up.clamp(min=1e-300), (t * link.by_block(pulls[..., :-1])).clamp(min=1e-300)
    # Their logarithmic mean makes the step exact for a block alone, however far off it is.
    mean = torch.where((up - down).abs() > 1e-8 * up, (up - down) / (up / down).log(), up)
    share = (1 - 1 / noise) * mean / mean.sum(-1, keepdim=True)
    spread = mean.diag_embed() - mean[..., None] * share[..., None, :]
    hessian = change @ curvature @ change.mT + 2 * spread
    scale = hessian.diagonal(dim1=-2, dim2=-1).rsqrt()
    ridge = LEAST_NOISE * torch.eye(blocks).to(tau)
    hessian = hessian * scale[..., None] * scale[..., None, :] + ridge
    move = (scale * solved(hessian, scale * (up - down))).nan_to_num(0, 0, 0)
    return move, (move * (up - down)).sum(-1)


def _newton(
    link: Decodings, nu: Tensor, accuracy: float, guess: Tensor | None
) -> tuple[Tensor, Tensor]:
    least = barrier.LEAST_RADIUS * link.signal()[..., None]
    link = replace(link, eps=link.eps.maximum(least / link.lengths().clamp(min=barrier.SILENT)))
    nu = nu[:, None]
    tau, known = _first_tau(link, guess, nu)
    point = link.at(tau)
    running, before = point.rate > 0, torch.full_like(point.rate, -torch.inf)
    weight = stiff = nu.maximum(barrier.FIRST_BARRIER * point.rate.clamp(max=1) * ~known)
    length = torch.ones_like(weight)  # where a line search has yet to succeed, it goes on from here
    for count in range(barrier.NEWTON_STEPS):
        move, decrement = step(link, tau, point, weight, stiff)
        longest, level = move.abs().amax(-1), point.rate + weight * point.barrier
        move, waiting = move * (LONGEST_POWER_STEP / longest).clamp(max=1)[..., None], running
        near = decrement < barrier.NEAR * weight  # rounding may hide its gain
        for share in SHARES:
            part = move * (share * length)[..., None]
            found = link.at(trial := tau * (part - 0.5 * part.square() / (1 + part.square())).exp())
            gained = near & (found.rate > 0) | (found.rate + weight * found.barrier > level)
            tau, waiting = trial.where((waiting & gained)[..., None], tau), waiting & ~gained
        length = torch.where(waiting, length * SHARES[-1] ** 2, 1)
        stuck = waiting & ~(length * longest > 1e-15)
        point, stiff = link.at(tau), stiff.where(waiting & ~stuck, weight)
        exact = (decrement <= barrier.CENTRED * weight) & (longest.square() <= barrier.CENTRED)
        close = torch.where(weight == nu, exact, decrement <= barrier.NEAR * weight)
        centred, length = running & (stuck | close & ~waiting), length.masked_fill(stuck, 1)
        little = point.rate - before < barrier.REDUCTION * accuracy * point.rate.clamp(max=1)
        last = (weight <= nu.clamp(min=barrier.LEAST_BARRIER)) | (little & (nu == 0))
        running, before = running & ~(centred & last), point.rate.where(centred, before)
        weight = torch.where(centred, nu.maximum(weight / barrier.REDUCTION), weight)
        running &= ~((point.rate < barrier.VANISHED * nu) & (point.rate + nu * point.barrier <= 0))
        if all_done(count, running):
            break
    overflow = 0 * (abs2(link.g).sum(-1) + (link.eps * link.lengths()).sum(-1))
    return link.smoothed(tau, nu[:, 0]) + overflow, tau * (point.rate > 0)[..., None]
