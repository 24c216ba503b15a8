"""Algorithm 1: primal-dual steps on the Lagrangian of the cuts, and rounds that renew the cuts.

The upper level chooses beams V, and the lower level the worst errors phi(V). The Lagrangian is
`sum_u price_u sum_j lambda_uj f_u(V, Delta_j)`, with each user's multipliers summing to 1. The
prices are the weights for the sum-rate, and else the slopes of `optimise.lagrangian`.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import choose, map_tensors, merge
from robustbf.base.layout import power
from robustbf.kernels.constants import AVERAGING
from robustbf.optimise.following import Following
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.method import Racing, State, setting
from robustbf.optimise.metric import is_stale, wmmse_metric
from robustbf.optimise.slopes import Traced
from robustbf.problem import Point, Scaled, oracle
from robustbf.solvers.blrbf.cuts import Cuts
from robustbf.solvers.blrbf.primal import Step, ascended, drifted
from robustbf.solvers.blrbf.warm_up import WarmUp
from robustbf.solvers.starts.ties import untied

# The step grows a little after a round that gained, and shrinks by more after one that lost, so
# that it falls where the iterates zigzag across a kink.
GROWTH, SHRINKAGE = 1.05, 0.8
# Near the default start, a sum-rate takes this to the power of one over the root of the users.
# Each has kinks, so the more they are, the less one loss says about the length.
NEAR_SHRINKAGE = 0.3
REACH_GROWTH = 1.5  # in a round that gains, so that the schedule soon takes over
DIP = 0.005  # the reach stops growing while the iterates are this share below their start
WARM_STEP = 2  # times the first step, so that a warm-up can move power from one user to another
NEAR = 0.05  # a start counts as near the optimum until the iterations have gained this share
HIGH_RATE = 4.3  # nats, an SINR of 19 dB: above it the kinks are sharp, and the iterates zigzag
FRESH_CHANGE = 2e-3  # starts the running mean of the change, so that a run takes several rounds
FRESH_TOLERANCES = 20  # or so many times a wider tolerance
PACE = 0.2  # share of the multipliers' update in each round, since the beams are not yet optimal
TARGET_MARGIN = 2e-3  # above the targets, since the iterates circle their aim
RESIDUAL = 0.1  # weight of the multipliers' residual in the stopping test, or max-min stops early
METRIC_RIDGE = 1.5  # softens the WMMSE metric, which overstates the curvature along own channels
MOST_CUTS = 12  # for each user by default, since every iteration evaluates them all


@dataclass(frozen=True)
class BLRBFSettings(Racing):
    max_iterations: int = setting(400)
    score_every: int = setting(2, least=1)
    k_pre: int = setting(2, least=1)  # iterations between updates of the cuts
    max_cuts: int | None = setting(None, least=1, most=1000)  # for each user; None: see `pool`
    step: float = setting(0.05, strict=True)  # first of the schedule, where each BS has power 1
    decay: float = setting(0.99, strict=True, most=1)  # of the step, per iteration
    momentum: float = setting(0.9, most=1)
    dual_step: float = setting(10.0, strict=True)  # times the inverse of the primal step
    tolerance: float = setting(1e-4)  # on the relative change of the rate between rounds

    @property
    def pool(self) -> int:
        """Slots for each user. The rarer the rounds, the more the stored cuts must carry."""
        return self.max_cuts or min(self.k_pre + 2, MOST_CUTS)

    @property
    def fresh_change(self) -> float:
        return max(FRESH_CHANGE, FRESH_TOLERANCES * self.tolerance)


class Origin(Enum):
    """Of the first beams."""

    DEFAULT = auto()  # the shared start, which is near an optimum
    GIVEN = auto()
    RANDOM = auto()  # these get a warm-up

    @classmethod
    def of(cls, start: Tensor | None, from_random: bool) -> "Origin":
        return cls.DEFAULT if start is None else cls.RANDOM if from_random else cls.GIVEN


@dataclass
class CuttingPlanes(State):
    """One cutting-plane solver for each row of the batch."""

    cuts: Cuts
    velocity: Tensor  # like v
    drift: Tensor | None  # the velocity of the variables
    following: Following | None  # from the present variables
    metric: Tensor  # [B, M, K or 1, N, N]: the primal preconditioner
    spent: Tensor  # [B, M]: the power for which it was made
    budget: Tensor  # [B, M]
    lagrangian: Lagrangian | None  # None for a sum-rate with no constraints: its weights serve
    step: Tensor  # [B]: the schedule of the step length
    reach: Tensor  # [B]: no step is longer. It begins short, and never shrinks
    first: Tensor  # [B]: the Lagrangian at the start, which is in logarithms
    last: Tensor  # and at the last round
    mean_change: Tensor  # [B]: running mean of its change
    polishing: Tensor  # [B]: it began at a local optimum, so a growing step would only circle that
    warm_up: WarmUp | None
    origin: Origin


def begin(
    problem: Scaled, point: Point, settings: BLRBFSettings, origin: Origin = Origin.DEFAULT
) -> CuttingPlanes:
    """The state at a `point`, with its own worst case as the first cut."""
    variables = point.variables
    here, v = problem.at(Point(problem.streams.confined(point.v), variables))
    ones, rates = problem.eps.new_ones(len(v)), oracle.rates(here, v)
    lagrangian = Lagrangian.at(here, v, rates, TARGET_MARGIN)
    plain = problem.goal.linear and not problem.constraints
    state = CuttingPlanes(
        v=v,
        variables=variables,
        cuts=Cuts.empty(problem, v, settings.pool),
        velocity=untied(here, v) - v,  # 0, unless `v` may be a saddle
        drift=map_tensors(torch.zeros_like, variables),
        following=None,
        metric=_metric(here, v, rates, lagrangian),
        spent=power(v),
        budget=ones.new_ones(v.shape[:2]),
        lagrangian=None if plain else lagrangian,
        step=ones,
        reach=ones,
        first=ones,
        last=ones,
        mean_change=ones,
        polishing=ones < 0,
        warm_up=WarmUp.of(here) if origin is Origin.RANDOM and problem.goal.linear else None,
        origin=origin,
    )
    update_cuts(problem, state, settings)
    state.cuts.slots.set_multipliers(torch.ones_like(state.cuts.slots.multipliers))
    state.step, state.mean_change = settings.step * ones, settings.fresh_change * ones
    state.first = state.last
    state.reach = state.reach if state.warm_up else _first_reach(problem, rates, settings)
    return state


def _first_reach(problem: Scaled, rates: Tensor, settings: BLRBFSettings) -> Tensor:
    """A step leaks into nulls as deep as the highest SINR, so it goes with one over its root."""
    return settings.step / 2 * (-rates.amax(-1) / (2 * problem.streams.each)).exp()


def _metric(problem: Scaled, v: Tensor, rates: Tensor, lagrangian: Lagrangian) -> Tensor:
    prices = lagrangian.slopes(problem, rates, v).prices
    return wmmse_metric(problem, v, rates, prices, METRIC_RIDGE)


def primal_dual_step(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> None:
    """A projected descent step in the multipliers, then a projected ascent step in the point."""
    at = partial(state.following.moved, problem) if state.following else problem.at
    point, cuts, slots = Traced(state.point, at), state.cuts, state.cuts.slots
    with torch.enable_grad():
        heard = state.warm_up.heard(point.v) if state.warm_up else point.v
        values = cuts.values(problem, point.problem, heard)
    length = state.step.minimum(state.reach)
    slots.descend(values.detach(), settings.dual_step / length)
    prices, direct = problem.weights, state.v.new_zeros(())
    if state.lagrangian:
        rates = cuts.mixed(problem, values.detach())
        _, prices, direct = state.lagrangian.slopes(problem, rates, point.v.detach())
    if state.warm_up:
        prices = prices * state.warm_up.worth(cuts.mixed(problem, values.detach()))
        state.warm_up.tick()
    # One backward pass sums the cuts' slopes, so no cut's dense coefficients are ever stored.
    shares = prices.gather(1, cuts.users)[..., None] * slots.multipliers
    slope = point.gradient(values, shares, direct)

    # Where BSs must yield to one another, each one's step is measured against its own beams.
    scale = state.spent.amax(-1, keepdim=True) if problem.goal.linear else state.spent
    step = Step(slope.v, state.metric, state.budget, scale.expand_as(state.spent), length)
    state.v, state.velocity = ascended(state.v, state.velocity, step, settings.momentum)
    if problem.design and state.following:
        moving = state.variables, state.drift, slope.variables, length
        state.variables, state.drift = drifted(problem.design, *moving, settings.momentum)
        here, state.v = at(state.point)
        state.following = state.following.onto(here)
    state.step, state.verdict = (state.step * settings.decay).clamp(min=1e-12), None


def update_cuts(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> Tensor:
    """Solve the lower level, and put its cuts in the weakest slots. Returns those slots."""
    here, v = problem.at(state.point)
    warm_up = state.warm_up if state.warm_up and (state.warm_up.left > 0).any() else None
    heard = warm_up.heard(v) if warm_up else v
    rates, *errors = here.streams.worst(here, heard)
    slot = state.cuts.add(problem, *errors)

    state.verdict = oracle.judge(here, v, None if warm_up else rates)
    if state.lagrangian:
        _adapt_step(state, state.lagrangian.slopes(here, rates, v).value)
        _move_multipliers(here, v, rates, state, settings)
    else:
        level = (problem.weights * rates).sum(-1).clamp(min=1e-300).log()
        _adapt_step(state, level, _shrinkage(problem, state, rates))
    if problem.design:  # the channels move, so the metric is always new
        goal = state.lagrangian
        prices = goal.slopes(here, rates, v).prices if goal else here.relative_weights()
        state.metric = wmmse_metric(here, v, rates, prices, METRIC_RIDGE, far=True)
        state.following = Following.of(here, v, rates, prices)
    if state.warm_up:
        _follow(here, heard, rates, state, state.warm_up.left > 0, settings)
    return slot


def _follow(
    problem: Scaled,
    heard: Tensor,
    rates: Tensor,
    state: CuttingPlanes,
    where: Tensor,
    settings: BLRBFSettings,
) -> None:
    """A warm-up moves the optimum, so `where` it lasts the steps stay long.

    Its last beams are still far from the depth of their nulls, so the metric is always new.
    """
    renew(state, where, settings)
    state.step = torch.where(where, WARM_STEP * settings.step, state.step)
    state.metric = wmmse_metric(problem, heard, rates, problem.relative_weights(), METRIC_RIDGE)
    state.first = torch.where(where, state.last, state.first)


def _shrinkage(problem: Scaled, state: CuttingPlanes, rates: Tensor) -> Tensor:
    """`[B]`, for the sum-rate. Near the start and at low rates, a loss is no zigzag."""
    near, shrinkage = state.last - state.first < NEAR, torch.full_like(state.last, SHRINKAGE)
    if state.origin is Origin.DEFAULT and not problem.design:
        users = state.cuts.served.sum(-1, dtype=rates.dtype)
        shrinkage = (NEAR_SHRINKAGE ** users.rsqrt()).where(near, shrinkage)
    return shrinkage.masked_fill(near & (rates.amax(-1) < HIGH_RATE * problem.streams.each), 0.5)


def _adapt_step(state: CuttingPlanes, level: Tensor, shrinkage: Tensor | float = SHRINKAGE) -> None:
    """By what the round did to the Lagrangian's `level`."""
    state.mean_change = state.mean_change.lerp((level - state.last).abs().clamp(max=1), AVERAGING)
    gained, state.last = level > state.last, level
    growth = torch.full_like(level, GROWTH).masked_fill(state.polishing, 1)
    state.step = state.step * torch.where(gained, growth, shrinkage)
    longer = (REACH_GROWTH * state.reach).clamp(max=1)
    state.reach = torch.where(gained & (level > state.first - DIP), longer, state.reach)


