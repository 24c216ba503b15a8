"""Algorithm 1: primal-dual steps on the Lagrangian of the cuts, and rounds that renew the cuts.

The upper level chooses beams V, and the lower level the worst errors phi(V). The Lagrangian is
`sum_u price_u sum_j lambda_uj f_u(V, Delta_j)`, with each user's multipliers summing to 1. The
prices are the weights for the sum-rate, and else the slopes of `engine.lagrangian`.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import choose, merge
from robustbf.base.layout import power
from robustbf.kernels.constants import AVERAGING
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.method import EVERYTHING, Proving, State, setting
from robustbf.optimise.metric import is_stale, wmmse_metric
from robustbf.optimise.power_control import improved
from robustbf.problem import Scaled, oracle
from robustbf.solvers.blrbf.cuts import Cuts
from robustbf.solvers.blrbf.primal import Step, ascended
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.starts.ties import untied
from robustbf.uncertainty.rates import weighted_sum

# The step grows a little after a round that gained, and shrinks by more after one that lost, so
# that it falls where the iterates zigzag across a kink.
GROWTH, SHRINKAGE = 1.05, 0.8
POLISHING = 0.01  # of the first step at a local optimum, where a full one loses for good
NEAR = 0.05  # a start counts as near the optimum until the iterations have gained this share
HIGH_RATE = 4.3  # nats, an SINR of 19 dB: above it the kinks are sharp, and the iterates zigzag
FRESH_CHANGE = 2e-3  # starts the running mean of the change, so that a run takes several rounds
PACE = 0.2  # share of the multipliers' update in each round, since the beams are not yet optimal
TARGET_MARGIN = 2e-3  # above the targets, since the iterates circle their aim
RESIDUAL = 0.1  # weight of the multipliers' residual in the stopping test, or max-min stops early
POWER_CONTROL_ROUNDS = 5  # between power controls for least power, as one costs several rounds
METRIC_RIDGE = 1.5  # softens the WMMSE metric, which overstates the curvature along own channels
MOST_CUTS = 12  # for each user by default, since every iteration evaluates them all


@dataclass(frozen=True)
class BLRBFSettings(Proving):
    max_iterations: int = setting(400)
    score_every: int = setting(2, least=1)
    k_pre: int = setting(2, least=1)  # iterations between updates of the cuts
    max_cuts: int | None = setting(None, least=1, most=1000)  # for each user; None: see `pool`
    step: float = setting(0.05, strict=True)  # first primal step, where each BS has power 1
    decay: float = setting(0.99, strict=True, most=1)  # of the step, per iteration
    momentum: float = setting(0.9, most=1)
    dual_step: float = setting(10.0, strict=True)  # times the inverse of the primal step
    tolerance: float = setting(1e-4)  # on the relative change of the rate between rounds

    @property
    def pool(self) -> int:
        """Slots for each user. The rarer the rounds, the more the stored cuts must carry."""
        return self.max_cuts or min(self.k_pre + 2, MOST_CUTS)


@dataclass
class CuttingPlanes(State):
    """One cutting-plane solver for each row of the batch."""

    cuts: Cuts
    velocity: Tensor  # like v
    metric: Tensor  # [B, M, K or 1, N, N]: the primal preconditioner
    spent: Tensor  # [B, M]: the power for which it was made
    budget: Tensor  # [B, M]
    lagrangian: Lagrangian
    step: Tensor  # [B]
    first: Tensor  # [B]: the Lagrangian at the start, which is in logarithms
    last: Tensor  # and at the last round
    mean_change: Tensor  # [B]: running mean of its change


def _is_plain(problem: Scaled) -> bool:
    """Then the Lagrangian is the weighted sum itself."""
    return problem.goal.linear and not problem.limits.count


def begin(problem: Scaled, v: Tensor, settings: BLRBFSettings) -> CuttingPlanes:
    """The state at beams `v`, with their own worst case as the first cut."""
    (batch, cells), v = v.shape[:2], problem.streams.confined(v)
    ones, rates = problem.eps.new_ones(batch), oracle.rates(problem, v)
    lagrangian = Lagrangian.at(problem, v, rates, TARGET_MARGIN)
    state = CuttingPlanes(
        v=v,
        cuts=Cuts.empty(problem, v, settings.pool),
        velocity=untied(problem, v) - v,  # 0, unless `v` may be a saddle
        metric=wmmse_metric(
            problem, v, rates, lagrangian.slopes(problem, rates, v).prices, METRIC_RIDGE
        ),
        spent=power(v),
        budget=ones.new_ones(batch, cells),
        lagrangian=lagrangian,
        step=ones,
        first=ones,
        last=ones,
        mean_change=ones,
    )
    update_cuts(problem, state, settings)
    state.cuts.slots.set_multipliers(torch.ones_like(state.cuts.slots.multipliers))
    state.step, state.mean_change = settings.step * ones, FRESH_CHANGE * ones
    state.first = state.last
    return state


def primal_dual_step(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> None:
    """A projected descent step in the multipliers, then a projected ascent step in the beams."""
    v, cuts, slots = state.v, state.cuts, state.cuts.slots
    with torch.enable_grad():
        leaf = v.detach().requires_grad_()
        values = cuts.values(problem, leaf)
    slots.descend(values.detach(), settings.dual_step / state.step)
    # One backward pass sums the cuts' slopes, so no cut's dense coefficients are ever stored.
    prices, direct = problem.weights, v.new_zeros(())
    if not _is_plain(problem):
        _, prices, direct = state.lagrangian.slopes(
            problem, cuts.mixed(problem, values.detach()), v
        )
    shares = prices.gather(1, cuts.users)[..., None] * slots.multipliers
    with torch.enable_grad():  # handing `shares` to `grad` would have torch import sympy
        total = (shares.detach() * values).sum()
    slope = torch.autograd.grad(total, leaf)[0] + direct

    # Where BSs must yield to one another, each one's step is measured against its own beams.
    scale = state.spent.amax(-1, keepdim=True) if problem.goal.linear else state.spent
    step = Step(slope, state.metric, state.budget, scale.expand_as(state.spent), state.step)
    state.v, state.velocity = ascended(v, state.velocity, step, settings.momentum)
    state.step, state.verdict = (state.step * settings.decay).clamp(min=1e-12), None


def update_cuts(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> Tensor:
    """Solve the lower level, and put its cuts in the weakest slots. Returns those slots."""
    rates, delta = oracle.worst(problem, state.v)
    slot = state.cuts.add(problem, delta)

    state.verdict = oracle.judge(problem, state.v, rates)
    level = _level(problem, state, rates)
    state.mean_change = state.mean_change.lerp((level - state.last).abs().clamp(max=1), AVERAGING)
    shrinkage = torch.full_like(level, SHRINKAGE)
    if _is_plain(problem):
        # Near the start and at low rates, a loss means too long a step, and is no zigzag.
        smooth = rates.amax(-1) < HIGH_RATE * problem.streams.each
        shrinkage[smooth & (state.last - state.first < NEAR)] = 0.5
    state.step = state.step * torch.where(level > state.last, GROWTH, shrinkage)
    state.last = level
    if not _is_plain(problem):
        _move_multipliers(problem, state, state.verdict, rates, settings)
    return slot


def _level(problem: Scaled, state: CuttingPlanes, rates: Tensor) -> Tensor:
    if _is_plain(problem):
        return (problem.weights * rates).sum(-1).clamp(min=1e-300).log()
    return state.lagrangian.slopes(problem, rates, state.v).value


def _move_multipliers(
    problem: Scaled,
    state: CuttingPlanes,
    verdict: oracle.Verdict,
    rates: Tensor,
    settings: BLRBFSettings,
) -> None:
    """Step the Lagrangian's multipliers. Where the targets have just been met, begin again."""
    v, met = state.v, state.lagrangian.phase_one & (verdict.merit >= 0)
    lagrangian, residual = state.lagrangian.stepped(problem, v, rates, PACE)
    short = (verdict.merit < 0) & ~lagrangian.phase_one
    state.mean_change = state.mean_change.maximum(
        (RESIDUAL * residual).clamp(max=FRESH_CHANGE) + short * settings.tolerance
    )
    stale = met | is_stale(state.spent, v)
    if stale.any():
        lagrangian = merge(met, Lagrangian.at(problem, v, rates, TARGET_MARGIN), lagrangian)
        metric = wmmse_metric(
            problem, v, rates, lagrangian.slopes(problem, rates, v).prices, METRIC_RIDGE
        )
        state.metric, state.spent = (
            choose(stale, metric, state.metric),
            choose(stale, power(v), state.spent),
        )
        renew(state, stale, settings)
    state.lagrangian = lagrangian
    state.last = _level(problem, state, rates)


