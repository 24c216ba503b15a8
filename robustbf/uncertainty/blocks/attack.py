"""The worst errors that can be found when each block of antennas has errors of its own.

They give the upper side of the score. The guarantee says where to look: its slope in A is a matrix
W, and if W is `w w^H`, the worst error of block l lies along `X_l w`. So vectors w are drawn with
about the covariance W, and their errors are improved by the Frank-Wolfe method.
"""

import numpy as np
import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.uncertainty.blocks.bound import Decodings

LENGTHS = 4.0 ** -torch.arange(6)  # of a step, as shares of the way to the edge of the balls


def _against(link: Decodings, w: Tensor) -> Tensor:
    """`[B, U, C, L n]`: the errors that lower the real part of `gains @ w` most."""
    along = w @ link.x.mT
    size = link.by_block(abs2(along))
    return -along.conj() * link.by_antenna(link.eps[:, :, None] * size.rsqrt().where(size > 0, 0))


def _parts(link: Decodings, gains: Tensor) -> tuple[Tensor, Tensor]:
    received, own = abs2(gains), link.own[:, None]
    return (received * own).sum(-1), 1 + (received * (1 - own)).sum(-1)


def attack(link: Decodings, tau: Tensor, nu: Tensor, starts: int, steps: int) -> Tensor:
    """`[B, U, L n]`: the points e of the balls, for the best `tau` at the barrier's weight `nu`."""
    point, own, g = link.at(tau), link.own[:, None], link.g[:, :, None]
    parts = np.random.default_rng(0).standard_normal((own.shape[-1], starts, 2))
    draws = torch.view_as_complex(torch.from_numpy(parts)).to(g.device) * (1 - own.mT)
    spread = torch.linalg.solve_triangular(point.factor.mH, draws, upper=True).mT
    # One more inverse turns the draws toward the weakest direction of A, which is all that counts.
    weakest = torch.cholesky_solve(spread.mT, point.factor).mT
    size = (spread.conj() * weakest).real.sum(-1)
    length = (nu[:, None, None] * point.rate.exp()[..., None] / size).sqrt()
    w = point.w[:, :, None] + (length[..., None] * weakest).nan_to_num(0, 0, 0)
    w = torch.where((point.rate > 0)[..., None, None], w, own)
    heard = (g * w).sum(-1, keepdim=True)
    e = _against(link, w * heard.sgn().conj())
    moved = ((e @ link.x) * w).sum(-1, keepdim=True).abs()
    e = e * (heard.abs() / moved).nan_to_num(0).clamp(max=1)  # no further than cancels it
    gains, lengths = g + e @ link.x, LENGTHS.to(tau)
    for _ in range(steps):
        signal, noise = _parts(link, gains)
        edge = _against(link, gains.conj() * (own - (signal / noise)[..., None] * (1 - own)))
        way = g + edge @ link.x - gains
        trials = torch.div(*_parts(link, gains + lengths.view(-1, 1, 1, 1, 1) * way))
        lowest, best = trials.min(0)
        share = (lengths[best] * (lowest < signal / noise))[..., None]
        e, gains = e + share * (edge - e), gains + share * way
        if not share.any():
            break
    best = torch.div(*_parts(link, gains)).nan_to_num(torch.inf).argmin(-1)
    return e.take_along_dim(best[..., None, None], 2)[:, :, 0]
