"""The form of a problem that scoring and solvers work on."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from robustbf.base.layout import normalised, own_links, power
from robustbf.base.refusals import InputError
from robustbf.base.rounding import MARGIN
from robustbf.problem.constraints.base import Constraint, Projected, Requirement
from robustbf.problem.constraints.floors import Floors
from robustbf.problem.constraints.limits import Limits, turned_channels
from robustbf.problem.constraints.targets import Targets
from robustbf.problem.designs import Point, ScaledDesign
from robustbf.problem.designs.scaled import RIDGE
from robustbf.problem.goal import Goal
from robustbf.problem.objectives import Objective
from robustbf.problem.streams.private import Streams
from robustbf.uncertainty import Ball, Bounded, Errors, Random

Rows = Tensor | slice


@dataclass(frozen=True)
class Scaled:
    """A problem with unit power and unit noise, laid out by BS, with an object for each part."""

    h: Tensor  # [B, M, U R, N]: from each BS to every antenna of every user
    eps: Tensor  # [B, M, U]
    weights: Tensor  # [B, U]
    bounded: Bounded  # the errors, unless there is a `model`: then they stand in for it
    streams: Streams
    goal: Goal
    limits: Limits
    model: Errors | None = None
    design: ScaledDesign | None = None
    requirements: list[Requirement] = field(default_factory=list)  # only for solvers
    span: Tensor | None = None  # [B, M, R, N]: at a point of a design, its `rows`

    @property
    def errors(self) -> Errors:
        return self.model or self.bounded

    @property
    def constraints(self) -> list[Constraint]:
        """Those that it has. The targets come first."""
        targets = [Targets(self.goal.targets)] if self.goal.has_targets else []
        limits = [self.limits] if self.limits.count else []
        return [*targets, *limits, *self.required]

    @property
    def required(self) -> list[Requirement]:
        """The `requirements`, on beams as this problem's solvers hold them."""
        return [replace(each, streams=self.streams) for each in self.requirements]

    @property
    def floors(self) -> Floors | None:
        return next((each for each in self.required if isinstance(each, Floors)), None)

    @property
    def only_data(self) -> bool:
        """Whether it has neither requirements nor sensing streams."""
        return not (self.requirements or self.streams.sensing)

    @property
    def kinked(self) -> bool:
        """Whether its rates need smoothing, as the least rate of a common stream always does."""
        return self.errors.kinked or self.streams.decodings > 1

    @property
    def access_points(self) -> int:
        """How many each BS has, each with a budget of its own; 0 for a plain BS."""
        return self.limits.groups.shape[-1]

    @property
    def variables(self) -> Tensor | None:
        """Those at which the channels are `h`."""
        return self.design.first if self.design else None

    def at(self, point: Point) -> tuple["Scaled", Tensor]:
        """The problem of beams alone at a point, and its beams."""
        if self.design is None or point.variables is None:
            return self, point.v
        fixed = self.fixed(point.variables)
        if self.requirements:
            fixed = replace(fixed, span=self.design.rows(point.variables))
        return fixed, self.design.beams(point.v, point.variables)

    def sending(self, v: Tensor, variables: Tensor | None = None) -> Point:
        """A point for beams that were made without the design, by default with the variables that
        suit them. Each BS keeps its power.
        """
        if self.design is None:
            return Point(v)
        if variables is None:
            variables = self.design.suiting(self.streams.sent(v), self.design.first)
            variables = self.design.kind.into(variables).where(self.design.stride == 0, variables)
        if (sent := self.design.beams(v, variables)) is not v:
            kept = power(v) * (power(sent) > RIDGE**0.5 * power(v))  # else it is rounding
            sent = normalised(sent, 2) * kept.sqrt()[..., None, None]
        return Point(sent, variables)

    def starting_at(self, variables: Tensor | None) -> "Scaled":
        """The same problem, whose design begins at these `variables`."""
        if self.design is None or variables is None:
            return self
        return replace(self.fixed(variables), design=replace(self.design, first=variables))

    def holding(self, where: Tensor | bool) -> "Scaled":
        """The same problem, in which solvers move all variables but those `where`."""
        return replace(self, design=self.design and self.design.free().holding(where))

    def fixed(self, variables: Tensor | None = None) -> "Scaled":
        """The problem of beams alone on the channels at those `variables`, or else on `h`."""
        if self.design is None:
            return self
        if variables is None or variables is self.variables or not self.design.kind.moves_channels:
            return replace(self, design=None)
        return replace(self, h=self.design.channels(variables), design=None)

    def stand_in(self) -> "Scaled":
        """The same under `bounded` errors."""
        return self.fixed() if self.model is None else replace(self.fixed(), model=None)

    def for_starts(self) -> "Scaled":
        """They know bounded errors and random ones."""
        return self.fixed() if isinstance(self.errors, Random) else self.stand_in()

    @property
    def users(self) -> int:
        """K."""
        return self.eps.shape[2] // self.eps.shape[1]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K D + S, N)`, the shape of the beams. A user's streams are neighbours."""
        (batch, cells, _, antennas), streams = self.h.shape, self.streams
        return batch, cells, self.users * streams.each + streams.sensing, antennas

    def by_user(self, links: Tensor) -> Tensor:
        """`[B, M, U R, ...]` to `[B, M, U, R, ...]`."""
        return links.unflatten(2, (-1, self.bounded.receive))

    def value(self, rates: Tensor, v: Tensor) -> Tensor:
        """`[..., B]`: the objective in the caller's units, for `rates [..., B, U]` in nats."""
        return self.goal.objective.at(self, rates / math.log(2), v)

    def merit(self, rates: Tensor, v: Tensor, value: Tensor) -> Tensor:
        """`[B]`, more is better: from 0 up if the constraints are met, and from -1 to 0 if not."""
        merit = self.goal.objective.merit(value)
        for constraint in self.constraints:
            if not isinstance(constraint, Projected):
                short = constraint.closeness(rates, v) - (1 + MARGIN)
                merit = torch.where((short < 0) & ~(merit < short), short, merit)
        return merit

    def into(self, v: Tensor) -> Tensor:
        """Beams within the constraints that have a projection."""
        for constraint in self.constraints:
            v = constraint.into(v) if isinstance(constraint, Projected) else v
        return v

    def mean_square_error(self) -> Tensor:
        """`[B, M, U]`: `eps^2`, less where the errors reach that far in few directions."""
        return self.bounded.mean_square(self.eps)

    def covariance_blocks(self) -> Tensor:
        """`[B, M, U, L, n, n]`: the diagonal of each link's, for the standard deviations `eps`."""
        found = self.bounded.covariance(self.bounded.each_radius(self.eps).square())
        if self.bounded.isotropic:
            return found[..., None, None, None].expand(*self.h.shape, 1, 1).to(self.h.dtype)
        return found.view(*self.eps.shape, -1, *found.shape[-2:])

    def highest_rates(self, v: Tensor) -> Tensor:
        """`[B, U]`, in bit/s/Hz: no error lets a user pass this, with the budget or with `v`."""
        links = own_links(self.by_user(self.h))
        reach = torch.linalg.vector_norm(links, dim=(-2, -1)) + own_links(self.eps)
        amplitude = torch.linalg.vector_norm(v, dim=(-2, -1)).clamp(min=1)[..., None]
        return self.streams.each * (reach * amplitude).square().log1p().flatten(1) / math.log(2)

    def relative_weights(self) -> Tensor:
        """`[B, U]`: the weights with the largest taken as 1, so that their scale is immaterial."""
        return self.weights / self.weights.amax(-1, keepdim=True).clamp(min=1e-300)

    def posed_as(self, objective: Objective) -> "Scaled":
        """The same channels, limits and targets under another objective."""
        return replace(self, goal=replace(self.goal, objective=objective))

    def within(self, budgets: Tensor) -> "Scaled":
        """The problem with these shares `[B, M]` of the budgets as its units of power."""
        assert not self.requirements
        root = budgets.sqrt()[..., None]
        limits, goal = self.limits.times(budgets), replace(self.goal, cost=self.goal.cost * budgets)
        return replace(
            self, h=self.h * root[..., None], eps=self.eps * root, limits=limits, goal=goal
        )

    def without_targets(self) -> "Scaled":
        none = torch.zeros_like(self.goal.targets)
        return replace(self, goal=replace(self.goal, targets=none, has_targets=False))

    def with_balls(self, eps: Tensor) -> "Scaled":
        """The same problem with errors in balls of these radii."""
        if eps is self.eps and self.model is None and type(self.bounded) is Ball:
            return self
        plain = self.bounded.receive == 1 and not self.access_points  # else the layout stays
        return replace(self, eps=eps, bounded=Ball() if plain else self.bounded, model=None)

    @property
    def reducible(self) -> bool:
        parts: list[Any] = [self.errors, self.bounded, self.streams, self.goal.objective]
        isotropic = all(part.isotropic for part in parts + self.constraints)
        return isotropic and self.design is None and self.h.shape[-1] > self.h.shape[-2]

    def reduced(self) -> tuple["Scaled", Tensor | None]:
        """The problem as solvers take it, and the `[B, M, N', N]` basis that leads back.

        Its beams map back as `v @ basis`. Where no part favours a direction it has N' = min(N, UR)
        antennas: projecting a BS's beams onto the span of its estimated channels never lowers the
        worst case. With quadratic limits it is in the basis of `Limits.turned`, and has no nulls.
        """
        if self.reducible:
            basis, triangle = torch.linalg.qr(self.h.mH)
            size, limits = triangle.shape[-1], self.limits
            roots, nulls = limits.roots[..., :size, :size], limits.nulls[..., :size]
            h = triangle.mH.resolve_conj().contiguous()
            return replace(self, h=h, limits=Limits.of(limits.antennas, roots, nulls)), basis.mT
        limits, turn = self.limits.turned()
        if turn is None:
            return self, None
        bounded, model = self.bounded.turned(turn), self.model and self.model.turned(turn)
        if bounded is None or (self.model and model is None):
            if self.limits.nulls.numel():
                raise InputError(f"a null in limits is not supported with {self.errors.name}")
            return self, None
        h, design = turned_channels(self.h, turn), self.design and self.design.turned(turn)
        turned = replace(self, h=h, limits=limits, bounded=bounded, model=model, design=design)
        turned = replace(turned, requirements=[x.turned(turn) for x in self.requirements])
        return turned.posed_as(self.goal.objective.turned(turn)), turn.mT
