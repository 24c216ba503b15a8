"""First beams for any objective, of which only its values and slopes are known.

Its best beams may spend a small part of the budget, on few users or on all. So the starts of the
built-in objectives are made for several budgets, and a search then tries other sets of users.
How good a start is shows only after a short climb.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import rank, repeated, take
from robustbf.base.layout import abs2
from robustbf.base.sections import peak
from robustbf.optimise.autograd import gauged, objective_slopes
from robustbf.optimise.race import first_stage, race
from robustbf.problem import Scaled, oracle
from robustbf.problem.objectives import MaxMin, MinPower, Proportional, SumRate
from robustbf.proofs.duality.proof import provable, prove
from robustbf.solvers.starts.balanced import ROUGH, TRIAL_ITERATIONS
from robustbf.solvers.starts.linear import mrt, rzf
from robustbf.solvers.starts.random import gaussian_beams
from robustbf.solvers.starts.set_search import SEARCHED_USERS, SetScore, explore
from robustbf.solvers.starts.sets import leak_variance
from robustbf.solvers.starts.standard import balanced_start, full_power_start, sum_rate_start
from robustbf.solvers.starts.sum_rate import PATIENCE, WIDTH, served_by, solo_rates

LEVELS = (1, 4, torch.inf)  # the budgets, over the best power for one user: more users take more
FAINTEST = 1e-6  # no power is tried that leaves the strongest user a lower SNR
SIDE_BY_SIDE = 2 * len(LEVELS) + 3  # the runs of the first climb


def general_start(problem: Scaled) -> Tensor:
    weighted = _with_slopes_as_weights(problem)
    level = _best_level(problem.without_targets(), mrt(weighted, _best_user(weighted)))
    starts = [*_at_levels(weighted, level), _balanced(problem)]
    if problem.goal.has_targets:
        starts.append(balanced_start(problem.posed_as(MinPower())))
    if not problem.goal.objective.isotropic:  # it may want power where no user is
        starts.append(gaussian_beams(problem))
    if _is_smooth(problem):
        starts = first_stage(problem, starts, TRIAL_ITERATIONS)
        starts += _other_sets(problem, weighted, starts[0])
        return first_stage(problem, starts, TRIAL_ITERATIONS)[0]
    v = race(problem, starts, (), TRIAL_ITERATIONS).v
    return race(problem, [v, *_other_sets(problem, weighted, v)], (), TRIAL_ITERATIONS).v


def _is_smooth(problem: Scaled) -> bool:
    """Whether a rough climb can rank beams: the objective has a closed form, and no constraints."""
    return (
        not problem.constraints and problem.goal.objective.power_mean(problem.weights) is not None
    )


def _at_levels(problem: Scaled, level: Tensor) -> list[Tensor]:
    """Beams for all users, and for the best few, at each of the `LEVELS`."""
    batch, many = len(problem.h), repeated(problem, len(LEVELS))
    budgets = _capped(many, torch.cat([level * factor for factor in LEVELS])[:, None])
    many, back = many.within(budgets), budgets.sqrt()[..., None, None]
    linear = full_power_start if problem.goal.has_targets else sum_rate_start
    found = full_power_start(many.posed_as(Proportional())), linear(many.posed_as(SumRate()))
    return [v for beams in found for v in (beams * back).split(batch)]


def _balanced(problem: Scaled) -> Tensor:
    """The max-min beams, at the full budget or at their best level."""
    fair = problem.posed_as(MaxMin())
    v = (
        prove(fair, ROUGH, bounded=False).best.v
        if _is_smooth(problem) and provable(fair)
        else balanced_start(fair)
    )
    less = v * _capped(problem, _best_level(problem, v)[:, None]).sqrt()[..., None, None]
    return oracle.best_of(problem, [v, less])


class ObjectiveScore(SetScore):
    """The objective under zero forcing, where each user gets the power that a user has in `v`.

    The sum-rate's search gives each BS its budget, and so favours sets that use more BSs.
    """

    def __init__(self, problem: Scaled, v: Tensor) -> None:
        super().__init__(problem)
        each = problem.streams.of_users((problem.goal.cost[..., None] * abs2(v).sum(-1)).flatten(1))
        self.level = each.square().sum(-1) / each.sum(-1).clamp(min=1e-300)
        self.origin, self.gauge = gauged(problem, oracle.rates(problem, v), v)

    def beams(self, rows: Tensor, served: Tensor) -> Tensor:
        part = take(self.problem, rows)
        counts = served.unflatten(1, (part.shape[1], -1)).sum(-1)
        budgets = _capped(part, self.level[rows, None] * counts)
        within = part.within(budgets)
        v = rzf(within, served, leak_variance(within))
        return part.limits.toward(v * budgets.sqrt()[..., None, None])

    def of_sets(self, rows: Tensor, served: Tensor) -> Tensor:
        part = take(self.problem, rows)
        value = part.goal.objective.sign * oracle.judge(part, self.beams(rows, served)).value
        return ((value - self.origin[rows]) * self.gauge[rows]).exp()


def _other_sets(problem: Scaled, weighted: Scaled, v: Tensor) -> list[Tensor]:
    """Beams for the best sets of users that a search finds, from those of `v` and from none."""
    served, needed = problem.streams.of_users(served_by(v)) > 0, problem.goal.targets > 0
    solo = problem.streams.of_users(solo_rates(oracle.as_streams(weighted)))
    worth = torch.where(served, weighted.weights * oracle.rates(problem, v), torch.inf)
    doubt = torch.minimum(rank(worth), rank(torch.where(served, torch.inf, -solo)))
    movable = (weighted.weights > 0) & ~needed & (rank(doubt) < SEARCHED_USERS)
    score = ObjectiveScore(problem, v)
    seeds = torch.stack([served | needed, served & ~movable | needed], 1)
    *_, pool = explore(score, seeds, movable, WIDTH, PATIENCE)
    rows = torch.arange(len(v), device=v.device)
    return [score.beams(rows, x) for x in pool.leaders(SIDE_BY_SIDE - 1).unbind(1)]


def _best_user(problem: Scaled) -> Tensor:
    rates = solo_rates(oracle.as_streams(problem))
    return torch.arange(rates.shape[1], device=rates.device) == rates.argmax(-1, keepdim=True)


def _with_slopes_as_weights(problem: Scaled) -> Scaled:
    """What a user's rate is worth where all have the same. One with a target is never absent."""
    v = problem.limits.into(rzf(problem))
    prices = objective_slopes(problem, torch.ones_like(problem.weights), v).prices.nan_to_num(0, 0)
    prices = prices * (problem.weights > 0)
    prices = torch.where(prices.any(-1, keepdim=True), prices, problem.weights)
    least = torch.where(prices > 0, prices, torch.inf).amin(-1, keepdim=True)
    return replace(problem, weights=prices.where((prices > 0) | (problem.goal.targets == 0), least))


def _capped(problem: Scaled, level: Tensor) -> Tensor:
    """`[B, M]`: the share of its budget that a BS may spend, for a `level` of the power."""
    return (level / problem.goal.cost).clamp(max=1)


def _best_level(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`: the power of a BS, in the caller's units, at which the beams `v` are best."""

    def merits(levels: Tensor) -> Tensor:
        beams = (v * _capped(problem, x[:, None]).sqrt()[..., None, None] for x in levels)
        return torch.stack([oracle.judge(problem, x).merit.nan_to_num(-2) for x in beams])

    cost = problem.goal.cost
    gain = (abs2(problem.h).sum(-1).amax(-1) / cost).amax(-1)
    highest = cost.amax(-1)
    return peak(merits, FAINTEST * torch.minimum(1 / gain, highest), highest, rounds=1)
