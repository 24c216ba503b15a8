"""The worst case of one-antenna users in plain torch: the reference, and for other devices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import abs2, decoded, members, own_links, uncancelled
from robustbf.kernels.constants import BARRIER
from robustbf.uncertainty.ball.links import COARSE, FINE, ServingLink, cross_link, spectrum

if TYPE_CHECKING:
    from robustbf.problem import Scaled


def _serving(links: Tensor) -> Tensor:
    """`own_links` of something that all links of a BS may share."""
    return links if links.shape[2] == 1 else own_links(links)


def _met(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """The beams as each link's errors meet them, and their gains, less what its user cancels."""
    met, gains, users = problem.bounded.stretched(v), problem.h @ v.mT, problem.users
    if problem.streams.layer != Layer.PRIVATE:
        return met, gains
    own = members(v.shape[1], users, v)[..., None] > 0  # [M, U, 1]
    met = uncancelled(users, met, -2).where(own[..., None], met)
    return met, uncancelled(users, gains, -1).where(own, gains)


class Links:
    """Every link of a batch in its eigenbasis, with the cross links solved."""

    def __init__(self, problem: Scaled, v: Tensor, mu: Tensor | None = None) -> None:
        batch, cells, users = len(v), v.shape[1], problem.users
        self.met, gains = _met(problem, v)
        s, self.z = spectrum(self.met)
        eps = problem.eps[..., None]
        self.mu = eps.new_zeros(()) if mu is None else mu.view(-1, 1, 1, 1)
        b = torch.einsum("bmuk,bmuki->bmui", gains, self.z)
        interference, self.level, self.cross_direction = cross_link(s, b, eps, self.mu)
        self.is_cross = members(cells, users, v)[..., None] == 0  # [M, U, 1]
        stream = decoded(problem.streams.layer, users, v[:, :1])
        self.decoded = eye = torch.eye(v.shape[2], device=v.device)[stream]  # [K, streams]
        own, z = own_links(gains), _serving(self.z)
        self.silent = abs2(v[:, :, stream]).sum(-1, keepdim=True) == 0
        self.serving = ServingLink(
            s=_serving(s),
            z=(z * eye[..., None]).sum(-2),
            signal=(own * eye).sum(-1, keepdim=True),
            rest=(z * (own * (1 - eye))[..., None]).sum(-2),
            c=1 + torch.where(self.is_cross, interference, 0).sum(1).view(batch, cells, users, 1),
            eps=own_links(eps),
            nu=None if mu is None else BARRIER * self.mu,
        )
        self.serving.nulled |= self.silent


def worst(problem: Scaled, v: Tensor, thorough: bool = True) -> tuple[Tensor, Tensor]:
    """Worst-case rates `[B, U]` in nats, and errors `[B, M, U, N]` before their shapes."""
    links = Links(problem, v)
    link = links.serving
    t = link.multiplier(rounds=FINE if thorough else COARSE)
    point = link.at(t)
    rates = torch.where(link.nulled, 0, -link.mse(point).log()).flatten(1)

    # An error that nulls the signal lies along the user's own beam, and goes just far enough.
    nulled, direction = link.nulled & ~links.silent, links.cross_direction
    nulling = torch.where(nulled, -link.signal * link.z, 0)
    own_links(direction).copy_(torch.where(t > 0, link.error_direction(t, point), nulling))
    radius = problem.eps[..., None].clone()
    enough = (abs2(link.signal) / (link.s * abs2(link.z)).sum(-1, keepdim=True)).sqrt()
    own_links(radius).copy_(torch.where(nulled, enough.fmin(link.eps), link.eps))
    delta = torch.einsum("bmui,bmuia->bmua", direction, (links.z.mT @ links.met).conj())
    length = abs2(delta).sum(-1, keepdim=True).sqrt()
    return rates, delta * torch.where(length > 0, radius / length, 0)


def rates(problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
    """Worst-case rates `[B, U]` in nats, smoothed if there is a `mu`."""
    if mu is not None:
        return smoothed_rates(problem, v, mu)
    link = Links(problem, v).serving
    return torch.where(link.nulled, 0, -link.mse(link.at(link.multiplier())).log()).flatten(1)


def smoothed_rates(problem: Scaled, v: Tensor, mu: Tensor) -> Tensor:
    """The multipliers are found without autograd, and the formulas take them as fixed."""
    batch, cells, streams, _ = v.shape
    with torch.no_grad():
        links = Links(problem, v, mu)
        t = links.serving.multiplier(rounds=COARSE)
    link, (met, gains) = links.serving, _met(problem, v)
    eye, gram = torch.eye(streams, dtype=v.dtype, device=v.device), met.conj() @ met.mT
    eps2, level = problem.eps[..., None].square(), links.level
    boost = torch.linalg.inv_ex(eye - gram / level[..., None]).inverse  # l (l I - G)^-1
    interference = ((gains[..., None, :] @ boost)[..., 0, :] * gains.conj()).real
    interference = interference + links.mu * eps2 * (boost * gram.mT).real.sum(-1)
    interference = interference.sum(-1, keepdim=True) + level.nan_to_num(posinf=0) * eps2
    c = 1 + torch.where(links.is_cross, interference, 0).sum(1).view(batch, cells, -1, 1)
    beta, g = c + torch.where(t > 0, link.eps2 / t, 0), own_links(gains)
    a = eye - t[..., None] * _serving(gram) + (g.conj() / beta)[..., None] * g[..., None, :]
    mse = (torch.linalg.inv_ex(a).inverse.diagonal(dim1=-2, dim2=-1) * links.decoded).real.sum(-1)
    barrier = torch.where(t > 0, BARRIER * links.mu, 0)[..., 0] * torch.linalg.slogdet(a).logabsdet
    return torch.where(link.nulled[..., 0], 0, barrier - mse.log()).flatten(1)


def mse_bound(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """`[B, U]` each: the least worst-case MSE of a fixed equaliser, and that equaliser.

    This is what the SDP baseline minimises. `-log(mse)` never exceeds the worst-case rate.
    """
    link = Links(problem, v).serving
    point = link.at(link.multiplier(before_pole=True))
    mse = torch.where(link.nulled, 1, link.mse(point)).clamp(max=1)
    return mse.flatten(1), torch.where(link.nulled, 0, (point.u / point.pivot).conj()).flatten(1)
