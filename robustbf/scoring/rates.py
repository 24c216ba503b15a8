"""Rates on known channels, in the layout and units of `Scaled`."""

import math

import torch
from torch import Tensor

from robustbf.problem import own_links


def abs2(x: Tensor) -> Tensor:
    """`|x|^2` of a complex tensor, with a gradient at 0."""
    return x.real.square() + x.imag.square()


def power(v: Tensor) -> Tensor:
    """`[..., M]`: the power that each BS spends on beams `[..., M, K, N]`."""
    return abs2(v).sum((-2, -1))


def into_budget(v: Tensor, budget: Tensor | float = 1.0) -> Tensor:
    """Project each BS's beams onto its power ball."""
    spent = power(v)
    return v * torch.where(spent > budget, budget / spent, 1.0).sqrt()[..., None, None]


def sinr(h: Tensor, v: Tensor) -> Tensor:
    """`[B, U, ...]`: the SINR of beams `[B, M, K, N]` on channels `[B, M, U, ..., N]`.

    Axes between U and N hold alternative channels for the same beams.
    """
    batch, cells, users, _ = v.shape
    received = abs2(h.flatten(2, -2) @ v.mT).view(batch, cells, cells * users, -1, users)
    wanted = torch.eye(cells * users, dtype=received.dtype, device=v.device)
    wanted = wanted.view(-1, 1, cells, users).permute(2, 0, 1, 3)  # [M, U, 1, K]
    # Masked, not total minus signal, which cancels at high SNR.
    interference = (received * (1 - wanted)).sum(1).sum(-1)
    signal = own_links(received).diagonal(dim1=2, dim2=4).mT.flatten(1, 2)
    return (signal / (1 + interference)).view(batch, *h.shape[2:-1])


def weighted_sum(weights: Tensor, nats: Tensor) -> Tensor:
    """`[B]`: the weighted sum, in bits, of `[B, U]` rates in nats."""
    return (weights * nats).sum(-1) / math.log(2)


def wsr(h: Tensor, weights: Tensor, v: Tensor) -> Tensor:
    """`[B]`: the weighted sum-rate in bits if the channels are exactly `h`."""
    return weighted_sum(weights, sinr(h, v).log1p())
