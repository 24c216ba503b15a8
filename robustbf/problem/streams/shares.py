"""Each cell's common rate, and the shares of it that are best for the goal.

Targets come first. If the common rate cannot meet them all, it raises the least `rate / target`.
What is left is shared by water-filling where the objective is a power mean of the rates, and
else by projected gradient steps. Any shares give a guarantee; only the best need this care.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from robustbf.base.rounding import MARGIN
from robustbf.kernels.constants import SOFT_MINIMUM, TINY
from robustbf.problem.objectives.base import PowerMean

if TYPE_CHECKING:
    from robustbf.problem.scaled import Scaled

STRIDES = 1 / 16, 1 / 2, 1, 2  # the lengths that a step tries, as multiples of the last one
MOST_STEPS = 100
LEAST_MOVE = 1e-6  # of the fractions. Near a smooth peak, the value then lacks about its square


class Split(NamedTuple):
    """Rates in nats, with the best shares."""

    private: Tensor  # [..., B, M, K]
    common: Tensor  # [..., B, M]
    shares: Tensor  # like private

    @property
    def rates(self) -> Tensor:
        return (self.private + self.shares).flatten(-2)


def least_rate(decoded: Tensor, present: Tensor, mu: Tensor | None = None) -> Tensor:
    """`[..., B, M]`: the common rates. With `mu [B]`, by a power mean of the SINRs."""
    decoded = decoded.unflatten(-1, present.shape[1:])
    least = torch.where(present, decoded, torch.inf).amin(-1).where(present.any(-1), 0)
    if mu is None:
        return least
    softness, count = SOFT_MINIMUM * mu[:, None], present.sum(-1).clamp(min=1).double()
    logs = -decoded.clamp(min=TINY).expm1().log() / softness[..., None]
    mean = -softness * (logs.where(present, -1e300).logsumexp(-1) - count.log())
    return torch.where(least > 0, mean.logaddexp(mean.new_zeros(())), 0 * least)


def best_split(
    problem: Scaled, present: Tensor, private: Tensor, decoded: Tensor, v: Tensor
) -> Split:
    """From the rates `[..., B, U]` of the private and of the common decodings."""
    common, shape = least_rate(decoded, present), present.shape[1:]
    # An absent user need not decode the common stream. If it cannot, it cannot cancel it either.
    private = private.unflatten(-1, shape) * ~(decoded.unflatten(-1, shape) < common[..., None])
    return Split(private, common, best_shares(problem, private, common, v))


def water_filled(rates: Tensor, widths: Tensor, amount: Tensor) -> Tensor:
    """Shares of `amount [..., 1]` that raise the least `rates / widths [..., K]` to one level."""
    wide = widths > 0
    heights = torch.where(wide, rates / torch.where(wide, widths, 1), torch.inf).detach()
    order = heights.argsort(dim=-1, stable=True)
    below = (rates * wide).expand_as(heights).gather(-1, order).cumsum(-1)
    width = widths.expand_as(heights).gather(-1, order).cumsum(-1)
    level = ((amount + below) / torch.where(width > 0, width, 1)).amin(-1, keepdim=True)
    shares = (level * widths - rates).clamp(min=0) * wide
    total = shares.sum(-1, keepdim=True)
    return shares * (amount / torch.where(total > 0, total, 1))  # rounding must add no rate


def _widths(mean: PowerMean, like: Tensor) -> Tensor:
    """Where the rates are in these proportions, more is worth the same to each user."""
    shares = mean.shares.view_as(like)
    units = torch.ones_like(like) if mean.units is None else mean.units.view_as(like)
    if mean.exponent == 1:  # the heaviest users take all
        worth = shares / units
        return ((worth == worth.amax(-1, keepdim=True)) & (worth > 0)).double()
    return units * torch.where(shares > 0, (shares / units) ** (1 / (1 - mean.exponent)), 0)


def best_shares(problem: Scaled, private: Tensor, common: Tensor, v: Tensor) -> Tensor:
    """`[..., B, M, K]`, for `private` rates like them and `common [..., B, M]` rates, in nats."""
    goal, rest, first = problem.goal, common[..., None], torch.zeros_like(private)
    weights = problem.relative_weights().view(private.shape[-3:])
    targets = goal.targets.view_as(weights)
    if goal.has_targets:
        lacking = (targets * (1 + 2 * MARGIN) - private).clamp(min=0).sum(-1, keepdim=True)
        first = water_filled(private, targets, rest.minimum(lacking))
        private, rest = private + first, (rest - lacking).clamp(min=0)
    mean = goal.objective.mean_of_rates(weights.flatten(1))
    if mean is not None:
        widths = _widths(mean, weights)
        widths = widths.where(widths.any(-1, keepdim=True), weights)  # the rates may not count
        return first + water_filled(private, widths, rest)

    def value(fractions: Tensor) -> Tensor:
        rates = (private.detach() + fractions * rest.detach()).flatten(-2)
        return goal.objective.sign * problem.value(rates, v.detach())

    present, whole = weights > 0, rest.detach().clamp(min=1e-300)
    alone = torch.eye(weights.shape[-1]).to(weights)[:, None, None] * present
    guesses = [
        water_filled(private.detach(), x, whole) / whole for x in (weights, present.double())
    ]
    guesses += [x.where(x.any(-1, keepdim=True), guesses[0]) for x in alone]
    return first + _climbed(value, torch.stack(guesses), present) * rest


def _climbed(value: Callable[[Tensor], Tensor], guesses: Tensor, present: Tensor) -> Tensor:
    """The fractions `[..., B, M, K]` at a peak of `value`, from the best of the `guesses`."""

    def best_of(trials: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        with torch.no_grad():
            level, best = value(trials).nan_to_num(-torch.inf, neginf=-torch.inf).max(0)
        return trials.take_along_dim(best[None, ..., None, None], 0)[0], level, best

    x, level, _ = best_of(guesses)
    step, strides = torch.ones_like(level), level.new_tensor(STRIDES)
    for _ in range(MOST_STEPS):
        with torch.enable_grad():
            leaf = x.clone().requires_grad_()
            found = value(leaf)
            if not found.requires_grad:
                break
            slope = torch.autograd.grad(found.sum(), leaf, materialize_grads=True)[0]
        slope = slope.nan_to_num(0, 1e100, -1e100)
        slope = slope / slope.abs().amax((-2, -1), keepdim=True).clamp(min=1e-300)
        ahead = x + (strides.view(-1, *[1] * step.dim()) * step)[..., None, None] * slope
        on_simplex = water_filled(-ahead, present.double(), ahead.new_ones(()))
        new, higher, best = best_of(on_simplex)
        moving = ((on_simplex[-1] - x).abs().amax((-2, -1)) > LEAST_MOVE) & (step > 0)
        gained = moving & (higher > level)
        x, level = new.where(gained[..., None, None], x), higher.where(gained, level)
        step = step * torch.where(gained, strides[best], strides[0] / 2) * moving
        if not moving.any():
            break
    return x
