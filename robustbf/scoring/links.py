"""The worst case of single links in plain torch. docs/worst-case.md derives the formulas.

For the beams V of one BS, `G = V^H V = Z diag(s) Z^H`, and for one link `b = h V Z`. Nothing
here is differentiated: gradients hold the multipliers, or the errors, fixed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.scoring.rates import abs2

TOLERANCE = 1e-9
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
    nominal = abs2(b).sum(-1, keepdim=True)
    floor = 1e-30 * eps.square() * top  # the hard case: a trace of weight draws the unused radius
    b = torch.cat([torch.where(abs2(b[..., :1]) < floor, floor.sqrt(), b[..., :1]), b[..., 1:]], -1)
    weight, below = abs2(b) + mu * eps.square() * s, top - s
    gap = ((weight * s).sqrt() / eps - below).amax(-1, keepdim=True)
    for _ in range(200):  # Newton on 1 / |d|, which rises monotonically from the left
        terms = weight * s / (gap + below).square()
        length = terms.sum(-1, keepdim=True)
        excess = length.sqrt() / eps - 1
        short = (excess > TOLERANCE) & ~exact
        if not short.any():
            break
        slope = (terms / (gap + below)).sum(-1, keepdim=True)
        gap = torch.where(short, gap + excess * length / slope, gap)
    value = (gap + top) * (eps.square() + (weight / (gap + below)).sum(-1, keepdim=True))
    gap = torch.where(exact, torch.inf, gap)
    return torch.where(exact, nominal, value), gap + top, b * (gap + below).reciprocal()


def _tail(x: Tensor) -> Tensor:
    return x[..., 1:].sum(-1, keepdim=True)


class Point(NamedTuple):
    """The serving link at one multiplier t."""

    mse: Tensor  # [A(t)^-1]_kk, an upper bound on 1 / (1 + worst SINR) if t is admissible
    w: Tensor  # A(t)^-1 e_k, in the eigenbasis
    u: Tensor  # the equaliser
    below_optimum: Tensor  # t is admissible, and a larger one is better


@dataclass(frozen=True)
class ServingLink:
    """Each user's own link. Vectors are `[..., K]` and scalars `[..., 1]`.

    The top eigenvalue is eliminated last, so that its pole cancels exactly, and the signal is
    kept apart from the `rest`, so that nothing cancels at high SINR.
    """

    s: Tensor
    z: Tensor  # row k of Z
    signal: Tensor  # h v_k
    rest: Tensor  # b without the signal's part
    silent: Tensor  # the user's beam is 0
    c: Tensor  # noise plus the worst interference from other cells
    eps: Tensor
    nu: Tensor  # weight of the barrier log det A(t)

    @property
    def b(self) -> Tensor:
        return self.rest + self.signal * self.z

    @property
    def exact(self) -> Tensor:
        return self.eps.square() * self.s[..., :1] <= NEGLIGIBLE

    @property
    def nulled(self) -> Tensor:
        """Where some error removes the signal."""
        gain = (1 + self.nu) * abs2(self.signal) + self.nu * abs2(self.rest).sum(-1, keepdim=True)
        reach = (self.s * (abs2(self.z) + self.nu)).sum(-1, keepdim=True)
        return (gain <= self.eps.square() * reach) & ~self.exact | self.silent

    def beta(self, t: Tensor) -> Tensor:
        return torch.where(t > 0, self.c + self.eps.square() / t, self.c)

    def at(self, t: Tensor) -> Point:
        s, b, z, rest, beta = self.s, self.b, self.z.conj(), self.rest.conj(), self.beta(t)
        tau, top, b_top = 1 / (1 - t * s), 1 - t * s[..., :1], b[..., :1]
        tail, p, q = _tail(abs2(b) * tau), _tail(tau * b * z), beta + _tail(tau * b * rest)
        pivot = top * (beta + tail) + abs2(b_top)
        u = (top * p + b_top * z[..., :1]) / pivot
        miss = (top * q + b_top * rest[..., :1]) / pivot  # 1 - conj(signal) u
        w_top = (q * z[..., :1] - p * rest[..., :1]) / pivot
        w = torch.cat([w_top, (tau * (miss * z - u * rest))[..., 1:]], -1)
        mse = (self.z * w).real.sum(-1, keepdim=True)
        curved = _tail(abs2(b) * s * tau.square())
        trace = _tail(s * tau) + (s[..., :1] * (beta + tail) - top * curved) / pivot
        rising = (s * abs2(w)).sum(-1, keepdim=True) / mse + self.nu * trace
        falling = abs2(u) / mse + self.nu * (top * tail + abs2(b_top)) / (pivot * beta)
        return Point(mse, w, u, (pivot > 0) & (t.square() * rising < self.eps.square() * falling))

    def multiplier(self, *, before_pole: bool = False) -> Tensor:
        """The best t, by bisection on log t; 0 where the link is `exact` or `nulled`."""
        top = self.s[..., :1]
        high = (1 if before_pole else 1 + abs2(self.b[..., :1]) / self.c) / top
        if self.s.shape[-1] > 1:
            high = torch.minimum(high, 1 / self.s[..., 1:2])
        total = self.c + abs2(self.b).sum(-1, keepdim=True)
        low = 1e-17 * torch.minimum(self.eps.square() / total, high)
        for _ in range(42):
            middle = low.sqrt() * high.sqrt()
            below = self.at(middle).below_optimum
            low, high = torch.where(below, middle, low), torch.where(below, high, middle)
        # A step back keeps A(t) clear of singular.
        return torch.where(self.exact | self.nulled, 0, low * (1 - TOLERANCE))

    def error_direction(self, t: Tensor, point: Point) -> Tensor:
        """The error, up to its length, as a combination of the rows of `(V Z)^H`.

        In the hard case t stops at its bound with radius to spare, and A's null vector is added
        to w until the radius is used.
        """
        s, b, w, u = self.s, self.b, point.w, point.u
        tau, top, b_top = 1 / (1 - t * s), 1 - t * s[..., :1], b[..., :1]
        total = self.beta(t) + _tail(abs2(b) * tau)
        pivot = top * total + abs2(b_top)
        angle = 1 + torch.arange(s.shape[-1], dtype=s.dtype, device=s.device).square()
        x = torch.polar(torch.ones_like(angle), angle).expand_as(b)
        for _ in range(2):  # inverse iteration
            p = _tail(tau * b * x)
            ux = (top * p + b_top * x[..., :1]) / pivot
            x_top = (total * x[..., :1] - b_top.conj() * p) / pivot
            x = torch.cat([x_top, (tau * (x - b.conj() * ux))[..., 1:]], -1)
        ratio = (self.eps / t).square()
        ww = (s * abs2(w)).sum(-1, keepdim=True) - ratio * abs2(u)
        xx = (s * abs2(x)).sum(-1, keepdim=True) - ratio * abs2(ux)
        wx = (s * w.conj() * x).sum(-1, keepdim=True) - ratio * u.conj() * ux
        phase = torch.where(wx != 0, wx.sgn().conj(), 1)
        amount = -ww / (wx.abs() + (abs2(wx) - ww * xx).sqrt()) * phase
        hard = (ww < -200 * TOLERANCE * ratio * abs2(u)) & (xx > 0)
        w, u = torch.where(hard, w + amount * x, w), torch.where(hard, u + amount * ux, u)
        return -w.conj() * u
