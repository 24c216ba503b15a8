"""MMSE receivers U and their MSE weights W, for L runs `v [B, L, M, J, N]` of WMMSE."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from robustbf.base.layout import abs2, members, own_links

if TYPE_CHECKING:
    from robustbf.problem import Scaled

FADED = 1e-14  # a user with less than this share of the rate is dropped


class Receivers(NamedTuple):
    rate: Tensor  # [B, L]
    load: Tensor  # [B, L, U]: the trace of U W U^H
    matrix: Tensor  # [B, L, M, N, N]
    pull: Tensor  # like v


def one_antenna(problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
    h, weights = problem.h[:, None], problem.relative_weights()[:, None]
    cells, users = v.shape[2:4]
    gains = h @ v.mT  # [B, L, M, U, K]
    wanted = torch.eye(cells * users, device=v.device).view(-1, cells, users).transpose(0, 1)
    signal, noise = (gains * wanted).sum((2, 4)), noise + (abs2(gains) * (1 - wanted)).sum((2, 4))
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
