"""Errors in an ellipsoid: `e @ error_shape` with `|e| <= eps`."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from robustbf.errors import MAX_ENTRIES, InputError
from robustbf.problem.checks import as_tensor, broadcast, unrepeated


def checked_shape(error_shape: Any, h: Tensor) -> Tensor:
    """`error_shape` as `[B, M, K, M, N, N]`. A shape for many links stays one matrix in memory."""
    antennas = h.shape[-1]
    if h.dim() == 6 and h.shape[4] > 1:
        raise InputError(
            f"error_shape needs users with one receive antenna, and h gives them {h.shape[4]}"
        )
    if not isinstance(error_shape, Tensor | np.ndarray):
        error_shape = as_tensor("error_shape", error_shape, torch.complex128, h.device)
    given = list(error_shape.shape)
    if given[-2:] != [antennas, antennas]:
        raise InputError(f"error_shape must end in [N, N] = {[antennas] * 2}, found shape {given}")
    distinct = unrepeated(error_shape, 2)
    links = math.prod(h.shape[1:4])
    if links == 1 or math.prod(distinct.shape[-5:-2]) < links:
        check_shared_size(links, antennas)
    if getattr(error_shape, "requires_grad", False):  # each link has its own gradient
        distinct = error_shape
    shape = as_tensor("error_shape", distinct, torch.complex128, h.device).expand(given)
    return broadcast("error_shape", shape, "BMKMNN", [*h.shape[:4], antennas, antennas])


def check_shared_size(links: int, antennas: int) -> None:
    """Refuse a shape for `links` links of a realization, if they cannot each have a copy."""
    entries = links * antennas**2
    if entries > MAX_ENTRIES:
        raise InputError(
            f"error_shape takes a matrix of {antennas:,} x {antennas:,} antennas for each of "
            f"{links:,} link(s): {entries / 2**26:,.1f} GiB for one realization, past the limit of "
            f"{MAX_ENTRIES / 2**26:g} GiB. For errors in a ball, leave error_shape out"
        )


def shared(shapes: Tensor) -> Tensor:
    """With length 1 along the axes over which one shape was broadcast."""
    return unrepeated(shapes.detach(), 2)


def longest_axis(shapes: Tensor) -> Tensor:
    """`[B, M, K, M]`: each shape's spectral norm."""
    return torch.linalg.matrix_norm(shared(shapes), 2).expand(shapes.shape[:4])
