"""Beams from a method that knows no design, and the variables that go with them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from robustbf.api.scores import score, scores_of
from robustbf.api.solution import Interrupted, Solution
from robustbf.base.clock import aside
from robustbf.optimise.status import ORDINARY, Status
from robustbf.problem import Point, Problem
from robustbf.problem.designs import Restricting
from robustbf.problem.designs.scaled import spanned
from robustbf.problem.inference import outside_inference


@outside_inference
def as_sent(problem: Problem, v: Tensor, variables: Tensor | None = None) -> Point:
    """The beams `v` at the `variables`, or else at the first ones.

    An analog array has the phases of the beams themselves. It sends the nearest beams that it can,
    with the same power, and within the limits.
    """
    if not isinstance(problem.design, Restricting):
        return Point(v, problem.first_variables() if variables is None else variables)
    scaled, basis = problem.for_solvers(variables).reduced()
    beams = problem.scaled_beams(v) if basis is None else problem.scaled_beams(v) @ basis.mH
    point = scaled.sending(beams, variables)
    beams = scaled.into(point.v) if basis is None else scaled.into(point.v) @ basis
    assert point.variables is not None
    return Point(problem.unscaled_beams(beams), problem.design.into(point.variables))


def keeping(
    problem: Problem, solve: Callable[[Problem, bool], Solution], variables: Tensor | None
) -> Solution:
    """A baseline's solution. `solve` takes a problem of beams alone, and whether it is the last.

    An analog array takes two: one for the phases, and one on the channels that its chains see.
    """
    design, stopped = problem.design, False
    assert design is not None
    variables = variables if variables is None else design.into(variables)
    fixed = problem.at(problem.first_variables() if variables is None else variables).detach()
    try:
        if isinstance(design, Restricting):
            if variables is None:
                variables = as_sent(problem, solve(fixed, False).v).variables
            fixed = fixed.replace(**_through_chains(problem, variables))
        found = solve(fixed, True)
    except Interrupted as interrupt:
        found, stopped = interrupt.solution, True
    point = as_sent(problem, found.v, variables)
    # What bounds the fixed problem does not bound the joint one.
    figures = {name: x for name, x in found.diagnostics.items() if name != "bound"}
    found = replace(found, bound=None, gap=None, diagnostics=figures, variables=point.variables)
    if isinstance(design, Restricting):
        with aside():
            found = _scored_again(problem, found, point)
    if stopped:
        raise Interrupted(found)
    return found


def _through_chains(problem: Problem, variables: Tensor | None) -> dict[str, Any]:
    """The part of each channel, and of each floor, that beams from these chains can meet."""
    design = problem.for_solvers(variables).design
    assert design is not None
    rows, h = design.rows(design.first), problem.h.movedim(3, 1)
    assert rows is not None
    found = {"h": spanned(h.flatten(2, -2).conj(), rows).conj().view(h.shape).movedim(1, 3)}
    if problem.floors is None:
        return found
    onto = spanned(torch.eye(h.shape[-1], dtype=h.dtype, device=h.device), rows)[:, :, None]
    return found | {"floors": (onto.conj() @ problem.floors[0] @ onto.mT, problem.floors[1])}


def _scored_again(problem: Problem, found: Solution, point: Point) -> Solution:
    worst = score(problem.at(point.variables), point.v)
    ordinary = torch.isin(found.status, found.status.new_tensor(ORDINARY))
    short = problem.falls_short(point.v, worst.rates)
    status = found.status.masked_fill(ordinary & short, Status.INFEASIBLE)
    history = torch.cat([found.history[:-1], worst.value[None]])
    found = replace(found, v=point.v, digital=problem.digital(point.v, point.variables))
    scores: dict[str, Any] = scores_of(worst)
    return replace(found, status=status, history=history, **scores)
