"""Correlated Rayleigh channels, and their MMSE estimates from pilots that users may share."""

import torch
from torch import Tensor

# Correlation matrices are singular to rounding. This share of a link's gain is added as white
# fading and as pilot noise, so that every covariance has a Cholesky factor.
FLOOR = 1e-10


def estimate(
    covariance: Tensor, pilots: Tensor, variance: float, fading: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The estimates, the true channels and the error shapes of U users at S sites.

    A site observes, for each pilot, the sum y of the channels of its users, plus noise. With R
    the covariance of one of those channels and Q that of y, the estimate is `y Q^-1 R`, and its
    error has the covariance `R - R Q^-1 R`.

    Args:
        covariance: `[U, S, N, N]`, the mean of `h^H h` for each row h.
        pilots: `[U]` indices, each below P.
        variance: that of the noise in y.
        fading: `[U, S, draws, N]` CN(0, 1) numbers, which become the channels.
        noise: `[P, S, draws, N]` CN(0, 1) numbers, which become the noise in y.

    Returns:
        The first two are like `fading`, and the last is like `covariance`.
    """
    gain = covariance[..., :1, :1].real
    identity = torch.eye(covariance.shape[-1], dtype=gain.dtype, device=gain.device)

    def by_pilot(x: Tensor) -> Tensor:
        return x.new_zeros(len(noise), *x.shape[1:]).index_add_(0, pilots, x)

    r = covariance.clone()
    r.diagonal(dim1=-2, dim2=-1).add_(FLOOR * gain[..., 0])
    variances = variance + FLOOR * by_pilot(gain)
    true_h = fading @ torch.linalg.cholesky(r).mH
    y = by_pilot(true_h) + variances.sqrt() * noise

    root = torch.linalg.cholesky(by_pilot(r) + variances * identity)  # Q = root root^H
    white_y = torch.linalg.solve_triangular(root.mH, y, upper=True, left=False)
    filters = torch.linalg.solve_triangular(root[pilots], r, upper=False)
    error_shape = torch.linalg.cholesky(r - filters.mH @ filters).mH
    return white_y[pilots] @ filters, true_h, error_shape
