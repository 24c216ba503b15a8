"""The spatial correlation of a linear array whose antennas are half a wavelength apart."""

import math

import numpy as np
import scipy.special
import torch
from torch import Tensor


def local_scattering(
    azimuth: Tensor, spread: float, antennas: int, elevation: Tensor | None = None
) -> Tensor:
    """`[..., N]`: the first column of each correlation matrix under Gaussian local scattering.

    Entry d is the mean of `exp(j pi d sin(a) cos(e))`. The angles a and e are independent and
    Gaussian, around `azimuth` and `elevation`, and both have the standard deviation `spread`.
    Without `elevation`, e is 0. All angles are in radians.
    """
    phases = math.pi * np.arange(antennas)
    if elevation is None:
        return _mean_phasor(phases, azimuth, spread)
    # sin(a) cos(e) is the mean of sin(a + e) and sin(a - e). With equal spreads those two angles
    # are independent, so the double integral is a product.
    angles = torch.stack([azimuth + elevation, azimuth - elevation])
    return _mean_phasor(phases / 2, angles, math.sqrt(2) * spread).prod(0)


def toeplitz(column: Tensor) -> Tensor:
    """`[..., N, N]`: the Hermitian Toeplitz matrices with these first columns."""
    diagonals = torch.cat([column[..., 1:].flip(-1).conj(), column], -1)
    return diagonals.unfold(-1, column.shape[-1], 1).flip(-1).contiguous()


def series_length(antennas: int) -> int:
    """The most terms that `local_scattering` holds for each link."""
    return math.ceil(_last_order(math.pi * (antennas - 1))) + 1


def _last_order(phase: float) -> float:
    """Beyond it, `J_n(phase)` is below rounding."""
    return phase + 12 * phase ** (1 / 3)


def _mean_phasor(phases: np.ndarray, angle: Tensor, spread: float) -> Tensor:
    """The mean of `exp(j phase sin(a))` for a Gaussian a, by the Jacobi-Anger series.

    That is `sum_n J_n(phase) exp(j n a)`, and the mean of each term is known.
    """
    last = _last_order(phases[-1])
    if spread * last > 9:
        last = 9 / spread  # beyond it, the Gaussian factor is below rounding
    orders = np.arange(math.ceil(last) + 1.0)
    weights = np.where(orders == 0, 1, 2) * np.exp(-((orders * spread) ** 2) / 2)
    terms = torch.from_numpy(weights[:, None] * scipy.special.jv(orders[:, None], phases))
    turns = angle[..., None] * torch.from_numpy(orders)
    # The orders n and -n add up to a cosine if n is even, and to j times a sine if it is odd.
    return torch.complex(turns[..., ::2].cos() @ terms[::2], turns[..., 1::2].sin() @ terms[1::2])
