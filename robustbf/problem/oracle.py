"""The chain from beams to a value, as solvers use it: no checks and no autograd graph."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import FEW_ENTRIES, repeated
from robustbf.problem.scaled import Scaled
from robustbf.uncertainty.receivers import weighted_sum


def rates(problem: Scaled, v: Tensor, mu: Tensor | None = None) -> Tensor:
    """`[B, U]`: each user's rate in nats, smoothed by `mu [B]`. Not finite on an overflow."""
    return problem.streams.rates(problem, v, mu)


def as_streams(problem: Scaled, v: Tensor | None = None) -> Scaled:
    """Each stream as a user with one antenna and a ball of errors: a stand-in for cheap methods."""
    return problem.bounded.as_streams(problem.stand_in(), v)


@dataclass
class Verdict:
    """Beams within every limit, and their scores. The last three are `[B]`."""

    v: Tensor
    rates: Tensor  # [B, U], in nats
    wsr: Tensor
    value: Tensor  # the objective
    merit: Tensor  # what ranks beams: see `Scaled.merit`


def judge(problem: Scaled, v: Tensor, known: Tensor | None = None) -> Verdict:
    """Scale beams that keep to the budget into the other limits. `known` are the rates of `v`."""
    within, found = problem.streams.judged(problem, v, known)
    value, wsr = problem.value(found, within), weighted_sum(problem.weights, found)
    return Verdict(within, found, wsr, value, problem.merit(found, within, value))


def best_of(problem: Scaled, candidates: Iterable[Tensor]) -> Tensor:
    """For each realization, the best of several beams by their merit."""
    beams, found = list(candidates), []
    size = max(1, FEW_ENTRIES // problem.h.numel())
    for group in (beams[first : first + size] for first in range(0, len(beams), size)):
        many = repeated(problem, len(group)) if group[1:] else problem
        verdict = judge(many, torch.cat(group) if group[1:] else group[0])
        found.append((verdict.v, verdict.merit))
    within, merits = (torch.cat(x).unflatten(0, (len(beams), -1)) for x in zip(*found, strict=True))
    return pick(within.transpose(0, 1), merits.T)


def pick(candidates: Tensor, scores: Tensor) -> Tensor:
    """For each realization, the one of `[B, C, ...]` with the highest finite score `[B, C]`."""
    best = scores.nan_to_num(-torch.inf, -torch.inf, -torch.inf).argmax(1)
    return candidates[torch.arange(len(best), device=best.device), best]
