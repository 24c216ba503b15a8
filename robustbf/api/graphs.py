"""Scores of a problem whose own arrays have an autograd graph.

A caller may want the gradient in `h`, or may have a graph there by chance, as when a network
estimated the channels, and want only the gradient in the beams. The second caller uses one problem
for many calls of `backward`, and takes the scores of fixed beams to NumPy. `Score` serves both.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from robustbf.problem import Problem

HINT = (
    "robustbf: the problem's arrays have an autograd graph. If only the gradient in the beams is "
    "wanted, score on problem.detach(). For the gradient in h, build the Problem anew in each step."
)
BACKWARD = Tensor.backward, torch.autograd.backward, torch.autograd.grad
AS_PLAIN = Tensor.__format__, Tensor.__repr__, Tensor.__reduce_ex__


class Score(Tensor):
    """A tensor that converts to NumPy, and whose `backward` leaves the graph in place.

    What is computed from it is a `Score` too, as long as it has a graph.
    """

    @classmethod
    def __torch_function__(
        cls, function: Callable, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        if function in (Tensor.numpy, Tensor.__array__):
            return function(args[0].detach(), *args[1:], **kwargs or {})
        if function in AS_PLAIN:
            return function(args[0].as_subclass(Tensor), *args[1:], **kwargs or {})
        if function not in BACKWARD:
            return _plain_without_graph(super().__torch_function__(function, types, args, kwargs))
        if (kwargs or {}).get("retain_graph") is None:
            kwargs = (kwargs or {}) | {"retain_graph": True}
        try:
            return _plain_without_graph(super().__torch_function__(function, types, args, kwargs))
        except RuntimeError as error:
            if "a second time" in str(error) or "inplace operation" in str(error):
                error.add_note(HINT)
            raise


def _plain_without_graph(result: Any) -> Any:
    if isinstance(result, tuple | list):
        return type(result)([_plain_without_graph(item) for item in result])
    if isinstance(result, Score) and not result.requires_grad:
        return result.as_subclass(Tensor)
    return result


def as_score(value: Tensor, problem: Problem) -> Tensor:
    return value.as_subclass(Score) if value.requires_grad and problem.requires_grad else value
