"""L-BFGS on beams, in plain torch. Each realization has its own pairs and its own line search."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.base.layout import power
from robustbf.kernels.constants import ARMIJO, AVERAGING, FIRST_STEP, LEAST_BACKTRACK

LEAST_SLACK = 0.1  # a slack of exactly 0 has no gradient, and full power is not always best


def dot(x: Tensor, y: Tensor) -> Tensor:
    return (x * y).sum(-1)


def in_metric(v: Tensor, metric: Tensor) -> Tensor:
    """Each row of `v [B, M, K, N]` times its matrix of `metric [B, M, K or 1, N, N]`."""
    return (v.unflatten(2, (metric.shape[2], -1)) @ metric).flatten(2, 3)


@dataclass
class Memory:
    """A ring of H pairs: a step s, and the fall y of the gradient along it. Unused rows are 0."""

    steps: Tensor  # [B, H, D]
    changes: Tensor  # [B, H, D]
    inverse_curvature: Tensor  # [B, H]: 1 / (s . y)
    scale: Tensor  # [B]: s . y / y . metric y of the newest pair; before it, the beams' length
    pairs: Tensor  # [B]: how many have been added
    metric: Tensor  # [B, M, K or 1, 2N, 2N]: each beam's inverse Hessian, which the pairs correct

    def precondition(self, x: Tensor) -> Tensor:
        x = x.view(*self.metric.shape[:2], -1)
        beams = in_metric(x[..., :-1].unflatten(-1, (-1, self.metric.shape[-1])), self.metric)
        return torch.cat([beams.flatten(2), x[..., -1:]], -1).flatten(1)

    def add(self, step: Tensor, change: Tensor, where: Tensor) -> None:
        """Replace the oldest pair, `where` the new one has positive curvature."""
        sy, yy, size = dot(step, change), dot(change, change), self.steps.shape[1]
        where = where & (sy > 1e-10 * (yy * dot(step, step)).sqrt()) & (yy > 0)
        slot = (torch.arange(size, device=sy.device) == self.pairs[:, None] % size) & where[:, None]
        self.steps = torch.where(slot[..., None], step[:, None], self.steps)
        self.changes = torch.where(slot[..., None], change[:, None], self.changes)
        self.inverse_curvature = torch.where(slot, 1 / sy[:, None], self.inverse_curvature)
        self.scale = torch.where(where, sy / dot(change, self.precondition(change)), self.scale)
        self.pairs = self.pairs + where

    def direction(self, gradient: Tensor) -> Tensor:
        """The estimate of the inverse Hessian times `gradient`, by the two-loop recursion."""
        size = self.steps.shape[1]
        newest = (self.pairs[:, None] - 1 - torch.arange(size, device=gradient.device)) % size
        ordered = (
            x.take_along_dim(newest[..., None], 1).unbind(1)
            for x in (self.steps, self.changes, self.inverse_curvature[..., None])
        )
        direction, visited = gradient, []
        for step, change, inverse in zip(*ordered, strict=True):
            share = inverse * (step * direction).sum(-1, keepdim=True)
            direction = direction - share * change
            visited.append((step, change, inverse, share))
        direction = self.precondition(direction)
        first = FIRST_STEP / direction.norm(dim=-1).clamp(min=1e-300)
        direction = direction * (self.scale * torch.where(self.pairs > 0, 1, first))[:, None]
        for step, change, inverse, share in reversed(visited):
            direction = direction + (share - inverse * dot(change, direction)[:, None]) * step
        return direction


@dataclass
class Climb:
    """An iteration is one evaluation: a realization accepts its trial point, or backtracks."""

    v: Tensor  # [B, M, K, N]: the beams of x
    trial: Tensor  # the beams of x + move
    x: Tensor  # [B, M (2KN + 1)]: each BS's beams and a slack; V = beams / |x| keeps the budget
    move: Tensor  # like x
    gradient: Tensor  # like x
    value: Tensor  # [B]: at x; -inf until it is known
    gain: Tensor  # [B]: running mean of the gain per step
    ended: Tensor  # [B]
    memory: Memory

    @classmethod
    def at(cls, v: Tensor, metric: Tensor, pairs: int, gain: Tensor) -> "Climb":
        """`metric` takes the beams' gradient to a step, as in `in_metric`."""
        slack = (1 - power(v)).clamp(min=LEAST_SLACK**2).sqrt()
        x = torch.cat(
            [torch.view_as_real(v.resolve_conj()).flatten(2), slack[..., None]], -1
        ).flatten(1)
        batch, length = x.shape
        memory = Memory(
            steps=x.new_zeros(batch, pairs, length),
            changes=x.new_zeros(batch, pairs, length),
            inverse_curvature=x.new_zeros(batch, pairs),
            scale=power(v).sum(-1).sqrt(),
            pairs=x.new_zeros(batch, dtype=torch.long),
            metric=torch.view_as_real(torch.stack([metric, 1j * metric], 4))
            .flatten(5)
            .flatten(3, 4),
        )
        first, value = beams(x, v.shape), x.new_full((batch,), -torch.inf)
        vectors = x, torch.zeros_like(x), torch.zeros_like(x)
        return cls(first, first.clone(), *vectors, value, gain, value > 0, memory)

    def resume(self, where: Tensor, gain: Tensor) -> None:
        """The function has changed, so evaluate x again."""
        self.value = torch.where(where, -torch.inf, self.value)
        self.gain, self.ended = torch.where(where, gain, self.gain), self.ended & ~where
        self.move = torch.where(where[:, None], 0, self.move)
        self.trial = choose(where, self.v, self.trial)


def beams(x: Tensor, shape: torch.Size) -> Tensor:
    x = x.view(*shape[:2], -1)
    return torch.view_as_complex((x[..., :-1] / x.norm(dim=-1, keepdim=True)).reshape(*shape, 2))


def update(climb: Climb, value: Tensor, by_beams: Tensor, least_gain: Tensor) -> None:
    """Judge the trial point by its `value` and gradient, and choose the next one."""
    x = (climb.x + climb.move).view(*climb.v.shape[:2], -1)
    gradient = torch.view_as_real(by_beams.resolve_conj()).flatten(2)
    gradient, size = torch.nn.functional.pad(gradient, (0, 1)), dot(x, x)[..., None]
    gradient = ((gradient - dot(gradient, x)[..., None] / size * x) / size.sqrt()).flatten(1)

    predicted, gained = dot(climb.gradient, climb.move), value - climb.value
    accepted = (gained >= ARMIJO * predicted) & (value + dot(gradient, gradient)).isfinite()
    accepted = accepted & ~climb.ended
    stepped = accepted & climb.value.isfinite()
    climb.memory.add(climb.move, climb.gradient - gradient, stepped)
    climb.v = choose(accepted, climb.trial, climb.v)
    climb.x = choose(accepted, x.flatten(1), climb.x)
    climb.value = torch.where(accepted, value, climb.value)
    climb.gradient = choose(accepted, gradient, climb.gradient)
    climb.gain = torch.where(stepped, climb.gain.lerp(gained, AVERAGING), climb.gain)
    # After a refusal, go to the top of the parabola through what is known.
    shrink = (0.5 * predicted / (predicted - gained)).nan_to_num(0).clamp(LEAST_BACKTRACK, 0.5)
    climb.move = choose(
        accepted, climb.memory.direction(climb.gradient), climb.move * shrink[:, None]
    )
    climb.ended = climb.ended | (climb.gain < least_gain) | ~(dot(climb.move, climb.move) > 1e-28)
    climb.trial = beams(climb.x + climb.move, climb.v.shape)
