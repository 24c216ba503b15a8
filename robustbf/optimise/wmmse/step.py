"""One WMMSE update in plain torch, for L runs `v [B, L, M, J, N]` of each realization.

With each user's MMSE filter U and MSE weight W, each BS sets

    V_k = (sum_u H_u^H U_u W_u U_u^H H_u + ridge I)^-1 H_k^H U_k W_k

with the least ridge that keeps to its budget. `variance` adds random errors. It is `[B, M, U]`, for
each antenna, or each link's covariance `C = E[delta^H delta]` as `[B, M, U, N, N]`. A beam then
adds `v^H C v` to the user's noise, and C, times the trace of `U W U^H`, joins the sum above.
"""

import torch
from torch import Tensor

from robustbf.base.layout import abs2, into_budget, power
from robustbf.base.sections import secular_root
from robustbf.kernels.constants import RIDGE_TOLERANCE
from robustbf.problem import Scaled


def update(problem: Scaled, variance: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """The rate of `v` in nats, and the next beams."""
    receivers = problem.bounded.receivers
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
    ridge = secular_root(mass, values, ridge, 1.0, RIDGE_TOLERANCE)
    return rate, into_budget((pull * (values + ridge).reciprocal()[..., None, :]) @ vectors.mT)
