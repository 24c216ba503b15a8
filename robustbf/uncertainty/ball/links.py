"""The worst case of single links in plain torch. docs/methods/worst-case.md derives it.

For the beams V of one BS, `G = V^H V = Z diag(s) Z^H`, and for one link `b = h V Z`. Nothing
here is differentiated: gradients hold the multipliers, or the errors, fixed.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.base.layout import abs2, short_sum
from robustbf.base.sections import last_true, secular_root

TOLERANCE = 1e-9  # of a multiplier
# Rounds of a search by sections. The first number reaches `TOLERANCE`, and the second is for
# multipliers that only steer a solver.
FINE, COARSE = 9, 7
UNFILLED = 200 * TOLERANCE  # a share of the radius left unused that an inexact t cannot explain
NEGLIGIBLE = 1e-200  # an error that moves a received power by less is no error


def spectrum(v: Tensor) -> tuple[Tensor, Tensor]:
    """`s [..., K]`, descending, and `Z [..., K, K]` of beams `[..., K, N]`."""
    users, antennas = v.shape[-2:]
    # The SVD of V keeps small eigenvalues that forming G would round away. It raises on NaN.
    finite = torch.where(v.isfinite(), v, 0)
    left, singular, _ = torch.linalg.svd(finite, full_matrices=antennas < users)
    s = torch.nn.functional.pad(singular.square(), (0, users - singular.shape[-1]))
    return s, left.conj()


def cross_link(s: Tensor, b: Tensor, eps: Tensor, mu: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Maximise `|(h + d) V|^2`. `s` and `b` are `[..., K]`; `eps` and `mu` are `[..., 1]`.

    Returns the maximum, the multiplier l (inf where there is no error), and `b / (l - s)`,
    which gives the error as a combination of the rows of `(V Z)^H`.
    """
    top = s[..., :1]
    exact = eps.square() * top < NEGLIGIBLE
    nominal = short_sum(abs2(b))
    floor = 1e-30 * eps.square() * top  # the hard case: a trace of weight draws the unused radius
    b = torch.cat([torch.where(abs2(b[..., :1]) < floor, floor.sqrt(), b[..., :1]), b[..., 1:]], -1)
    weight, below = abs2(b) + mu * eps.square() * s, top - s
    gap = ((weight * s).sqrt() / eps - below).amax(-1, keepdim=True)
    tolerance = torch.where(exact, torch.inf, TOLERANCE**0.5)  # the last step squares it
    gap = secular_root(weight * s, below, gap, eps, tolerance)
    value = (gap + top) * (eps.square() + short_sum(weight / (gap + below)))
    gap = torch.where(exact, torch.inf, gap)
    return torch.where(exact, nominal, value), gap + top, b * (gap + below).reciprocal()


class Point(NamedTuple):
    """The serving link at one multiplier t. `w` and `u` are still to be divided by `pivot`."""

    w_top: Tensor  # A(t)^-1 e_k, in the eigenbasis
    w_tail: Tensor
    u: Tensor  # the equaliser
    pivot: Tensor  # positive where t is admissible
    top: Tensor  # 1 - t s[0]
    tau: Tensor  # 1 / (1 - t s[1:])
    beta: Tensor
    total: Tensor  # beta + sum |b|^2 tau


