"""Small tools for tensors that lead with a batch axis."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

Tree = TypeVar("Tree")

FEW_ENTRIES = 2**14  # of the channels: up to here, an operation on a batch is mostly fixed cost


def map_tensors(function: Callable[[Tensor], Tensor], tree: Tree) -> Tree:
    """A copy of nested dataclasses and containers with `function` applied to every tensor."""
    result: Any = tree
    if isinstance(tree, Tensor):
        result = function(tree)
    elif isinstance(tree, list | tuple):
        result = type(tree)(map_tensors(function, item) for item in tree)
    elif isinstance(tree, dict):
        result = {key: map_tensors(function, item) for key, item in tree.items()}
    elif hasattr(tree, "__dataclass_fields__"):  # `is_dataclass` and `copy` take a tenth of a solve
        result = object.__new__(type(tree))
        vars(result).update({k: map_tensors(function, x) for k, x in vars(tree).items()})
    return result


def take(tree: Tree, rows: Tensor) -> Tree:
    """The realizations `rows` of every tensor in `tree`."""
    return map_tensors(lambda x: x.index_select(0, rows), tree)


def repeated(tree: Tree, count: int) -> Tree:
    """The whole batch `count` times, one after the other."""
    return map_tensors(lambda x: torch.cat([x] * count), tree)


def joined(trees: list[Tree]) -> Tree:
    """Like trees as one batch, one after the other."""
    return zipped(torch.cat, trees)


def merge(mask: Tensor, new: Tree, old: Tree) -> Tree:
    """`choose` for every tensor of two like trees."""
    return zipped(lambda pair: choose(mask, *pair), [new, old])


def stack(trees: list[Tree]) -> Tree:
    """Like trees, with their tensors stacked along a new axis after the batch."""
    return zipped(lambda tensors: torch.stack(tensors, 1), trees)


def zipped(function: Callable[[list[Tensor]], Tensor], trees: list[Any]) -> Any:
    """One tree, whose every tensor is the `function` of those that the `trees` have there."""
    result = last = trees[-1]
    if isinstance(last, Tensor):
        result = function(trees)
    elif isinstance(last, list):
        result = [zipped(function, [*items]) for items in zip(*trees, strict=True)]
    elif hasattr(last, "__dataclass_fields__"):
        result = object.__new__(type(last))
        vars(result).update({k: zipped(function, [vars(x)[k] for x in trees]) for k in vars(last)})
    return result


def write(tree: Any, index: Any, part: Any) -> None:
    """`tree[index] = part`, for every tensor that both dataclasses hold."""
    if isinstance(tree, Tensor) and isinstance(part, Tensor):
        if part.untyped_storage().data_ptr() != tree.untyped_storage().data_ptr():  # not a view
            tree[index] = part
    elif isinstance(tree, list):
        for item, new in zip(tree, part, strict=True):
            write(item, index, new)
    elif is_dataclass(tree) and is_dataclass(part):
        for name, item in vars(tree).items():
            write(item, index, getattr(part, name))


def written(tree: Tree, index: Any, part: Any) -> Tree:
    """A copy of the `tree`, after that `write`."""
    write(copy := map_tensors(Tensor.clone, tree), index, part)
    return copy


def spread(x: Tensor, like: Tensor) -> Tensor:
    """`x` with trailing axes added, so that it broadcasts against `like` from the left."""
    return x.reshape(*x.shape, *[1] * more) if (more := like.dim() - x.dim()) > 0 else x


def choose(mask: Tensor, new: Tensor, old: Tensor | float) -> Tensor:
    """`torch.where` with a mask over the leading axes."""
    return torch.where(spread(mask, new), new, old)


def rank(x: Tensor) -> Tensor:
    """The place of each entry along the last axis, from 0 for the least."""
    return x.argsort(dim=-1, stable=True).argsort(-1)
