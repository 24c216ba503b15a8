"""The search for a MIMO user's worst errors, in plain torch: Frank-Wolfe from a few starts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.kernels.constants import ATTACK_STEPS, FLAT
from robustbf.uncertainty.receivers import joint_rates

if TYPE_CHECKING:
    from robustbf.problem import Scaled


def seeds(problem: Scaled, count: int) -> Tensor:
    """`[S, M, R, J]`: mixtures of the beams that a start points at. The first is no error."""
    _, cells, beams, _ = problem.shape
    shape = count, cells, problem.bounded.receive, beams
    index = torch.arange(math.prod(shape), device=problem.h.device).double()
    mixtures = (1j * index.square()).exp().view(shape)  # a chirp, as good as noise
    mixtures[0] = 0
    return mixtures


def against(slope: Tensor, eps: Tensor) -> Tensor:
    """The errors `[..., R, N]` of spectral norm `eps` that go most against a `slope`."""
    left, singular, right = torch.linalg.svd(slope.nan_to_num(0, 0, 0), full_matrices=False)
    size = singular / (singular.square() + FLAT * singular[..., :1].square() + 1e-300).sqrt()
    return -(left * (size * eps[..., None])[..., None, :]) @ right


def attack(problem: Scaled, v: Tensor, starts: Tensor, close: float) -> Tensor:
    """`[B, M, U R, N]`. A search ends when a step promises less than `close` of the rate."""
    h, eps = problem.by_user(problem.h), problem.eps[:, :, :, None]

    def measure(errors: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            leaf = errors.detach().requires_grad_()
            rates = joint_rates(problem, (h[:, :, :, None] + leaf).transpose(3, 4).flatten(2, 3), v)
            return rates.detach()[:, None], torch.autograd.grad(rates.sum(), leaf)[0]

    first = (starts.transpose(0, 1) @ v[:, :, None]).conj()[:, :, None]
    now = against(first, eps)  # [B, M, U, S, R, N]
    rates, slope = measure(now)
    step = torch.ones_like(rates)
    for _ in range(ATTACK_STEPS):
        move = against(slope, eps) - now
        promised = -(slope.conj() * move).real.sum((-2, -1)).sum(1, keepdim=True)
        going = step * promised > close * rates
        if not going.any():
            break
        trial = now + step[..., None, None] * move
        found, turned = measure(trial)
        better = going & (found < rates)
        now, slope = choose(better, trial, now), choose(better, turned, slope)
        rates = torch.where(better, found, rates)
        step = torch.where(better, 2 * step, step / 2).clamp(max=1)
    best = rates.nan_to_num(0).argmin(-1, keepdim=True)[..., None, None]
    return now.take_along_dim(best, 3).flatten(2, 4)