class ServingLink:
    """Each user's own link. Vectors are `[..., K]` and scalars `[..., 1]`.

    The top eigenvalue is eliminated last, so that its pole cancels exactly, and the signal is
    kept apart from the `rest`, so that nothing cancels at high SINR.

    Args:
        z: row k of Z.
        signal: `h v_k`.
        rest: b without the signal's part.
        c: the noise plus the worst interference from other cells.
        nu: the weight of the barrier `log det A(t)`, if there is one.
    """

    def __init__(
        self,
        s: Tensor,
        z: Tensor,
        signal: Tensor,
        rest: Tensor,
        c: Tensor,
        eps: Tensor,
        nu: Tensor | None,
    ) -> None:
        self.s, self.z, self.signal, self.c, self.nu = s, z, signal, c, nu
        self.eps, self.eps2, b = eps, eps * eps, rest + signal * z

        def split(x: Tensor) -> tuple[Tensor, ...]:
            return x.split([1, s.shape[-1] - 1], -1)

        (self.s_top, self.s_tail), (self.b_top, self.b_tail) = split(s), split(b)
        self.z_top, self.z_tail = split(z.conj_physical())
        self.rest_top, self.rest_tail = split(rest.conj_physical())
        self.b2_top, self.b2_tail = split(abs2(b))
        self.bz_top, self.bz_tail = self.b_top * self.z_top, self.b_tail * self.z_tail
        self.br_top, self.br_tail = self.b_top * self.rest_top, self.b_tail * self.rest_tail
        self.exact = self.eps2 * self.s_top <= NEGLIGIBLE
        gain, reach = abs2(signal), short_sum(s * abs2(z))
        if nu is not None:
            gain, reach = gain + nu * (gain + short_sum(abs2(rest))), reach + nu * short_sum(s)
        self.nulled = (gain <= self.eps2 * reach) & ~self.exact  # some error removes the signal

    def at(self, t: Tensor) -> Point:
        beta = self.c + (self.eps2 / t).nan_to_num(0, 0)
        top, tau = 1 - t * self.s_top, (1 - t * self.s_tail).reciprocal()
        total = beta + short_sum(tau * self.b2_tail)
        lead, rest = top.to(self.z.dtype), tau.to(self.z.dtype)  # each product would convert them
        p, q = short_sum(rest * self.bz_tail), beta + short_sum(rest * self.br_tail)
        u, miss = self.bz_top.addcmul(lead, p), self.br_top.addcmul(lead, q)  # 1 - conj(signal) u
        w_top = (q * self.z_top).addcmul(p, self.rest_top, value=-1)
        w_tail = rest * (miss * self.z_tail).addcmul(u, self.rest_tail, value=-1)
        return Point(w_top, w_tail, u, self.b2_top.addcmul(top, total), top, tau, beta, total)

    def mse(self, point: Point) -> Tensor:
        """`[A(t)^-1]_kk`, an upper bound on 1 / (1 + worst SINR) if t is admissible."""
        scaled = self.z_top.conj() * point.w_top + short_sum(self.z_tail.conj() * point.w_tail)
        return scaled.real / point.pivot

    def below_optimum(self, t: Tensor) -> Tensor:
        """Whether t is admissible, and a larger one is better."""
        point = self.at(t)
        rising = short_sum(self.s_tail * abs2(point.w_tail)).addcmul(self.s_top, abs2(point.w_top))
        falling = abs2(point.u)
        if self.nu is not None:
            _, _, _, pivot, top, tau, beta, total = point
            weight, spread = self.nu * self.mse(point) * pivot, self.s_tail * tau
            curved = short_sum(self.b2_tail * spread * tau)
            rising = rising + weight * (
                pivot * short_sum(spread) + self.s_top * total - top * curved
            )
            falling = falling + weight * (top * short_sum(tau * self.b2_tail) + self.b2_top) / beta
        return (point.pivot > 0) & (t * t * rising < self.eps2 * falling)

    def multiplier(self, *, before_pole: bool = False, rounds: int = FINE) -> Tensor:
        """The best t; 0 where the link is `exact` or `nulled`."""
        high = (1 if before_pole else 1 + self.b2_top / self.c) / self.s_top
        if self.s.shape[-1] > 1:
            high = torch.minimum(high, 1 / self.s[..., 1:2])
        total = self.c + self.b2_top + short_sum(self.b2_tail)
        low = 1e-17 * torch.minimum(self.eps2 / total, high)
        found = last_true(self.below_optimum, low, high, rounds)
        # A step back keeps A(t) clear of singular.
        return torch.where(self.exact | self.nulled, 0, found * (1 - TOLERANCE))

    def error_direction(self, t: Tensor, point: Point) -> Tensor:
        """The error, up to its length, as a combination of the rows of `(V Z)^H`.

        In the hard case t stops at its bound with radius to spare, and A's null vector is added
        to w until the radius is used.
        """
        s, (_, _, _, pivot, top, tau, _, total) = self.s, point
        w, u = torch.cat([point.w_top, point.w_tail], -1) / pivot, point.u / pivot
        angle = 1 + torch.arange(s.shape[-1], dtype=s.dtype, device=s.device).square()
        x_top, x_tail = (1j * angle).exp().split([1, s.shape[-1] - 1])
        for _ in range(2):  # inverse iteration
            p = short_sum(tau * self.b_tail * x_tail)
            ux = (top * p + self.b_top * x_top) / pivot
            x_top = (total * x_top - self.b_top.conj() * p) / pivot
            x_tail = tau * (x_tail - self.b_tail.conj() * ux)
        x = torch.cat([x_top, x_tail], -1)
        ratio = (self.eps / t).square()
        ww = (s * abs2(w)).sum(-1, keepdim=True) - ratio * abs2(u)
        xx = (s * abs2(x)).sum(-1, keepdim=True) - ratio * abs2(ux)
        wx = (s * w.conj() * x).sum(-1, keepdim=True) - ratio * u.conj() * ux
        phase = torch.where(wx != 0, wx.sgn().conj(), 1)
        amount = -ww / (wx.abs() + (abs2(wx) - ww * xx).sqrt()) * phase
        hard = (ww < -UNFILLED * ratio * abs2(u)) & (xx > 0)
        w, u = torch.where(hard, w + amount * x, w), torch.where(hard, u + amount * ux, u)
        return -w.conj() * u
