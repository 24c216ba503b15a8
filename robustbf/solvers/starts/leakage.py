"""Beams for random errors, which carry signal to a beam's own user and interference to the others.

Each has the best ratio of its mean signal to its mean leakage and the noise. Unlike zero forcing,
it also spares the directions of other users' errors, and it needs no estimate but 0.
"""

import numpy as np
import torch
from torch import Tensor

from robustbf.base.layout import add_blocks, normalised, own_links
from robustbf.base.linear import inverted
from robustbf.optimise.wmmse.priced import priced_matrix
from robustbf.problem import Scaled

STEPS = 6  # of the power method. Where it is slower, the best directions are nearly as good
NUDGE = 1e-3  # of an error's length, in a fixed direction: where an estimate of 0 begins


def leakage_beams(problem: Scaled, served: Tensor, amplitudes: Tensor | None = None) -> Tensor:
    """For the users `served [B, U]`, with these `amplitudes [B, M, K]` or with equal powers."""
    (batch, cells, users, antennas), covariance = problem.shape, problem.covariance_blocks()
    if amplitudes is None:
        shares = served.view(batch, cells, users).double()
        amplitudes = (shares / shares.sum(-1, keepdim=True).clamp(min=1)).sqrt()
    prices = problem.eps.new_zeros(batch, cells, 1 + problem.limits.count)
    prices[..., 0] = 1
    matrix = priced_matrix(problem, amplitudes.square().flatten(1), prices, covariance)
    h, errors = own_links(problem.h), own_links(covariance)
    own = (h.conj()[..., None] * h[..., None, :]).contiguous()  # the mean of each user's h^H h
    add_blocks(own, errors)
    usable = problem.streams.confined(amplitudes.new_ones(problem.shape)) > 0
    others = matrix[:, :, None] - amplitudes[..., None, None].square() * own
    eye = torch.eye(antennas, device=h.device)
    inverse = inverted(others.where(usable[..., None] & usable[..., None, :], eye))
    anywhere = torch.from_numpy(np.exp(2j * np.pi * np.random.default_rng(0).random(antennas)))
    pull = h.conj() + NUDGE * own_links(problem.eps)[..., None] * anywhere.to(h.device)
    for _ in range(STEPS):
        v = normalised((inverse @ (pull * usable)[..., None])[..., 0])
        pull = (own @ v[..., None])[..., 0]
    return problem.limits.toward(v * amplitudes[..., None])
