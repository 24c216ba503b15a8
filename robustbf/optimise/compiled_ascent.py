"""The ascent's steps by its kernel, which is the twin of `Climb.update` for beams alone."""

import torch
from torch import Tensor

from robustbf.kernels.arguments import picked
from robustbf.optimise.climb import Climb
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.problem import Point, Scaled
from robustbf.problem.constraints.targets import Targets
from robustbf.uncertainty import Dual, adding


def holds(problem: Scaled, lagrangian: Lagrangian) -> bool:
    """Whether the kernel has all parts of the problem, so that it can score beams itself."""
    own = problem.goal.has_targets + bool(problem.limits.count)
    known = len(lagrangian.penalties) == own and not problem.access_points
    return known and isinstance(problem.errors, Dual) and not lagrangian.gauge.any()


def _terms(problem: Scaled, lagrangian: Lagrangian) -> dict[str, Tensor]:
    """The penalties of the targets and of the limits, as the kernel takes them."""
    targets, limits = problem.goal.targets, problem.limits
    duals, penalty, loads, weight = targets, targets, limits.groups, lagrangian.exponent  # unused
    for constraint, term in zip(problem.constraints, lagrangian.penalties, strict=True):
        if constraint is limits:
            loads, weight = term.duals, term.parameter[:, 0, 0]
        elif isinstance(constraint, Targets) and lagrangian.bias is not None:
            targets = targets * term.margin.exp() * lagrangian.bias
            duals, penalty = term.duals, term.parameter
    found = {"targets": targets, "rate_duals": duals, "rate_penalty": penalty}
    return found | {"load_duals": loads, "load_penalty": weight}


def advance(
    problem: Scaled,
    climb: Climb,
    lagrangian: Lagrangian,
    mu: Tensor,
    least_gain: Tensor,
    steps: int,
    found: tuple[Tensor, Point] | None = None,
) -> None:
    """Take `steps` iterations in place, or one on the value and the gradient that were `found`."""
    from robustbf.kernels import ascent

    def real(point: Point) -> Tensor:
        return torch.view_as_real(point.v).flatten(2)

    h, limits = problem.h, problem.limits
    value, gradient = found or (torch.empty_like(mu), Point(torch.empty_like(climb.point.v)))
    shapes = h.new_empty(len(h), 0, 0, 0, 0) if found else adding(Dual, problem.errors).matrices(h)
    present = problem.streams.listeners(h)
    given = ascent.Given(h, problem.eps, shapes, present, mu, least_gain, value, real(gradient))
    terms = _terms(problem, lagrangian)
    ascent.KERNEL(
        len(value),
        given,
        picked(ascent.Terms, lagrangian, **terms, antennas=limits.antennas, q=limits.q),
        picked(ascent.Climb, climb.search, v=real(climb.point), trial=real(climb.trial)),
        picked(ascent.Memory, climb.search.memory, metric=climb.metric),
        source=ascent.Source.CALLER if found else ascent.Source.KERNEL,
        steps=steps,
    )
