"""How strong a problem's links are. With access points, each has links of its own."""

import torch
from torch import Tensor

from robustbf.problem import Problem


def link_norms(problem: Problem) -> Tensor:
    """Like `eps`, in the norm that it bounds: a vector's length, or a spectral norm."""
    if problem.blocks > 1:
        return problem.h.reshape(*problem.eps.shape, -1).norm(dim=-1)
    norms: Tensor = torch.linalg.norm(problem.h, 2, dim=tuple(range(4, problem.h.dim())))
    return norms.reshape(problem.eps.shape)


def link_snrs_db(problem: Problem) -> Tensor:
    """A vector: each link that is not 0, at the whole power of its BS or access point."""
    norms = link_norms(problem)
    if problem.blocks > 1:
        scale = problem.power.sqrt()[:, None, None] / problem.noise.sqrt()[..., None, None]
    else:
        scale = problem.link_scale().reshape(norms.shape)
    return 20 * (norms * scale)[norms > 0].log10()


def from_own_bs(links: Tensor) -> Tensor:
    """From values like `eps` to `[B, M, K, L]`. L is 1 without access points."""
    return links.reshape(*links.shape[:4], -1).diagonal(dim1=1, dim2=3).movedim(-1, 1)


def strongest(problem: Problem, count: int) -> Tensor:
    """`serving` for the `count` access points of its own BS that each user hears best."""
    ranks = from_own_bs(link_norms(problem)).argsort(descending=True, stable=True).argsort()
    return ranks < count
