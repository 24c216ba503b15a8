"""Slices of a batch on threads of their own, for steps that are mostly torch's operations.

Torch would share each operation among its threads and wait for all of them. Here a thread takes a
whole slice through many operations, and nobody waits for a thread that has not begun.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, zipped
from robustbf.base.cores import is_serial, on_one_thread, usable_threads
from robustbf.kernels import threads
from robustbf.optimise.method import State
from robustbf.problem import Scaled

LEAST_ENTRIES = 2**16  # of a slice's largest array: with fewer, threads wait for Python's lock

AnyState = TypeVar("AnyState", bound=State)


def _slice(rows: slice, x: Tensor) -> Tensor:
    """As a plain view, one slice's writes would look to autograd like writes to the others."""
    return x[rows].data


def _whole(parts: list[Tensor]) -> Tensor:
    """The slices as one tensor. If they still lie side by side in memory, it is no copy."""
    first, stores = parts[0], {x.untyped_storage().data_ptr() for x in parts}
    adjoining = all(x.data_ptr() + x.nbytes == y.data_ptr() for x, y in pairwise(parts))
    if len(stores) == 1 and adjoining and all(x.is_contiguous() for x in parts):
        shape = sum(map(len, parts)), *first.shape[1:]
        return first.view(-1).as_strided((math.prod(shape),), (1,)).view(shape)
    return torch.cat(parts)


def in_slices(
    advance: Callable[[Scaled, AnyState], None], problem: Scaled, state: AnyState, entries: int
) -> None:
    """`advance(problem, state)`, where the largest array has so many `entries`."""
    batch = len(state.v)
    count = min(batch, entries // LEAST_ENTRIES) if is_serial() and state.v.is_cpu else 1
    if count < 2 or (count := min(count, usable_threads())) < 2:
        advance(problem, state)
        return
    rows = [slice(batch * x // count, batch * (x + 1) // count) for x in range(count)]
    parts = [map_tensors(partial(_slice, own), (problem, state)) for own in rows]
    waiting = iter(parts)

    def work() -> None:
        with torch.no_grad():
            for part in waiting:
                advance(*part)

    threads.share(partial(on_one_thread, work), count)
    vars(state).update(vars(zipped(_whole, [x for _, x in parts])))
