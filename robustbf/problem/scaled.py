"""The form of a problem that scoring and solvers work on."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.layout import own_links
from robustbf.problem.constraints.limits import DEPENDENT, Limits
from robustbf.problem.goal import Goal
from robustbf.problem.objectives import Objective
from robustbf.problem.streams.private import Streams
from robustbf.uncertainty import Ball

Rows = Tensor | slice


@dataclass(frozen=True)
class Scaled:
    """A problem with unit power and unit noise, laid out by BS, as the chain

    beams --errors--> rate of each decoding --streams--> rate of each user --goal--> value
    """

    h: Tensor  # [B, M, U R, N]: from each BS to every antenna of every user
    eps: Tensor  # [B, M, U]
    weights: Tensor  # [B, U]
    errors: Ball
    streams: Streams
    goal: Goal
    limits: Limits

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K D, N)`, the shape of the beams. A user's streams are neighbours."""
        batch, cells, everyone = self.eps.shape
        return batch, cells, everyone // cells * self.streams.each, self.h.shape[-1]

    def value(self, rates: Tensor, v: Tensor) -> Tensor:
        """`[..., B]`: the objective in the caller's units, for `rates [..., B, U]` in nats."""
        return self.goal.objective.at(self, rates / math.log(2), v)

    def mean_square_error(self) -> Tensor:
        """`[B, M, U]`: `eps^2`, less where the errors reach that far in few directions."""
        return self.errors.mean_square(self.eps)

    def highest_rates(self, v: Tensor) -> Tensor:
        """`[B, U]`, in bit/s/Hz: no error lets a user pass this, with the budget or with `v`."""
        links = own_links(self.h.unflatten(2, (-1, self.errors.receive)))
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
        root = budgets.sqrt()[..., None]
        return replace(
            self,
            h=self.h * root[..., None],
            eps=self.eps * root,
            limits=self.limits.times(budgets),
            goal=replace(self.goal, cost=self.goal.cost * budgets),
        )

    def without_targets(self) -> "Scaled":
        none = torch.zeros_like(self.goal.targets)
        return replace(self, goal=replace(self.goal, targets=none, has_targets=False))

    def channels(self, delta: Tensor) -> Tensor:
        """`[B, M, U, C, N]`: the rows of each user's decodings, at errors from `oracle.worst`."""
        rows = self.h.unflatten(2, (-1, 1, self.errors.receive))
        return (rows + delta.unflatten(2, (rows.shape[2], -1, self.errors.receive))).flatten(3, 4)

    def with_balls(self, eps: Tensor) -> "Scaled":
        """The same problem with errors in balls of these radii."""
        return replace(self, eps=eps, errors=self.errors.as_ball())

    @property
    def reducible(self) -> bool:
        parts = self.errors, self.streams, self.goal.objective
        isotropic = all(part.isotropic for part in parts) and not self.limits.count
        return isotropic and self.h.shape[-1] > self.h.shape[-2]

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
        h = self.h @ turn
        before, after = (torch.linalg.vector_norm(x, dim=-1, keepdim=True) for x in (self.h, h))
        h = h.masked_fill(after < DEPENDENT * before, 0)  # a user in a null hears rounding alone
        turned = replace(self, h=h, limits=limits, errors=self.errors.turned(turn))
        return turned.posed_as(self.goal.objective.turned(turn)), turn.mT
