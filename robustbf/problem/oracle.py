"""The chain from beams to a value, as solvers use it: no checks and no autograd graph.

These operations are all that a solver knows of the receivers, the errors and the streams.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.kernels import build
from robustbf.problem.scaled import Scaled
from robustbf.problem.streams import splitting
from robustbf.uncertainty import Ball, Blocks, Ellipsoid, SpectralBall
from robustbf.uncertainty.ball import miso
from robustbf.uncertainty.blocks import blocks
from robustbf.uncertainty.rates import Pricing, weighted_sum
from robustbf.uncertainty.spectral import mimo

# Each of these modules has the operations below for the rates of the decodings, in plain torch.
# Beside them it may have `compiled_slopes`, `memo`, `judged` and `working_entries`.
SCORERS = {Ball: miso, Ellipsoid: miso, SpectralBall: mimo, Blocks: blocks}


def scorer(problem: Scaled) -> Any:
    kind = SCORERS[type(problem.errors)]
    return kind if problem.streams.decodings == 1 else splitting.scorer(kind)


def rates(problem: Scaled, v: Tensor, mu: Tensor | None = None) -> Tensor:
    """`[B, U]`: guaranteed rates in nats, smoothed by `mu [B]`. Not finite on an overflow."""
    return scorer(problem).rates(problem, v, mu)


def worst(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """Guaranteed rates `[B, U]` in nats, and errors that attain or approach them.

    The errors are like `h`, with a user's rows once for each of its decodings.
    """
    return scorer(problem).worst(problem, v, thorough=False)


def working_entries(problem: Scaled) -> int:
    """Complex numbers that scoring a realization takes, beyond a few copies of its channels."""
    return getattr(scorer(problem), "working_entries", lambda _: 0)(problem)


def memo(problem: Scaled) -> Tensor | None:
    """`[B, ...]`: room for what `smoothed` may keep from call to call; None if it needs none."""
    return getattr(scorer(problem), "memo", lambda _: None)(problem)


def smoothed(
    problem: Scaled, v: Tensor, mu: Tensor, pricing: Pricing, memo: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """A function of the rates that `mu [B]` smooths: its value `[B]`, and its gradient in `v`."""
    kind = scorer(problem)
    if not (build.enabled(v) and hasattr(kind, "compiled_slopes")):
        with torch.enable_grad():
            leaf = v.detach().requires_grad_()
            found = kind.smoothed(problem, leaf, mu, *[memo] * (memo is not None))
        value, prices, direct = pricing(found.detach())
        with torch.enable_grad():  # handing `prices` to `grad` would have torch import sympy
            priced = (prices.detach() * found).sum()
        return value, torch.autograd.grad(priced, leaf)[0] + direct
    if problem.goal.linear:  # the prices are the weights, up to a factor
        found, gradient = kind.compiled_slopes(problem, v, mu, problem.weights)
        value, prices, direct = pricing(found)
        factor = prices.sum(-1) / (problem.weights * (found > 0)).sum(-1).clamp(min=1e-300)
        return value, gradient * factor.view(-1, 1, 1, 1) + direct
    value, prices, direct = pricing(kind.rates(problem, v, mu))
    return value, kind.compiled_slopes(problem, v, mu, prices)[1] + direct


def known(problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None = None) -> Tensor:
    """`[B, S, ...]`: the rates in nats of the `users [B, S]`, by default of all.

    The `channels [B, M, S R, ..., N]` are the true ones, with rows as in `worst`. Axes between
    hold alternatives.
    """
    return scorer(problem).known(problem, channels, v, users)


def achieved(problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
    """`[C, B, U]`: the rates in nats on each of C true `channels [B, M, U R, C, N]`."""
    if hasattr(kind := scorer(problem), "achieved"):
        return kind.achieved(problem, channels, v)
    return known(problem, channels, v).movedim(-1, 0)


def elasticities(problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
    """`[B, U, U]`: the slopes of each user's log SINR in the log power of each user.

    The `channels` are like `problem.h`. With several antennas, the SINR is `exp(rate) - 1`.
    """
    return scorer(problem).elasticities(problem, channels, v)


def as_streams(problem: Scaled, v: Tensor | None = None) -> Scaled:
    """Each stream as a user with one antenna and a ball of errors: a stand-in for cheap methods."""
    return scorer(problem).as_streams(problem, v)


@dataclass
class Verdict:
    """Beams within every limit, and their guaranteed scores. The last three are `[B]`."""

    v: Tensor
    rates: Tensor  # [B, U], in nats
    wsr: Tensor
    value: Tensor  # the objective
    merit: Tensor  # what ranks beams: see `Goal.merit`


def judge(problem: Scaled, v: Tensor, known: Tensor | None = None) -> Verdict:
    """Scale beams that keep to the budget into the other limits. `known` are the rates of `v`."""
    if hasattr(kind := scorer(problem), "judged"):
        within, found = kind.judged(problem, problem.streams.confined(v))
    else:
        within = problem.limits.into(problem.streams.confined(v))
        found = known if known is not None and within is v else rates(problem, within)
    value = problem.value(found, within)
    wsr = weighted_sum(problem.weights, found)
    return Verdict(within, found, wsr, value, problem.goal.merit(found, value))


def best_of(problem: Scaled, candidates: Tensor) -> Tensor:
    """For each realization, the best of `[B, C, M, K, N]` beams by the exact worst case."""
    verdicts = [judge(problem, v) for v in candidates.unbind(1)]
    within = torch.stack([verdict.v for verdict in verdicts], 1)
    return pick(within, torch.stack([verdict.merit for verdict in verdicts], 1))


def pick(candidates: Tensor, scores: Tensor) -> Tensor:
    """For each realization, the one of `[B, C, ...]` with the highest finite score `[B, C]`."""
    best = torch.where(scores.isfinite(), scores, -torch.inf).argmax(1)
    return candidates[torch.arange(len(best), device=best.device), best]
