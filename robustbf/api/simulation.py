"""Gaussian errors: rates by Monte Carlo, and the radius for an outage probability."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from robustbf.base.checks import require
from robustbf.base.class_paths import publish
from robustbf.base.defaults import DRAWS
from robustbf.base.refusals import MAX_ENTRIES, InputError, check_number
from robustbf.problem import Problem
from robustbf.problem.inference import outside_inference
from robustbf.problem.rates import radius_for

MEMORY_MB = 64


@publish
@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`: Monte Carlo draws, and no guarantees."""

    rates: Tensor  # [draws, B, M, K], bit/s/Hz
    value: Tensor  # [draws, B]: the problem's objective


def check_outage(outage: Any) -> None:
    if (
        isinstance(outage, bool)
        or not isinstance(outage, numbers.Real)
        or not 0 < float(outage) < 1
    ):
        raise InputError(f"outage must be a probability above 0 and below 1, found {outage!r}")


def check_draws(draws: Any, problem: Problem | None = None, realizations: int = 1) -> None:
    """Refuse more draws than can be held, with a rate for each user of that many `realizations`."""
    check_number("draws", draws, int, 1)
    rates = realizations * (1 if problem is None else problem.weights[0].numel())
    if int(draws) * rates > MAX_ENTRIES:
        raise InputError(
            f"draws={draws} makes {int(draws) * rates:,} rates to hold at once, past the limit of "
            f"{MAX_ENTRIES:,}. Take at most {MAX_ENTRIES // rates:,} draws"
            + (", or fewer realizations at a time" if realizations > 1 else "")
        )


def draws_work(draws: int, problem: Problem) -> tuple[str, int]:
    """The first arguments of `check_work`, for that many draws on each realization."""
    rows, entries = len(problem.h), problem.h[0].numel() + problem.weights[0].numel()
    return f"draws={draws} for each of {rows:,} problems", int(draws) * rows * entries


def outage_radius(problem: Problem, variance: Any, outage: float) -> Tensor:
    """An `eps` with which a user's guarantee fails with probability at most `outage`.

    Errors are `e @ error_shape`, with e from CN(0, variance I). A user's uncertain links share the
    outage equally. With several receive antennas the radius bounds the Frobenius norm, and so the
    spectral norm too.
    """
    variance = problem.per_link("variance", variance)
    check_outage(outage)
    return radius_for(problem, variance, variance.new_tensor(float(outage)))


def simulate(
    problem: Problem,
    v: Any,
    variance: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
    *,
    memory_mb: float = MEMORY_MB,
) -> Simulation:
    """The rates of beams `v` under errors `e @ error_shape`, with e from CN(0, variance I).

    The problem's `eps` plays no part. One seed gives one result, whatever `memory_mb`, which is
    the working memory beside the result.

    A common rate gets the best shares in each draw. But where the problem's `rate` is "outage" or
    "mean", it keeps the shares of `score`, so that the draws check those rates.

    Args:
        variance: of each entry of e; it broadcasts like `eps`. By default the `error_variance`.
    """
    if variance is None and (variance := problem.error_variance) is None:
        raise InputError("simulate needs a variance, since the problem has no error_variance")
    check_draws(draws, problem, len(problem.h))
    parts = [part for _, part in simulations(problem, v, variance, draws, seed, memory_mb)]
    rates, values = zip(*((x.rates, x.value) for x in parts), strict=True)
    return Simulation(torch.cat(rates, 1), torch.cat(values, 1))


def simulations(
    problem: Problem, v: Any, variance: Any, draws: int, seed: int, memory_mb: float = MEMORY_MB
) -> Iterator[tuple[slice, Simulation]]:
    """`simulate`, for some realizations at a time. The random numbers are drawn in one order."""
    problem, variance = problem.detach(), problem.per_link("variance", variance)
    v = problem.check_beams(v).detach()
    check_draws(draws, problem)
    check_number("seed", seed, int, 0)
    check_number("memory_mb", memory_mb, float, 0, strict=True)
    entries = problem.h[0].numel() * max(1, v[0, 0].numel() / v.shape[-1] ** 2)
    room, random = max(1, int(memory_mb * 2**20 / (16 * 8 * entries))), np.random.default_rng(seed)
    size = max(1, min(room // draws, problem.rows_within(memory_mb)))
    for first in range(0, len(v), size):
        rows = slice(first, first + size)
        yield rows, _simulated(problem.select(rows), v[rows], variance[rows], draws, room, random)


@outside_inference
def _simulated(
    part: Problem, v: Tensor, variance: Tensor, draws: int, room: int, random: np.random.Generator
) -> Simulation:
    """It takes `room` draws at a time."""
    scaled, beams = part.scaled(), part.scaled_beams(v)
    deviation = part.scaled_radii((variance / 2).sqrt())
    deviation = deviation.repeat_interleave(v.shape[-1] // part.blocks, -1)
    found = []
    for done in range(0, draws, room):
        shape = len(v), min(room, draws - done), *scaled.by_user(scaled.h).shape[1:]
        e = torch.view_as_complex(torch.from_numpy(random.standard_normal((*shape, 2))))
        e = e.to(beams.device).movedim(1, -2) * deviation[..., None, None, :]
        delta = scaled.bounded.shaped(e.flatten(3, 4)).reshape(e.shape).flatten(2, 3)
        found.append(scaled.streams.achieved(scaled, scaled.h[:, :, :, None] + delta, beams))
    nats = torch.cat(found)
    require("a simulated rate", nats, nats.isfinite(), "finite (the inputs overflow float64)")
    value = scaled.value(nats, beams)
    return Simulation((nats / math.log(2)).unflatten(-1, part.weights.shape[1:]), value)


def quantile(drawn: Tensor, outage: float) -> Tensor:
    """Over the draws, which are the first axis."""
    return drawn.kthvalue(min(len(drawn), int(outage * len(drawn)) + 1), 0).values


def estimates(
    problem: Problem, v: Tensor, variance: Any, outage: float, draws: int, seed: int
) -> dict[str, Tensor]:
    """`[B]` each: the objective's mean and quantile, and with targets the share that miss one."""
    parts = []
    for rows, found in simulations(problem, v, variance, draws, seed):
        missed = problem.select(rows).misses(found.rates).double()
        low = quantile(found.value, outage)
        parts.append(torch.stack([found.value.mean(0), low, missed.mean(0)]))
    names = "mc_mean", "mc_quantile", *["mc_outage"] * bool(problem.targets().any())
    return dict(zip(names, torch.cat(parts, 1), strict=False))
