"""Rates on known channels, in the layout and units of `Scaled`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import decoded

if TYPE_CHECKING:
    from robustbf.problem import Scaled


def _everyone(v: Tensor, streams: int) -> Tensor:
    return torch.arange(v.shape[1] * v.shape[2] // streams, device=v.device).expand(len(v), -1)


def _squared(x: Tensor) -> Tensor:
    """Autograd's pass back through this is one operation, and through `square` three."""
    return torch.nn.functional.mse_loss(x, x.new_zeros(()).expand_as(x), reduction="none")


def sinr(h: Tensor, v: Tensor, users: Tensor | None = None, layer: Layer = Layer.ONLY) -> Tensor:
    """`[B, S, ...]`: the SINR of beams `[B, M, K, N]` on channels `[B, M, S, ..., N]`.

    The channels are those of `users [B, S]`, by default of all. Axes between S and N hold
    alternative channels for the same beams.
    """
    (batch, cells, each, _), streams = v.shape, _everyone(v, 1) if users is None else users
    if layer != Layer.ONLY:
        streams = decoded(layer, cells, each - 1, v.device)
        streams = streams.expand(batch, -1) if users is None else streams[users]
    # Real arithmetic with the long axis last is several times faster, forward and backward.
    beams = torch.view_as_real(torch.cat([v, -1j * v], 2).conj_physical()).flatten(-2)
    channels = torch.view_as_real(h.resolve_conj().contiguous().flatten(2, -2)).flatten(-2)
    parts = (beams @ channels.mT).view(batch, cells, 2, each, streams.shape[1], -1)
    real, imag = map(_squared, parts.unbind(2))
    received = real.add_(imag).flatten(1, 2)  # [B, beam, user, alternative]
    own, beam = streams[:, None, :, None], torch.arange(cells * each, device=v.device)
    # Masked, not total minus signal, which cancels at high SNR.
    others = beam[:, None, None] != own
    if layer == Layer.PRIVATE:
        others = others & (beam[:, None, None] != own // each * each + each - 1)
    signal = received.gather(1, own.expand(-1, -1, -1, received.shape[-1]))[:, 0]
    return (signal / (1 + (received * others.double()).sum(1))).reshape(batch, *h.shape[2:-1])


def weighted_sum(weights: Tensor, nats: Tensor) -> Tensor:
    """`[B]`: the weighted sum, in bits, of `[B, U]` rates in nats."""
    return (weights * (nats / math.log(2))).sum(-1)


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
