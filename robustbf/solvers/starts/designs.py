"""First variables for a design, and the beams that go with them.

Beams for the first variables alone are a poor start. They leave out the users whom those variables
happen to serve badly, and a user whom an error can cut off has no rate, and so no slope.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import rank, take, write
from robustbf.base.layout import own_links
from robustbf.optimise.ascent import AscentSettings, LocalAscent, climbed
from robustbf.optimise.lagrangian import LOST, Lagrangian
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import Proportional
from robustbf.solvers.starts.linear import mrt, rzf
from robustbf.uncertainty import Bounded

ITERATIONS = 20  # are enough to line up the paths of a surface
LIFTS, NEARLY = 12, 0.95  # rounds with errors so near to cutting off the weakest user


def _fairly(problem: Scaled, v: Tensor, weights: Tensor, share: Tensor | float = 0.0) -> Point:
    """A short climb of the proportional rate from `v`, with that `share` of the errors."""
    problem = problem.with_balls(problem.eps * share).without_targets().posed_as(Proportional())
    rates = oracle.rates(*problem.at(Point(v, problem.variables)))
    problem = replace(problem, weights=weights * (rates > 0))
    course = Lagrangian.at(problem.fixed(), v, rates)
    return LocalAscent(AscentSettings()).sprint(problem, v, course, ITERATIONS)[0]


def margins(problem: Scaled) -> Tensor:
    """`[B, U]`: each user's own channel over its error. Below 1, an error can cut the user off."""
    each = oracle.as_streams(problem)
    found = own_links(each.h.norm(dim=-1) / each.eps).flatten(1).nan_to_num(0, torch.inf)
    return found.unflatten(1, (problem.weights.shape[1], -1)).amax(-1)


def serving(problem: Scaled, weights: Tensor, where: Tensor | bool = True) -> Scaled:
    """The problem at variables that give users of those `weights` good channels, `where [B]`."""
    rows = (weights.any(-1) & where).nonzero()[:, 0]
    if (design := problem.design) is None or not design.kind.moves_channels or not len(rows):
        return problem
    part, weights = take((problem, weights), rows)
    part = part.starting_at(_fairly(part, part.limits.toward(rzf(part.fixed())), weights).variables)
    found = design.first.index_put((rows,), _variables(part))
    if isinstance(problem.errors, Bounded):
        found[rows] = _lifted(part, weights)
    return problem.starting_at(found)


def _variables(problem: Scaled) -> Tensor:
    assert problem.variables is not None
    return problem.variables


def _lifted(problem: Scaled, weights: Tensor) -> Tensor:
    """Variables at which no error cuts off a user that needs a rate, or else the best user.

    The errors grow as the weakest user allows, so that the logarithm of its rate is a barrier.
    """
    found, rows = _variables(problem).clone(), torch.arange(len(weights), device=weights.device)
    reach, needy = margins(problem) * weights.sign(), problem.goal.needy(problem.weights)
    needy = needy.where(needy.any(-1, keepdim=True), rank(-reach.nan_to_num(0)) == 0)
    for _ in range(LIFTS):
        share = NEARLY * margins(problem).where(needy, torch.inf).amin(-1)
        if not len(short := ((share < 1) & (share > 0)).nonzero()[:, 0]):
            break
        problem, needy, share, rows = take((problem, needy, share, rows), short)
        v = problem.limits.into(mrt(problem.fixed(), needy))
        point = _fairly(problem, v, needy.double(), share.view(-1, 1, 1))
        problem = problem.starting_at(point.variables)
        found[rows] = _variables(problem)
    return found


def with_variables(problem: Scaled, v: Tensor) -> Point:
    """A point from the start `v`. Where beams decide the variables, they climb alone first."""
    if problem.design is None or problem.design.kind.moves_channels:
        return problem.sending(v)
    v = climbed(problem.fixed(), v).v
    point = problem.sending(v)
    lost = problem.goal.needy(problem.weights) & (oracle.rates(*problem.at(point)) <= LOST)
    if len(rows := lost.any(-1).nonzero()[:, 0]):  # there are too few chains for all
        part, beams = take((problem.starting_at(point.variables), point.v), rows)
        write(point, rows, _fairly(part, beams, part.weights))
    return point
