"""Users with R antennas: a link's R x N error has a spectral norm of at most `eps`.

Their worst case has no closed form. The rates are guarantees, and the errors the worst found.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.layout import abs2, own_links, power
from robustbf.kernels import build
from robustbf.uncertainty.ball.ball import Ball
from robustbf.uncertainty.bounded import Bounded
from robustbf.uncertainty.errors import CompiledSlopes, Scores
from robustbf.uncertainty.receivers import Receivers, joint_rates, several_antennas
from robustbf.uncertainty.spectral.attack import attack, seeds
from robustbf.uncertainty.spectral.guarantee import Bound, barrier, best_scalars

if TYPE_CHECKING:
    from robustbf.problem import Scaled

LEAST_RADIUS = 1e-4  # of a channel's length: far enough from 0 that t still shows in the rate


class Search(Enum):
    """How hard the worst errors are sought: the number of starts, and the tolerance."""

    NONE = 0, 0.0
    FOR_CUT = 1, 1e-4  # any errors give a valid cut
    FOR_SCORE = 5, 1e-5  # these are reported


@dataclass(frozen=True)
class SpectralBall(Bounded, CompiledSlopes):
    """Each receive filter of unit length sees a ball of errors, so the geometry is that of one."""

    name, isotropic = "errors in a spectral-norm ball", True
    largest_gain = 1e12  # past 120 dB, a covariance of interference no longer resolves the noise

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None) -> Tensor:
        return joint_rates(problem, channels, v, users)

    def receivers(self, problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
        return several_antennas(problem, noise, v)

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        return _guarantee(problem, v, mu)[0]

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        with torch.no_grad():
            scalars = best_scalars(problem, v.detach(), mu)
        return Bound(problem, v, mu).at(scalars)

    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        found, _, gradient, _ = _kernel(problem, v, mu, prices, Search.NONE)
        return found, gradient

    def worst(self, problem: Scaled, v: Tensor, thorough: bool = False) -> tuple[Tensor, Tensor]:
        search = Search.FOR_SCORE if thorough else Search.FOR_CUT
        if build.enabled(v):
            found, _, _, delta = _kernel(problem, v, None, None, search)
            return found.clamp(min=0), delta
        starts, close = search.value
        return self.rates(problem, v, None), attack(problem, v, seeds(problem, starts), close)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        with torch.no_grad():
            lower, delta = self.worst(problem, v, True)
            links = problem.by_user(delta)
            length = torch.linalg.matrix_norm(links.nan_to_num(0, 0, 0), 2)
            direction = links * torch.where(length > 0, 1 / length, 0)[..., None, None]
            radius = length.minimum(problem.eps)  # against rounding
        eps = problem.eps.detach()
        growth = (problem.eps - eps) * (radius / eps).nan_to_num(0)
        delta = (direction * (radius + growth)[..., None, None]).flatten(2, 3)
        upper = joint_rates(problem, problem.h + delta, v).clamp(min=0)
        lower = lower.minimum(upper.detach())
        if upper.requires_grad:
            lower = lower + _slopes(problem, v)
        received = abs2(problem.h.detach()).flatten(1).amax(1) * abs2(v.detach()).flatten(1).amax(1)
        lower = torch.where(received[:, None] < self.largest_gain, lower, torch.nan)
        return Scores(lower.expm1(), lower, upper, delta.detach())

    def elasticities(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        eye = torch.eye(problem.eps.shape[2], device=v.device)
        gains = (channels @ v.mT).transpose(1, 2).flatten(2)  # [B, U R, beam]
        gains, white = gains.unflatten(1, (len(eye), -1)), torch.eye(self.receive, device=v.device)
        others = gains * (1 - eye).repeat_interleave(problem.streams.each, 1)[:, None]
        slopes, rates = [], []
        for heard in (gains, others):  # the rate is the difference of two log determinants
            covariance = white + heard @ heard.mH
            each = (heard.conj() * torch.linalg.solve_ex(covariance, heard).result).real.sum(2)
            slopes.append(each.unflatten(-1, (len(eye), -1)).sum(-1))
            rates.append(torch.linalg.slogdet(covariance).logabsdet)
        return (slopes[0] - slopes[1]) / -(rates[1] - rates[0]).expm1()[..., None]

    def as_streams(self, problem: Scaled, v: Tensor | None) -> Scaled:
        """A stream listens along one of its user's strongest directions, or by its MMSE filter."""
        h, streams = problem.by_user(problem.h), problem.streams.each
        if v is None:
            left = torch.linalg.svd(own_links(h).nan_to_num(0, 0, 0), full_matrices=False).U
            filters = left[..., :streams]
            filters = filters.flatten(1, 2)
        else:
            gains = h @ v[:, :, None].mT
            noise = 1 + (problem.eps.square() * power(v)[..., None]).sum(1)[..., None, None]
            total = (gains @ gains.mH).sum(1) + noise * torch.eye(self.receive, device=h.device)
            own = own_links(h) @ v.unflatten(2, (-1, streams)).mT
            filters = torch.linalg.solve_ex(total, own.flatten(1, 2)).result
            length = torch.linalg.vector_norm(filters, dim=-2, keepdim=True)
            filters = filters * torch.where(length > 0, 1 / length, 0)
        each = problem.streams.of_beams
        return replace(
            problem,
            h=(filters.mH[:, None] @ h).flatten(2, 3),
            eps=each(problem.eps),
            weights=each(problem.weights),
            goal=replace(problem.goal, targets=each(problem.goal.targets) / streams),
            bounded=Ball(),
            streams=replace(problem.streams, each=1),
        )