def renew(state: CuttingPlanes, where: Tensor, settings: BLRBFSettings) -> None:
    """Go on with the first step's length, and forget that the iterates had settled."""
    state.step = torch.where(where, state.step.clamp(min=settings.step), state.step)
    state.mean_change = torch.where(where, FRESH_CHANGE, state.mean_change)


class BLRBF(ProvingMethod[BLRBFSettings, CuttingPlanes]):
    """Algorithm 1."""

    settings_type = BLRBFSettings
    supports = EVERYTHING

    def channel_copies(self, cells: int) -> int:
        return 24 + 4 * self.settings.pool

    def init(self, problem: Scaled, start: Tensor | None) -> CuttingPlanes:
        state = begin(problem, self.first_beams(problem, start), self.settings)
        if self.at_optimum:
            state.step = POLISHING * state.step
        return state

    def step(self, problem: Scaled, state: CuttingPlanes, iteration: int) -> None:
        primal_dual_step(problem, state, self.settings)
        if iteration % self.settings.k_pre == 0:
            update_cuts(problem, state, self.settings)
            settled = state.mean_change < self.settings.tolerance
            if self.at_optimum:  # a residual may stay at a kink, where the beams no longer move
                settled = settled | (state.step < self.settings.tolerance)
            if state.verdict and not _is_plain(problem):
                due = settled | (iteration % (POWER_CONTROL_ROUNDS * self.settings.k_pre) == 0)
                state.verdict = improved(problem, state.verdict, due)
            state.finish(settled)

    def resume(self, problem: Scaled, state: CuttingPlanes, where: Tensor, iteration: int) -> bool:
        renew(state, where, self.settings)
        return True

    def metrics(self, problem: Scaled, state: CuttingPlanes) -> dict[str, Tensor]:
        """The residual is how far the cuts in use overstate the worst case, in bits."""
        rates = state.cuts.mixed(problem, state.cuts.values(problem, state.v))
        exact = (state.verdict or oracle.judge(problem, state.v)).wsr
        residual = (weighted_sum(problem.weights, rates) - exact).clamp(min=0)
        return {"active_cuts": state.cuts.active(), "lower_level_residual": residual}
