"""One smooth function that stands for the objective and all constraints.

It is in logarithms, so that a step's gain is relative whatever the units:

    log objective - the `Penalty` of each constraint's violation

An objective that is a `PowerMean` has its slopes in closed form, and any other gets them from
autograd. The least rate is a power mean with a large negative exponent, whose shares are its
multipliers.

A realization that has yet to meet its targets is in *phase one*: it maximises the least
`rate / target`, and so comes closest if they cannot be met. With floors or a user's constraints,
all penalties stay soft, and `restoration` removes the last violations.
"""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import choose, merge, spread, take
from robustbf.base.layout import abs2, power
from robustbf.kernels.constants import TINY
from robustbf.optimise.autograd import gauged, relative_slopes
from robustbf.optimise.penalties import BINDING_PENALTY, GROWTH, MOST_PENALTY, Penalty
from robustbf.optimise.restoration import balancing, on_boundary
from robustbf.optimise.slopes import Slopes
from robustbf.problem import Scaled
from robustbf.problem.constraints.base import Requirement
from robustbf.problem.constraints.targets import Targets
from robustbf.problem.objectives.base import PowerMean

GEOMETRIC = -1e-6  # an exponent that gives the geometric mean, where 0 would divide by zero
TARGET_MARGIN = 1e-4  # targets are raised by this share, so that an inexact end still meets them
MARGIN_COST = 1e-3  # the most of the objective that a requirement's margin may take
FIRST_EXPONENT = -10.0  # of the mean that stands for a minimum. It grows as a penalty does
# In phase one a user without a target is asked to keep a share of its rate, or it would be switched
# off for good, and lost to the sum-rate. Each update multiplies that by RELEASE.
KEPT, RELEASE = 0.3, 0.1
LEAST_SHARE = (
    0.1  # of its target: a user with less may have no slope, which no floor should pay for
)
LOST = 1e-9  # nats: a user with no more than this has no gradient, and no rate to keep


