"""First variables for a design, and the beams that go with them.

Beams for the first variables alone are a poor start. They leave out the users whom those variables
happen to serve badly, and a user whom an error can cut off has no rate, and so no slope.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.optimise.ascent import AscentSettings, LocalAscent, climbed
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import Proportional
from robustbf.solvers.starts.linear import rzf

ITERATIONS = 20  # are enough to line up the paths of a surface


def serving(problem: Scaled, weights: Tensor, rows: Tensor | None = None) -> Scaled:
    """The problem at variables under which all users of those `weights [B, U]` have a good channel.

    They come from a short climb of the proportional rate without errors, in those `rows` or in all.
    """
    rows = torch.arange(len(weights), device=weights.device) if rows is None else rows
    if (design := problem.design) is None or not design.kind.moves_channels or not len(rows):
        return problem
    part, weights = take((problem, weights), rows)
    part = part.with_balls(torch.zeros_like(part.eps)).without_targets().posed_as(Proportional())
    v = part.limits.toward(rzf(part.fixed()))
    rates = oracle.rates(part.fixed(), v)
    part = replace(part, weights=weights * (rates > 0))
    course = Lagrangian.at(part.fixed(), v, rates)
    found, _ = LocalAscent(AscentSettings()).sprint(part, v, course, ITERATIONS)
    assert found.variables is not None
    return problem.starting_at(design.first.index_put((rows,), found.variables))


def with_variables(problem: Scaled, v: Tensor) -> Point:
    """A point from the start `v`. Where beams decide the variables, they climb alone first."""
    if problem.design and not problem.design.kind.moves_channels:
        v = climbed(problem.fixed(), v).v
    return problem.sending(v)
