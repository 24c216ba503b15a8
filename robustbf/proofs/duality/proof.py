"""`prove`: beams and a bound for max-min or least power, as close together as is asked."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, take, write
from robustbf.base.defaults import GAP
from robustbf.optimise.power_control import better, controlled
from robustbf.problem import Scaled, oracle
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.bound import proven_bound
from robustbf.proofs.duality.descent import Descent, may_do_without_spread
from robustbf.proofs.duality.known import at_cost, is_known
from robustbf.proofs.gap import AIM, Proof, tighter
from robustbf.uncertainty import Dual

# The iterations at which beams are taken from the dual. That costs several iterations, so the
# checks thin out. Most realizations end at one of the first two.
CHECKS = (6, 12, 20, 30, 45, 70, 100, 150, 220, 300, 400)
# Beams leave at least this share of the power unused, which pays for power control's margin on the
# targets. Without it, a gap of 0 under tight limits ends with missed targets or far more power.
LEAST_SPARE = 1e-5
SHARPNESS = 100.0  # in `tighten`: two tied eigenvalues count as 0.7% more, within the usual gap
SMOOTHED_STEPS = 120  # of L-BFGS there


class Search(NamedTuple):
    """The arguments of `prove`."""

    gap: float
    deadline: float
    patient: bool
    bounded: bool


def provable(problem: Scaled) -> bool:
    """Whether the dual bounds the problem: it has private streams, limits, and nothing more."""
    alone = problem.streams.decodings == 1 and problem.design is None and problem.only_data
    return alone and isinstance(problem.errors, Dual) and problem.goal.objective.balanced


def _dual_merit(problem: Scaled, descent: Descent) -> Tensor:
    """`[B]`: the dual's value as a `Scaled.merit`, before it is checked."""
    level, goal = (-descent.at.value).exp(), problem.goal
    unit = goal.cost.sum(-1) if goal.objective.is_power else problem.weights.amax(-1) * math.log(2)
    return torch.where(descent.at.short, level - 1, level / unit)


def _apart(high: Tensor, low: Tensor) -> Tensor:
    """How far one merit is above another, as a share of it; inf across the targets."""
    size = torch.where(low < 0, 1 + low, low)
    return torch.where((low < 0) & (high >= 0), torch.inf, ((high - low) / size).nan_to_num(0))


def prove(
    problem: Scaled,
    gap: float,
    deadline: float = math.inf,
    *,
    patient: bool = False,
    bounded: bool = True,
) -> Proof:
    """Tighten the dual until its beams are within `gap`, it stalls, or `time.monotonic()` is up.

    It has stalled when, from one check to the next, the bound moves by less than `gap` and the
    distance to the beams does not halve. An ascent on the beams is then the faster way. Where that
    has failed too, a `patient` search goes on while it can take a step, with more power to spare.
    Unless it is to be `bounded`, the dual's value is not checked, and only its beams are of use.
    """
    search = Search(gap, deadline, patient, bounded)
    rows = is_known(problem).nonzero()[:, 0]
    if not len(rows):
        return _staged(problem, search)
    every = len(rows) == len(problem.h)
    direct = at_cost(problem if every else take(problem, rows), gap)
    if every and direct.closed.all():
        return direct
    proof = map_tensors(lambda x: x.new_zeros(len(problem.h), *x.shape[1:]), direct)
    write(proof, rows, direct)
    rest = (~proof.closed).nonzero()[:, 0]
    write(proof, rest, _staged(take(problem, rest), search))
    return proof


def _staged(problem: Scaled, search: Search) -> Proof:
    """A large network first tries errors without a covariance, and aims closer with those.

    A link needs one only where beams null its estimate, or nearly so.
    """
    if search.patient or not may_do_without_spread(problem):
        return _searched(problem, search, spread_out=True)
    proof = _searched(problem, search._replace(gap=AIM * search.gap), spread_out=False)
    proof.closed |= ~proof.wider_than(problem, search.gap) & (proof.best.merit >= 0)
    if len(rows := (~proof.closed).nonzero()[:, 0]):
        part, first = take((problem, proof), rows)
        full = _searched(part, search, spread_out=True)
        full.best = better(first.best, full.best)
        full.bound = tighter(problem.goal.objective.sign, first.bound, full.bound)
        write(proof, rows, full)
    return proof


def _searched(problem: Scaled, search: Search, *, spread_out: bool) -> Proof:
    (gap, deadline, patient, bounded), alone = search, Alone.of(problem)
    none = oracle.judge(problem, problem.h.new_zeros(problem.shape))
    proof = Proof(alone.bound(problem), map_tensors(Tensor.clone, none), none.merit > math.inf)
    # Beams for a slightly weaker channel meet the targets with power to spare, where a limit binds.
    spare = min(max(gap if patient else AIM * gap, LEAST_SPARE), GAP)
    weaker = (1 - spare * problem.goal.targets.any(-1).double()).sqrt()[:, None, None]
    aimed = replace(problem, h=problem.h * weaker[..., None], eps=problem.eps * weaker)
    part, rows = problem, torch.arange(len(problem.h), device=problem.h.device)
    descent, best = Descent.begin(aimed, alone, spread_out=spread_out), none
    estimate = left_before = torch.full_like(proof.bound, math.inf)
    done = 0
    for check in CHECKS:
        while done < check and time.monotonic() < deadline:
            steps = check - done if deadline == math.inf else 1
            descent.step(aimed, steps)
            done += steps
        best = better(controlled(part, descent.at.v.nan_to_num(0)), best)
        before, estimate = estimate, _dual_merit(part, descent)
        left = _apart(estimate, best.merit)
        # While targets are missed, a price too small to show in the bound may be on its way up.
        rising = (best.merit < 0) & (estimate >= 0) & (descent.at.excess.amax(-1) > spare)
        gaining = (left < left_before / 2) | (_apart(before, estimate) > gap) | rising
        gaining = (gaining | patient) & ~descent.stuck
        ended = ~(left > gap) | ~gaining | (done < check) | (check == CHECKS[-1])
        if ended.any():
            done_with = part, descent, best, rows
            own, last, found, where = (
                done_with if ended.all() else take(done_with, ended.nonzero()[:, 0])
            )
            if bounded:
                bound = proven_bound(own, last.demands, last.point(own), last.at.y)
                proof.bound[where] = tighter(own.goal.objective.sign, bound, proof.bound[where])
            write(proof.best, where, found)
            proof.closed[where] = ~(left[ended] > gap)
            if ended.all():
                break
            running = (~ended).nonzero()[:, 0]
            part, aimed, descent, best = take((part, aimed, descent, best), running)
            rows, estimate, left = take((rows, estimate, left), running)
        left_before = left
    return proof


def tighten(problem: Scaled, proof: Proof, gap: float, deadline: float) -> None:
    """Improve the bound of `proof` where its beams are further from it than `gap`.

    Where the best beam of a user is not unique, as with long errors, the dual has a kink at which
    L-BFGS stalls. So it is smoothed.
    """
    rows = (proof.wider_than(problem, gap) & problem.eps.flatten(1).any(1)).nonzero()[:, 0]
    if not len(rows):
        return
    part = take(problem, rows)
    descent = Descent.begin(part, Alone.of(part), SHARPNESS)
    for _ in range(SMOOTHED_STEPS):
        if time.monotonic() < deadline:
            descent.step(part)
    found = proven_bound(part, descent.demands, descent.point(part), descent.at.y)
    proof.bound[rows] = tighter(problem.goal.objective.sign, found, proof.bound[rows])
