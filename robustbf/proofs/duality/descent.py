"""L-BFGS on the errors and the prices, toward the tightest bound. An iteration is one evaluation.

Each link and each limit is scaled by what it is worth, so that a weak one moves as fast as a
strong one: the bound hardly feels it, but the beams do.
"""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import choose, merge, spread
from robustbf.base.layout import normalised, own_links
from robustbf.kernels.arguments import picked
from robustbf.kernels.constants import (
    LONGEST_PRICE_STEP,
    SMALLEST,
    UNSEEN,
    UPLINK_TOLERANCE,
    VALUE_ERROR,
)
from robustbf.optimise.demands import Demands
from robustbf.optimise.lbfgs import Memory, dot
from robustbf.optimise.power_control import beam_loads
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.uplink import DualPoint, balance, is_compiled
from robustbf.uncertainty import Dual, adding

PAIRS = 5  # that L-BFGS keeps, as is usual; each is as large as the errors
COSTLY_ENTRIES = 2**16  # of the covariances: with fewer, a step is mostly fixed cost
MOST_ENTRIES = 2**22  # of the covariances (64 MB). A lower rank still gives a true bound
# The limits' first prices for least power, as a share of that power: low, as most limits are slack.
FIRST_PRICE = 1e-2


def _rank(problem: Scaled) -> int:
    """Of each link's covariance. The best has no more than there are beams to disturb."""
    return max(1, min(*problem.shape[2:], MOST_ENTRIES // problem.h[0].numel()))


def may_do_without_spread(problem: Scaled) -> bool:
    """Whether the covariances are costly, and no BS has the antennas to null all users."""
    _, cells, everyone, antennas = problem.h.shape
    return everyone > antennas and cells * everyone * antennas * _rank(problem) > COSTLY_ENTRIES


def working_entries(problem: Scaled) -> int:
    """About how many complex numbers one realization needs at a time."""
    _, cells, streams, antennas = problem.shape
    errors, matrices = problem.h[0].numel() * (1 + _rank(problem)), cells * streams * antennas**2
    return (2 * PAIRS + 14) * errors + 8 * matrices + 4 * (cells * streams) ** 2


@dataclass
class Evaluation:
    x: Tensor  # [B, D]: the errors as real numbers, and then the log prices
    value: Tensor  # [B]: the log of the least power, or minus that of the level; it is to rise
    short: Tensor  # [B]
    gradient: Tensor  # like x
    scaling: Tensor  # like x: the inverse of each entry's curvature
    excess: Tensor  # [B, M (1 + L)]: the log load of each limit
    share: Tensor  # like excess: of the value, which each price stands for
    y: Tensor  # [B, U]
    v: Tensor  # [B, M, K, N]


def _unpacked(problem: Scaled, x: Tensor, cost: Tensor) -> DualPoint:
    count, (batch, cells, everyone, antennas) = 1 + problem.limits.count, problem.h.shape
    errors = x[:, : -cells * count].reshape(batch, cells, everyone, -1, antennas, 2)
    prices = x[:, -cells * count :].exp().view(batch, cells, count)
    return DualPoint(torch.view_as_complex(errors.contiguous()), prices, cost)


def _evaluate(
    problem: Scaled, demands: Demands, x: Tensor, cost: Tensor, y: Tensor, sharpness: float
) -> Evaluation:
    point = _unpacked(problem, x, cost)
    found = balance(problem, demands, point, y, UPLINK_TOLERANCE, sharpness)
    spent, levelled = found.y.sum(-1), found.level < math.inf
    power = spent - point.prices.sum((1, 2))
    value = torch.where(levelled, -found.level, power.log())
    worth = 1 / torch.where(levelled, spent * found.slope, power)  # of a unit of uplink power

    errors, slope = (torch.view_as_real(z).flatten(3) for z in (point.errors, found.gradient))
    length = torch.linalg.vector_norm(errors, dim=-1, keepdim=True).clamp(min=SMALLEST)
    curvature = torch.linalg.vector_norm(slope, dim=-1, keepdim=True) + found.curvature[..., None]
    radial = (slope * errors).sum(-1, keepdim=True) / length.square()
    slope = slope.addcmul(radial, errors, value=-1) * (spread(worth, length) / length)
    scaling = length.square() / (spread(worth, length) * curvature + SMALLEST)

    share = point.prices.flatten(1) * worth[:, None]
    loads = beam_loads(problem, found.v).sum(-1).flatten(1)
    excess = loads.log().clamp(min=-2 * LONGEST_PRICE_STEP)
    # A slack limit's price stops falling once it no longer shows in the value.
    excess = torch.where((share < VALUE_ERROR) & (excess < 0), 0, excess)
    # Alone, this scaling multiplies each price by the square root of its limit's load.
    secant = torch.where(excess == 0, 1, excess / excess.expm1())
    gradient = torch.cat([slope.flatten(1), share * excess.expm1()], 1)
    scaling = torch.cat([scaling.expand_as(slope).flatten(1), secant / (2 * share)], 1)
    return Evaluation(x, value, found.short, gradient, scaling, excess, share, found.y, found.v)


def _blank(problem: Scaled, x: Tensor, y: Tensor) -> Evaluation:
    """For the kernel to fill."""
    value, prices = x.new_zeros(len(x)), (len(x), problem.shape[1] * (1 + problem.limits.count))
    gradient, scaling, excess, share = map(x.new_zeros, (x.shape, x.shape, prices, prices))
    v = problem.h.new_zeros(problem.shape)
    return Evaluation(x, value, value > 0, gradient, scaling, excess, share, y, v)


def _first_errors(problem: Scaled, alone: Alone, spread_out: bool) -> Tensor:
    """A serving link's mean error shrinks its channel. The rest points where beams may go."""
    (batch, cells, users, antennas), h = problem.shape, problem.h
    if not problem.eps.any():
        return h.new_zeros(batch, cells, cells * users, 1, antennas)
    if not spread_out:  # a cross link's error then adds to its channel
        errors = h[..., None, :].clone()
        own_links(errors)[..., 0, :] = alone.error
        return normalised(errors)
    rank = _rank(problem)
    errors = h.new_zeros(batch, cells, cells * users, 1 + rank, antennas)
    if rank == antennas:
        errors[..., 1:, :] = torch.eye(antennas, device=h.device)
    else:
        errors[..., 1:, :] = alone.beams.conj()[:, :, None, :rank]
        # Along a user's own beam, a spread of errors would only add to its signal.
        own_links(errors)[..., 1:, :] *= 1 - torch.eye(users, rank, device=h.device)[..., None]
    errors = normalised(errors, 2)
    own_links(errors)[..., 0, :] = alone.error
    return errors


@dataclass
class Descent:
    demands: Demands
    cost: Tensor  # [B, M]: it sums to 1, or is 0 where the level counts
    at: Evaluation
    memory: Memory
    length: Tensor  # [B, 1]: of the next step, which is less than 1 after one that failed
    boost: Tensor  # like `excess`: on the scaling of a price whose load does not respond
    sharpness: float  # as in `balance`

    @classmethod
    def begin(
        cls, problem: Scaled, alone: Alone, sharpness: float = math.inf, *, spread_out: bool = True
    ) -> "Descent":
        """From the errors that would be the worst for each user alone.

        Unless they are `spread_out` they have no covariance, which is far cheaper.
        """
        demands, cost = Demands.of(problem, alone.gain > 0), problem.goal.power_prices
        needed = torch.where(demands.active, demands.floors.maximum(demands.weights), 0)
        y = needed / alone.gain.clamp(min=SMALLEST)
        y = y / y.sum(-1, keepdim=True).clamp(min=SMALLEST)
        prices = beam_loads(problem, alone.beams).mean(-1).clamp(min=1).rsqrt()
        prices = prices / prices.sum((1, 2), keepdim=True)
        if problem.goal.objective.is_power:
            power = (cost * alone.power(problem).clamp(SMALLEST, 1)).sum(-1, keepdim=True)
            y, prices = y * power, prices * FIRST_PRICE * power[..., None]
        errors = torch.view_as_real(_first_errors(problem, alone, spread_out))
        x = torch.cat([errors.flatten(1), prices.log().flatten(1)], 1)
        ones, compiled = torch.ones_like(y[:, :1]), is_compiled(problem, sharpness)
        at = (
            _blank(problem, x, y)
            if compiled
            else _evaluate(problem, demands, x, cost, y, sharpness)
        )
        memory, boost = Memory.empty(x, PAIRS, ones[:, 0].clone()), torch.ones_like(at.excess)
        descent = cls(demands, cost, at, memory, ones, boost, sharpness)
        if compiled:
            descent._in_kernel(problem, 0)
        else:
            descent._drop_cost(problem, at.short)
        return descent

    @property
    def stuck(self) -> Tensor:
        """`[B]`: whether even the shortest steps fail."""
        return self.length[:, 0] < VALUE_ERROR

    def point(self, problem: Scaled) -> DualPoint:
        return _unpacked(problem, self.at.x, self.cost)

    def _scaled(self, scale: Tensor, x: Tensor) -> Tensor:
        """The errors share one `scale`, which a stiff link makes small. The prices need none."""
        prices = self.boost.shape[1]
        scaling = self.at.scaling * scale
        scaling[:, -prices:] = self.at.scaling[:, -prices:] * self.boost * scale.clamp(min=1)
        return scaling.mul_(x)

    def _move(self, problem: Scaled) -> Tensor:
        """No link's error moves by more than its length, and no price by more than a set factor."""
        metric, prices = partial(self._scaled, self.memory.scale[:, None]), self.boost.shape[1]
        move = self.memory.direction(self.at.gradient, metric)
        links = problem.eps[0].numel()
        new, old = (z[:, :-prices].unflatten(1, (links, -1)) for z in (move, self.at.x))
        size, room = (torch.linalg.vector_norm(z, dim=-1, keepdim=True) for z in (new, old))
        new *= (room / size).nan_to_num(1).clamp(max=1)
        at, steps = self.at, move[:, -prices:]
        # Without a cost of power, a factor on all prices changes nothing, and must not build up.
        common = (at.share * steps).sum(-1, keepdim=True) / at.share.sum(-1, keepdim=True)
        steps -= common * ~self.cost.any(-1, keepdim=True)
        # The pairs know nothing of a price that is too small to show in the value.
        steps.copy_(torch.where(at.share < UNSEEN, self.boost * at.excess / 2, steps))
        steps.clamp_(-LONGEST_PRICE_STEP, LONGEST_PRICE_STEP)
        return move * self.length

    def step(self, problem: Scaled, count: int = 1) -> None:
        if is_compiled(problem, self.sharpness):
            self._in_kernel(problem, count)
            return
        for _ in range(count):
            self._step(problem)

    def _in_kernel(self, problem: Scaled, steps: int) -> None:
        """In place. With no steps, it evaluates the first point."""
        from robustbf.kernels import descent

        h, limits, shapes = (
            problem.h,
            problem.limits,
            adding(Dual, problem.errors).matrices(problem.h),
        )
        demands = self.demands.weights, self.demands.floors
        given = descent.Given(h, problem.eps, shapes, *demands, limits.antennas, limits.roots)
        state = picked(
            descent.State, self.memory, cost=self.cost, length=self.length, boost=self.boost
        )
        descent.KERNEL(len(h), given, descent.Evaluation(**vars(self.at)), state, steps)
        self.memory.calls += steps

    def _step(self, problem: Scaled) -> None:
        old, move = self.at, self._move(problem)
        new = _evaluate(problem, self.demands, old.x + move, self.cost, old.y, self.sharpness)
        change, sound = old.gradient - new.gradient, (new.value + new.gradient.sum(-1)).isfinite()
        # Once the floors are out of reach, the value is that of another function.
        fell_short = sound & new.short & ~old.short
        # Near the optimum the value is lost in its own error, and only the slopes can tell.
        flatter = dot(new.gradient, move).abs() <= dot(old.gradient, move).abs()
        error = torch.where(flatter, UNSEEN, UPLINK_TOLERANCE**3)
        gained = sound & (new.short == old.short) & (new.value > old.value - error)
        self.at = merge(gained | fell_short, new, old)

        stayed = (self.at.excess * old.excess > 0) & (2 * self.at.excess.abs() > old.excess.abs())
        boost = torch.where(stayed, 2 * self.boost, self.boost / 2).clamp(1, 1 / UPLINK_TOLERANCE)
        self.boost = choose(gained, boost, (self.boost / 2).clamp(min=1))
        metric = partial(self._scaled, torch.ones_like(self.length))
        self.memory.add(move, choose(gained, change, 0.0), metric)
        self.length = choose(gained | fell_short, torch.ones_like(self.length), self.length / 4)
        self._drop_cost(problem, fell_short)

    def _drop_cost(self, problem: Scaled, where: Tensor) -> None:
        """Where the floors are out of reach, the cost of power is a price like the others."""
        if not where.any():
            return
        x = self.at.x.clone()
        prices = x[:, -self.boost.shape[1] :].unflatten(1, (self.cost.shape[1], -1))
        prices[..., 0] = prices[..., 0].logaddexp(self.cost.log())
        self.cost = self.cost * ~where[:, None]
        new = _evaluate(problem, self.demands, x, self.cost, self.at.y, self.sharpness)
        self.at = merge(where, new, self.at)
        self.memory = merge(where, Memory.empty(x, PAIRS, x.new_ones(len(x))), self.memory)
