"""The links of a scaled problem lie by BS: `[B, M, U, ...]`, for user u = m K + k of U = M K."""

from torch import Tensor


def by_bs(links: Tensor) -> Tensor:
    """`[B, M, K, M, ...]` to `[B, M, U, ...]`, with the BS first."""
    return links.flatten(1, 2).transpose(1, 2).contiguous()


def own_links(links: Tensor) -> Tensor:
    """`[B, M, U, ...]` to `[B, M, K, ...]`: a view of the link from each user's own BS."""
    return links.unflatten(2, (links.shape[1], -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)


def add_blocks(matrix: Tensor, blocks: Tensor) -> None:
    """Add the `blocks [..., L, n, n]` to the diagonal of a contiguous `matrix [..., L n, L n]`."""
    sizes = blocks.shape[-3:-1]
    grid = matrix.view(*matrix.shape[:-2], *sizes, *sizes)
    grid.diagonal(dim1=-4, dim2=-2).add_(blocks.movedim(-3, -1))
