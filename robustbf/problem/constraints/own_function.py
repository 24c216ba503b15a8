"""A user's constraints: `function(v, problem)` gives `[B, C]`, each to be kept at or below 0."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.layout import power
from robustbf.base.refusals import InputError
from robustbf.problem.constraints.base import Requirement
from robustbf.problem.own_code import ROUNDING, BeamFunction, random_beams

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem

PROBES, STEP = 4, 1e-3  # random directions, and a step that single precision still resolves
LARGEST = 1e100  # stands for +inf, whose slopes are lost


@dataclass(frozen=True)
class Absent:
    """In place of the function of a stored run, which opening it never runs."""

    name: str

    def __call__(self, *arguments: object) -> Tensor:
        raise InputError(
            f"this run's constraints are the function {self.name}, and opening a run never runs "
            "code. Import it and pass it, as in run.problem(constraints=function), or leave it "
            "out with problem.replace(constraints=None)"
        )


def values(function: BeamFunction, v: Tensor) -> Tensor:
    """`[B, C]`, for beams in the caller's units."""
    found = function(v.reshape(-1, *function.posed.shape[1:]))
    if found.dim() != 2 or len(found) != len(v) or not found.numel():
        function.refuse(
            f"must return shape [B, C], with B = {len(v)} rows in that call and a column for each "
            f"constraint, found {list(found.shape)}. For one constraint, add [:, None]"
        )
    if not found.is_floating_point():
        function.refuse(f"must return by how much each is broken, found {found.dtype}")
    found, sound = found.to(v.real), v.flatten(1).isfinite().all(-1, keepdim=True)
    if (undefined := (sound & found.isnan()).nonzero()).numel():
        row, column = undefined[0].tolist()
        function.refuse(
            f"returned NaN in column {column}, for beams with a total power of "
            f"{power(v[row]).sum():.4g}. It must be defined for all beams within the limits, also "
            "where some are 0. +inf is allowed, and counts as broken"
        )
    return found


@torch.no_grad()
def steepness(function: BeamFunction, v: Tensor) -> Tensor:
    """`[B, C]`: about the length of each one's gradient, times that of the beams.

    A few differences give it for all C at once, where autograd would take a pass for each.
    """
    directions = random_beams((PROBES, *v.shape[1:]), v)[:, None] / v.shape[1] ** 0.5
    steps = STEP * directions * spread(power(v).sum(-1).sqrt(), v)
    rows = torch.arange(len(v), device=v.device).repeat(2 * PROBES)
    found = values(function.on(rows), torch.cat([v + steps, v - steps]).flatten(0, 1))
    slopes = torch.sub(*found.unflatten(0, (2, PROBES, -1))).nan_to_num(0, 0, 0) / (2 * STEP)
    return (slopes.square().mean(0) * 2 * v[0].numel()).sqrt()


@dataclass(frozen=True)
class OwnConstraints(Requirement):
    function: BeamFunction
    unit: Tensor  # [B, M]: of the solvers' power
    scale: Tensor  # [B, C]: the `units` at one set of beams, so that all misses compare

    @classmethod
    def of(cls, problem: "Problem", unit: Tensor) -> Self:
        function = BeamFunction.of("constraints", problem)
        v = _random(problem, 1) * unit.sqrt()[..., None, None]
        scale = _units(function, v)
        return cls(function, unit, scale.where(scale > 0, 1))

    def _unscaled(self, v: Tensor) -> Tensor:
        return self.function.unscaled(self.streams, self.unit, v)

    def violation(self, rates: Tensor, v: Tensor) -> Tensor:
        found = values(self.function, self._unscaled(v))
        if found.shape != self.scale.shape:
            count = self.scale.shape[1]
            self.function.refuse(f"must keep its {count} column(s), and returned {found.shape[1]}")
        return found.clamp(max=LARGEST)

    def slopes(
        self, rates: Tensor, v: Tensor, violation: Tensor, prices: Tensor
    ) -> tuple[float, Tensor]:
        """The root of a power has no slope at 0, and a beam of 0 has nowhere to go."""
        _, gradient = super().slopes(rates, v, violation, prices)
        assert isinstance(gradient, Tensor)
        return 0.0, gradient.nan_to_num(0, 0, 0)

    def units(self, v: Tensor) -> Tensor:
        found = _units(self.function, self._unscaled(v))
        return found.where(found > 0, self.scale)

    def closeness(self, rates: Tensor, v: Tensor) -> Tensor:
        worst = (self.violation(rates, v) / self.scale).amax(1)
        return torch.where(worst <= 0, torch.inf, 1 / (1 + worst.log1p()))

    def turned(self, turn: Tensor) -> Self:
        return replace(self, function=self.function.turned(turn))


@torch.no_grad()
def _units(function: BeamFunction, v: Tensor) -> Tensor:
    """For a floor on all the power, it is the power. Far from its bound, a row is its own unit."""
    return values(function, v).abs().nan_to_num(0, LARGEST).maximum(steepness(function, v) / 2)


def _random(problem: "Problem", count: int) -> Tensor:
    """`[count, M, beams, N]`."""
    _, cells, *beams, antennas = problem.shape
    return random_beams((count, cells, math.prod(beams), antennas), problem.h)


@torch.no_grad()
def check(problem: "Problem", *, solving: bool) -> None:
    """At random beams: its shape, its rows, and for a solver its slopes."""
    whole = BeamFunction.of("constraints", problem)
    function = whole.on(whole.rows.repeat(2) if len(whole.rows) == 1 else whole.rows)
    shares = problem.power.new_tensor(np.linspace(1, 0.5, len(function.rows)))  # rows must differ
    v = _random(problem, len(shares)) * problem.beam_scale()[function.rows]
    v = v * spread(shares, v)

    def of_rows(rows: Tensor) -> Tensor:
        try:
            return values(function.on(rows), v[rows])
        except InputError:
            raise
        except Exception as error:
            if len(rows) == len(whole.rows):
                raise
            function.refuse(
                f"fails on {len(rows)} row(s) of the batch ({error}). Solvers drop, repeat and "
                "reorder the rows, so take what differs between realizations from `problem`"
            )

    found = of_rows(torch.arange(len(v), device=v.device))
    function.check_rows(
        of_rows, 10 * ROUNDING * found.abs().nan_to_num(0, 0, 0).amax(0).expand_as(found)
    )
    if (design := problem.design) and design.moves_channels:
        for name in ("h",) if problem.variables is None else ("h", "variables"):
            if not torch.allclose(values(function.with_other(name), v), found, ROUNDING, 0):
                function.refuse(
                    f"depends on problem.{name}, which {design.name} would change. Constraints "
                    "are on the beams alone"
                )
    if solving:
        _check_slopes(function, v)


@torch.enable_grad()
def _check_slopes(function: BeamFunction, v: Tensor) -> None:
    leaf = v.clone().requires_grad_()
    try:
        found = values(function, leaf)
    except Exception as error:
        function.refuse(f"has no slopes: under autograd it raised {error}")
    if not found.requires_grad:
        function.refuse("has no slopes: compute it in torch, from `v`")
    (gradient,) = torch.autograd.grad(found.sum(), leaf, materialize_grads=True)
    if (found.isfinite().all(1) & ~gradient.flatten(1).isfinite().all(1)).any():
        function.refuse("has slopes that are NaN or infinite, at beams where it is finite")
