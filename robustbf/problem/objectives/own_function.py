"""A user's objective: `function(rates, v, problem)`, in torch and in the caller's units.

The true rates are at least the guaranteed ones. So the function of the guaranteed rates is itself
a guarantee if it never falls when a rate rises. That cannot be proven of any code, so it is tested.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from robustbf.base.refusals import InputError
from robustbf.problem.objectives.base import Objective
from robustbf.problem.own_code import ROUNDING, BeamFunction, random_beams

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem
    from robustbf.problem.scaled import Scaled

LADDER = 2.0 ** -np.arange(10, -1, -1)  # shares of the way up to the highest possible rates
TRIED_ROWS = 3  # enough to show a function that mixes realizations
MOST_ENTRIES = 2**22  # of the channels that one call gets, where realizations are repeated
# The steps of autograd that switch from one entry to another.
KINKS = ("Amin", "Amax", "Min", "Max", "Sort", "Topk", "Kthvalue", "Median")


@dataclass(frozen=True)
class OwnFunction(Objective):
    name, title, unit = "function", "own objective", ""
    isotropic = False

    function: BeamFunction

    @classmethod
    def of(cls, problem: "Problem") -> Self:
        return cls(BeamFunction.of("objective", problem))

    @classmethod
    def check_problem(cls, problem: "Problem") -> None:
        if not callable(problem.objective):
            raise InputError(
                f"objective {problem.objective!r} is only the name of a function: in Python, "
                "pass the function itself"
            )

    def turned(self, turn: Tensor) -> Self:
        return replace(self, function=self.function.turned(turn))

    def at(self, problem: "Scaled", rates: Tensor, v: Tensor) -> Tensor:
        v = self._unscaled(problem, v)
        if rates.dim() == 2:
            return self._call(rates, v)
        size, rows = (
            max(1, MOST_ENTRIES // problem.h.numel()),
            torch.arange(len(v), device=v.device),
        )
        values = [
            self._on(rows.repeat(len(x)))._call(x.flatten(0, 1), v.repeat(len(x), 1, 1, 1))
            for x in rates.flatten(0, -3).split(size)
        ]
        return torch.cat(values).view(rates.shape[:-1])

    def _on(self, rows: Tensor) -> Self:
        return replace(self, function=self.function.on(rows))

    def _unscaled(self, problem: "Scaled", v: Tensor) -> Tensor:
        return self.function.unscaled(problem.streams, problem.goal.cost, v)

    def _warn(self, reason: str) -> None:
        warnings.warn(f"{self.function.title} {reason}", RuntimeWarning, 2)

    def _call(self, rates: Tensor, v: Tensor) -> Tensor:
        posed, rows = self.function.posed, self.function.rows
        users = rates.reshape(-1, *posed.weights.shape[1:])
        value = self.function(users, v.reshape(-1, *posed.shape[1:]))
        if value.shape != rows.shape:
            self.function.refuse(
                f"must return shape [B] = {list(rows.shape)}, one value for each realization, "
                f"found {list(value.shape)} for rates of shape {list(users.shape)}. B is the "
                "number of rows in that call, which may be a part of the batch"
            )
        value = value.to(rates)
        sound = rates.isfinite().all(-1) & v.flatten(1).isfinite().all(-1)  # else we overflowed
        if (undefined := (sound & ~(value < torch.inf)).nonzero()).numel():
            row = int(undefined[0])
            self.function.refuse(
                f"returned {'NaN' if value[row].isnan() else '+inf'} at {_listed(rates[row])}, "
                f"with a total power of {v[row].abs().square().sum():.4g}. It must be defined for "
                "all beams within the limits, also where a user has no rate. -inf is allowed: "
                "for weights * log(rates), write torch.xlogy(weights, rates)"
            )
        return torch.where(sound, value, torch.nan)

    @classmethod
    def check_solvable(cls, problem: "Problem") -> None:
        """On a few realizations, at random beams and low rates."""
        few = problem.select(slice(TRIED_ROWS))
        few = few.at(few.first_variables())
        scaled, objective = few.scaled(), cls.of(few)
        v = random_beams(scaled.shape, scaled.h)
        rates = LADDER[0] * scaled.highest_rates(v)
        beams = objective._unscaled(scaled, v)
        value = objective._probe(rates, beams, solving=True)
        design = problem.design
        if design and design.moves_channels and objective._reads_channels(rates, beams, value):
            objective.function.refuse(f"depends on problem.h, which {design.name} would change")
        objective.verify(scaled, rates, v)

    def verify(self, problem: "Scaled", rates: Tensor, v: Tensor) -> None:
        """Raise the `rates` in steps, as far as errors could, and watch value and slopes."""
        first, random = rates.detach(), np.random.default_rng(0)
        room = (problem.highest_rates(v).detach() - first).clamp(min=0)
        v = self._unscaled(problem, v).detach()
        base = self._probe(first, v)
        self._check_rows(first, v, base)
        if self.function.posed.eps.any() and self._reads_channels(first, v, base):
            self._warn(
                "depends on problem.h, which holds the estimates. Only its rates are worst-case, "
                "so its value is no guarantee for what it computes from h"
            )
        # A large constant in the value must not hide a fall.
        span = (self._probe(first + room, v) - base).abs()
        slack = (ROUNDING * base.abs()).fmin(ROUNDING**0.5 * span + ROUNDING**2 * base.abs())
        compared = partial(self._compared, v=v, slack=slack.nan_to_num(0, 0))
        last, before = base, first
        for share in LADDER:  # each user at a pace of its own
            pace = first.new_tensor(random.uniform(0.5, 1, first.shape[1]))
            higher = first + share * pace * room
            last, before = compared(before, last, higher), higher
        compared(before, last, first + room)
        for user in torch.eye(first.shape[1], device=first.device):  # also what autograd misses
            compared(first, base, first + user * room / 2)

    def _probe(self, rates: Tensor, v: Tensor, solving: bool = False) -> Tensor:
        """The value, after a look at its slopes."""
        with torch.enable_grad():
            leaves = [x.clone().requires_grad_() for x in (rates, v)]
            value = self._call(*leaves)
            if not value.requires_grad:
                if solving:
                    self.function.refuse("has no slopes: compute it in torch, from `rates` and `v`")
                return value
            if solving and _has_kink(value.grad_fn):
                self._warn(
                    "takes a minimum, a maximum or an order, which has no slope where two entries "
                    "tie, and solvers may stop there, far from an optimum. For the minimum of x, "
                    "write -logsumexp(-c * x) / c, with c * x near 100"
                )
            slopes = torch.autograd.grad(
                value.sum(), leaves, retain_graph=True, materialize_grads=True
            )
        lost = ~(slopes[0].sum(-1) + slopes[1].flatten(1).sum(-1)).isfinite()
        if solving and (lost & value.isfinite() & (rates > 0).all(-1)).any():
            self.function.refuse("has slopes that are NaN or infinite, where every rate is above 0")
        self.check_slopes(rates, slopes[0])
        return value.detach()

    def check_slopes(self, rates: Tensor, slopes: Tensor) -> None:
        size = slopes.abs().nan_to_num(0, 0, 0).amax(-1, keepdim=True)
        if (falling := (slopes < -ROUNDING * size).nonzero()).numel():
            row, user = falling[0].tolist()
            cell, k = divmod(user, self.function.posed.weights.shape[2])
            self.function.refuse(
                f"falls when a rate rises, so its value would be no guarantee: its slope in "
                f"rates[:, {cell}, {k}] is {slopes[row, user]:.3g} at {_listed(rates[row])}"
            )

    def _compared(
        self, lower: Tensor, value: Tensor, higher: Tensor, v: Tensor, slack: Tensor
    ) -> Tensor:
        found = self._probe(higher, v)
        if (fallen := (found < value - slack).nonzero()).numel():
            row = int(fallen[0])
            self.function.refuse(
                f"falls when a rate rises, so its value would be no guarantee: it is "
                f"{value[row]:.6g} at {_listed(lower[row])}, and {found[row]:.6g} at "
                f"{_listed(higher[row])}"
            )
        return found

    def _check_rows(self, rates: Tensor, v: Tensor, value: Tensor) -> None:
        slack = 10 * ROUNDING * value.abs().nan_to_num(0, 0, 0).max().expand_as(value)
        self.function.check_rows(lambda rows: self._on(rows)._call(rates[rows], v[rows]), slack)

    def _reads_channels(self, rates: Tensor, v: Tensor, value: Tensor) -> bool:
        moved = replace(self, function=self.function.with_other("h"))
        found = moved._call(rates, v).detach()
        return not torch.allclose(found, value, ROUNDING, 0, equal_nan=True)


def _has_kink(last: Any) -> bool:
    waiting, seen = [last], {last, None}
    while waiting:
        step = waiting.pop()
        if step.name().startswith(KINKS):
            return True
        new = {before for before, _ in step.next_functions} - seen
        waiting, seen = [*waiting, *new], seen | new
    return False


def _listed(rates: Tensor) -> str:
    return "rates " + np.array2string(rates.numpy(force=True), precision=4, threshold=12)
