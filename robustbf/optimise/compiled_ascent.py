"""The ascent's steps by its kernel, which is the twin of `lbfgs.update`."""

import torch
from torch import Tensor

from robustbf.kernels.arguments import picked
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.lbfgs import Climb
from robustbf.problem import Scaled, oracle


def holds(problem: Scaled, lagrangian: Lagrangian) -> bool:
    """Whether the kernel has all parts of the problem, so that it can score beams itself."""
    scorer = getattr(oracle.scorer(problem), "IN_ASCENT_KERNEL", False)
    return scorer and not lagrangian.gauge.any()


def advance(
    problem: Scaled,
    climb: Climb,
    lagrangian: Lagrangian,
    mu: Tensor,
    least_gain: Tensor,
    steps: int,
    found: tuple[Tensor, Tensor] | None = None,
) -> None:
    """Take `steps` iterations in place, or one on the value and the gradient that were `found`."""
    from robustbf.kernels import ascent

    def real(beams: Tensor) -> Tensor:
        return torch.view_as_real(beams).flatten(2)

    value, gradient = found or (torch.empty_like(climb.value), torch.empty_like(climb.v))
    given = ascent.Given(
        h=problem.h,
        eps=problem.eps,
        shapes=problem.errors.matrices(problem.h),
        present=problem.streams.listeners(problem.h),
        mu=mu,
        least_gain=least_gain,
        value=value,
        gradient=real(gradient),
    )
    ascent.KERNEL(
        len(value),
        given,
        picked(ascent.Terms, lagrangian, antennas=problem.limits.antennas, q=problem.limits.q),
        picked(ascent.Climb, climb, v=real(climb.v), trial=real(climb.trial)),
        picked(ascent.Memory, climb.memory),
        source=ascent.Source.CALLER if found else ascent.Source.KERNEL,
        steps=steps,
    )
