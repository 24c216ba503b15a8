"""The term of one constraint in an augmented Lagrangian, and the steps of its multipliers."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.problem.constraints.base import Constraint, Projected

# Penalty parameters start low, where the function is easy to maximise, and then grow.
FIRST_PENALTY = 30.0  # for all rows of a constraint together
PROJECTED_PENALTY = 10.0  # likewise where a projection mends the rest; it is also a row's most
BINDING_PENALTY = 10.0  # for least power, in units of each target's multiplier; it grows once
GROWTH = 3  # their factor in each update, since higher penalties converge in fewer updates
MOST_PENALTY = 1000.0  # very high ones stall L-BFGS
POWER_CONTROLLED = 0.05  # weight of a target's residual where power control will remove it


@dataclass
class Penalty:
    """The first two are like the constraint's violation, and the others broadcast to it."""

    duals: Tensor
    parameter: Tensor
    margin: Tensor  # added to the violation, so that an inexact end still keeps it; -inf for off
    binding: Tensor  # whether every row binds, as the targets of least power do

    @staticmethod
    def of(constraint: Constraint, rates: Tensor, v: Tensor, margin: float) -> "Penalty":
        duals = torch.zeros_like(constraint.violation(rates, v))
        zeros, rows = spread(duals.new_zeros(len(v)), duals), duals[0].numel()
        if isinstance(constraint, Projected):
            return ProjectedPenalty(duals, duals + PROJECTED_PENALTY / rows, zeros, zeros > 0)
        parts = duals, duals + FIRST_PENALTY / rows, zeros + math.log1p(margin), zeros > 0
        units = constraint.units(v)
        return Penalty(*parts) if units is None else MeasuredPenalty(*parts, units)

    def updated(self, violation: Tensor) -> Tensor:
        """The multipliers after a full step, which are its slopes in a relative violation."""
        return (self.duals + self.parameter * (violation + self.margin)).clamp(min=0)

    def prices(self, violation: Tensor, updated: Tensor) -> Tensor:
        """Its slopes in the violation."""
        return updated

    def near(self, constraint: Constraint, v: Tensor) -> "Penalty":
        """The same term, for beams that have moved to `v`."""
        return self

    def value(self, updated: Tensor) -> Tensor:
        return ((updated.square() - self.duals.square()) / self.parameter).flatten(1).sum(1) / 2

    def stepped(self, violation: Tensor, pace: float) -> tuple["Penalty", Tensor]:
        """After that share of a step. Also the share `[B]` of the value that it leaves in doubt."""
        move = self.updated(violation) - self.duals
        duals = self.duals + pace * move
        lost = move.abs() * duals / self.parameter
        lost = torch.where(self.binding, POWER_CONTROLLED * lost, lost).flatten(1).sum(1)
        # Rows that all bind have multipliers as far apart as the users' gains. So these move by
        # factors, and each penalty parameter stays in proportion to its own.
        binding = self.binding & (self.duals > 0)
        change = (duals / self.duals).clamp(1 / GROWTH, GROWTH**2)
        duals = torch.where(binding, change * self.duals, duals)
        parameter = self.parameter * torch.where(binding, change, 1)
        return replace(self, duals=duals, parameter=parameter), lost

    def grow(self) -> None:
        binding = self.binding & (self.duals > 0)
        most = torch.where(binding, GROWTH * BINDING_PENALTY * self.duals, MOST_PENALTY)
        self.parameter = (GROWTH * self.parameter).minimum(most)


@dataclass
class ProjectedPenalty(Penalty):
    def stepped(self, violation: Tensor, pace: float) -> tuple[Penalty, Tensor]:
        move = self.updated(violation) - self.duals
        duals = self.duals + pace * move
        price = duals.sum(-1).clamp(max=1)  # of a BS's power, which the projection takes
        return replace(self, duals=duals), ((move.abs() / self.parameter).amax(-1) * price).sum(-1)

    def grow(self) -> None:
        self.parameter = (GROWTH * self.parameter).clamp(max=PROJECTED_PENALTY)


@dataclass
class MeasuredPenalty(Penalty):
    """For a violation in any units. It is made relative, and logarithmic far from 0."""

    units: Tensor

    def updated(self, violation: Tensor) -> Tensor:
        return super().updated((violation / self.units).asinh())

    def prices(self, violation: Tensor, updated: Tensor) -> Tensor:
        return updated / violation.hypot(self.units)

    def near(self, constraint: Constraint, v: Tensor) -> Penalty:
        units = constraint.units(v)
        assert units is not None
        return replace(self, units=units, duals=self.duals * (units / self.units).clamp(max=GROWTH))
