"""Each stream as a user with one antenna and a ball of errors: a stand-in for cheap methods."""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.problem import Scaled, own_links
from robustbf.scoring.rates import power


def as_streams(problem: Scaled, v: Tensor | None = None) -> Scaled:
    """A stream listens along one of its user's strongest directions, or by the MMSE filter for `v`.

    A problem that has this form already is returned as it is.
    """
    if problem.shapes.numel():
        return replace(
            problem, eps=problem.mean_square_error().sqrt(), shapes=problem.shapes[:, :0]
        )
    if problem.receive == 1:
        return problem
    h, streams = problem.h.unflatten(2, (-1, problem.receive)), problem.streams
    if v is None:
        filters = torch.linalg.svd(own_links(h).nan_to_num(0, 0, 0), full_matrices=False).U[
            ..., :streams
        ]
        filters = filters.flatten(1, 2)
    else:
        gains = h @ v[:, :, None].mT
        noise = 1 + (problem.eps.square() * power(v)[..., None]).sum(1)[..., None, None]
        total = (gains @ gains.mH).sum(1) + noise * torch.eye(problem.receive, device=h.device)
        own = own_links(h) @ v.unflatten(2, (-1, streams)).mT
        filters = torch.linalg.solve_ex(total, own.flatten(1, 2)).result
        length = torch.linalg.vector_norm(filters, dim=-2, keepdim=True)
        filters = filters * torch.where(length > 0, 1 / length, 0)

    def each(x: Tensor) -> Tensor:
        return x.repeat_interleave(streams, -1)

    return replace(
        problem,
        h=(filters.mH[:, None] @ h).flatten(2, 3),
        eps=each(problem.eps),
        weights=each(problem.weights),
        goal=replace(problem.goal, targets=each(problem.goal.targets) / streams),
        receive=1,
        streams=1,
    )