def _kernel(
    problem: Scaled, v: Tensor, mu: Tensor | None, prices: Tensor | None, search: Search
) -> tuple[Tensor, ...]:
    from robustbf.kernels.mimo import KERNEL, Found, Given

    unwanted, (starts, tolerance) = v.new_empty(len(v), 0, 0, 0), search.value
    found = Found(
        rates=problem.weights.new_zeros(problem.weights.shape),
        scalars=problem.eps.new_zeros(problem.eps.mT.shape),
        gradient=unwanted if prices is None else v.new_zeros(v.shape),
        delta=v.new_zeros(problem.h.shape) if starts else unwanted,
    )
    mu = problem.eps.new_zeros(len(v)) if mu is None else mu
    prices, first = problem.weights if prices is None else prices, seeds(problem, max(starts, 1))
    given = Given(problem.h, problem.eps, prices, v, mu, barrier(problem, mu), first)
    KERNEL(len(v), given, found, streams=problem.streams.each, tolerance=tolerance)
    return found


def _guarantee(problem: Scaled, v: Tensor, mu: Tensor | None) -> tuple[Tensor, Tensor]:
    """The rates, and their scalars `[B, M, U]`."""
    if build.enabled(v):
        found, scalars, _, _ = _kernel(problem, v, mu, None, Search.NONE)
        return found.clamp(min=0), scalars.mT
    mu = problem.eps.new_zeros(len(v)) if mu is None else mu
    scalars = best_scalars(problem, v, mu)
    return Bound(problem, v, mu).at(scalars).clamp(min=0), scalars


def _slopes(problem: Scaled, v: Tensor) -> Tensor:
    """Zeros `[B, U]` with the gradient of the guarantee, whose scalars are held fixed."""
    if problem.eps.requires_grad:  # the slope at 0 is that just above it
        gains = problem.by_user(abs2(problem.h)).sum((-2, -1))
        least = LEAST_RADIUS * gains.sqrt()
        problem = replace(problem, eps=problem.eps + least.detach() * (problem.eps == 0))
    with torch.no_grad():
        scalars = _guarantee(problem, v, None)[1]
    found = Bound(problem, v, problem.eps.new_zeros(len(v))).at(scalars).clamp(min=0)
    return found - found.detach()
