"""Breaking the symmetry between users that nothing tells apart.

Every step of a local method treats two such users alike, so it stays on the saddle between
serving one and serving the other. Repeated users do that, and so do line-of-sight users of one
gain, and mirrored cells.
"""

import torch
from torch import Tensor

from robustbf.base.layout import abs2, own_links
from robustbf.problem import Scaled
from robustbf.problem.oracle import as_streams

ALIKE = 0.01  # relative difference below which the iterations would part two users too slowly


def _alike(figure: Tensor) -> Tensor:
    """`[..., U, U]`."""
    return (figure[..., None] - figure[..., None, :]).abs() <= ALIKE * figure[..., None]


def untied(problem: Scaled, v: Tensor) -> Tensor:
    """`v [..., B, M, K, N]`, where users that are just alike keep 1, 1/2, ... of their power."""
    if problem.streams.decodings > 1 or problem.streams.sensing:  # their starts have done it
        return v
    problem = as_streams(problem)
    tied = _alike(abs2(own_links(problem.h)).sum(-1).flatten(1)).tril(-1)
    if not tied.any():
        return v
    spent, heard = abs2(v).sum(-1).flatten(-2), abs2(problem.h @ v.mT).transpose(-3, -2).flatten(-2)
    signal = heard.diagonal(dim1=-2, dim2=-1).clone()
    heard.diagonal(dim1=-2, dim2=-1).fill_(1)  # the noise
    figures = torch.stack([spent, signal / heard.sum(-1), problem.weights.expand_as(spent)])
    tied = tied & _alike(figures).all(0) & (spent > 0)[..., None]
    place = 1 + tied.sum(-1, dtype=torch.float64)
    return v * place.rsqrt().view(*v.shape[:-1], 1)
