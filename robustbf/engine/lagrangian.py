"""One smooth function that stands for the objective, the targets and the limits.

It is in logarithms, so that a step's gain is relative whatever the units:

    log objective - penalty(log(floor / rate)) for each target - penalty(log(load)) for each limit

The penalties are those of an augmented Lagrangian. An objective that is a `PowerMean` has its
slopes in closed form, and any other gets them from autograd. The least rate is a power mean with
a large negative exponent, whose shares are its multipliers.

A realization that has yet to meet its targets is in *phase one*: it maximises the least
`rate / target`, and so comes closest if they cannot be met.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.engine.autograd import gauged, relative_slopes
from robustbf.engine.batch import merge
from robustbf.kernels.constants import TINY
from robustbf.problem import Scaled
from robustbf.problem.objectives.base import PowerMean
from robustbf.scoring.rates import Slopes, abs2, power

GEOMETRIC = -1e-6  # an exponent that gives the geometric mean
FIRST_EXPONENT, LAST_EXPONENT = -10.0, -300.0  # of the mean that stands for a minimum
TARGET_MARGIN = 1e-4  # targets are raised by this share, so that an inexact end still meets them
# The first and the last stiffness of the penalties. The first is shared among the constraints.
RATE_STIFFNESS, LOAD_STIFFNESS = (30.0, 1000.0), (3.0, 10.0)
BINDING_STIFFNESS = (10.0, 30.0)  # for least power, where it goes with each user's multiplier
CONTROLLED_SHARE = (
    0.05  # of a target's residual counts for least power, where power control mends it
)
KEPT = 0.3  # of its rate is the first aim of a user without a target, while others seek theirs
GROWTH = 3  # of the stiffness, in `stiffen`


@dataclass
class Lagrangian:
    shares: Tensor  # [B, U]: they sum to 1, or are all 0 where the rates do not count
    units: Tensor  # [B, U]
    exponent: Tensor  # [B]
    power_price: Tensor  # [B, M]: 0 where the power does not count
    floors: Tensor  # [B, U]: 0 for no target
    rate_duals: Tensor  # [B, U]
    rate_stiffness: Tensor  # [B, U]
    load_duals: Tensor  # [B, M, C]
    load_stiffness: Tensor  # [B]
    phase_one: Tensor  # [B]
    origin: Tensor  # [B]: the objective where the climb began, if autograd gives its slopes
    gauge: Tensor  # [B]: one over its `size` there; 0 where it is not in use

    @classmethod
    def at(
        cls, problem: Scaled, v: Tensor, rates: Tensor, margin: float = TARGET_MARGIN
    ) -> "Lagrangian":
        """With first guesses of the multipliers, from beams `v` and their `rates`."""
        goal, weights = problem.goal, problem.relative_weights()
        mean, ones = goal.objective.power_mean(weights), torch.ones_like(weights[:, 0])
        origin, gauge = (0 * ones, 0 * ones) if mean else gauged(problem, rates, v)
        mean = mean or PowerMean(0 * weights)
        power_price = goal.cost * mean.price
        # A user's share of the power, times the slope of log SINR in log rate.
        spent = problem.streams.of_users((power_price[..., None] * abs2(v).sum(-1)).flatten(1))
        duals = _shares(spent) * goal.targets / -(-goal.targets - TINY).expm1()
        own = cls(
            shares=_shares(mean.shares),
            units=torch.ones_like(weights) if mean.units is None else mean.units,
            exponent=ones * max(FIRST_EXPONENT, mean.exponent or GEOMETRIC),
            power_price=power_price,
            floors=goal.targets * (1 + margin),
            rate_duals=duals,
            rate_stiffness=torch.where(
                duals > 0,
                BINDING_STIFFNESS[0] * _shares(duals),
                RATE_STIFFNESS[0] / weights.shape[1],
            ),
            load_duals=weights.new_zeros(*v.shape[:2], problem.limits.count),
            load_stiffness=ones * LOAD_STIFFNESS[0] / max(1, v.shape[1] * problem.limits.count),
            phase_one=goal.closeness(rates) < 1,
            origin=origin,
            gauge=gauge,
        )
        if not goal.has_targets:
            return own
        feasibility = cls(**vars(own))
        # Users without a target keep a part of their rates at first, or they would be lost.
        aims = torch.where(goal.targets > 0, goal.targets, KEPT * rates * goal.wanted(weights))
        feasibility.shares, feasibility.exponent = _shares(aims.sign()), ones * FIRST_EXPONENT
        feasibility.units, feasibility.power_price = torch.where(aims > 0, aims, 1), 0 * power_price
        feasibility.floors = feasibility.rate_duals = 0 * duals
        feasibility.gauge = 0 * gauge
        return merge(own.phase_one, feasibility, own)

    def biased(self, bias: Tensor) -> "Lagrangian":
        """The same function of rates that come `bias [B, U]` times too large."""
        units = torch.where(
            (self.exponent <= FIRST_EXPONENT)[:, None], self.units * bias, self.units
        )
        return replace(self, units=units, floors=self.floors * bias)

    def _mean(self, rates: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log of the power mean, its slopes in the log rates, and the logs themselves."""
        logs = ((rates.clamp(min=0) + TINY) / self.units).log()
        terms = self.exponent[:, None] * logs + self.shares.log()
        total = terms.logsumexp(-1)
        total = torch.where(total == -torch.inf, 0, total)
        return total / self.exponent, (terms - total[:, None]).exp(), logs

    def _rate_push(self, rates: Tensor) -> Tensor:
        shortfall = (self.floors / (rates.clamp(min=0) + TINY)).log()
        return (self.rate_duals + self.rate_stiffness * shortfall).clamp(min=0)

    def _load_push(self, loads: Tensor) -> Tensor:
        excess = loads.clamp(min=TINY).log()
        return (self.load_duals + self.load_stiffness[:, None, None] * excess).clamp(min=0)

    def slopes(self, problem: Scaled, rates: Tensor, v: Tensor) -> Slopes:
        """The whole function at `rates [B, U]` and beams `v`."""
        (value, prices), (cost, gradient) = self._of_rates(rates), self._of_beams(problem, v)
        found = Slopes(value + cost, prices, gradient)
        if not self.gauge.any():
            return found
        objective = relative_slopes(problem, rates, v, self.origin, self.gauge)
        return Slopes(*map(torch.add, found, objective))

    def _of_rates(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """The terms in the rates `[B, U]`: their value `[B]`, and their slopes."""
        (mean, slopes, _), push = self._mean(rates), self._rate_push(rates)
        penalty = ((push.square() - self.rate_duals.square()) / (2 * self.rate_stiffness)).sum(-1)
        return mean - penalty, torch.where(rates > 0, (slopes + push) / (rates + TINY), 0)

    def _of_beams(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """The terms in the power and the loads: their value `[B]`, and their gradient."""
        spent = (self.power_price * power(v)).sum(-1)
        spent = torch.where(spent > 0, spent, 1)
        value, gradient = (
            -spent.log(),
            v * (-2 * self.power_price / spent[:, None])[..., None, None],
        )
        if problem.limits.count:
            loads = problem.limits.loads(v)
            push = self._load_push(loads)
            penalty = (push.square() - self.load_duals.square()).sum((1, 2))
            value = value - penalty / (2 * self.load_stiffness)
            gradient = gradient - v @ problem.limits.matrix(2 * push / loads.clamp(min=TINY)).mT
        return value, gradient

    def stepped(
        self, problem: Scaled, v: Tensor, rates: Tensor, pace: float = 1.0
    ) -> tuple["Lagrangian", Tensor]:
        """After a step in the multipliers. Also how far `[B]` `v` was from settling them."""
        new = Lagrangian(**vars(self))
        _, slopes, logs = self._mean(rates)
        balanced, present = self.exponent <= FIRST_EXPONENT, self.shares > 0
        least = torch.where(present, logs, torch.inf).amin(-1)
        residual = torch.where(balanced, (slopes * logs).sum(-1) - least, 0)
        # No share may vanish, or its user would be forgotten.
        shares = _shares(self.shares.lerp(slopes, pace).clamp(min=1e-9) * present)
        new.shares = torch.where(balanced[:, None], shares, self.shares)
        if problem.goal.has_targets:
            yielding = self.phase_one[:, None] & (problem.goal.targets == 0)
            new.units = torch.where(yielding, (0.1**pace * self.units).clamp(min=TINY), self.units)
            move = self._rate_push(rates) - self.rate_duals
            new.rate_duals = self.rate_duals + pace * move
            lost = (move.abs() * new.rate_duals / self.rate_stiffness).sum(-1)
            residual = residual + torch.where(
                self.power_price[:, 0] > 0, CONTROLLED_SHARE * lost, lost
            )
            # For least power every target binds, with multipliers as far apart as the users' gains.
            binding = (self.power_price[:, :1] > 0) & (self.rate_duals > 0)
            change = (new.rate_duals / self.rate_duals).clamp(0.3, 10)
            new.rate_duals = torch.where(binding, change * self.rate_duals, new.rate_duals)
            new.rate_stiffness = self.rate_stiffness * torch.where(binding, change, 1)
        if problem.limits.count:
            move = self._load_push(problem.limits.loads(v)) - self.load_duals
            new.load_duals = self.load_duals + pace * move
            price = new.load_duals.sum(-1).clamp(max=1)  # of a BS's power, which scaling takes
            residual = residual + (move.abs().amax(-1) * price).sum(-1) / self.load_stiffness
        return new, residual

    def raise_floors(self, where: Tensor, shortfall: Tensor) -> None:
        """Aim higher where the targets are still missed, by the relative `shortfall [B]`."""
        self.floors = (
            self.floors * (1 + torch.where(where, shortfall.clamp(1e-5, 1e-3), 0))[:, None]
        )

    def stiffen(self) -> None:
        balanced = self.exponent <= FIRST_EXPONENT
        colder = (GROWTH * self.exponent).clamp(min=LAST_EXPONENT)
        self.exponent = torch.where(balanced, colder, self.exponent)
        binding = (self.power_price[:, :1] > 0) & (self.rate_duals > 0)
        most = torch.where(binding, BINDING_STIFFNESS[1] * self.rate_duals, RATE_STIFFNESS[1])
        self.rate_stiffness = (GROWTH * self.rate_stiffness).minimum(most)
        self.load_stiffness = (GROWTH * self.load_stiffness).clamp(max=LOAD_STIFFNESS[1])


def has_multipliers(problem: Scaled) -> bool:
    goal = problem.goal
    return goal.has_targets or goal.objective.balanced or problem.limits.count > 0


def _shares(amounts: Tensor) -> Tensor:
    return amounts / amounts.sum(-1, keepdim=True).clamp(min=1e-300)
