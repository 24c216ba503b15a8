"""The guarantee of one-antenna users when each of L blocks of antennas has errors of its own.

A user receives the streams with the gains `g + sum_l e_l X_l`, where `g = h V`, `|e_l| <= eps_l`,
and X_l holds block l's part of all beams, times its `error_shape`. For any t > 0, let

    D = 1 + sum_l eps_l^2 / t_l,        A = I - sum_l t_l X_l^H X_l + g^H g / D.

If A is positive definite, stream k has at least the rate `-log (A^-1)[k, k]`. That is concave in
t, and Newton's method finds the best t behind a barrier. It works on `tau_l = t_l |X_l| / eps_l`,
which stays finite where eps_l is 0. docs/methods/cell-free.md derives all of this.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.kernels import barrier, build
from robustbf.problem import Scaled
from robustbf.problem.errors import Blocks
from robustbf.scoring.rates import abs2


class Point(NamedTuple):
    """The guarantee at some multipliers."""

    rate: Tensor  # [B, U]; -inf where they prove nothing
    barrier: Tensor  # [B, U]: the log determinant of A without stream k, less that at t = 0
    noise: Tensor  # [B, U]: D
    factor: Tensor  # [B, U, S, S]: Cholesky's, of A with the identity for stream k
    w: Tensor  # [B, U, S]: `A^-1 e_k`, scaled to 1 at k


@dataclass(frozen=True)
class Decodings:
    """User u decodes stream u. The blocks are those of all BSs, in order."""

    g: Tensor  # [B, U, S]
    x: Tensor  # [B, U or 1, L n, S]
    eps: Tensor  # [B, U, L]

    @classmethod
    def of(cls, problem: Scaled, v: Tensor) -> "Decodings":
        assert isinstance(problem.errors, Blocks)
        cells = torch.eye(v.shape[1], device=v.device)[:, None, :, None]
        x = problem.errors.stretched(v).permute(0, 2, 1, 4, 3)[:, :, :, :, None] * cells
        eps = problem.eps[..., None] * problem.errors.radii
        g, eps = (y.transpose(1, 2).flatten(2) for y in (problem.h @ v.mT, eps))
        return cls(g, x.flatten(4).flatten(2, 3), eps)

    def detach(self) -> "Decodings":
        return Decodings(self.g.detach(), self.x.detach(), self.eps.detach())

    @property
    def own(self) -> Tensor:
        return torch.eye(self.g.shape[1], device=self.g.device)

    def by_block(self, x: Tensor, dim: int = -1) -> Tensor:
        """The sums over each block's antennas, along the axis `dim < 0`."""
        return x.unflatten(dim, (self.eps.shape[-1], -1)).sum(dim)

    def by_antenna(self, x: Tensor) -> Tensor:
        return x.repeat_interleave(self.x.shape[2] // x.shape[-1], -1)

    def lengths(self) -> Tensor:
        """`[B, U or 1, L]`: `|X_l|`, with no gradient."""
        return self.by_block(abs2(self.x.detach()).sum(-1)).sqrt()

    def at(self, tau: Tensor) -> Point:
        """Differentiable. By the envelope theorem, the best `tau` may be held fixed."""
        lengths, own, others = self.lengths(), self.own, 1 - self.own
        t = self.eps * tau * torch.where(lengths > 1e-100, 1 / lengths, 0)
        noise = 1 + (self.eps * lengths / tau.clamp(min=1e-150)).sum(-1)
        if self.x.shape[1] == 1:  # the same sum, without a copy of X for each user
            blocks = self.x[:, 0].unflatten(1, (t.shape[-1], -1))
            leak = (t.to(blocks.dtype) @ (blocks.mH @ blocks).flatten(2)).unflatten(2, own.shape)
        else:
            leak = self.x.mH @ (self.by_antenna(t)[..., None] * self.x)
        a = self.g.conj()[..., None] * (self.g / noise[..., None])[..., None, :] - leak
        factor, failed = torch.linalg.cholesky_ex(own + a * (others[:, None] * others[..., None]))
        factor = torch.where((failed == 0)[..., None, None], factor, own)
        column = (a * own[:, None]).sum(-1)
        w = own - torch.cholesky_solve((column * others)[..., None], factor)[..., 0]
        sinr = (column.conj() * w).real.sum(-1)
        valid = (failed == 0) & ~(sinr <= 0) & (tau > 0).all(-1)
        wall = 2 * factor.diagonal(dim1=-2, dim2=-1).real.log().sum(-1)
        wall = wall - ((abs2(self.g) * others).sum(-1) / noise).log1p()
        rate = torch.where(valid, sinr.clamp(min=0).log1p(), -torch.inf)
        return Point(rate, torch.where(valid, wall, 0), noise, factor, w)

    def smoothed(self, tau: Tensor, nu: Tensor) -> Tensor:
        point = self.at(tau)
        return (point.rate + nu[:, None] * point.barrier).clamp(min=0)

    def best(
        self, nu: Tensor, accuracy: float, guess: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The rates behind a barrier of weight `nu [B]`, and their tau, which is 0 for no rate.

        Where `nu` is 0, the weight falls until the rates gain less than the share `accuracy`.
        """
        if not build.enabled(self.g):
            return _newton(self, nu, accuracy)
        from robustbf.kernels.blocks import KERNEL, Found, Given

        tau = self.eps.new_zeros(self.eps.shape) if guess is None else guess.clone()
        found = Found(tau.new_empty(tau.shape[:2]), tau)
        KERNEL(Given(self.g, self.x, self.eps, nu), found, accuracy=float(accuracy))
        return found


def _first_tau(link: Decodings) -> Tensor:
    """Small multipliers in these proportions give a positive rate, if any do."""
    lengths = link.lengths()
    shares = link.by_block((abs2(link.x) * link.own[:, None]).sum(-1)).sqrt() / lengths
    rho, shares = link.eps * lengths, shares.nan_to_num(0)
    margin = (link.g.diagonal(dim1=1, dim2=2).abs() - (rho * shares).sum(-1)).clamp(min=0)[
        ..., None
    ]
    spread = (margin / (2 * rho.sum(-1, keepdim=True))).clamp(max=len(link.own) ** -0.5)
    tau = (margin / shares.hypot(spread)).nan_to_num(0)
    for _ in range(barrier.NEWTON_STEPS):
        lacking = (link.at(tau).rate < 0)[..., None] & (tau > 0)
        if not lacking.any():
            break
        tau = torch.where(lacking, tau / 4, tau)
    return tau / 2


def _step(
    link: Decodings, tau: Tensor, point: Point, nu: Tensor, stiff: Tensor
) -> tuple[Tensor, Tensor]:
    """Newton's step in log tau, and its decrement. In the Hessian the barrier weighs `stiff`."""
    lengths, others, blocks = link.lengths(), 1 - link.own, tau.shape[-1]
    rho, noise = link.eps * lengths, point.noise[..., None]
    t = link.eps * tau * torch.where(lengths > 1e-100, 1 / lengths, 0)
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
    hessian = change @ curvature @ change.mT + 2 * (
        mean.diag_embed() - mean[..., None] * share[..., None, :]
    )
    scale = hessian.diagonal(dim1=-2, dim2=-1).rsqrt()
    hessian = hessian * scale[..., None] * scale[..., None, :] + 1e-14 * torch.eye(blocks).to(tau)
    step = (scale * torch.linalg.solve_ex(hessian, scale * (up - down)).result).nan_to_num(0, 0, 0)
    return step, (step * (up - down)).sum(-1)


def _newton(link: Decodings, nu: Tensor, accuracy: float) -> tuple[Tensor, Tensor]:
    least = barrier.LEAST_RADIUS * link.g.diagonal(dim1=1, dim2=2).abs()[..., None]
    link = Decodings(link.g, link.x, link.eps.maximum(least / link.lengths().clamp(min=1e-100)))
    tau, nu = _first_tau(link), nu[:, None]
    point = link.at(tau)
    running, before = point.rate > 0, torch.full_like(point.rate, -torch.inf)
    weight = stiff = nu.maximum(barrier.FIRST_BARRIER * point.rate.clamp(max=1))
    for _ in range(barrier.NEWTON_STEPS):
        if not running.any():
            break
        step, decrement = _step(link, tau, point, weight, stiff)
        longest, level = step.abs().amax(-1), point.rate + weight * point.barrier
        move, waiting = step * (5 / longest).clamp(max=1)[..., None], running
        while (trying := waiting & (move.abs().amax(-1) > 1e-15)).any():
            trial = tau * (move - 0.5 * move.square() / (1 + move.square())).exp()
            found = link.at(trial)
            near = (decrement < 0.1 * weight) & (found.rate > 0)  # rounding may hide such a gain
            good = trying & (near | (found.rate + weight * found.barrier > level))
            tau, waiting, move = trial.where(good[..., None], tau), waiting & ~good, 0.6 * move
        point, stiff = link.at(tau), weight
        exact = (decrement <= barrier.CENTRED * weight) & (longest.square() <= barrier.CENTRED)
        centred = running & (waiting | torch.where(weight == nu, exact, decrement <= 0.1 * weight))
        little = point.rate - before < barrier.REDUCTION * accuracy * point.rate.clamp(max=1)
        last = (weight <= nu.clamp(min=barrier.LEAST_BARRIER)) | (little & (nu == 0))
        running, before = running & ~(centred & last), point.rate.where(centred, before)
        weight = torch.where(centred, nu.maximum(weight / barrier.REDUCTION), weight)
    overflow = 0 * (abs2(link.g).sum(-1) + (link.eps * link.lengths()).sum(-1))
    return link.smoothed(tau, nu[:, 0]) + overflow, tau * (point.rate > 0)[..., None]
