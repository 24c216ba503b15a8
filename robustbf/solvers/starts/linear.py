"""Closed-form beams: maximum-ratio transmission and multi-cell zero forcing, plain or regularised.

A user with several antennas gets a stream on each of its strongest directions.
"""

import torch
from torch import Tensor

from robustbf.base.layout import normalised, own_links
from robustbf.kernels.constants import LEAST_NOISE
from robustbf.problem import Scaled
from robustbf.problem.constraints.limits import DEPENDENT
from robustbf.problem.oracle import as_streams
from robustbf.solvers.starts.ties import untied


def _equal_power(directions: Tensor, served: Tensor) -> Tensor:
    """Share each BS's budget equally among its served users."""
    return normalised(normalised(directions) * served.view(*directions.shape[:-1], 1), 2)


def _streams(problem: Scaled, served: Tensor | None) -> tuple[Scaled, Tensor]:
    """`served` is for each user or for each stream. By default it is all that have a weight."""
    problem = as_streams(problem)
    served = problem.weights > 0 if served is None else served
    each = problem.weights.shape[1] // served.shape[1]
    return problem, served.repeat_interleave(each, 1) if each > 1 else served


def mrt(problem: Scaled, served: Tensor | None = None) -> Tensor:
    """`v_k ~ h_k^H`, with equal power for the `served [B, U]`."""
    problem, served = _streams(problem, served)
    return _equal_power(problem.streams.confined(own_links(problem.h).conj()), served)


def rzf(problem: Scaled, served: Tensor | None = None, variance: Tensor | None = None) -> Tensor:
    """`v_k ~ (sum_u h_u^H h_u + r I)^-1 h_k^H` over the `served [B, U]` users of all cells.

    r is the number of users that the BS serves over the SNR. It gains each served user's
    error `variance [B, M, U]`.
    """
    problem, served = _streams(problem, served)
    batch, cells, users, antennas = problem.shape
    h = problem.h * served[:, None, :, None]
    ridge = served.view(batch, cells, users).sum(-1).clamp(min=1).double()
    if variance is not None:
        each = variance.repeat_interleave(served.shape[1] // variance.shape[2], 2)
        ridge = ridge + (each * served[:, None]).sum(-1)
    matrix = h.mH @ h
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    diagonal += torch.maximum(ridge, LEAST_NOISE * antennas * diagonal.real.amax(-1))[..., None]
    return _equal_power(problem.streams.solve(matrix, own_links(h).conj()), served)


def zf(problem: Scaled, served: Tensor | None = None) -> Tensor:
    """`v_k ~` column k of the pseudo-inverse of a BS's channels to the `served [B, U]` users.

    On the estimates, no served user of any cell hears another's beam. Users whose channels are
    linearly dependent cannot be separated, and get the least-squares beams.
    """
    problem, served = _streams(problem, served)
    # Rows of unit length give the same directions, and path loss then cannot look like lost rank.
    h = (problem.h * served[:, None, :, None])[:, :, None]
    if not problem.streams.isotropic:  # each beam has antennas of its own
        h = h * problem.streams.confined(h.new_ones(problem.shape))[:, :, :, None]
    h = normalised(h).nan_to_num(0, 0, 0)

    def own(x: Tensor) -> Tensor:
        """`[B, M, K or 1, U, N]` to `[B, M, K, N]`: each beam's row for its own user."""
        rows = own_links(x.expand(*problem.shape[:3], -1, -1).transpose(2, 3))
        return rows.diagonal(dim1=2, dim2=3).mT

    directions = problem.streams.confined(own(torch.linalg.pinv(h, rtol=DEPENDENT).mT))
    return _equal_power(directions.contiguous(), (own(h) != 0).any(-1).flatten(1))


def linear_starts(problem: Scaled) -> Tensor:
    """`[B, 2, M, K, N]`. WMMSE is sensitive to its start, and neither of these always wins."""
    return untied(problem, torch.stack([mrt(problem), rzf(problem)])).transpose(0, 1)
