"""Searches along a line, which seldom wait for the device. Two try many points at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from robustbf.base.layout import short_sum

SECTIONS = 16
PACE = 4  # steps between tests for the end
MOST_STEPS = 200  # end a search for a root that has overflowed; a few are usual


def all_done(step: int, running: Tensor) -> bool:
    """Whether none is `running`. That waits for the device, so only every few steps ask."""
    return step % PACE == PACE - 1 and not running.any()


def _grid(like: Tensor) -> Tensor:
    places = torch.arange(1, SECTIONS, dtype=like.dtype, device=like.device)
    return places.view(-1, *[1] * like.dim())


def last_true(holds: Callable[[Tensor], Tensor], low: Tensor, high: Tensor, rounds: int) -> Tensor:
    """Where `holds`, true at `low`, turns false. It gets points along a new first axis.

    Each round divides the bracket of the logarithm by `SECTIONS`.
    """
    grid, width = _grid(low), (high / low).log()
    for _ in range(rounds):
        width = width / SECTIONS
        points = torch.cat([low[None], low * (grid * width).exp()])
        low = points.gather(0, holds(points[1:]).cumprod(0).sum(0, keepdim=True))[0]
    return low


def peak(value: Callable[[Tensor], Tensor], low: Tensor, high: Tensor, rounds: int) -> Tensor:
    """Likewise, the best point of a function with one peak. It may be -inf beyond."""
    grid, width, best = _grid(low), (high / low).log(), low
    for _ in range(rounds):
        width = width / SECTIONS
        points = low * (grid * width).exp()
        best = points.gather(0, value(points).argmax(0, keepdim=True))[0]
        low, width = best / width.exp(), 2 * width
    return best


def secular_root(
    mass: Tensor, poles: Tensor, x: Tensor, radius: Tensor | float, tolerance: Tensor | float
) -> Tensor:
    """Raise `x [..., 1]` until `sum mass / (poles + x)^2`, over the last axis, is `radius^2`.

    Newton's method on one over the root of that sum rises monotonically from the left.
    """
    for step in range(MOST_STEPS):
        distance = poles + x
        terms = mass / (distance * distance)
        total = short_sum(terms)
        excess = total.sqrt() / radius - 1
        x = x.fmax(x.addcdiv(excess * total, short_sum(terms / distance)))
        if step % PACE == PACE - 1 and not (excess > tolerance).any():
            break
    return x
