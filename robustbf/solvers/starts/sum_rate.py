"""First beams for the sum-rate: whom to serve, and how much power each BS should use."""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import choose, rank, repeated, take
from robustbf.base.layout import abs2, into_budget, members, normalised, own_links, power
from robustbf.base.rounding import ROUNDING
from robustbf.kernels.constants import FADES
from robustbf.optimise.race import race
from robustbf.optimise.wmmse.runs import LOOSE, WMMSERuns, WMMSESettings, error_variance
from robustbf.problem import Scaled, oracle
from robustbf.problem.objectives import MaxMin
from robustbf.problem.oracle import as_streams
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.proof import prove
from robustbf.solvers.starts.balanced import ROUGH, TRIAL_ITERATIONS
from robustbf.solvers.starts.linear import linear_starts, mrt
from robustbf.solvers.starts.prices import priced
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.sets import SET_STEPS, best_sets
from robustbf.uncertainty import Dual

AWARE_STEPS = 4  # of error-aware WMMSE for each stream of a user; the solver does the rest
WIDTH = 3  # sets that the search expands in a round, and returns, as its score is only rough
PATIENCE = 1  # rounds of swaps that may gain nothing; each costs as much as one that gains
USERS_PER_WIDTH = 6  # so many more users add one to the width, as a crowd has more good sets
GROWN_UP_TO = 16  # antennas; with more, growing a set from no user would take most of the time
MOVABLE = 4  # users that may leave or join a set that is not grown; each adds sets to score
# Where the users' gains differ by this factor, sets are also scored after WMMSE steps, since RZF
# misjudges them there. Done everywhere, that would take most of the search's time.
UNEVEN = 1000
# Where the cells' best SNRs differ by this factor, other power levels are tried: it may pay to
# turn one BS down for the sake of another's users, which it seldom does among equal cells.
UNEQUAL = 10
TRACE = 1e-6  # of the strongest beam's power. WMMSE takes a user out without ever reaching 0


