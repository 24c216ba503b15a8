"""The guaranteed rates of MIMO users in plain torch. docs/methods/mimo.md has the formulas.

Each user has one scalar for each link: t for its own, and a multiplier l for every other. Any
admissible scalars give a guarantee.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.layout import abs2, members, own_links, power
from robustbf.base.sections import peak
from robustbf.kernels.constants import BARRIER, LEAST_GAP
from robustbf.uncertainty.ball.links import COARSE, FINE, NEGLIGIBLE, cross_link, spectrum

if TYPE_CHECKING:
    from robustbf.problem import Scaled

ROUNDS = 12  # at most. Every round gives a guarantee, and a later one is only tighter
TOLERANCE = 1e-6  # nats: a round that gains less is the last
NEARBY = 8  # later rounds seek t within this factor of the last one, which saves time
LEAST_T = 1e-6  # as a share of its natural size. Below that, the rate is next to nothing


def barrier(problem: Scaled, mu: Tensor) -> Tensor:
    """The weight of `log det A(t)`. The more streams share one t, the sharper their kinks."""
    return BARRIER * min(problem.streams.each, 4) ** 2 * mu


class Bound:
    """The guarantee as a differentiable function of the scalars `[B, M, U]`."""

    def __init__(self, problem: Scaled, v: Tensor, mu: Tensor) -> None:
        batch, cells, beams, _ = v.shape
        users = beams // problem.streams.each
        self.shape, self.mu = (batch, cells, users), mu.view(-1, 1, 1)
        self.nu = barrier(problem, self.mu)
        self.gains = problem.by_user(problem.h @ v.mT)  # [B, M, U, R, J]
        self.gram, self.eps2 = (v.conj() @ v.mT)[:, :, None], problem.eps.square()
        self.eye = torch.eye(beams, device=v.device)
        self.white = torch.eye(problem.bounded.receive, device=v.device)
        self.others = 1 - members(users, problem.streams.each, v)
        self.is_cross = members(cells, users, v) == 0

    def noise(self, levels: Tensor) -> Tensor:
        """`[B, M, K, R, R]`: C, the noise plus the bounds on the other cells."""
        levels = torch.where(self.is_cross & (levels > 0), levels, torch.inf)
        slack = self.eye - self.gram * levels.reciprocal()[..., None, None]
        boost = torch.linalg.inv_ex(slack).inverse
        blur = self.mu * (boost * self.gram.mT).real.sum((-2, -1))
        floor = self.eps2 * (levels.nan_to_num(posinf=0) + blur)
        each = self.gains @ boost @ self.gains.mH + floor[..., None, None] * self.white
        total = (each * self.is_cross[..., None, None]).sum(1)
        return self.white + total.unflatten(1, self.shape[1:])

    def rates(self, noise: Tensor, t: Tensor) -> Tensor:
        """In nats, like `t [..., B, M, K]`; -inf where t is not admissible."""
        gains, some = own_links(self.gains), t > 0
        loading = own_links(self.eps2) * torch.where(some, t.reciprocal(), 0)
        noise = noise + loading[..., None, None] * self.white
        white = torch.linalg.solve_ex(noise, gains.expand(*t.shape, -1, -1))
        a = self.eye - t[..., None, None] * self.gram + gains.mH @ white.result
        apart = a * (self.others[:, None] * self.others[..., None]) + (1 - self.others).diag_embed()
        whole = torch.linalg.slogdet(a).logabsdet
        rates = (1 + self.nu * some) * whole - torch.linalg.slogdet(apart).logabsdet
        return torch.where(torch.linalg.cholesky_ex(a.detach()).info == 0, rates, -torch.inf)

    def at(self, scalars: Tensor) -> Tensor:
        """`[B, U]`. A t of 0 beside an eps above 0 stands for a signal that can be nulled."""
        t = own_links(scalars)
        reach = own_links(self.eps2) * self.gram.diagonal(dim1=-2, dim2=-1).real.sum(-1)
        nulled = (t == 0) & (reach > NEGLIGIBLE)
        return torch.where(nulled, 0, self.rates(self.noise(scalars), t)).flatten(1)


def best_scalars(problem: Scaled, v: Tensor, mu: Tensor) -> Tensor:
    """`[B, M, U]`: in turn the best t, and the best l at the rate's price of interference."""
    bound, (s, z) = Bound(problem, v, mu), spectrum(v)
    b, s, eps = bound.gains @ z[:, :, None], s[:, :, None], problem.eps[..., None]
    reach = own_links(bound.eps2) * power(v)[..., None]
    total = 1 + abs2(bound.gains).sum((1, 3, 4)).view(bound.shape)
    high = total / power(v)[..., None]
    low = LEAST_T * torch.minimum(own_links(bound.eps2) / total, high / total)
    price = bound.white.to(v.dtype).expand(len(v), eps.shape[2], -1, -1)
    best, kept = torch.zeros_like(total), torch.zeros_like(problem.eps)
    refinements = FINE
    for _ in range(ROUNDS):
        trace = price.diagonal(dim1=-2, dim2=-1).real.sum(-1).clamp(min=1e-300)
        cost = (b.conj() * (price[:, None] @ b)).real.sum(-2) / trace[:, None, :, None]
        scalars = cross_link(s, cost.clamp(min=0).sqrt() + 0j, eps, mu.view(-1, 1, 1, 1))[1]
        scalars = scalars.maximum((1 + LEAST_GAP) * s[..., :1])[..., 0]
        noise = bound.noise(scalars)
        t = peak(partial(bound.rates, noise), low, high, refinements)
        t = torch.where(reach > NEGLIGIBLE, t, 0)
        with torch.enable_grad():
            rates = bound.rates(noise.requires_grad_(), t)
            price = -torch.autograd.grad(rates.sum(), noise)[0].flatten(1, 2).nan_to_num(0, 0, 0)
        own_links(scalars).copy_(t)
        gain = (rates.detach() - best).nan_to_num(0)
        kept = torch.where((gain > 0).flatten(1)[:, None], scalars, kept)
        best, low, high, refinements = best + gain.clamp(min=0), t / NEARBY, t * NEARBY, COARSE
        if not (gain > TOLERANCE).any():
            break
    return kept
