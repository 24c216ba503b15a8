"""Local MMSE precoding, the distributed baseline of cell-free networks.

Each access point, or plain BS, takes its beams and their powers from its own estimates alone.
"""

import torch
from torch import Tensor

from robustbf.base.layout import add_blocks, normalised, own_links
from robustbf.base.linear import solved
from robustbf.kernels.constants import LEAST_NOISE
from robustbf.optimise.method import EVERYTHING, Method, Settings, State
from robustbf.problem import Scaled
from robustbf.uncertainty import Errors, Random


def local_mmse(problem: Scaled) -> Tensor:
    """At each site, `v_k ~ (sum_u (h_u^H h_u + C_u) + I / p)^-1 h_k^H` over the users of all cells.

    p is the site's budget over the number of users that it serves. These share the budget in
    proportion to the lengths of their estimates there.
    """
    (batch, cells, _, antennas), present = problem.shape, problem.weights > 0
    sites = max(1, problem.access_points)
    budgets = 1 / problem.limits.groups if problem.access_points else problem.eps.new_ones(())
    own = problem.streams.confined(own_links(problem.h).conj() * present.view(batch, cells, -1, 1))
    own = own.unflatten(-1, (sites, -1))
    lengths = torch.linalg.vector_norm(own, dim=-1)  # [B, M, K, L]

    covariance = (problem.covariance_blocks() * present[:, None, :, None, None, None]).sum(2)
    matrix = problem.h.mH @ (problem.h * present[:, None, :, None])
    random = isinstance(problem.errors, Random)  # else as in `wmmse_aware`
    add_blocks(matrix, covariance if random else covariance * sites / antennas)
    grid = matrix.unflatten(2, (sites, -1)).unflatten(-1, (sites, -1))
    local = grid.diagonal(dim1=2, dim2=4).movedim(-1, 2).contiguous()  # [B, M, L, n, n]
    diagonal = local.diagonal(dim1=-2, dim2=-1)
    ridge = (lengths > 0).sum(2).clamp(min=1) / budgets
    diagonal += ridge[..., None] + LEAST_NOISE * diagonal.real.sum(-1, keepdim=True)
    directions = solved(local, own.movedim(2, -1)).movedim(-1, 2)
    shares = lengths / (lengths.sum(2) / budgets).clamp(min=1e-300)[:, :, None]
    return (normalised(directions.contiguous()) * shares.sqrt()[..., None]).flatten(-2)


class LocalMMSE(Method[Settings, State]):
    settings_type = Settings
    supports, needs = EVERYTHING - {"receive_antennas"}, Errors  # scaled into limits, and scored
    keeps_best = False  # it has one iterate

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        state = State(local_mmse(problem))
        state.finish(torch.ones_like(state.stop, dtype=torch.bool))
        return state
