"""Beams from the relaxation's matrices, where floors may leave those a rank above one.

User k gets `W h^H / sqrt(h W h^H)`, which keeps its signal on the channel h. The rest of all W goes
to the sensing streams, so the gains and all interference stay as they were. What those streams
cannot hold is added to the users' beams at random, and the best of several draws is taken.
"""

import torch
from torch import Tensor

from robustbf.base.batch import repeated
from robustbf.base.layout import into_budget
from robustbf.problem import Scaled
from robustbf.problem.own_code import random_beams

DRAWS = 32  # of Gaussian randomisation
NEGLIGIBLE = 1e-4  # share of the power: less is what an inexact conic solve leaves


def candidates(problem: Scaled, matrices: Tensor, channels: Tensor) -> tuple[Scaled, Tensor]:
    """The problem repeated for each draw, and its beams.

    Args:
        matrices: as in `Answer`, for each realization.
        channels: `[B, M, K, N]`, of each user from its own BS.
    """
    along = (matrices[:, :, :-1] @ channels.conj()[..., None])[..., 0]
    signal = (channels * along).sum(-1, keepdim=True).real
    v = along * torch.where(signal > 0, signal.rsqrt(), 0)
    total = matrices.sum(2)
    values, vectors = torch.linalg.eigh((total - v.mT @ v.conj()).nan_to_num(0, 0, 0))
    rest = (vectors * values.clamp(min=0).sqrt()[..., None, :]).mT.flip(2)
    sensing, left = rest.tensor_split([problem.streams.sensing], 2)
    spare, spent = left.abs().square().sum((1, 2, 3)), total.diagonal(0, -2, -1).real.sum((1, 2))
    left = left * (spare > NEGLIGIBLE * spent).view(-1, 1, 1, 1)
    if not left.any():
        return problem, into_budget(torch.cat([v, sensing], 2))
    present = (problem.weights > 0).view(*v.shape[:3], 1)
    share = present * (left.shape[2] / present.sum(2, keepdim=True).clamp(min=1)).sqrt()
    draws = random_beams((DRAWS, 1, *v.shape[1:3], 1, left.shape[2]), v)[..., 0, :]
    data = (v + share * (draws @ left)).flatten(0, 1)
    beams = torch.cat([data, repeated(sensing, DRAWS)], 2)
    return repeated(problem, DRAWS), into_budget(beams)