def error_aware_steps(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, L, ...]` beams after WMMSE steps that know of the errors."""
    steps, variance = AWARE_STEPS * problem.streams.each, error_variance(problem)
    return WMMSERuns.at(v).advance(problem, steps, LOOSE, variance, extrapolate=True).v


def solo_rates(problem: Scaled) -> Tensor:
    """`[B, U]`: the weighted worst-case rate of each user if it is served alone."""
    margin = abs2(own_links(problem.h)).sum(-1).sqrt() - own_links(problem.eps)
    return problem.weights * margin.clamp(min=0).square().log1p().flatten(1)


def served_by(v: Tensor) -> Tensor:
    """`[B, U]`: whose beams are more than a trace."""
    spent = abs2(v).sum(-1).flatten(1)
    return spent > TRACE * spent.amax(-1, keepdim=True)


def chosen_users(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, L, M, K, N]`: the best few sets that a short search finds. `v` are beams so far."""
    everyone, antennas = problem.h.shape[2:]
    movable, seed, width = problem.weights > 0, served_by(v), WIDTH
    if antennas < everyone and antennas <= GROWN_UP_TO:
        seed, width = torch.zeros_like(seed), WIDTH + everyone // USERS_PER_WIDTH
    else:  # only the weakest may leave, and the strongest of the others join
        worth = torch.where(seed, problem.weights * oracle.rates(problem, v), torch.inf)
        hope = torch.where(seed, torch.inf, -solo_rates(problem))
        movable = movable & ((rank(worth) < MOVABLE) & seed | (rank(hope) < MOVABLE) & ~seed)
    gains = abs2(own_links(problem.h)).sum(-1).flatten(1)
    weakest = torch.where(problem.weights > 0, gains, torch.inf).amin(-1, keepdim=True)
    uneven = gains.amax(-1, keepdim=True) > UNEVEN * weakest
    found = best_sets(problem, 0, seed, movable, width, PATIENCE, WIDTH)
    if not uneven.any():
        return found
    more = best_sets(problem, SET_STEPS, seed & uneven, movable & uneven, width, PATIENCE, WIDTH)
    return torch.cat([found, more], 1)


def sum_rate_starts(problem: Scaled) -> list[Tensor]:
    """Several WMMSE runs. Those of `wmmse` are among them, so no solver ends below it."""
    baseline, stand_in = WMMSESettings(), as_streams(problem)
    plain = WMMSERuns.at(linear_starts(stand_in))
    plain.advance(problem, baseline.max_iterations, baseline.tolerance, extrapolate=True)
    leader = oracle.best_of(problem, error_aware_steps(problem, plain.v).unbind(1))
    # The best user alone has a positive rate whenever any beams have.
    alone = mrt(stand_in, rank(-solo_rates(stand_in)) == 0)
    chosen = chosen_users(stand_in, leader)
    found = [leader, *chosen.unbind(1), *error_aware_steps(problem, chosen).unbind(1), alone]
    turned = [problem.limits.toward(v) for v in found] if problem.limits.count else []
    return [*plain.v.unbind(1), *found, *turned]


def _elongated(problem: Scaled) -> Tensor:
    """`[B]`: whether the errors of some link are no ball."""
    ball = (1 - ROUNDING) * problem.eps.square()
    return (problem.mean_square_error() < ball).flatten(1).any(1)


def _directional_start(problem: Scaled, v: Tensor) -> Tensor:
    """WMMSE's beams `v` ignore what limits and ellipsoids do to some directions.

    They may then leave out users who are needed, or give them no signal. So they get rivals that
    know of both. How good each is shows only after a short ascent.
    """
    free, basis = priced(problem)
    found = [problem.limits.toward(into_budget(x @ basis)) for x in sum_rate_starts(free)]
    starts = [v, oracle.best_of(problem, found), *_best_users(problem)]
    return race(problem, starts, (), TRIAL_ITERATIONS).v


def _best_users(problem: Scaled) -> list[Tensor]:
    """Beams by duality: for all users, for the best user of each cell, and for the best of all."""
    if not isinstance(problem.errors, Dual):
        return []
    solo = problem.weights * Alone.of(problem).gain.log1p()
    cells = solo.unflatten(1, (problem.shape[1], -1))
    chosen = solo > 0, (rank(-cells) == 0).flatten(1), rank(-solo) == 0
    weights = torch.cat([solo * served for served in chosen])
    fair = replace(repeated(problem.posed_as(MaxMin()), len(chosen)), weights=weights)
    return list(revived(fair, prove(fair, ROUGH).best.v).split(len(solo)))


def sum_rate_start(problem: Scaled) -> Tensor:
    v = oracle.best_of(problem, sum_rate_starts(problem))
    if problem.limits.count or not problem.bounded.isotropic:
        rows = (problem.limits.directional() | _elongated(problem)).nonzero()[:, 0]
        if len(rows):
            v[rows] = _directional_start(*take((problem, v), rows))
    v = _best_levels(problem, v)
    # A beam that earns nothing only interferes, and an unserved user costs no time.
    rates = problem.weights * oracle.rates(problem, v)
    return problem.streams.scaled(v, ~(rates <= 1e-9 * rates.sum(-1, keepdim=True)))


def other_levels(problem: Scaled, v: Tensor, spare: Tensor) -> Tensor:
    """`[B, 4 M, M, K, N]`: the beams `v` with the level of one BS changed, or of all the others.

    Each BS in turn is off, quiet, at full power, and at full power among quiet ones. A BS that `v`
    has switched off takes its `spare` beams.

    The sum-rate has a local optimum for many such choices. A quiet BS reaches other cells' users at
    about the level of their noise. Between the levels lie valleys that no local method crosses, and
    a search over sets of users does not either, since the same users may be served in both.
    """
    cells = v.shape[1]
    full = normalised(choose(power(v) > 0, v, spare), 2)
    foreign = 1 - members(cells, problem.h.shape[2] // cells, v)
    listening = (abs2(full).sum(-1) > 0).flatten(1)[:, None] * foreign
    reach = abs2(problem.h @ full.mT).sum(-1) + problem.eps.square()
    quiet = full * (reach * listening).amax(-1).clamp(min=1).rsqrt()[..., None, None]
    one = torch.eye(cells, dtype=torch.bool, device=v.device)[..., None, None]
    moves = (0 * v, v), (quiet, v), (full, v), (full, quiet)
    return torch.cat([torch.where(one, own[:, None], rest[:, None]) for own, rest in moves], 1)


def level_starts(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """`[B, 1 + 4 M, ...]` beams and merits: `v` and its `other_levels`, after a few cheap steps."""
    stand_in, cells = as_streams(problem), v.shape[1]
    rates = solo_rates(stand_in).unflatten(1, (cells, -1))
    spare = mrt(stand_in, (rank(-rates) == 0).flatten(1))
    moved = torch.cat([v[:, None], other_levels(stand_in, v, spare)], 1)
    moved = error_aware_steps(problem, error_aware_steps(problem, moved))
    verdicts = [oracle.judge(problem, x) for x in moved.unbind(1)]
    merits = torch.stack([x.merit for x in verdicts], 1).nan_to_num(0)
    return torch.stack([x.v for x in verdicts], 1), merits


def _best_levels(problem: Scaled, v: Tensor) -> Tensor:
    """`v`, or where the cells are of unequal strength, better beams at other levels."""
    strengths = abs2(own_links(as_streams(problem).h)).sum(-1).amax(-1)
    rows = (strengths.amax(-1) > UNEQUAL * strengths.amin(-1)).nonzero()[:, 0]
    if not len(rows):
        return v
    part = take(problem, rows)
    starts, merits = level_starts(part, v[rows])
    # What the steps gain from `v` itself is no reason to leave it.
    level = merits[:, 0].maximum(oracle.judge(part, v[rows]).merit)
    gained = merits.amax(1) > level * (1 + FADES)
    return v.index_put((rows[gained],), oracle.pick(starts, merits)[gained])
