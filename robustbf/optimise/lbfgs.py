"""L-BFGS on a flat point `[B, D]`, in plain torch. Each realization has pairs of its own."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.kernels.constants import ARMIJO, AVERAGING, FIRST_STEP, LEAST_BACKTRACK, SMALLEST

Metric = Callable[[Tensor], Tensor]  # a first guess of the inverse Hessian, times a vector


def dot(x: Tensor, y: Tensor) -> Tensor:
    return (x[:, None] @ y[:, None].mT)[:, 0, 0]  # BLAS is much slower if y is a column


@dataclass
class Memory:
    """A ring of H pairs: a step s, and the fall y of the gradient along it. Unused rows are 0."""

    steps: Tensor  # [B, H, D]
    changes: Tensor  # [B, H, D]
    inverse_curvature: Tensor  # [B, H]: 1 / (s . y)
    scale: Tensor  # [B]: s . y / y . metric y of the newest pair
    pairs: Tensor  # [B]: how many have been added
    calls: int = 0  # of `add`. No row beyond that many is in use

    @classmethod
    def empty(cls, x: Tensor, size: int, scale: Tensor) -> "Memory":
        steps, changes = (x.new_zeros(len(x), size, x.shape[1]) for _ in range(2))
        return cls(steps, changes, x.new_zeros(len(x), size), scale, x.new_zeros(len(x)).long())

    def add(
        self, step: Tensor, change: Tensor, metric: Metric, where: Tensor | None = None
    ) -> None:
        """Replace the oldest pair `where`. By default it always goes, since it may have misled, and
        the new one is kept only if its curvature is positive.
        """
        product = dot(step, change)
        curved = product > SMALLEST if where is None else where
        slot = torch.arange(len(step), device=step.device), self.pairs % self.steps.shape[1]
        pair = (self.steps, step), (self.changes, change), (self.inverse_curvature, 1 / product)
        for ring, new in pair:
            ring[slot] = choose(curved, new, 0.0 if where is None else ring[slot])
        self.scale = torch.where(curved, product / dot(change, metric(change)), self.scale)
        self.pairs, self.calls = self.pairs + (1 if where is None else where), self.calls + 1

    def direction(self, gradient: Tensor, metric: Metric) -> Tensor:
        """The estimate of the inverse Hessian times `gradient`. The `metric` includes any `scale`.

        This is the two-loop recursion, with each loop as one triangular system in the pairs.
        """
        size = min(self.steps.shape[1], max(1, self.calls))
        s, y = self.steps[:, :size], self.changes[:, :size]
        ages = (self.pairs[:, None] + torch.arange(size, device=s.device)) % size
        oldest_first = torch.eye(size, dtype=s.dtype, device=s.device)[ages]
        products = s @ y.mT
        curvature = products.diagonal(dim1=1, dim2=2)
        curvature += self.inverse_curvature[:, :size] == 0
        ordered = oldest_first @ products @ oldest_first.mT
        inverse = oldest_first.mT @ torch.linalg.solve_triangular(ordered, oldest_first, upper=True)
        shares = gradient[:, None] @ s.mT @ inverse.mT
        rest = metric(gradient[:, None].baddbmm(shares, y, alpha=-1)[:, 0])[:, None]
        return rest.baddbmm((shares * curvature[:, None] - rest @ y.mT) @ inverse, s)[:, 0]


@dataclass
class Search:
    """An iteration is one evaluation: a realization accepts its trial point, or backtracks."""

    x: Tensor
    move: Tensor  # to the trial point
    gradient: Tensor
    value: Tensor  # [B]: at x; -inf until it is known
    gain: Tensor  # [B]: running mean of the gain per step
    ended: Tensor  # [B]
    memory: Memory

    @classmethod
    def at(cls, x: Tensor, length: Tensor, pairs: int, gain: Tensor) -> "Search":
        """The first step is a small share of the `length [B]`."""
        value = torch.full_like(gain, -torch.inf)
        vectors = x, torch.zeros_like(x), torch.zeros_like(x)
        return cls(*vectors, value, gain, value > 0, Memory.empty(x, pairs, length))

    def resume(self, where: Tensor, gain: Tensor) -> None:
        """The function has changed, so evaluate x again."""
        self.value = torch.where(where, -torch.inf, self.value)
        self.gain, self.ended = torch.where(where, gain, self.gain), self.ended & ~where
        self.move = torch.where(where[:, None], 0, self.move)

    def update(self, value: Tensor, gradient: Tensor, metric: Metric, least_gain: Tensor) -> Tensor:
        """Judge the trial point by its `value`, and choose the next. Returns where it was taken."""
        memory, change = self.memory, self.gradient - gradient
        predicted, gained = dot(self.gradient, self.move), value - self.value
        accepted = (gained >= ARMIJO * predicted) & (value + dot(gradient, gradient)).isfinite()
        accepted = accepted & ~self.ended
        stepped = accepted & self.value.isfinite()
        curved = dot(self.move, change) > 1e-10 * self.move.norm(dim=1) * change.norm(dim=1)
        memory.add(self.move, change, metric, stepped & curved)
        self.x = choose(accepted, self.x + self.move, self.x)
        self.value = torch.where(accepted, value, self.value)
        self.gradient = choose(accepted, gradient, self.gradient)
        self.gain = torch.where(stepped, self.gain.lerp(gained, AVERAGING), self.gain)

        def scaled(x: Tensor) -> Tensor:
            x = metric(x)
            first = FIRST_STEP / x.norm(dim=-1).clamp(min=1e-300)
            return x * (memory.scale * torch.where(memory.pairs > 0, 1, first))[:, None]

        # After a refusal, go to the top of the parabola through what is known.
        shrink = (0.5 * predicted / (predicted - gained)).nan_to_num(0).clamp(LEAST_BACKTRACK, 0.5)
        onward = memory.direction(self.gradient, scaled)
        self.move = choose(accepted, onward, self.move * shrink[:, None])
        self.ended = self.ended | (self.gain < least_gain) | ~(dot(self.move, self.move) > 1e-28)
        return accepted
