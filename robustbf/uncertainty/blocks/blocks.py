"""The operations of `oracle` for access points, each of which has errors of its own.

The rates are guarantees, and the errors the worst found.
"""

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels import build
from robustbf.kernels.constants import BARRIER
from robustbf.problem import Scaled
from robustbf.uncertainty.ball import miso
from robustbf.uncertainty.blocks.attack import attack
from robustbf.uncertainty.blocks.bound import Decodings
from robustbf.uncertainty.blocks.newton import best

LARGEST_GAIN = 1e12  # past 120 dB, the matrix A no longer resolves the noise
# Of the rates. Solvers take the coarser, so that a target which they meet is met in the score.
FOR_SOLVER, FOR_SCORE = 1e-7, 1e-10
# The barrier's weight at which slopes are taken and errors are sought, the attack's starts, and its
# steps. Any errors give a valid cut, but those of the score are reported.
THOROUGH, FOR_CUT = (1e-9, 8, 60), (3e-4, 1, 5)
known, elasticities, mmse_receivers = miso.known, miso.elasticities, miso.mmse_receivers


def rates(problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
    nu = problem.eps.new_zeros(len(v)) if mu is None else BARRIER * mu
    return best(Decodings.of(problem, v), nu, FOR_SOLVER)[0]


def working_entries(problem: Scaled) -> int:
    """Copies of X and A for each user, and in plain torch the Hessian between all antennas."""
    _, cells, users, antennas = problem.shape
    rows = cells * antennas
    columns = cells * users + (0 if build.enabled(problem.h) else rows)
    return 10 * cells * users * (rows + cells * users) * columns


def memo(problem: Scaled) -> Tensor:
    batch, cells, everyone = problem.eps.shape
    return problem.eps.new_zeros(batch, everyone, cells * problem.limits.groups.shape[-1])


def smoothed(problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None = None) -> Tensor:
    """The `memo` holds the multipliers from call to call, which saves most of Newton's steps."""
    link, nu = Decodings.of(problem, v), BARRIER * mu
    found, tau = best(link.detach(), nu, FOR_SOLVER, memo)
    if memo is not None:
        # From a poor guess the search can slide to tau = 0, where the rate is 0 for any beams.
        lost = (found < nu[:, None])[..., None] & (tau > 0)
        if (again := lost & (memo > 0)).any():
            tau = best(link.detach(), nu, FOR_SOLVER, tau * ~again)[1].where(again, tau)
        memo.copy_(tau.where(tau > 0, memo) * ~lost)
    return link.smoothed(tau, nu)


def _worst(problem: Scaled, link: Decodings, thorough: bool) -> tuple[Tensor, ...]:
    """The rates, the points `[B, M, U, N]` of the balls, and a barrier's weight with its tau."""
    weight, starts, steps = THOROUGH if thorough else FOR_CUT
    nu = link.eps.new_full((len(link.g),), weight)
    tau = best(link, nu, FOR_SOLVER)[1]
    found = best(link, 0 * nu, FOR_SCORE if thorough else FOR_SOLVER, None if thorough else tau)[0]
    e = attack(link, tau, nu, starts, steps)
    return found, e.unflatten(2, (problem.shape[1], -1)).transpose(1, 2), nu, tau


def _shaped(problem: Scaled, e: Tensor) -> Tensor:
    return problem.errors.shaped(e[..., None, :])[..., 0, :]


def worst(problem: Scaled, v: Tensor, thorough: bool) -> tuple[Tensor, Tensor]:
    found, e, *_ = _worst(problem, Decodings.of(problem, v), thorough)
    return found, _shaped(problem, e)


def score(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """SINRs `[B, U]`, guaranteed and at the errors, and those errors. Differentiable."""
    link = Decodings.of(problem, v)
    with torch.no_grad():
        lower, e, nu, tau = _worst(problem, link.detach(), True)
    radii = link.by_antenna(link.eps).unflatten(2, (v.shape[1], -1)).transpose(1, 2)
    delta = _shaped(
        problem, e * torch.where(radii > 0, radii / radii.detach().clamp(min=1e-300), 1)
    )
    upper = miso.decoded(problem, problem.h + delta, v)
    upper = torch.where((lower == 0) & (upper < 1e-20), 0, upper)  # the dust of a nulled signal
    lower = lower.minimum(upper.detach().log1p())
    if upper.requires_grad:
        slopes = link.smoothed(tau, nu)
        lower = lower + (slopes - slopes.detach())
    in_range = abs2(link.g.detach()).flatten(1).amax(1, keepdim=True) < LARGEST_GAIN
    return torch.where(in_range, lower, torch.nan).expm1(), upper, delta.detach()


def as_streams(problem: Scaled, v: Tensor | None) -> Scaled:
    """No one ball stands in for blocks whose gains differ by orders of magnitude."""
    return problem
