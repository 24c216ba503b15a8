"""The arguments of `Problem` that beams may miss, and the check of anyone's beams against them."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, cast

import torch
from torch import Tensor

from robustbf.base.checks import unrepeated
from robustbf.base.refusals import InputError, check_number
from robustbf.problem.constraints import own_function
from robustbf.problem.constraints.base import Requirement
from robustbf.problem.constraints.floors import Floors
from robustbf.problem.constraints.own_function import OwnConstraints
from robustbf.problem.constraints.quadratic import Forms, checked_forms
from robustbf.problem.own_code import BeamFunction, name_of
from robustbf.problem.units import Units

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem

NAMED = 4  # of one realization's misses; the rest are counted


class Required(Units):
    """The part of `Problem` that knows its targets, its floors and a user's constraints."""

    min_rate: Tensor
    floors: Forms | None
    constraints: Callable[..., Tensor] | None

    def _set_requirements(self, floors: Any, sensing_streams: Any, constraints: Any) -> None:
        check_number("sensing_streams", sensing_streams, int, 0, antennas := self.h.shape[-1])
        if sensing_streams and self.receive_antennas > 1:
            raise InputError(
                "sensing_streams does not support several receive antennas (receive_antennas), "
                f"and h gives each user {self.receive_antennas}"
            )
        if constraints is not None and not callable(constraints):
            raise InputError(
                f"constraints must be one function(v, problem), found {constraints!r:.60}"
            )
        self.sensing_streams, self.constraints, self.floors = (
            int(sensing_streams),
            constraints,
            None,
        )
        if floors is not None:
            self.floors = checked_forms("floors", "level", floors, self.total_power, antennas)

    def targets(self) -> Tensor:
        """`[B, M, K]`: `min_rate`, but 0 for users of weight 0, who take no part."""
        return torch.where(self.weights > 0, self.min_rate, 0)

    @property
    def has_floors(self) -> bool:
        return self.floors is not None and bool(self.floors[1].any())

    @property
    def has_requirements(self) -> bool:
        """Whether it has a floor above 0, or a user's constraints."""
        return self.has_floors or self.constraints is not None

    @property
    def may_miss(self) -> bool:
        """Whether a result can be `infeasible`."""
        return self.has_requirements or bool(self.targets().any())

    def for_data_alone(self) -> Self:
        plain = copy.copy(self)
        plain.floors, plain.constraints, plain.sensing_streams = None, None, 0
        return plain

    def _requirements(self) -> list[Requirement]:
        found: list[Requirement] = []
        if self.floors is not None and self.has_floors:
            found.append(Floors.of(*self.floors, self.unit_power()))
        if self.constraints is not None:
            found.append(OwnConstraints.of(cast("Problem", self), self.unit_power()))
        return found

    def check_constraints(self, *, solving: bool) -> None:
        """Refuse a user's function that is not fit to check beams, or for `solving`."""
        if self.constraints is not None:
            own_function.check(next(cast("Problem", self).parts())[1], solving=solving)

    def gains(self, v: Any) -> Tensor:
        """`[B, M, L]`: `sum_k v_k^H q v_k` for the q of each floor. Differentiable."""
        if self.floors is None:
            raise InputError("gains needs a problem with floors")
        beams = self.check_beams(v).flatten(2, -2)
        covariance = beams.mH @ beams
        return torch.einsum("bmlij,bmij->bml", unrepeated(self.floors[0], 3), covariance).real

    def constraint_values(self, v: Any) -> Tensor:
        """`[B, C]`: what the function of `constraints` gives for these beams."""
        if self.constraints is None:
            raise InputError("constraint_values needs a problem with constraints")
        return own_function.values(self._function(), self.check_beams(v).flatten(2, -2))

    def _function(self) -> BeamFunction:
        return BeamFunction.of("constraints", cast("Problem", self))

    def misses(self, rates: Tensor, slack: float = 0.0) -> Tensor:
        """`[..., B]`: whether one of the `rates [..., B, M, K]` is short of its target."""
        return (rates < self.targets() * (1 - slack)).flatten(-2).any(-1)

    @torch.no_grad()
    def _shortfalls(self, v: Tensor, slack: float) -> dict[str, tuple[Tensor, Tensor]]:
        """For the floors and the constraints: where beams miss them, and what they give."""
        found = {}
        if self.floors is not None:
            gains, level = self.gains(v), self.floors[1]
            found["floors"] = ~(gains >= level * (1 - slack)) & (level > 0), gains
        if self.constraints is not None:
            values = self.constraint_values(v)
            allowed = slack and slack * own_function.steepness(self._function(), v.flatten(2, -2))
            found["constraints"] = ~(values <= allowed), values
        return found

    def falls_short(self, v: Tensor, rates: Tensor | None = None, slack: float = 0.0) -> Tensor:
        """`[B]`: whether beams miss a floor or a constraint, or their `rates` a target."""
        short = self.misses(self.min_rate if rates is None else rates, slack)
        for missed, _ in self._shortfalls(v, slack).values():
            short = short | missed.flatten(1).any(1)
        return short

    def missed(self, v: Tensor, rates: Tensor, slack: float = 0.0) -> list[str]:
        """For each realization, what it `falls_short` of, in words. Indices count from 0."""
        targets, found = self.targets(), self._shortfalls(v, slack)
        found["targets"] = rates < targets * (1 - slack), rates
        levels = self.floors[1] if self.floors else targets
        phrases = {
            "floors": lambda x, at: (
                f"floor {at[2]} of BS {at[1]} (a gain of {x:.6g}, below {levels[at]:.6g})"
            ),
            "constraints": lambda x, at: (
                f"constraint {at[1]} of {name_of(self.constraints)} ({x:.4g}, above 0)"
            ),
            "targets": lambda x, at: (
                f"the min_rate of user {at[2]} of cell {at[1]} ({x:.6g}, below {targets[at]:.6g})"
            ),
        }
        each: list[list[str]] = [[] for _ in range(len(v))]
        for kind, (missed, values) in found.items():
            for at, value in zip(missed.nonzero().tolist(), values[missed].tolist(), strict=True):
                each[at[0]].append(phrases[kind](value, tuple(at)))
        return [
            "; ".join(x[:NAMED] + [f"and {len(x) - NAMED} more"] * (len(x) > NAMED)) for x in each
        ]
