"""Links and beams as a scaled problem lays them out.

Links lie by BS: `[B, M, U, ...]`, for user u = m K + k of U = M K. Beams are `[B, M, K, N]`.
"""

import functools
from typing import Any

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.layer import Layer


def by_bs(links: Tensor) -> Tensor:
    """`[B, M, K, M, ...]` to `[B, M, U, ...]`, with the BS first."""
    return links.flatten(1, 2).transpose(1, 2).contiguous()


def scaled_links(h: Tensor, scale: Tensor) -> Tensor:
    """`[B, M, U R, N]`: the caller's channels, each link times its `scale [B, M, K, M]`."""
    return by_bs(h.reshape(*scale.shape, -1, h.shape[-1]) * scale[..., None, None]).flatten(2, 3)


def own_links(links: Tensor) -> Tensor:
    """`[B, M, U, ...]` to `[B, M, K, ...]`: a view of the link from each user's own BS."""
    return links.unflatten(2, (links.shape[1], -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)


def members(groups: int, each: int, like: Tensor) -> Tensor:
    """`[groups, groups * each]`: 1 where a user is in a cell, or a stream is a user's."""
    return torch.eye(groups, device=like.device).repeat_interleave(each, 1)


def rows_of(h: Tensor, rows: Tensor) -> Tensor:
    """`[B, M, ..., N]`: the `rows [B, ...]` of links `h [B, M, U, N]`."""
    index = rows.flatten(1)[:, None, :, None].expand(*h.shape[:2], -1, h.shape[-1])
    return h.gather(2, index).unflatten(2, rows.shape[1:])


def add_blocks(matrix: Tensor, blocks: Tensor) -> None:
    """Add the `blocks [..., L, n, n]` to the diagonal of a contiguous `matrix [..., L n, L n]`."""
    sizes = blocks.shape[-3:-1]
    grid = matrix.view(*matrix.shape[:-2], *sizes, *sizes)
    grid.diagonal(dim1=-4, dim2=-2).add_(blocks.movedim(-3, -1))


def abs2(x: Tensor) -> Tensor:
    """`|x|^2` of a complex tensor, with a gradient at 0."""
    return (x * x.conj()).real


@functools.lru_cache(maxsize=64)
def _ones(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.ones(size, 1, dtype=dtype, device=device)


def short_sum(x: Tensor) -> Tensor:
    """`[..., 1]`: over a short last axis, where a product is several times as fast as `sum`."""
    return x @ _ones(x.shape[-1], x.dtype, x.device)


class _Gram(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        context.save_for_backward(x)
        return x @ x.mH

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Tensor:
        return (slope + slope.mH) @ context.saved_tensors[0]


def gram(x: Tensor) -> Tensor:
    """`x @ x.mH`. The pass back through it takes one product, where autograd's takes two."""
    return _Gram.apply(x)


def power(v: Tensor) -> Tensor:
    """`[..., M]`: the power that each BS spends on beams `[..., M, K, N]`."""
    return torch.view_as_real(v.resolve_conj()).flatten(-3).square().sum(-1)


def into_budget(v: Tensor, budget: Tensor | float = 1.0) -> Tensor:
    """Project each BS's beams onto its power ball."""
    spent = power(v)
    return v * torch.where(spent > budget, budget / spent, 1.0).sqrt()[..., None, None]


def normalised(x: Tensor, axes: int = 1) -> Tensor:
    """Complex `x` with unit length over its last `axes` axes; zeros stay zeros."""
    length = torch.view_as_real(x.resolve_conj()).flatten(-axes - 1).norm(dim=-1)
    return x * spread(length.reciprocal().nan_to_num(0, 0), x)


def decoded(layer: Layer, users: int, v: Tensor) -> Tensor:
    """`[U]`: each user's stream, among the beams `v` of all BSs, which have K `users` each."""
    cells, own = (torch.arange(size, device=v.device) for size in (v.shape[1], users))
    own = torch.full_like(own, users) if layer == Layer.COMMON else own
    return (cells[:, None] * v.shape[2] + own).flatten()


def uncancelled(users: int, x: Tensor, dim: int) -> Tensor:
    """`x`, whose axis `dim` has the streams of a BS with K `users`, less the common one."""
    return x.index_fill(dim, torch.tensor([users], device=x.device), 0)