def _move_multipliers(
    problem: Scaled, v: Tensor, rates: Tensor, state: CuttingPlanes, settings: BLRBFSettings
) -> None:
    """Step the Lagrangian's multipliers. Where the targets have just been met, begin again."""
    assert state.lagrangian and state.verdict
    met = state.lagrangian.phase_one & (state.verdict.merit >= 0)
    lagrangian, residual = state.lagrangian.stepped(problem, v, rates, PACE)
    short = (state.verdict.merit < 0) & ~lagrangian.phase_one
    unsettled = (RESIDUAL * residual).clamp(max=FRESH_CHANGE) + short * settings.tolerance
    state.mean_change = state.mean_change.maximum(unsettled)
    stale = met | is_stale(state.spent, v)
    if stale.any():
        lagrangian = merge(met, Lagrangian.at(problem, v, rates, TARGET_MARGIN), lagrangian)
        state.metric = choose(stale, _metric(problem, v, rates, lagrangian), state.metric)
        state.spent = choose(stale, power(v), state.spent)
        renew(state, stale, settings)
    state.lagrangian, state.last = lagrangian, lagrangian.slopes(problem, rates, v).value
    state.first = torch.where(met, state.last, state.first)


def renew(state: CuttingPlanes, where: Tensor, settings: BLRBFSettings) -> None:
    """Go on with the first step's length, and forget that the iterates had settled."""
    state.step = torch.where(where, state.step.clamp(min=settings.step), state.step)
    state.mean_change = torch.where(where, settings.fresh_change, state.mean_change)
