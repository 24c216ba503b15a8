"""One smooth function that stands for the objective, the targets and the limits.

It is in logarithms, so that a step's gain is relative whatever the units:

    log objective - penalty(log(target / rate)) for each target - penalty(log(load)) for each limit

The penalties are those of an augmented Lagrangian. An objective that is a `PowerMean` has its
slopes in closed form, and any other gets them from autograd. The least rate is a power mean with
a large negative exponent, whose shares are its multipliers.

A realization that has yet to meet its targets is in *phase one*: it maximises the least
`rate / target`, and so comes closest if they cannot be met.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.batch import merge
from robustbf.base.layout import abs2, power
from robustbf.kernels.constants import TINY
from robustbf.optimise.autograd import gauged, relative_slopes
from robustbf.problem import Scaled
from robustbf.problem.objectives.base import PowerMean
from robustbf.uncertainty.rates import Slopes

GEOMETRIC = -1e-6  # an exponent that gives the geometric mean, where 0 would divide by zero
TARGET_MARGIN = 1e-4  # targets are raised by this share, so that an inexact end still meets them
# Penalty parameters start low, where the function is easy to maximise, and then grow. The exponent
# of the mean that stands for a minimum plays the same part: each is a curvature in the log rates.
FIRST_EXPONENT = -10.0
RATE_PENALTY = 30.0  # at first, for all targets together
BINDING_PENALTY = 10.0  # for least power, in units of each target's multiplier; it grows once
LOAD_PENALTY = 10.0  # at first for all limits together, and at most for each
GROWTH = 3  # their factor in each update, since higher penalties converge in fewer updates
MOST_PENALTY = 1000.0  # for targets and the exponent, since very high ones stall L-BFGS
POWER_CONTROLLED = 0.05  # weight of a target's residual where power control will remove it
# In phase one a user without a target is asked to keep a share of its rate, or it would be switched
# off for good, which costs up to 11% of the mean sum-rate. Each update multiplies that by RELEASE.
KEPT, RELEASE = 0.3, 0.1
LOST = 1e-9  # nats: a user with no more than this has no gradient, and no rate to keep


@dataclass
class Lagrangian:
    shares: Tensor  # [B, U]: they sum to 1, or are all 0 where the rates do not count
    units: Tensor  # [B, U]
    exponent: Tensor  # [B]
    power_price: Tensor  # [B, M]: 0 where the power does not count
    targets: Tensor  # [B, U]: with their margin; 0 for none
    rate_duals: Tensor  # [B, U]
    rate_penalty: Tensor  # [B, U]: the penalty parameter of each target
    load_duals: Tensor  # [B, M, C]
    load_penalty: Tensor  # [B]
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
            targets=goal.targets * (1 + margin),
            rate_duals=duals,
            rate_penalty=torch.where(
                duals > 0, BINDING_PENALTY * _shares(duals), RATE_PENALTY / weights.shape[1]
            ),
            load_duals=weights.new_zeros(*v.shape[:2], problem.limits.count),
            load_penalty=ones * LOAD_PENALTY / max(1, v.shape[1] * problem.limits.count),
            phase_one=goal.closeness(rates) < 1,
            origin=origin,
            gauge=gauge,
        )
        if not goal.has_targets:
            return own
        feasibility = cls(**vars(own))
        kept = KEPT * rates * (goal.wanted(weights) & (rates > LOST))
        aims = torch.where(goal.targets > 0, goal.targets, kept)
        feasibility.shares, feasibility.exponent = _shares(aims.sign()), ones * FIRST_EXPONENT
        feasibility.units, feasibility.power_price = torch.where(aims > 0, aims, 1), 0 * power_price
        feasibility.targets = feasibility.rate_duals = 0 * duals
        feasibility.gauge = 0 * gauge
        return merge(own.phase_one, feasibility, own)

    def biased(self, bias: Tensor) -> "Lagrangian":
        """The same function of rates that come `bias [B, U]` times too large."""
        units = torch.where(
            (self.exponent <= FIRST_EXPONENT)[:, None], self.units * bias, self.units
        )
        return replace(self, units=units, targets=self.targets * bias)

    def _mean(self, rates: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log of the power mean, its slopes in the log rates, and the logs themselves."""
        logs = ((rates.clamp(min=0) + TINY) / self.units).log()
        terms = self.exponent[:, None] * logs + self.shares.log()
        total = terms.logsumexp(-1)
        total = torch.where(total == -torch.inf, 0, total)
        return total / self.exponent, (terms - total[:, None]).exp(), logs

    def _updated_rate_duals(self, rates: Tensor) -> Tensor:
        shortfall = (self.targets / (rates.clamp(min=0) + TINY)).log()
        return (self.rate_duals + self.rate_penalty * shortfall).clamp(min=0)

    def _updated_load_duals(self, loads: Tensor) -> Tensor:
        excess = loads.clamp(min=TINY).log()
        return (self.load_duals + self.load_penalty[:, None, None] * excess).clamp(min=0)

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
        (mean, slopes, _), updated = self._mean(rates), self._updated_rate_duals(rates)
        penalty = ((updated.square() - self.rate_duals.square()) / (2 * self.rate_penalty)).sum(-1)
        return mean - penalty, torch.where(rates > 0, (slopes + updated) / (rates + TINY), 0)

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
            updated = self._updated_load_duals(loads)
            penalty = (updated.square() - self.load_duals.square()).sum((1, 2))
            value = value - penalty / (2 * self.load_penalty)
            gradient = gradient - v @ problem.limits.matrix(2 * updated / loads.clamp(min=TINY)).mT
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
            released = self.phase_one[:, None] & (problem.goal.targets == 0)
            new.units = torch.where(
                released, (RELEASE**pace * self.units).clamp(min=TINY), self.units
            )
            move = self._updated_rate_duals(rates) - self.rate_duals
            new.rate_duals = self.rate_duals + pace * move
            lost = (move.abs() * new.rate_duals / self.rate_penalty).sum(-1)
            residual = residual + torch.where(
                self.power_price[:, 0] > 0, POWER_CONTROLLED * lost, lost
            )
            # For least power every target binds, with multipliers as far apart as the users' gains.
            # So they move by factors, and each penalty parameter stays in proportion to its own.
            binding = (self.power_price[:, :1] > 0) & (self.rate_duals > 0)
            change = (new.rate_duals / self.rate_duals).clamp(1 / GROWTH, GROWTH**2)
            new.rate_duals = torch.where(binding, change * self.rate_duals, new.rate_duals)
            new.rate_penalty = self.rate_penalty * torch.where(binding, change, 1)
        if problem.limits.count:
            move = self._updated_load_duals(problem.limits.loads(v)) - self.load_duals
            new.load_duals = self.load_duals + pace * move
            price = new.load_duals.sum(-1).clamp(max=1)  # of a BS's power, which scaling takes
            residual = residual + (move.abs().amax(-1) * price).sum(-1) / self.load_penalty
        return new, residual

    def raise_penalties(self) -> None:
        balanced = self.exponent <= FIRST_EXPONENT
        sharper = (GROWTH * self.exponent).clamp(min=-MOST_PENALTY)
        self.exponent = torch.where(balanced, sharper, self.exponent)
        binding = (self.power_price[:, :1] > 0) & (self.rate_duals > 0)
        most = torch.where(binding, GROWTH * BINDING_PENALTY * self.rate_duals, MOST_PENALTY)
        self.rate_penalty = (GROWTH * self.rate_penalty).minimum(most)
        self.load_penalty = (GROWTH * self.load_penalty).clamp(max=LOAD_PENALTY)


def has_multipliers(problem: Scaled) -> bool:
    goal = problem.goal
    return goal.has_targets or goal.objective.balanced or problem.limits.count > 0


def _shares(amounts: Tensor) -> Tensor:
    return amounts / amounts.sum(-1, keepdim=True).clamp(min=1e-300)
