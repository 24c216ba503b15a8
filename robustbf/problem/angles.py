"""Directions of a linear array with antennas half a wavelength apart. 0 degrees is broadside."""

from typing import Any

import torch
from torch import Tensor

from robustbf.base.checks import as_tensor, require
from robustbf.base.refusals import check_number


def steering(degrees: Any, antennas: int) -> Tensor:
    """`[..., N]`: the rows `exp(j pi n sin(angle)) / sqrt(N)`. A beam's gain is `|row @ v|^2`."""
    check_number("antennas", antennas, int, 1)
    angles = as_tensor("degrees", degrees, torch.float64)
    require("degrees", angles, angles.abs() <= 90, "from -90 to 90, where 0 is broadside")
    phases = angles.deg2rad().sin()[..., None] * torch.arange(antennas, device=angles.device)
    return (1j * torch.pi * phases).exp() / antennas**0.5


def toward(degrees: Any, antennas: int) -> Tensor:
    """`[..., N, N]`: the q of `floors` or `limits` for the gain toward each angle.

    Example:
        >>> q = toward([-18, 18], 4)
        >>> round(q[0].trace().real.item(), 9)  # all power toward one angle is the largest gain
        1.0
    """
    rows = steering(degrees, antennas)
    return rows.conj()[..., :, None] * rows[..., None, :]


def floors_toward(degrees: Any, levels: Any, antennas: int, sites: int) -> tuple[Tensor, Tensor]:
    """`floors` for T angles, where each of a BS's `sites` is an array with T floors of its own."""
    q, own = toward(degrees, antennas // sites), torch.eye(sites)
    q = torch.einsum("sa,sb,tij->staibj", own.to(q), own.to(q), q).reshape(-1, antennas, antennas)
    return q, torch.as_tensor(levels).repeat(sites)
