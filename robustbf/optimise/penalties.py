"""The term of one constraint in an augmented Lagrangian, and the steps of its multipliers."""

import math
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.problem.constraints.base import Constraint, Projected

# Penalty parameters start low, where the function is easy to maximise, and then grow.
FIRST_PENALTY = 30.0  # for all rows of a constraint together
PROJECTED_PENALTY = 10.0  # likewise where a projection mends the rest; it is also a row's most
BINDING_PENALTY = 10.0  # for least power, in units of each target's multiplier; it grows once
SOFT_PENALTY = 5.0  # for all rows together, and in units of a larger multiplier
MEASURED_PENALTY = 10.0  # for each row, whose gradient has about the length of the objective's
BEND = (
    25.0  # doubles a measured violation of 0.2, which least power would else trade for a collapse
)
STALLED = 5e-3  # a larger violation that a step has not halved makes a soft penalty stiffer
MOST_BOOST = 81  # as far as that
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
    def of(
        constraint: Constraint, rates: Tensor, v: Tensor, margin: float, soft: bool = False
    ) -> "Penalty":
        duals = torch.zeros_like(constraint.violation(rates, v))
        zeros, rows = spread(duals.new_zeros(len(v)), duals), duals[0].numel()
        if isinstance(constraint, Projected):
            return ProjectedPenalty(duals, duals + PROJECTED_PENALTY / rows, zeros, zeros > 0)
        first = zeros + math.log1p(margin)
        if (units := constraint.units(v)) is not None:
            return MeasuredPenalty.first(duals, first, MEASURED_PENALTY, units)
        if soft:
            return SoftPenalty.first(duals, first, SOFT_PENALTY / rows)
        return Penalty(duals, duals + FIRST_PENALTY / rows, first, zeros > 0)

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

    def soften(self, share: float) -> None:
        self.parameter = share * self.parameter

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
class SoftPenalty(Penalty):
    """Where `restoration` mends the rest. It grows with its multipliers, or if those are slow."""

    least: float
    boost: Tensor  # like `margin`: a factor on the parameter
    before: Tensor  # likewise: the worst violation at the last step

    @classmethod
    def first(cls, duals: Tensor, margin: Tensor, least: float, *more: Tensor) -> "SoftPenalty":
        ones = torch.ones_like(margin)
        return cls(duals, duals + least, margin, ones < 0, least, ones, ones * torch.inf, *more)

    def soften(self, share: float) -> None:
        """It is as soft as it may be."""

    def stepped(self, violation: Tensor, pace: float) -> tuple[Penalty, Tensor]:
        stepped, lost = super().stepped(violation, pace)
        worst = ((self.updated(violation) - self.duals) / self.parameter).flatten(1).amax(1)
        worst = worst.view_as(self.margin)
        slow = (worst > STALLED) & (worst > self.before / 2)
        boost = self.boost.where(~slow, (GROWTH * self.boost).clamp(max=MOST_BOOST))
        return replace(cast(SoftPenalty, stepped), boost=boost, before=worst), lost

    def grow(self) -> None:
        self.parameter = self.boost * (SOFT_PENALTY * self.duals).clamp(self.least, MOST_PENALTY)


@dataclass
class MeasuredPenalty(SoftPenalty):
    """For a violation in any units. It is made relative, then steeper, and far out logarithmic.

    A floor in plain units is never broken by more than its level, however little is sent.
    """

    units: Tensor

    def _bent(self, violation: Tensor) -> tuple[Tensor, Tensor]:
        """Before the logarithm, and its slope."""
        x = (violation / self.units).clamp(max=1e30)
        return x + BEND * x.relu() ** 3, (1 + 3 * BEND * x.relu().square()) / self.units

    def updated(self, violation: Tensor) -> Tensor:
        return super().updated(self._bent(violation)[0].asinh())

    def prices(self, violation: Tensor, updated: Tensor) -> Tensor:
        bent, slope = self._bent(violation)
        return updated * slope * (1 + bent.square()).rsqrt()

    def near(self, constraint: Constraint, v: Tensor) -> Penalty:
        units = constraint.units(v)
        assert units is not None
        return replace(self, units=units, duals=self.duals * (units / self.units).clamp(max=GROWTH))
