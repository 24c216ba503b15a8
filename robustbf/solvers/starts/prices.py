"""Limits as prices, for the methods that know a budget alone.

With a price for each limit, a BS's budget and limits add up to one: `sum_k v_k^H P v_k <= 1`. For
`x = P^(1/2) v` that is a plain budget, on the channels `h P^(-1/2)`.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.layout import power
from robustbf.kernels.constants import SMALLEST
from robustbf.optimise.power_control import beam_loads
from robustbf.problem import Scaled
from robustbf.problem.constraints.limits import Limits
from robustbf.solvers.starts.linear import rzf

ROUNDS = 6  # one would do for a limit that beams can turn away from, but the limits interact


def priced(problem: Scaled) -> tuple[Scaled, Tensor]:
    """The problem without limits, at prices with which RZF about keeps them, and the way back.

    Its beams map back as `x @ basis`. Its errors are balls that the beams of RZF feel alike.
    """
    limits, radii = problem.limits, problem.mean_square_error().sqrt()
    none = Limits.of(limits.antennas[..., :0], limits.roots[:, :, :0], limits.nulls)
    free = replace(problem.with_balls(radii), limits=none)
    eye = torch.eye(problem.shape[-1], device=radii.device)
    v = rzf(free, None, radii.square())
    # A load falls with the square of its price, and a limit's matrix is as large as its load.
    prices = beam_loads(problem, v).sum(-1).clamp(min=1).reciprocal()
    for _ in range(ROUNDS):
        prices = prices * beam_loads(problem, v).sum(-1).clamp(min=SMALLEST).sqrt()
        prices = prices / prices.sum(-1, keepdim=True)
        matrix = limits.matrix(prices[..., 1:]) + prices[..., :1, None] * eye
        factor = torch.linalg.cholesky_ex(matrix).L
        basis = torch.linalg.solve_triangular(factor, eye.to(factor.dtype), upper=False).conj()
        white = replace(free, h=problem.h @ basis.mT)
        v = rzf(white, None, radii.square() * power(v)[..., None]) @ basis
    return replace(white, eps=radii * power(v).sqrt()[..., None]), basis
