"""Rates on known channels, in the layout and units of `Scaled`."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.problem import Scaled

Pricing = Callable[[Tensor], tuple[Tensor, Tensor]]  # from rates to a value, and its slopes in them


def abs2(x: Tensor) -> Tensor:
    """`|x|^2` of a complex tensor, with a gradient at 0."""
    return (x * x.conj()).real


def power(v: Tensor) -> Tensor:
    """`[..., M]`: the power that each BS spends on beams `[..., M, K, N]`."""
    return torch.view_as_real(v.resolve_conj()).flatten(-3).square().sum(-1)


def into_budget(v: Tensor, budget: Tensor | float = 1.0) -> Tensor:
    """Project each BS's beams onto its power ball."""
    spent = power(v)
    return v * torch.where(spent > budget, budget / spent, 1.0).sqrt()[..., None, None]


def _everyone(v: Tensor, streams: int) -> Tensor:
    return torch.arange(v.shape[1] * v.shape[2] // streams, device=v.device).expand(len(v), -1)


def sinr(h: Tensor, v: Tensor, users: Tensor | None = None) -> Tensor:
    """`[B, S, ...]`: the SINR of beams `[B, M, K, N]` on channels `[B, M, S, ..., N]`.

    The channels are those of `users [B, S]`, by default of all. Axes between S and N hold
    alternative channels for the same beams.
    """
    (batch, cells, each, _), users = v.shape, _everyone(v, 1) if users is None else users
    # Real arithmetic with the long axis last is several times faster, forward and backward.
    beams = torch.view_as_real(torch.cat([v, -1j * v], 2).conj_physical()).flatten(-2)
    channels = torch.view_as_real(h.resolve_conj().contiguous().flatten(2, -2)).flatten(-2)
    parts = (beams @ channels.mT).view(batch, cells, 2, each, users.shape[1], -1)
    received = parts.square().sum(2).flatten(1, 2)  # [B, beam, user, alternative]
    own = users[:, None, :, None]
    # Masked, not total minus signal, which cancels at high SNR.
    others = torch.arange(cells * each, device=v.device)[:, None, None] != own
    signal = received.gather(1, own.expand(-1, -1, -1, received.shape[-1]))[:, 0]
    return (signal / (1 + (received * others.double()).sum(1))).reshape(batch, *h.shape[2:-1])


def weighted_sum(weights: Tensor, nats: Tensor) -> Tensor:
    """`[B]`: the weighted sum, in bits, of `[B, U]` rates in nats."""
    return (weights * nats).sum(-1) / math.log(2)


def known(problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None = None) -> Tensor:
    """`[B, S, ...]`: like `sinr`, the rates in nats on these `channels [B, M, S R, ..., N]`.

    A user with several antennas decodes its streams jointly.
    """
    if problem.receive == 1:
        return sinr(channels, v, users).log1p()
    streams, users = problem.streams, _everyone(v, problem.streams) if users is None else users
    gains = (channels.flatten(2, -2) @ v.mT).unflatten(2, (users.shape[1], problem.receive, -1))
    gains = gains.permute(0, 2, 4, 3, 1, 5).flatten(-2)  # [B, S, alternative, R, beam]
    beam, users = torch.arange(gains.shape[-1], device=v.device), users[..., None, None, None]
    noise = (
        torch.eye(problem.receive, device=v.device)
        + (gains * (beam // streams != users)) @ gains.mH
    )
    signal = gains.gather(-1, (users * streams + beam[:streams]).expand(*gains.shape[:-1], -1))
    ratio = signal.mH @ torch.linalg.solve_ex(noise, signal).result
    rates = torch.linalg.slogdet(torch.eye(streams, device=v.device) + ratio).logabsdet
    return rates.reshape(len(v), -1, *channels.shape[3:-1])


def elasticities(problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
    """`[B, U, U]`: the slopes of each user's log SINR in the log power of each user.

    The `channels` are like `problem.h`. With several antennas, the SINR is `exp(rate) - 1`.
    """
    eye = torch.eye(problem.eps.shape[2], device=v.device)
    gains = (channels @ v.mT).transpose(1, 2).flatten(2)  # [B, U R, beam]
    if problem.receive == 1:
        leaks = abs2(gains) * (1 - eye)
        return eye - leaks / (1 + leaks.sum(-1, keepdim=True))
    gains, white = gains.unflatten(1, (len(eye), -1)), torch.eye(problem.receive, device=v.device)
    others = gains * (1 - eye).repeat_interleave(problem.streams, 1)[:, None]
    slopes, rates = [], []
    for heard in (gains, others):  # the rate is the difference of two log determinants
        covariance = white + heard @ heard.mH
        each = (heard.conj() * torch.linalg.solve_ex(covariance, heard).result).real.sum(2)
        slopes.append(each.unflatten(-1, (len(eye), -1)).sum(-1))
        rates.append(torch.linalg.slogdet(covariance).logabsdet)
    return (slopes[0] - slopes[1]) / -(rates[1] - rates[0]).expm1()[..., None]
