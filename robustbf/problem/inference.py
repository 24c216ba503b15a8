"""Scores and solvers use autograd inside, also where the caller is in `torch.inference_mode()`.

That mode switches autograd off for good, and autograd cannot keep a tensor that was made in it.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _ordinary(item: Any) -> Any:
    """`item` with copies of the tensors that were made in inference mode."""
    if isinstance(item, Tensor):
        return item.clone() if item.is_inference() else item
    if type(item) in (tuple, list):
        return type(item)(map(_ordinary, item))
    if type(item) is dict:
        return {key: _ordinary(x) for key, x in item.items()}
    return item.for_autograd() if hasattr(type(item), "for_autograd") else item


def outside_inference(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorates a function of problems and tensors. Under that mode it runs as under `no_grad`."""

    @functools.wraps(function)
    def call(*given: Any, **named: Any) -> Result:
        graph = torch.is_grad_enabled() and not torch.is_inference_mode_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(graph):
            return function(*_ordinary(given), **{key: _ordinary(x) for key, x in named.items()})

    return call


class _Copying(TorchFunctionMode):
    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        return func(*_ordinary(args), **{key: _ordinary(x) for key, x in (kwargs or {}).items()})


def with_any_tensors(function: Callable[..., Any], arguments: Callable[[], tuple]) -> Any:
    """Call a user's function, which may hold tensors of its own from that mode."""
    try:
        return function(*arguments())
    except RuntimeError as error:
        if "Inference tensors cannot be saved" not in str(error):
            raise
    with _Copying():
        return function(*arguments())
