"""What users receive on known channels: their rates, and their MMSE receivers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import abs2, decoded, members, own_links, short_sum

if TYPE_CHECKING:
    from robustbf.problem import Scaled

FADED = 1e-14  # a user with less than this share of the rate is dropped


def _everyone(v: Tensor, streams: int) -> Tensor:
    return torch.arange(v.shape[1] * v.shape[2] // streams, device=v.device).expand(len(v), -1)


def _squared(x: Tensor) -> Tensor:
    """Autograd's pass back through this is one operation, and through `square` three."""
    return torch.nn.functional.mse_loss(x, x.new_zeros(()).expand_as(x), reduction="none")


def sinr(
    h: Tensor, v: Tensor, users: Tensor | None = None, layer: Layer = Layer.ONLY, count: int = 0
) -> Tensor:
    """`[B, S, ...]`: the SINR of beams `[B, M, K, N]` on channels `[B, M, S, ..., N]`.

    The channels are those of all users, or of the `users [B, S]` where a BS has that `count`. Axes
    between S and N hold alternative channels for the same beams.
    """
    batch, cells, each, _ = v.shape
    count = h.shape[2] // cells if users is None else count
    streams = decoded(layer, count, v)
    streams = streams.expand(batch, -1) if users is None else streams[users]
    # Real arithmetic with the long axis last is several times faster, forward and backward.
    beams = (
        torch.view_as_real(torch.stack([v, -1j * v], 3).conj_physical()).flatten(-2).flatten(2, 3)
    )
    channels = torch.view_as_real(h.resolve_conj().contiguous().flatten(2, -2)).flatten(-2)
    parts = (beams @ channels.mT).view(batch, cells * each, 2, streams.shape[1], -1)
    received = _squared(parts).sum(2)  # [B, beam, user, alternative]
    own = streams[:, None, :, None].expand(-1, -1, -1, received.shape[-1])
    # Left out, not total minus signal, which cancels at high SNR.
    others = received.scatter(1, own, 0.0)
    if layer == Layer.PRIVATE:
        others = others.scatter(1, own // each * each + count, 0.0)
    signal = received.gather(1, own)[:, 0]
    return (signal / (1 + others.sum(1))).reshape(batch, *h.shape[2:-1])


def joint_rates(
    problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None = None
) -> Tensor:
    """`[B, S, ...]`: like `sinr`, the rates in nats on these `channels [B, M, S R, ..., N]`.

    A user has R antennas, and decodes its streams jointly.
    """
    streams, receive = problem.streams.each, problem.bounded.receive
    users = _everyone(v, streams) if users is None else users
    gains = (channels.flatten(2, -2) @ v.mT).unflatten(2, (users.shape[1], receive, -1))
    gains = gains.permute(0, 2, 4, 3, 1, 5).flatten(-2)  # [B, S, alternative, R, beam]
    beam, users = torch.arange(gains.shape[-1], device=v.device), users[..., None, None, None]
    noise = torch.eye(receive, device=v.device) + (gains * (beam // streams != users)) @ gains.mH
    signal = gains.gather(-1, (users * streams + beam[:streams]).expand(*gains.shape[:-1], -1))
    ratio = signal.mH @ torch.linalg.solve_ex(noise, signal).result
    rates = torch.linalg.slogdet(torch.eye(streams, device=v.device) + ratio).logabsdet
    return rates.reshape(len(v), -1, *channels.shape[3:-1])


def weighted_sum(weights: Tensor, nats: Tensor) -> Tensor:
    """`[B]`: the weighted sum, in bits, of `[B, U]` rates in nats."""
    return (weights * (nats / math.log(2))).sum(-1)


class Receivers(NamedTuple):
    """Receivers U and their MSE weights W, for L runs `v [B, L, M, J, N]` of WMMSE."""

    rate: Tensor  # [B, L]
    load: Tensor  # [B, L, U]: the trace of U W U^H
    matrix: Tensor  # [B, L, M, N, N]
    pull: Tensor  # like v


def one_antenna(problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
    h, weights = problem.h[:, None], problem.relative_weights()[:, None]
    cells, users = v.shape[2:4]
    gains = h @ v.mT  # [B, L, M, U, K]
    own = gains.unflatten(3, (cells, users)).diagonal(dim1=2, dim2=3).diagonal(dim1=2, dim2=3)
    signal = own.flatten(2).clone()
    own.zero_()
    noise = noise + short_sum(torch.view_as_real(gains).square().sum(2).flatten(-2))[..., 0]
    strength = abs2(signal)
    rates = weights * (strength / noise).log1p()
    rate = rates.sum(-1)
    scale = torch.where(rates > FADED * rate[..., None], weights / noise, 0)
    load = scale * strength / (strength + noise)
    pull = (scale * signal).unflatten(2, (cells, users, 1)) * own_links(problem.h)[:, None].conj()
    return Receivers(rate, load, h.mH @ (load[:, :, None, :, None] * h), pull)


def several_antennas(problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
    h, weights = problem.by_user(problem.h), problem.relative_weights()[:, None]
    everyone, streams, own = h.shape[2], problem.streams.each, own_links(h).flatten(1, 2)[:, None]
    gains = (h[:, None] @ v[:, :, :, None].mT).movedim(2, 4).flatten(-2)  # [B, L, U, R, beam]
    mine = members(everyone, streams, v)[:, None]
    white, eye = (torch.eye(size, device=v.device) for size in (problem.bounded.receive, streams))
    covariance = noise[..., None, None] * white + (gains * (1 - mine)) @ gains.mH
    signal = own @ v.reshape(*v.shape[:2], everyone, streams, -1).mT
    filters = torch.linalg.solve_ex(covariance, signal).result  # U W
    weight = eye + signal.mH @ filters
    rates = weights * torch.linalg.slogdet(weight).logabsdet
    rate = rates.sum(-1)
    scale = torch.where(rates > FADED * rate[..., None], weights, 0)[..., None, None]
    price = scale * filters @ torch.linalg.solve_ex(weight, filters.mH).result
    matrix = problem.h[:, None].mH @ (price[:, :, None] @ h[:, None]).flatten(3, 4)
    pull = (own.mH @ (scale * filters)).mT.reshape(v.shape)
    return Receivers(rate, price.diagonal(dim1=-2, dim2=-1).real.sum(-1), matrix, pull)
