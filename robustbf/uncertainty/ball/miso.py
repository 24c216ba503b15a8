"""The operations of `oracle` for users with one antenna, whose worst case is exact."""

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels import build
from robustbf.problem import Scaled
from robustbf.uncertainty import receivers
from robustbf.uncertainty.ball import dual
from robustbf.uncertainty.rates import sinr

LARGEST_GAIN = 1e60  # a link of 600 dB is past what float64 resolves
IN_ASCENT_KERNEL = True
mmse_receivers = receivers.one_antenna


def compiled(
    problem: Scaled,
    v: Tensor,
    mu: Tensor | None = None,
    prices: Tensor | None = None,
    *,
    errors: bool = False,
) -> tuple[Tensor, Tensor, Tensor]:
    """The rates, the errors if they are wanted, and the gradient if there are `prices`."""
    from robustbf.kernels.worst_case import KERNEL, Found, Given

    unwanted = v.new_empty(len(v), 0, 0, 0)
    found = Found(
        rates=problem.weights.new_empty(problem.weights.shape),
        delta=v.new_zeros(problem.h.shape) if errors else unwanted,
        gradient=unwanted if prices is None else v.new_zeros(v.shape),
    )
    given = Given(
        h=problem.h,
        eps=problem.eps,
        shapes=problem.errors.matrices(v),
        prices=problem.weights if prices is None else prices,
        v=v,
        mu=problem.eps.new_zeros(len(v)) if mu is None else mu,
        layer=problem.streams.layer,
    )
    KERNEL(len(v), given, found)
    return found


def rates(problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
    return compiled(problem, v, mu)[0] if build.enabled(v) else dual.rates(problem, v, mu)


def _shaped(problem: Scaled, errors: Tensor) -> Tensor:
    return problem.errors.shaped(errors[..., None, :])[..., 0, :]


def worst(problem: Scaled, v: Tensor, thorough: bool) -> tuple[Tensor, Tensor]:
    if build.enabled(v):
        found, errors, _ = compiled(problem, v, errors=True)
    else:
        found, errors = dual.worst(problem, v, thorough)
    return found, _shaped(problem, errors)


smoothed = dual.smoothed_rates


def compiled_slopes(
    problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
) -> tuple[Tensor, Tensor]:
    found, _, gradient = compiled(problem, v, mu, prices)
    return found, gradient


def score(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Differentiable SINRs `[B, U]`, guaranteed and at the errors, and those errors."""
    with torch.no_grad():
        bound, delta = worst(problem, v, True)
    channels = problem.h + delta
    shapes = problem.errors.matrices(v)
    if torch.is_grad_enabled() and (problem.eps.requires_grad or shapes.requires_grad):
        error = _shaped(problem, problem.eps[..., None] * _most_harmful(problem, channels, v))
        channels = channels + (error - error.detach())  # 0, with the error's slopes
    found = decoded(problem, channels, v)
    # A nulled signal leaves only rounding, where the answer is exactly 0.
    found = torch.where((bound == 0) & (found < 1e-20), 0, found) + 0 * bound
    return found, found, delta


def _most_harmful(problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
    """The direction of each link's worst error. Unlike the error, it exists at eps = 0."""
    leaf = torch.zeros_like(channels, requires_grad=True)
    found = decoded(problem, channels.detach() + _shaped(problem, leaf), v.detach())
    (slope,) = torch.autograd.grad(found.sum(), leaf)
    length = torch.linalg.vector_norm(slope, dim=-1, keepdim=True)
    return torch.where(length > 0, -slope / length, 0)


def decoded(problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None = None) -> Tensor:
    """The SINRs of `known`."""
    return sinr(channels, v, users, problem.streams.layer)


def known(problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None) -> Tensor:
    return decoded(problem, channels, v, users).log1p()


def elasticities(problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
    eye = torch.eye(problem.eps.shape[2], device=v.device)
    leaks = abs2((channels @ v.mT).transpose(1, 2).flatten(2)) * (1 - eye)
    return eye - leaks / (1 + leaks.sum(-1, keepdim=True))


def as_streams(problem: Scaled, v: Tensor | None) -> Scaled:
    return problem.with_balls(problem.errors.mean_radius(problem.eps))
