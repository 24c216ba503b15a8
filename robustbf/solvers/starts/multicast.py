"""One beam for all users of a cell. Its weakest user counts, which leaves many local optima."""

import numpy as np
import torch
from torch import Tensor

from robustbf.base.layout import abs2, members, normalised, own_links
from robustbf.problem import Scaled
from robustbf.problem.streams.splitting import Splitting

TRIES = 8  # sets of phases at the users, which is what tells the optima apart
ROUNDS = 12  # enough to rank them
ERROR_WEIGHT = 10  # of a user's errors over its gain, beside the power, so long axes are shunned


def filters(problem: Scaled, streams: Splitting) -> Tensor:
    """`[B, M, K, N]`: a beam for each user that spares other cells, and meets little error."""
    present, cells = streams.present, problem.shape[1]
    own = members(cells, present.shape[2], present)
    own, other = (x * present.flatten(1)[:, None] for x in (own, 1 - own))
    matrix = problem.h.mH @ (problem.h * other[..., None])
    errors = problem.eps.square()
    relative = (errors / abs2(problem.h).sum(-1)).nan_to_num(0, 0).clamp(max=ERROR_WEIGHT)
    problem.bounded.add_leak(matrix, other * errors + own * ERROR_WEIGHT * relative)
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    diagonal += 1 + 1e-12 * diagonal.real.amax(-1, keepdim=True)
    inverse = streams.common.inverse(matrix)[:, :, 0].mT
    return (own_links(problem.h).conj() * present[..., None]) @ inverse


def multicast(problem: Scaled, directions: Tensor, noise: Tensor) -> Tensor:
    """`[B, M, 1, N]`, of length 1: a sum of `filters`, for users who hear `noise [B, M, K]`."""
    channels, absent = own_links(problem.h).mT, ~directions.any(-1)[:, :, None]

    def levels(gains: Tensor) -> Tensor:
        return (abs2(gains) / noise[:, :, None]).clamp(min=1e-300).masked_fill(absent, torch.inf)

    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((TRIES, noise.shape[2])))
    beams = normalised(torch.from_numpy(phases).to(noise.device) @ normalised(directions))
    for _ in range(ROUNDS):  # up the slope of the harmonic mean of the SINRs
        gains = beams @ channels
        level = levels(gains)
        weights = (level.amin(-1, keepdim=True) / level / gains.conj()).nan_to_num(0, 0, 0)
        beams = normalised(beams + normalised(weights @ directions) / 2)
    best = levels(beams @ channels).amin(-1).argmax(-1)
    return beams.take_along_dim(best[..., None, None], 2)
