"""From what a caller passes to checked tensors."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from robustbf.base.refusals import InputError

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


def parameter(
    name: str, value: Any, h: Tensor, axes: str, *, positive: bool, access_points: int | None = None
) -> Tensor:
    """A real argument with the `axes` of `h` that these letters name, and then the L if given."""
    tensor = as_tensor(name, value, torch.float64, h.device).clone()
    if positive:
        require(name, tensor, tensor > 0, "positive")
    else:
        require(name, tensor, tensor >= 0, "zero or positive")
    return broadcast(name, tensor, *with_access_points(name, tensor.shape, axes, h, access_points))


def with_access_points(
    name: str, given: Sequence[int], axes: str, h: Tensor, access_points: int | None
) -> tuple[str, list[int]]:
    """The axes and their sizes, with L last. A `given` shape that may lack only L is refused."""
    known = dict(zip("BMKN", (*h.shape[:3], h.shape[-1]), strict=True))
    sizes = [known[axis] for axis in axes]
    if access_points is None:
        return axes, sizes
    fits = all(x in (1, size) for x, size in zip(reversed(given), reversed(sizes), strict=False))
    if fits and len(given) <= len(sizes) and math.prod(given) > 1:
        letters = ", ".join(axes)
        raise InputError(
            f"with access_points, {name} needs an axis for them: [{letters}, L] = "
            f"{[*sizes, access_points]}. Its shape {list(given)} fits [{letters}], which has none. "
            f"Give all {len(sizes) + 1} axes, of length 1 where the values are the same"
        )
    return axes + "L", [*sizes, access_points]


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
