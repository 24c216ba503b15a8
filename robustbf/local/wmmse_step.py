"""One WMMSE update in plain torch, for L runs `v [B, L, M, J, N]` of each realization.

With each user's MMSE filter U and MSE weight W, each BS sets

    V_k = (sum_u H_u^H U_u W_u U_u^H H_u + ridge I)^-1 H_k^H U_k W_k

with the least ridge that keeps to its budget. `variance` adds random errors. It is `[B, M, U]`, for
each antenna, or each link's covariance `C = E[delta^H delta]` as `[B, M, U, N, N]`. A beam then
adds `v^H C v` to the user's noise, and C, times the trace of `U W U^H`, joins the sum above.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.problem import Scaled, own_links
from robustbf.scoring.rates import abs2, into_budget, power

FADED = 1e-14  # a user with less than this share of the rate is dropped


class Receivers(NamedTuple):
    rate: Tensor  # [B, L]
    load: Tensor  # [B, L, U]: the trace of U W U^H
    matrix: Tensor  # [B, L, M, N, N]
    pull: Tensor  # like v


def _one_antenna(problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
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


def _several_antennas(problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
    h, weights = problem.h.unflatten(2, (-1, problem.receive)), problem.relative_weights()[:, None]
    everyone, streams, own = h.shape[2], problem.streams, own_links(h).flatten(1, 2)[:, None]
    gains = (h[:, None] @ v[:, :, :, None].mT).movedim(2, 4).flatten(-2)  # [B, L, U, R, beam]
    mine = torch.eye(everyone, device=v.device).repeat_interleave(streams, 1)[:, None]
    white, eye = (torch.eye(size, device=v.device) for size in (problem.receive, streams))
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


def update(problem: Scaled, variance: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """The rate of `v` in nats, and the next beams."""
    receivers = _one_antenna if problem.receive == 1 else _several_antennas
    if variance.dim() == 3:
        rate, load, matrix, pull = receivers(problem, 1 + power(v) @ variance, v)
        loading = load @ variance.mT
    else:
        noise = 1 + torch.einsum("blmij,bmuij->blu", v.mH @ v, variance).real
        rate, load, matrix, pull = receivers(problem, noise, v)
        matrix = matrix + torch.einsum("blu,bmuij->blmij", load.to(variance.dtype), variance)
        loading = load.new_zeros(())
    values, vectors = torch.linalg.eigh(matrix.nan_to_num(0, 0, 0))
    floor = loading + 1e-14 * values.sum(-1) + 1e-100
    values, pull = values.clamp(min=0) + floor[..., None], pull @ vectors.conj()
    mass = abs2(pull).sum(-2)
    ridge = (mass.sqrt() - values).amax(-1, keepdim=True).clamp(min=0)
    for _ in range(25):  # Newton on 1 / sqrt(power), which rises monotonically from the left
        for _ in range(4):  # between two waits for the device
            level = values + ridge
            terms = mass / (level * level)
            spent = terms.sum(-1, keepdim=True)
            slope = (terms / level).sum(-1, keepdim=True)
            ridge = ridge.fmax(ridge.addcdiv((spent.sqrt() - 1) * spent, slope))
        if not (spent > 1 + 1e-5).any():  # the last step has squared it
            break
    return rate, into_budget((pull * (values + ridge).reciprocal()[..., None, :]) @ vectors.mT)
