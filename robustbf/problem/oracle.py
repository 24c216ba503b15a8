"""The chain from beams to a value, as solvers use it: no checks and no autograd graph."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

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
    verdicts = [judge(problem, v) for v in candidates]
    within = torch.stack([verdict.v for verdict in verdicts], 1)
    return pick(within, torch.stack([verdict.merit for verdict in verdicts], 1))


def pick(candidates: Tensor, scores: Tensor) -> Tensor:
    """For each realization, the one of `[B, C, ...]` with the highest finite score `[B, C]`."""
    best = torch.where(scores.isfinite(), scores, -torch.inf).argmax(1)
    return candidates[torch.arange(len(best), device=best.device), best]
