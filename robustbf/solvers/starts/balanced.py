"""First beams where no user may be left out, from the dual of max-min or least power.

Where the dual proves its own beams, they are the start. Where it cannot, the problem has local
optima: with several receive antennas, and with errors so long that the relaxation is not tight.
A short ascent then runs from several beams, and the best of them go on to the end.
"""

import math
import time
from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import repeated, take, write
from robustbf.base.defaults import GAP
from robustbf.optimise.ascent import climbed
from robustbf.optimise.lagrangian import LOST
from robustbf.optimise.power_control import better, controlled
from robustbf.problem import Scaled, oracle
from robustbf.problem.objectives import MaxMin
from robustbf.proofs.duality.proof import prove, tighten
from robustbf.proofs.gap import AIM, Proof, tighter
from robustbf.solvers.starts.alternation import alternations
from robustbf.solvers.starts.revival import revived
from robustbf.uncertainty import Dual

ROUGH = 0.1  # the gap of beams that only stand in for those of another objective
TRIAL_ITERATIONS = 120  # about the first stage of the ascent, which tells local optima apart
FINALISTS = 2  # trials that go on to the end, since a short ascent may rank close ones wrongly


def balanced_start(problem: Scaled) -> Tensor:
    """For max-min and least power."""
    if not isinstance(problem.errors, Dual):
        return _best_climb(problem, alternations(problem, thorough=True))
    return proven_start(problem, GAP).best.v


def proven_start(
    problem: Scaled, gap: float, deadline: float = math.inf, *, climbs: bool = True
) -> Proof:
    """Beams and a bound within `gap`, if they can be had. Few realizations need a second step."""
    proof = prove(problem, AIM * gap, deadline)
    steps = [_climb, _search_longer, _climb_several] if climbs else [_search_longer]
    rows = (~proof.closed | proof.wider_than(problem, gap)).nonzero()[:, 0]
    for step in (*steps, tighten):
        if not len(rows) or time.monotonic() > deadline:
            break
        part, known = take((problem, proof), rows)
        step(part, known, gap, deadline)
        write(proof, rows, known)
        # Where the targets are out of reach, the closest beams should still leave no user out.
        rows = rows[known.wider_than(part, gap) | (known.best.merit < LOST - 1)]
    return proof


def _climb(problem: Scaled, proof: Proof, gap: float, deadline: float) -> None:
    """The bound is usually tight already, and only the dual's beams are poor."""
    v = climbed(problem, revived(problem, proof.best.v)).v
    proof.best = better(controlled(problem, v), proof.best)


def _search_longer(problem: Scaled, proof: Proof, gap: float, deadline: float) -> None:
    found = prove(problem, AIM * gap, deadline, patient=True)
    proof.best = better(found.best, proof.best)
    proof.bound = tighter(problem.goal.objective.sign, found.bound, proof.bound)


def _climb_several(problem: Scaled, proof: Proof, gap: float, deadline: float) -> None:
    """Shorter errors leave the relaxation tight, and its beams already shun their long axes."""
    halved = prove(replace(problem, eps=problem.eps / 2), GAP, deadline).best.v
    v = _best_climb(problem, [proof.best.v, halved, torch.zeros_like(halved)])
    proof.best = better(oracle.judge(problem, v), proof.best)


def as_max_min(problem: Scaled, rates: Tensor) -> Scaled:
    """Its optimum meets the targets, and else follows the `rates [B, U]`, which are its weights."""
    weights = rates.nan_to_num(0, 0, 0).clamp(min=LOST) * problem.weights.sign()
    return replace(problem.posed_as(MaxMin()), weights=weights)


def in_proportion(problem: Scaled, rates: Tensor) -> list[Tensor]:
    """For the other objectives: beams for `as_max_min`."""
    fair = as_max_min(problem, rates)
    if not isinstance(problem.errors, Dual):
        return [controlled(fair, v).v for v in alternations(fair, thorough=False)]
    proof = prove(fair, ROUGH, bounded=False)
    v, rows = proof.best.v, (~proof.closed & ~(proof.best.merit > 0)).nonzero()[:, 0]
    if len(rows):  # the targets are in doubt
        v[rows] = proven_start(take(fair, rows), ROUGH).best.v
    return [v]


def _best_climb(problem: Scaled, starts: list[Tensor]) -> Tensor:
    batch, rows = len(problem.h), torch.arange(len(problem.h), device=problem.h.device)
    goal, v = problem.goal, torch.cat(starts)
    # Least power is slow to show how good its beams are, so it is tried as max-min.
    trial = problem
    if goal.objective.is_power:
        trial = replace(problem.without_targets().posed_as(MaxMin()), weights=goal.targets)
    many = repeated(trial, len(starts))
    tried = climbed(many, controlled(many, revived(many, v)).v, TRIAL_ITERATIONS).v
    merits = controlled(many, tried).merit.nan_to_num(-2).view(len(starts), batch)
    order = merits.argsort(dim=0, descending=True, stable=True)[:FINALISTS]
    many, v = repeated(problem, len(order)), tried[(order * batch + rows).flatten()]
    found = controlled(many, climbed(many, controlled(many, v).v).v)
    beams, merits = (x.unflatten(0, (-1, batch)).transpose(0, 1) for x in (found.v, found.merit))
    return oracle.pick(beams, merits)
