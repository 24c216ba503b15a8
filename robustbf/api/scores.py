"""The public scores: the exact rates of any beams under errors, and their nominal rate."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from robustbf.api.graphs import as_score
from robustbf.base.batch import map_tensors
from robustbf.base.checks import require
from robustbf.base.class_paths import publish
from robustbf.base.refusals import InputError
from robustbf.problem import Problem, Scaled
from robustbf.problem.inference import outside_inference
from robustbf.problem.problem import check_problem
from robustbf.uncertainty import WorstErrors
from robustbf.uncertainty.receivers import weighted_sum

UNSET: Any = None


@publish
@dataclass(frozen=True)
class WorstCase:
    """The result of `worst_case` and of `score`."""

    wsr: Tensor  # [B], bit/s/Hz
    sinr: Tensor  # [B, M, K], linear; with several antennas, 2^rate - 1
    delta: Tensor  # like h: errors that attain both, or with several antennas the worst found
    rates: Tensor = UNSET  # [B, M, K], bit/s/Hz
    value: Tensor = UNSET  # [B]: the problem's objective
    wsr_upper: Tensor = UNSET  # [B]: the WSR at `delta`, which is `wsr` for one-antenna users
    # With rate splitting, `sinr` and `delta` are the private streams'. Without it, these are None.
    common_rate: Tensor | None = field(default=None, kw_only=True)  # [B, M], bit/s/Hz
    shares: Tensor | None = field(default=None, kw_only=True)  # [B, M, K]: part of `rates`
    common_delta: Tensor | None = field(default=None, kw_only=True)  # for the common decodings

    def __post_init__(self) -> None:
        fill_in(self)


def scores_of(result: WorstCase) -> dict[str, Tensor]:
    """The fields that it has."""
    return {name: x for name, x in vars(result).items() if x is not None}


def fill_in(result: Any) -> None:
    """Complete a result that was made from `wsr` and `sinr` alone, as those of a sum-rate."""
    if result.rates is UNSET:
        vars(result)["rates"] = result.sinr.log1p() / math.log(2)
    for name in ("value", "wsr_upper"):
        if getattr(result, name) is UNSET:
            vars(result)[name] = result.wsr


@outside_inference
def worst_case(problem: Problem, v: Any) -> WorstCase:
    """The exact minimum of each user's rate over all errors `|delta| <= eps`, and their objective.

    The rates are those of the channels `h + delta`. All but `delta` are differentiable in `v`, and
    in the problem's `h`, `eps`, `noise`, `weights` and `error_shape`: by Danskin's theorem the
    gradient of the minimum is the gradient with the direction of `delta` held fixed. For users
    with several antennas the rates are guarantees, and the true worst case lies between `wsr` and
    `wsr_upper`. The beams are scored as given, whether or not they keep to the budget.

    With rate splitting each decoding meets its own worst case, and each cell's common rate is
    shared as is best for the targets and then for the objective.

    Args:
        problem: the channels, radii, noise and weights.
        v: beams of `problem.shape`, NumPy or torch, in the caller's units.

    Example:
        >>> problem = Problem(torch.ones(1, 1, 1, 1, 4), eps=1.0)
        >>> worst = worst_case(problem, torch.full((1, 1, 1, 4), 0.5))
        >>> round(worst.wsr.item(), 9)  # log2(1 + (2 - 1)^2)
        1.0
    """
    if not issubclass(problem.error_model, WorstErrors):
        name = problem.error_model.name
        raise InputError(
            f"worst_case does not support {name}, which is no worst case: take score(problem, v)"
        )
    return score(problem, v)


@outside_inference
def score(problem: Problem, v: Any, variables: Any = None) -> WorstCase:
    """The rates of any beams by the problem's own `rate`, and their objective.

    For the worst case it is `worst_case`. Under Gaussian errors nothing is sampled: an outage rate
    is never above the true one, and is usually within 1e-8 of it, as a mean rate is. They are
    differentiable in `v`, and in the problem's `h`, `error_variance`, `noise`, `weights` and
    `error_shape`. `sinr` is then `2^rate - 1`, and `delta` is None.

    Args:
        problem: the channels, their errors, the noise and the weights.
        v: beams of `problem.shape`, NumPy or torch, in the caller's units.
        variables: those of a problem that has some beside its beams, as in `Problem.at`. It warns
            of those off their levels or bounds, and of beams that their chains cannot send.

    Example:
        >>> problem = Problem(torch.zeros(1, 1, 1, 1, 1), rate="outage", error_variance=1.0)
        >>> found = score(problem, torch.ones(1, 1, 1, 1))
        >>> round(found.sinr.item(), 7)  # Rayleigh fading: -ln(1 - 0.05)
        0.0512933
    """
    check_problem(problem)
    v = problem.check_beams(v)
    if variables is not None:
        if problem.design and not problem.sends(v, problem.check_variables(variables)).all():
            message = f"these beams and variables are scored as given, but {problem.design.name}"
            warnings.warn(f"{message} does not allow them", RuntimeWarning, stacklevel=3)
        problem = problem.at(variables)
    parts = [scores_of(unchecked(part, v[rows])) for rows, part in problem.parts()]
    scores = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
    worst = WorstCase(**{"delta": UNSET} | {k: as_score(x, problem) for k, x in scores.items()})
    expected = (
        "finite (h, v, power and noise together overflow what float64 resolves: with several "
        "receive antennas or access points, an SNR of 120 dB)"
    )
    require("the rate", worst.wsr, worst.wsr.isfinite(), expected)
    return worst


def unchecked(problem: Problem, v: Tensor, scaled: Scaled | None = None) -> WorstCase:
    """`score` for trusted beams, and any `problem.scaled()` at hand. An overflow gives NaN."""
    scaled, v, users = scaled or problem.scaled(), problem.scaled_beams(v), problem.weights.shape
    found = scaled.streams.score(scaled, v)
    nats, upper = found.rates, found.rates if found.upper is None else found.upper
    scaled.goal.objective.verify(scaled, nats / math.log(2), v)
    errors: Any = map_tensors(problem.unscaled_errors, (found.delta, found.common_delta))
    common_rate, shares = map_tensors(lambda x: x / math.log(2), (found.common, found.shares))
    return WorstCase(
        wsr=weighted_sum(scaled.weights, nats),
        sinr=found.sinr.view(users),
        delta=errors[0],
        rates=nats.view(users) / math.log(2),
        value=scaled.value(nats, v),
        wsr_upper=weighted_sum(scaled.weights, upper),
        common_rate=common_rate,
        shares=shares,
        common_delta=errors[1],
    )


@outside_inference
def nominal_wsr(problem: Problem, v: Any) -> Tensor:
    """`[B]`: the weighted sum-rate in bit/s/Hz if the estimates `h` are exact. Differentiable."""
    problem = problem.without_matrices()
    scaled, beams = problem.scaled().stand_in(), problem.scaled_beams(problem.check_beams(v))
    nats = scaled.streams.achieved(scaled, scaled.h[:, :, :, None], beams)[0]
    wsr = weighted_sum(scaled.weights, nats)
    return as_score(wsr, problem)
