"""The argument `rate`: which rate of each user counts, and what that needs."""

from typing import TYPE_CHECKING, Any

import torch
from scipy.special import gammainccinv
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.checks import parameter, require
from robustbf.base.defaults import RATES, WORST_CASE
from robustbf.base.refusals import InputError
from robustbf.uncertainty import Errors, Mean, Outage

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem

GAUSSIAN_RATES: dict[str, type[Errors]] = {"outage": Outage, "mean": Mean}
# Below this, rounding takes a visible share of the outage. Above, a rate fails more than it holds.
LEAST_OUTAGE, MOST_OUTAGE = 1e-9, 0.5


def checked_rate(
    problem: "Problem", rate: Any, variance: Any, outage: Any
) -> tuple[str, Tensor | None, Any]:
    """The `rate`, `error_variance` and `outage` of a problem that has its `h` and `eps`."""
    if not isinstance(rate, str) or rate not in RATES:
        raise InputError(f"rate must be {' or '.join(RATES)}, found {rate!r}")
    h, count = problem.h, problem.access_points
    each = parameter("outage", outage, h, "BMK", positive=True).detach()
    used = GAUSSIAN_RATES.get(rate) is Outage
    # Where it is idle a number stays one, so that `replace` can change the sizes without it.
    outage = outage if isinstance(outage, float) and not used else each
    if rate == WORST_CASE:
        if variance is not None:
            raise InputError(
                "error_variance needs rate='outage' or rate='mean'. The worst case takes a radius "
                "eps, such as that of outage_radius"
            )
        if problem.cascaded_variance is not None:
            raise InputError(
                "cascaded_variance needs rate='outage' or rate='mean'. The worst case takes a "
                "radius, cascaded_eps"
            )
        return rate, None, outage
    if variance is None and problem.cascaded_variance is not None:
        variance = 0.0
    if variance is None:
        raise InputError(f"rate '{rate}' needs error_variance, the variance of each entry's error")
    for name, size in (("eps", "error_variance"), ("cascaded_eps", "cascaded_variance")):
        if (radius := getattr(problem, name)) is not None and radius.any():
            raise InputError(
                f"rate '{rate}' takes no {name} above 0: its errors are Gaussian, and {size} "
                "gives their size"
            )
    if problem.receive_antennas > 1:
        raise InputError(
            f"rate '{rate}' does not support several receive antennas (receive_antennas), and h "
            f"gives each user {problem.receive_antennas}"
        )
    if used:
        within = (each >= LEAST_OUTAGE) & (each <= MOST_OUTAGE)
        require("outage", each, within, f"from {LEAST_OUTAGE:g} to {MOST_OUTAGE:g}")
    sizes = parameter("error_variance", variance, h, "BMKM", positive=False, access_points=count)
    return str(rate), sizes, outage


def radius_for(problem: "Problem", variance: Tensor, outage: Tensor) -> Tensor:
    """`outage_radius`, for a `variance` like `eps` and an `outage` that broadcasts to the users."""
    ranks = problem.bounded_kind.dimensions(problem)
    uncertain = (variance > 0) & (ranks > 0)
    links = uncertain.sum([*range(3, ranks.dim())], keepdim=True).clamp(min=1).double()
    each = -(spread((-outage).log1p(), links) / links).expm1()
    squares = gammainccinv(ranks.clamp(min=1).cpu().numpy(), each.cpu().numpy())
    return (variance * torch.from_numpy(squares).to(variance.device)).sqrt()
