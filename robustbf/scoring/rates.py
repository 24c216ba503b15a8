"""Rates on known channels, in the layout and units of `Scaled`."""

import math

import torch
from torch import Tensor


def abs2(x: Tensor) -> Tensor:
    """`|x|^2` of a complex tensor, with a gradient at 0."""
    return x.real.square() + x.imag.square()


def power(v: Tensor) -> Tensor:
    """`[..., M]`: the power that each BS spends on beams `[..., M, K, N]`."""
    return torch.view_as_real(v.resolve_conj()).flatten(-3).square().sum(-1)


def into_budget(v: Tensor, budget: Tensor | float = 1.0) -> Tensor:
    """Project each BS's beams onto its power ball."""
    spent = power(v)
    return v * torch.where(spent > budget, budget / spent, 1.0).sqrt()[..., None, None]


def sinr(h: Tensor, v: Tensor) -> Tensor:
    """`[B, U, ...]`: the SINR of beams `[B, M, K, N]` on channels `[B, M, U, ..., N]`.

    Axes between U and N hold alternative channels for the same beams.
    """
    batch, cells, users, _ = v.shape
    # Real arithmetic with the long axis last is several times faster, forward and backward.
    beams = torch.view_as_real(torch.cat([v, -1j * v], 2).conj_physical()).flatten(-2)
    channels = torch.view_as_real(h.contiguous().flatten(2, -2)).flatten(-2)
    parts = (beams @ channels.mT).view(batch, cells, 2, users, cells * users, -1)
    received = (parts * parts).sum(2).flatten(1, 2)  # [B, beam, user, alternative]
    others = 1 - torch.eye(cells * users, dtype=received.dtype, device=v.device)[..., None]
    # Masked, not total minus signal, which cancels at high SNR.
    interference = (received * others).sum(1)
    signal = received.diagonal(dim1=1, dim2=2).mT
    return (signal / (1 + interference)).reshape(batch, *h.shape[2:-1])


def weighted_sum(weights: Tensor, nats: Tensor) -> Tensor:
    """`[B]`: the weighted sum, in bits, of `[B, U]` rates in nats."""
    return (weights * nats).sum(-1) / math.log(2)


def wsr(h: Tensor, weights: Tensor, v: Tensor) -> Tensor:
    """`[B]`: the weighted sum-rate in bits if the channels are exactly `h`."""
    return weighted_sum(weights, sinr(h, v).log1p())