@dataclass
class Lagrangian:
    shares: Tensor  # [B, U]: they sum to 1, or are all 0 where the rates do not count
    units: Tensor  # [B, U]
    exponent: Tensor  # [B]
    power_price: Tensor  # [B, M]: 0 where the power does not count
    idle_power: Tensor  # [B]: likewise
    priced: bool  # whether it can count at all
    penalties: list[Penalty]  # one for each of the problem's `constraints`
    phase_one: Tensor  # [B]
    origin: Tensor  # [B]: the objective where the climb began, if autograd gives its slopes
    gauge: Tensor  # [B]: one over its `size` there; 0 where it is not in use
    traced: bool  # whether it can be in use at all
    bias: Tensor | None = None  # [B, U]: as in `biased`

    @classmethod
    def at(
        cls,
        problem: Scaled,
        v: Tensor,
        rates: Tensor,
        margin: float = TARGET_MARGIN,
        seeking: Tensor | bool = True,
    ) -> "Lagrangian":
        """With first guesses of the multipliers, from beams `v` and their `rates`.

        Where it is not `seeking [B]`, a missed target is left to its penalty, with no phase one.
        """
        goal, weights = problem.goal, problem.relative_weights()
        mean, ones = goal.objective.power_mean(weights), torch.ones_like(weights[:, 0])
        origin, gauge = (0 * ones, 0 * ones) if mean else gauged(problem, rates, v)
        traced, mean, soft = (
            mean is None,
            mean or PowerMean(0 * weights),
            bool(problem.requirements),
        )
        own = cls(
            shares=_shares(mean.shares),
            units=torch.ones_like(weights) if mean.units is None else mean.units,
            exponent=ones * max(FIRST_EXPONENT, mean.exponent or GEOMETRIC),
            power_price=goal.cost * mean.price,
            idle_power=ones * mean.idle,
            priced=isinstance(mean.price, Tensor) or mean.price > 0,
            penalties=[Penalty.of(each, rates, v, margin, soft) for each in problem.constraints],
            phase_one=ones < 0,
            origin=origin,
            gauge=gauge,
            traced=traced,
        )
        found = own._with_targets(problem, v, rates, seeking) if goal.has_targets else own
        if soft:
            found._balance(problem, v, rates)
        return found

    def _balance(self, problem: Scaled, v: Tensor, rates: Tensor) -> None:
        """Soft penalties with no multipliers would lead a start far from its optimum and back.

        Elsewhere a requirement begins too dear, since a sensing beam that has faded is lost.
        """
        for constraint, penalty in zip(problem.constraints, self.penalties, strict=True):
            if isinstance(constraint, Requirement):
                penalty.duals = penalty.duals + 1 / penalty.duals[0].numel()
        rows = (on_boundary(problem, v, rates) & ~self.phase_one).nonzero()[:, 0]
        if not len(rows):
            return
        part, v, rates, alone = take((problem, v, rates, self), rows)
        for penalty in alone.penalties:
            penalty.margin = penalty.margin - torch.inf
        duals = balancing(part, v, rates, partial(alone.slopes, part))
        sizes = [penalty.duals[0].numel() for penalty in self.penalties]
        for penalty, found in zip(self.penalties, duals.split(sizes, 1), strict=True):
            found = found.clamp(max=MOST_PENALTY).view(-1, *penalty.duals.shape[1:])
            penalty.duals = penalty.duals.index_put((rows,), found)

    def _with_targets(
        self, problem: Scaled, v: Tensor, rates: Tensor, seeking: Tensor | bool
    ) -> "Lagrangian":
        """Their first multipliers under least power, and phase one where they are missed."""
        goal, (first, *others) = problem.goal, self.penalties
        self.phase_one = (Targets(goal.targets).closeness(rates, v) < 1) & seeking
        kept = KEPT * rates * (goal.wanted(problem.weights) & (rates > LOST))
        aims = torch.where(goal.targets > 0, goal.targets, kept)
        # A user's share of the power, times the slope of log SINR in log rate.
        price = self.power_price * goal.objective.is_power
        spent = _shares((price[..., None] * abs2(v).sum(-1)).flatten(1))
        duals = problem.streams.of_users(spent) * goal.targets / -(-goal.targets - TINY).expm1()
        binding = (price[:, :1] > 0) & (not problem.requirements)  # a floor may lift a user
        stiffness = BINDING_PENALTY * _shares(duals)
        first.parameter = torch.where(binding & (duals > 0), stiffness, first.parameter)
        feasibility = replace(
            self,
            shares=_shares(aims.sign()),
            units=torch.where(aims > 0, aims, 1),
            exponent=torch.full_like(self.exponent, FIRST_EXPONENT),
            power_price=0 * self.power_price,
            idle_power=0 * self.idle_power,
            penalties=[replace(first, margin=first.margin - torch.inf), *others],
            gauge=0 * self.gauge,
        )
        first.duals, first.binding = duals, binding
        return merge(self.phase_one, feasibility, self)

    def biased(self, bias: Tensor) -> "Lagrangian":
        """The same function of rates that come `bias [B, U]` times too large."""
        balanced = (self.exponent <= FIRST_EXPONENT)[:, None]
        return replace(self, units=torch.where(balanced, self.units * bias, self.units), bias=bias)

    def _mean(self, rates: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log of the power mean, its slopes in the log rates, and the logs themselves."""
        logs = ((rates.clamp(min=0) + TINY) / self.units).log()
        terms = self.exponent[:, None] * logs + self.shares.log()
        total = terms.logsumexp(-1)
        total = torch.where(total == -torch.inf, 0, total)
        return total / self.exponent, (terms - total[:, None]).exp(), logs

    def slopes(self, problem: Scaled, rates: Tensor, v: Tensor) -> Slopes:
        """The whole function at `rates [B, U]` and beams `v`."""
        value, prices, _ = self._mean(rates)
        prices, gradient = torch.where(rates > 0, prices / (rates + TINY), 0), torch.zeros_like(v)
        if self.priced:
            spent = (self.power_price * power(v)).sum(-1) + self.idle_power
            spent = torch.where(spent > 0, spent, 1)
            value = value - spent.log()
            gradient = v * (-2 * self.power_price / spent[:, None])[..., None, None]
        true, bias = (rates, 1.0) if self.bias is None else (rates / self.bias, self.bias)
        for constraint, penalty in zip(problem.constraints, self.penalties, strict=True):
            violation = constraint.violation(true, v)
            updated = penalty.updated(violation)
            worth = penalty.prices(violation, updated)
            by_rates, by_beams = constraint.slopes(true, v, violation, worth)
            value, prices = value - penalty.value(updated), prices - by_rates / bias
            gradient = gradient - by_beams
        found = Slopes(value, prices, gradient)
        if not self.traced:
            return found
        objective = relative_slopes(problem, rates, v, self.origin, self.gauge)
        return Slopes(*map(torch.add, found, objective))

    def stepped(
        self, problem: Scaled, v: Tensor, rates: Tensor, pace: float = 1.0
    ) -> tuple["Lagrangian", Tensor]:
        """After a step in the multipliers. Also how far `[B]` `v` was from settling them."""
        _, slopes, logs = self._mean(rates)
        balanced, present = self.exponent <= FIRST_EXPONENT, self.shares > 0
        least = torch.where(present, logs, torch.inf).amin(-1)
        residual = torch.where(balanced, (slopes * logs).sum(-1) - least, 0)
        # No share may vanish, or its user would be forgotten.
        shares = _shares(self.shares.lerp(slopes, pace).clamp(min=1e-9) * present)
        new = replace(self, shares=choose(balanced, shares, self.shares), penalties=[])
        if problem.goal.has_targets:
            released = self.phase_one[:, None] & (problem.goal.targets == 0)
            new.units = (RELEASE**pace * self.units).clamp(min=TINY).where(released, self.units)
        for constraint, penalty in zip(problem.constraints, self.penalties, strict=True):
            penalty, lost = penalty.stepped(constraint.violation(rates, v), pace)
            if isinstance(constraint, Requirement):
                penalty.margin = self._margin(problem, rates, v, penalty, pace)
            new.penalties.append(penalty.near(constraint, v))
            residual = residual + lost
        return new, residual

    def _margin(
        self, problem: Scaled, rates: Tensor, v: Tensor, penalty: Penalty, pace: float
    ) -> Tensor:
        """That of a requirement. In phase one it moves to that by which the targets are passed.

        So all are met with room to spare if they can be, and else missed by the same share.
        """
        margin, price = penalty.margin.flatten(), penalty.duals.flatten(1).sum(1)
        spare = Targets(problem.goal.targets).closeness(rates, v).clamp(LEAST_SHARE, 2).log()
        moved = margin + pace * (spare - margin) / (1 + price)
        return spread(
            moved.where(self.phase_one, margin.minimum(MARGIN_COST / price)), penalty.margin
        )

    def raise_penalties(self) -> None:
        sharper = (GROWTH * self.exponent).clamp(min=-MOST_PENALTY)
        self.exponent = torch.where(self.exponent <= FIRST_EXPONENT, sharper, self.exponent)
        for penalty in self.penalties:
            penalty.grow()


def has_multipliers(problem: Scaled) -> bool:
    return bool(problem.constraints) or problem.goal.objective.balanced


def _shares(amounts: Tensor) -> Tensor:
    return amounts / amounts.sum(-1, keepdim=True).clamp(min=1e-300)
