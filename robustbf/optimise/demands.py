"""What max-min and least power ask of each user, and the Newton step in the powers that meets it.

At a level t, user u demands the rate `max(floor_u, t weight_u)`. Max-min seeks the highest level,
and least power has no weights. Where the floors are out of reach a realization is *short*: its
level is then the share of the floors that all users get.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors
from robustbf.base.linear import inverted
from robustbf.base.sections import all_done
from robustbf.kernels import build
from robustbf.kernels.constants import LEVEL_STEPS, LONGEST_POWER_STEP, SMALLEST
from robustbf.problem import Scaled

# A user with a weight and no target gets this share of the highest floor as its own. That keeps its
# power positive while the realization is short, since a logarithm cannot come back from 0.
# Even at 100 dB, what it then sends is far below the noise of the others.
TRACE = 1e-20
TOLERANCE = 1e-12  # of a step in the log level; a smaller one is rounding


@dataclass(frozen=True)
class Demands:
    weights: Tensor  # [B, U], with the largest 1
    floors: Tensor  # [B, U], in nats

    @classmethod
    def of(cls, problem: Scaled, reachable: Tensor | bool = True) -> "Demands":
        """Those of the `reachable [B, U]` users."""
        weights = problem.relative_weights() * (not problem.goal.objective.is_power) * reachable
        floors = problem.goal.targets * reachable
        return cls(weights, floors.maximum(TRACE * weights * floors.amax(-1, keepdim=True)))

    @property
    def active(self) -> Tensor:
        return (self.weights > 0) | (self.floors > 0)


def log_sinr(rates: Tensor) -> Tensor:
    """`log(exp(rates) - 1)`, without overflow."""
    return rates + (-(-rates).expm1()).log()


class Level(NamedTuple):
    """The highest level that each of C limits allows. All are `[B, C]`."""

    log: Tensor  # of the level; inf where the floors fit and there are no weights
    short: Tensor
    slope: Tensor  # of the limit's log load in the log level


def highest_level(
    demands: Demands, sinr: Tensor, elasticity: Tensor, load: Tensor
) -> tuple[Level, Tensor]:
    """Where each limit is just reached, if its log load is linear in the log SINRs.

    The users have the log SINRs `sinr [B, U]` at the `load [B, C]`, and `elasticity [B, C, U]` is
    the slope of that line. Also returns the log SINRs `[B, C, U]` that each level demands.
    """
    each, sinr = map_tensors(lambda x: x[:, None], demands), sinr[:, None]
    active, room = each.active, -load.clamp(min=SMALLEST).log()
    elasticity = elasticity.clamp(min=SMALLEST) * active

    def excess(rates: Tensor) -> Tensor:
        return torch.where(active, elasticity * (log_sinr(rates) - sinr), 0).sum(-1) - room

    short = excess(each.floors) > 0
    units = torch.where(short[..., None], each.floors, each.weights)
    floors = torch.where(short[..., None], 0, each.floors)
    # The excess is convex in the log level, so Newton's method descends from a level that is too
    # high: the one at which no user gets less than a common factor on all SINRs would give it.
    common = sinr + (room / elasticity.sum(-1))[..., None].clamp(max=LONGEST_POWER_STEP)
    level = torch.where(units > 0, common.logaddexp(sinr.new_zeros(())) / units, 0).amax(-1)
    level = torch.where(short, level.clamp(max=1), level).clamp(min=SMALLEST)
    for step in range(LEVEL_STEPS + 1):
        free = units * level[..., None]
        rates = free.maximum(floors)
        slope = torch.where(free > floors, elasticity * rates / -(-rates).expm1(), 0).sum(-1)
        fall = torch.where(slope > 0, excess(rates) / slope, 0)
        if step == LEVEL_STEPS or all_done(step, fall > TOLERANCE):
            break
        level = torch.where(fall > TOLERANCE, level * (-fall).exp(), level).clamp(min=SMALLEST)
    log = torch.where(units.any(-1), level.log(), torch.inf)
    return Level(log, short, slope), log_sinr(rates)


class PowerStep(NamedTuple):
    factors: Tensor  # [B, U]: the logs of the factors on the powers
    level: Level  # of the tightest limit, without the axis C
    elasticity: Tensor  # [B, U]: of that limit's load in each SINR


def power_step(demands: Demands, sinr: Tensor, jacobian: Tensor, loads: Tensor) -> PowerStep:
    """A Newton step in the log powers, toward the highest level that the limits allow.

    Log SINRs are concave in the log powers, and log loads convex, so the steps converge from any
    start, whatever the scale of a user or a limit.

    Args:
        sinr: `[B, U]`, in logarithms.
        jacobian: `[B, U, U]`, their slopes in the log powers.
        loads: `[B, C, U]`, each user's part of each load, whose sum must not pass 1.
    """
    active, eye = demands.active, torch.eye(sinr.shape[1], device=sinr.device)
    inverse = inverted(torch.where(active[..., None], jacobian, eye))
    if build.enabled(sinr):
        from robustbf.kernels.level import KERNEL, Found, Given

        each = (sinr.new_empty(len(sinr), dtype=x) for x in (sinr.dtype, torch.bool, sinr.dtype))
        found = Found(sinr.new_empty(sinr.shape), sinr.new_empty(sinr.shape), *each)
        KERNEL(len(sinr), Given(demands.weights, demands.floors, sinr, inverse, loads), found)
        return PowerStep(found.factors, Level(*found[2:]), found.elasticity)
    load = loads.sum(-1)
    elasticity = (loads / load.clamp(min=SMALLEST)[..., None]) @ inverse
    level, wanted = highest_level(demands, sinr, elasticity, load)
    rivals = (level.short == level.short.any(1, keepdim=True)) & (load > 0)
    tightest = torch.where(rivals, level.log.clamp(max=1 / SMALLEST), torch.inf).argmin(1)
    rows = torch.arange(len(sinr), device=sinr.device)
    level = Level(*(x[rows, tightest] for x in level))
    factors = (inverse * torch.where(active, wanted[rows, tightest] - sinr, 0)[:, None]).sum(-1)
    factors = factors.clamp(-LONGEST_POWER_STEP, LONGEST_POWER_STEP)
    return PowerStep(factors, level, elasticity[rows, tightest] * active)
