"""Batched inverses and linear systems, which raise no error where a matrix is singular.

Once `torch.set_num_threads` has been called, MKL's LU of a batch of large matrices returns wrong
pivots or hangs: its threads meet torch's. One matrix at a time is sound, and as fast at that size.
"""

import torch
from torch import Tensor

LARGE = 128  # rows. The fault is seen from 150


def _one_by_one(matrix: Tensor) -> bool:
    return matrix.shape[-1] >= LARGE and matrix.dim() > 2 and len(matrix) > 0 and matrix.is_cpu


def inverted(matrix: Tensor) -> Tensor:
    if _one_by_one(matrix):
        return torch.stack([inverted(x) for x in matrix])
    return torch.linalg.inv_ex(matrix).inverse


def solved(matrix: Tensor, columns: Tensor) -> Tensor:
    """`matrix^-1 @ columns`. Both have the same leading axes."""
    if _one_by_one(matrix):
        return torch.stack([solved(*pair) for pair in zip(matrix, columns, strict=True)])
    return torch.linalg.solve_ex(matrix, columns).result
