"""From what a caller passes to checked tensors."""

import math
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from robustbf.errors import InputError

Array = TypeVar("Array", Tensor, np.ndarray)


def as_tensor(name: str, value: Any, dtype: torch.dtype, device: Any = None) -> Tensor:
    """`value` as a finite tensor of `dtype`. A tensor keeps its autograd graph."""
    tensor = converted(name, value, dtype, device)
    distinct = unrepeated(tensor)
    require(name, distinct, distinct.isfinite(), "finite (no NaN or Inf)")
    return tensor


def unrepeated(array: Array, whole: int = 0) -> Array:
    """A view with length 1 along each broadcast axis, except for the last `whole` axes."""
    steps: Any = array.stride() if isinstance(array, Tensor) else array.strides
    index: Any = *(slice(None if step else 1) for step in steps[: len(steps) - whole]), ...
    return array[index]


def converted(name: str, value: Any, dtype: torch.dtype, device: Any = None) -> Tensor:
    """`as_tensor` without the check for NaN and Inf."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} must be an array of numbers ({error})") from error
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must be numeric, found {value!r:.60}")
        # The copy also mends negative strides and a foreign byte order, which torch refuses.
        wide = np.complex128 if array.dtype.kind == "c" else np.float64
        value = torch.from_numpy(np.array(array, dtype=wide, order="C"))
    if value.is_complex() and not dtype.is_complex:
        raise InputError(f"{name} must be real, found complex values")
    # Two steps: one that both moves and casts is reported to write nothing from Apple's MPS.
    tensor: Tensor = value.to(device=device).to(dtype=dtype).resolve_conj()
    return tensor


def require(name: str, values: Tensor, good: Tensor, expected: str) -> None:
    """Refuse `values` unless all are `good`, naming the first that is not."""
    if not good.all():
        first = int((~good).flatten().to(torch.uint8).argmax())
        index = [int(i) for i in np.unravel_index(first, good.shape)]
        where = f" at index {index}" if index else ""
        raise InputError(f"{name} must be {expected}, found {values[tuple(index)].item()}{where}")


def parameter(name: str, value: Any, h: Tensor, axes: str, *, positive: bool) -> Tensor:
    """A real argument with the `axes` of `h` that these letters name."""
    tensor = as_tensor(name, value, torch.float64, h.device).clone()
    if positive:
        require(name, tensor, tensor > 0, "positive")
    else:
        require(name, tensor, tensor >= 0, "zero or positive")
    sizes = dict(zip("BMKN", (*h.shape[:3], h.shape[-1]), strict=True))
    return broadcast(name, tensor, axes, [sizes[axis] for axis in axes])


def rate_of_sinr_db(min_sinr_db: Any, h: Tensor) -> Tensor:
    """`[B, M, K]`: `log2(1 + SINR)` for targets in dB, where -inf stands for no target."""
    db = converted("min_sinr_db", min_sinr_db, torch.float64, h.device).detach()
    require("min_sinr_db", db, db < torch.inf, "a finite number, or -inf for no target")
    nats = torch.logaddexp(db * (math.log(10) / 10), torch.zeros_like(db))
    return broadcast("min_sinr_db", nats / math.log(2), "BMK", list(h.shape[:3]))


def broadcast(name: str, tensor: Tensor, axes: str, shape: list[int]) -> Tensor:
    try:
        return tensor.expand(shape)
    except RuntimeError:
        raise InputError(
            f"{name} must broadcast to [{', '.join(axes)}] = {shape}, "
            f"found shape {list(tensor.shape)}"
        ) from None
