"""Optima under random errors that a start from second moments cannot see.

A rival is made only for the realizations that it may suit. There it climbs beside the start.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.layout import normalised
from robustbf.optimise.power_control import controlled
from robustbf.optimise.race import ALIKE, race
from robustbf.problem import Scaled, oracle
from robustbf.solvers.starts.moments import in_proportion
from robustbf.solvers.starts.multicast import multicast
from robustbf.solvers.starts.random import gaussian_beams
from robustbf.uncertainty import Random

Rival = tuple[Tensor, Tensor]  # some rows, and their beams


def challenged(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """The start `v`, or the best end of a climb. Also `[B]` where there was a rival."""
    found, raced = v.clone(), torch.zeros_like(problem.weights[:, 0], dtype=torch.bool)
    for rows, rival in _rivals(problem, v):
        if len(rows):
            found[rows], raced[rows] = race(take(problem, rows), [found[rows], rival]).v, True
    return found, raced


def _rivals(problem: Scaled, v: Tensor) -> Iterator[Rival]:
    if not isinstance(problem.errors, Random) or problem.shape[2] == 1:
        return
    if problem.errors.averaged:
        yield _parted(problem, v)
    elif problem.goal.objective.balanced:
        yield _parallel(problem, v)
    if problem.goal.objective.is_power and problem.limits.count:
        yield _at_the_limits(problem, v)


def _parted(problem: Scaled, v: Tensor) -> Rival:
    """Users with the same estimate get parallel beams, which is a saddle of their mean rates."""
    directions = normalised(v)
    rows = ((directions @ directions.mH).abs().tril(-1) > ALIKE).flatten(1).any(1).nonzero()[:, 0]
    if not len(rows):
        return rows, v[rows]
    turned = directions[rows] + normalised(gaussian_beams(take(problem, rows)))
    return rows, normalised(turned) * v[rows].norm(dim=-1, keepdim=True)


def _parallel(problem: Scaled, v: Tensor) -> Rival:
    """With one direction for a cell's beams, signal and interference fade together.

    That suits rare outages, but only low rates: each `SINR / (1 + SINR)` is a share of the power.
    """
    rates = problem.goal.targets if problem.goal.objective.is_power else oracle.rates(problem, v)
    fits = -(-rates).expm1().view(v.shape[:3]).sum(-1) < 1
    rows = fits.any(1).nonzero()[:, 0]
    if not len(rows):
        return rows, v[rows]
    part, v, fits = take((problem, v, fits), rows)
    lengths = v.norm(dim=-1, keepdim=True)
    common = multicast(part, normalised(v), torch.ones_like(lengths[..., 0]))
    rival = torch.where(fits[..., None, None], part.streams.confined(common * lengths), v)
    found = controlled(part, rival)
    ahead = found.merit > controlled(part, v).merit
    return rows[ahead], found.v[ahead]


def _at_the_limits(problem: Scaled, v: Tensor) -> Rival:
    """Where tight limits keep least power from its targets, max-min's beams may meet them."""
    rows = (controlled(problem, v).merit < 0).nonzero()[:, 0]
    if not len(rows):
        return rows, v[rows]
    part = take(problem, rows)
    found = controlled(part, *in_proportion(part, part.goal.targets))
    return rows[found.merit >= 0], found.v[found.merit >= 0]
