"""The start that the robust solvers share. Each objective says which kind suits it."""

import math

import torch
from torch import Tensor

from robustbf.base.batch import FEW_ENTRIES
from robustbf.optimise.method import Interim
from robustbf.optimise.race import memory_of
from robustbf.problem import Point, Scaled
from robustbf.problem.objectives.base import Start
from robustbf.solvers.starts import (
    cell_free,
    discrete,
    gaussian,
    general,
    random,
    sensing,
    splitting,
    standard,
)
from robustbf.solvers.starts.alternation import RANDOM_STARTS
from robustbf.solvers.starts.linear import mrt
from robustbf.uncertainty import Dual, Random

WIDTH = 128  # of a race by default. With 96, some realizations of nine users lose 8%
NARROW = 24  # for phases, where a BS can keep all streams apart


def side_by_side(problem: Scaled, starts: int | None) -> int:
    """How many runs the start and its race of so many `starts` hold in memory at once."""
    raced = has_poor_optima(problem) or _has_loose_targets(problem)
    width = starts or (race_width(problem) if raced else 1)
    runs = max(_own_runs(problem), memory_of(discrete.TRIALS) * discrete.applies(problem))
    if sensing.applies(problem):
        runs = max(runs, sensing.RUNGS, side_by_side(sensing.without(problem), 1))
    elif splitting.applies(problem):
        runs = max(splitting.SIDE_BY_SIDE, side_by_side(splitting.without(problem), starts))
    return max(runs, memory_of(width))


def rows_in_a_race(problem: Scaled, starts: int | None) -> int:
    """How many may race at once. Where a race is rare, `side_by_side` keeps no room for it."""
    width, (batch, *link) = starts or race_width(problem), problem.h.shape
    room = batch * side_by_side(problem, starts) // memory_of(width)
    return max(1, room, FEW_ENTRIES // (width * math.prod(link)))


def race_width(problem: Scaled) -> int:
    """The starts of a race by default."""
    if (design := problem.design) is None or design.kind.rugged or design.kind.spacing:
        return WIDTH
    rows, (_, cells, beams, antennas) = design.rows(design.first), problem.shape
    room = antennas if rows is None else rows.shape[2]
    return WIDTH if cells * beams > room * problem.streams.decodings else NARROW


def _own_runs(problem: Scaled) -> int:
    goal, is_general = problem.goal, problem.goal.objective.start is Start.GENERAL
    if problem.access_points:
        if is_general:
            return len(general.LEVELS) * cell_free.SIDE_BY_SIDE
        return cell_free.SIDE_BY_SIDE if goal.linear else 1
    if is_general:
        return general.SIDE_BY_SIDE
    if goal.objective.balanced and not isinstance(problem.errors, Dual | Random):
        return 2 * (1 + RANDOM_STARTS)
    directional = not problem.bounded.isotropic or (
        problem.limits.count and problem.limits.directional().any()
    )
    if goal.linear and directional:
        return 5  # those of `_directional_start`
    return gaussian.SIDE_BY_SIDE if goal.linear and isinstance(problem.errors, Random) else 1


def plain_beams(problem: Scaled) -> Tensor:
    """Matched filters, which take no time."""
    if sensing.applies(problem):
        data = plain_beams(sensing.without(problem))
        return sensing.probed(problem.fixed(), sensing.appended(problem, data))
    if splitting.applies(problem):
        return splitting.streams(problem).with_no_common(mrt(splitting.without(problem)))
    return mrt(problem)


def outsiders(problem: Scaled, count: int) -> list[Point]:
    """Random starts for a race."""
    if sensing.applies(problem):
        return sensing.outsiders(problem, outsiders(sensing.without(problem), count))
    draw = splitting.outsiders if splitting.applies(problem) else random.outsiders
    return draw(problem, count)


def has_poor_optima(problem: Scaled) -> bool:
    """Whether its starts race by default, whatever the channels.

    If nobody may be dropped and a BS cannot keep all streams apart, each choice of whom to favour
    is a local optimum. But duality solves max-min and least power for one receive antenna.
    Under an outage, each error with a shape is one more direction that beams may avoid or not.
    """
    goal, (_, cells, streams, antennas) = problem.goal, problem.shape
    if sensing.applies(problem):
        return not sensing.is_convex(problem)
    if problem.design or splitting.applies(problem):  # the latter has raced without splitting
        return bool(problem.design)
    if _has_tails_to_avoid(problem) and 2 * cells * streams > antennas:
        return True
    needy = problem.bounded.receive > 1 if goal.objective.balanced else goal.objective.fair
    return cells * streams > antennas and (needy or _has_loose_targets(problem))


def _has_tails_to_avoid(problem: Scaled) -> bool:
    """In a small system, where every user needs a rate. Least power has its `rivals` instead."""
    objective, errors = problem.goal.objective, problem.errors
    needy = (objective.fair or objective.balanced) and not objective.is_power
    shaped = isinstance(errors, Random) and not (errors.averaged or problem.bounded.isotropic)
    return needy and shaped and gaussian.is_small(problem)


def _has_loose_targets(problem: Scaled) -> bool:
    """Targets that most users may exceed."""
    return problem.goal.has_targets and not problem.goal.objective.balanced


def robust_start(problem: Scaled, interim: Interim | None = None) -> tuple[Tensor, Tensor]:
    """The best of several cheap beams, and `[B]` where they need a race though users are few.

    `interim` is a `Method`'s.
    """
    none = torch.zeros_like(problem.weights[:, 0], dtype=torch.bool)
    match problem.goal.objective.start:
        case Start.GENERAL:
            return general.general_start(problem), none
        case Start.BALANCED:
            return standard.balanced_start(problem), none
        case Start.SUM_RATE if not problem.goal.has_targets:
            return standard.sum_rate_start(problem, interim), none
        case Start.SUM_RATE if not problem.access_points:  # whose climbs are slow, and gain little
            return standard.start_with_targets(problem)
    return standard.full_power_start(problem), none
