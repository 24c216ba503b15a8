"""First variables for a design, and the beams that go with them.

Beams for the first variables alone are a poor start. They leave out the users whom those variables
happen to serve badly, and a user whom an error can cut off has no rate, and so no slope.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import take, write
from robustbf.optimise.ascent import AscentSettings, LocalAscent, climbed
from robustbf.optimise.lagrangian import LOST, Lagrangian
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import Proportional
from robustbf.solvers.starts.linear import rzf

ITERATIONS = 20  # are enough to line up the paths of a surface


def _fairly(problem: Scaled, v: Tensor, weights: Tensor) -> Point:
    """A short climb from `v` of the proportional rate without errors, for the `weights [B, U]`."""
    problem = problem.with_balls(torch.zeros_like(problem.eps))
    problem = problem.without_targets().posed_as(Proportional())
    rates = oracle.rates(*problem.at(Point(v, problem.variables)))
    problem = replace(problem, weights=weights * (rates > 0))
    course = Lagrangian.at(problem.fixed(), v, rates)
    return LocalAscent(AscentSettings()).sprint(problem, v, course, ITERATIONS)[0]


def serving(problem: Scaled, weights: Tensor, where: Tensor | bool = True) -> Scaled:
    """The problem at variables that give users of those `weights` good channels, `where [B]`."""
    rows = (weights.any(-1) & where).nonzero()[:, 0]
    if (design := problem.design) is None or not design.kind.moves_channels or not len(rows):
        return problem
    part, weights = take((problem, weights), rows)
    found = _fairly(part, part.limits.toward(rzf(part.fixed())), weights).variables
    assert found is not None
    return problem.starting_at(design.first.index_put((rows,), found))


def with_variables(problem: Scaled, v: Tensor) -> Point:
    """A point from the start `v`. Where beams decide the variables, they climb alone first."""
    if problem.design is None or problem.design.kind.moves_channels:
        return problem.sending(v)
    point = problem.sending(climbed(problem.fixed(), v).v)
    lost = problem.goal.needy(problem.weights) & (oracle.rates(*problem.at(point)) <= LOST)
    if len(rows := lost.any(-1).nonzero()[:, 0]):  # there are too few chains for all
        part, v = take((problem.starting_at(point.variables), point.v), rows)
        write(point, rows, _fairly(part, v, part.weights))
    return point
