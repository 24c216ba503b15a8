"""Tensors that `torch.save` wrote, alone or in dicts and lists."""

import pickle
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.tree import Claim, Group, Node, Numbers, Unread


def _read(tensor: torch.Tensor) -> NDArray:
    wide = torch.complex128 if tensor.is_complex() else torch.float64
    return tensor.detach().to_dense().to(wide).resolve_conj().resolve_neg().numpy()


def _node(item: Any) -> Node:
    if isinstance(item, torch.Tensor):
        return Numbers(tuple(item.shape), partial(_read, item))
    if isinstance(item, list | tuple) and all(isinstance(x, int | float | complex) for x in item):
        return Unread("a list of numbers; save it as a tensor", Claim.NONE)
    if isinstance(item, dict | list | tuple):
        parts = item.items() if isinstance(item, dict) else enumerate(item)
        return Group({str(key): partial(_node, part) for key, part in parts})
    return Unread(type(item).__name__, Claim.NONE)


def contents(path: Path, stack: ExitStack, max_entries: int) -> Group:
    try:
        content = torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds something other than tensors, and pickles are never loaded. "
            "Save a tensor, or a dict of tensors"
        ) from None
    node = _node(content)
    return node if isinstance(node, Group) else Group.of({"": node})
