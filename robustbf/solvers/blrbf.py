"""BLRBF (Chen, Xiong and Yang, 2024), repaired. docs/solvers.md lists the departures.

The upper level chooses beams V, and the lower level the worst errors phi(V). Each user u keeps
a few cuts `rate_u <= f_u(V, Delta_j)`, one for each stored `Delta_j = phi(V_j)`. A cut holds at
every V, and autograd gives its plane at the current one. The Lagrangian is
`sum_u weight_u sum_j lambda_uj f_u(V, Delta_j)`, with each user's multipliers summing to 1.
Under any other objective, and with targets or limits, `engine.lagrangian` sets the weights.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.duality.power_control import improved
from robustbf.engine.batch import choose, merge, spread
from robustbf.engine.cuts import Slots, onto_simplex
from robustbf.engine.lagrangian import Lagrangian
from robustbf.engine.lbfgs import in_metric
from robustbf.engine.method import EVERYTHING, Proving, State, setting
from robustbf.local.metric import is_stale, wmmse_metric
from robustbf.problem import Scaled
from robustbf.scoring import oracle
from robustbf.scoring.rates import into_budget, known, power, weighted_sum
from robustbf.solvers.proving import ProvingMethod
from robustbf.starts.ties import untied

GROWTH, SHRINKAGE = 1.05, 0.8  # of the step, after a round that gained or lost rate
NEAR = 0.05  # a start is near until the iterations have gained this share
MENDING = 5  # rounds between two power controls of the answer, for least power
FIRST_WOBBLE = 2e-3
IDLE_ROUNDS = 3  # an inactive cut is often needed again soon, so it stays this many rounds
METRIC_RIDGE = 1.5  # softens the WMMSE metric, which overstates the curvature along own channels
PACE = 0.2  # of the Lagrangian's multipliers, in each round
HAIR = 2e-3  # above the targets, since the iterates circle their aim
RESIDUAL = 0.1  # how much the multipliers' residual counts against the tolerance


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
        return self.max_cuts or min(self.k_pre + 2, 12)


@dataclass
class CuttingPlanes(State):
    """One cutting-plane solver for each row of the batch."""

    users: Tensor  # [B, S]: those who are served, and so have cuts; others pad it
    served: Tensor  # [B, S]: false for the padding
    channels: Tensor  # [B, M, S R, J, N]: h + Delta_j, all that a cut needs
    slots: Slots  # [B, S, J]
    velocity: Tensor  # like v
    metric: Tensor  # [B, M, K or 1, N, N]: the primal preconditioner
    spent: Tensor  # [B, M]: the power for which it was made
    budget: Tensor  # [B, M]
    lagrangian: Lagrangian
    step: Tensor  # [B]
    first: Tensor  # [B]: the Lagrangian at the start, which is in logarithms
    last: Tensor  # and at the last round
    wobble: Tensor  # [B]: running mean of its change


def _is_plain(problem: Scaled) -> bool:
    """Then the Lagrangian is the weighted sum itself."""
    return problem.goal.linear and not problem.limits.count


def _served(problem: Scaled, v: Tensor) -> Tensor:
    return (v != 0).reshape(*problem.weights.shape, -1).any(-1)


def _modelled(problem: Scaled, state: CuttingPlanes, values: Tensor) -> Tensor:
    """`[B, U]`: each user's rate by the `values` of its cuts, as the multipliers mix them."""
    mixed = (state.slots.multipliers * values).sum(-1)
    return torch.zeros_like(problem.weights).scatter(1, state.users, mixed)


def begin(problem: Scaled, v: Tensor, settings: BLRBFSettings) -> CuttingPlanes:
    """The state at beams `v`, with their own worst case as the first cut."""
    (batch, cells, _, antennas), served = v.shape, _served(problem, v)
    count = max(1, int(served.sum(-1).amax()))
    users = (~served).to(torch.uint8).argsort(stable=True)[:, :count]
    ones, rates = problem.eps.new_ones(batch), oracle.rates(problem, v)
    lagrangian = Lagrangian.at(problem, v, rates, HAIR)
    state = CuttingPlanes(
        v=v,
        users=users,
        served=served.gather(1, users),
        channels=v.new_zeros(batch, cells, count * problem.receive, settings.pool, antennas),
        slots=Slots.empty(ones, batch, count, settings.pool),
        velocity=untied(problem, v) - v,  # 0, unless `v` may be a saddle
        metric=wmmse_metric(problem, v, rates, lagrangian.of_rates(rates)[1], METRIC_RIDGE),
        spent=power(v),
        budget=ones.new_ones(batch, cells),
        lagrangian=lagrangian,
        step=ones,
        first=ones,
        last=ones,
        wobble=ones,
    )
    update_cuts(problem, state, settings)
    state.slots.set_multipliers(torch.ones_like(state.slots.multipliers))
    state.step, state.wobble = settings.step * ones, FIRST_WOBBLE * ones
    state.first = state.last
    return state


def primal_dual_step(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> None:
    """A projected descent step in the multipliers, then a projected ascent step in the beams."""
    v, slots = state.v, state.slots
    with torch.enable_grad():
        leaf = v.detach().requires_grad_()
        values = known(problem, state.channels, leaf, state.users)  # [B, S, J]: f_u(V, Delta_j)
    moved = slots.multipliers - settings.dual_step / spread(state.step, values) * values.detach()
    slots.set_multipliers(onto_simplex(torch.where(slots.filled, moved, -torch.inf)))
    # One backward pass sums the cuts' slopes, so no cut's dense coefficients are ever stored.
    if _is_plain(problem):
        prices, pull = problem.weights, v.new_zeros(())
    else:
        prices = state.lagrangian.of_rates(_modelled(problem, state, values.detach()))[1]
        pull = state.lagrangian.of_beams(problem, v)[1]
    shares = prices.gather(1, state.users)[..., None] * slots.multipliers
    slope = torch.autograd.grad(values, leaf, shares)[0] + pull

    direction, outward = in_metric(slope, state.metric), in_metric(v, state.metric)
    push = (_inner(direction, v) / _inner(outward, v).clamp(min=1e-300)).clamp(min=0)
    at_budget = power(v) > 0.999 * state.budget  # there, move along the ball and not against it
    direction = direction - outward * spread(push * at_budget, v)
    state.velocity = settings.momentum * state.velocity + direction
    ahead = settings.momentum * state.velocity + direction
    # Where BSs must yield to one another, each one's step is measured against its own beams.
    scale = state.spent.amax(-1, keepdim=True) if problem.goal.linear else state.spent
    length = state.step / (power(ahead) / scale).nan_to_num(0, 0).sum(-1).sqrt().clamp(min=1e-150)
    state.v = into_budget(v + ahead * spread(length, v), state.budget)
    state.step, state.verdict = (state.step * settings.decay).clamp(min=1e-12), None


def _inner(x: Tensor, y: Tensor) -> Tensor:
    return (torch.view_as_real(x) * torch.view_as_real(y)).flatten(2).sum(-1)


def by_antenna(receive: int, slots: Tensor) -> Tensor:
    """Each user's `slots [B, U, S]` as an index of the cuts' channels."""
    return slots.repeat_interleave(receive, 1)[:, None, ..., None]


def update_cuts(problem: Scaled, state: CuttingPlanes, settings: BLRBFSettings) -> Tensor:
    """Drop inactive cuts, solve the lower level, and cut there. Returns the slots it filled."""
    state.slots.drop(IDLE_ROUNDS * settings.k_pre)
    rates, delta = oracle.worst(problem, state.v)
    slot = state.slots.weakest()
    state.slots.claim(slot)
    links = (problem.h + delta).unflatten(2, (-1, problem.receive))
    index = state.users[:, None, :, None, None].expand(*links.shape[:2], -1, *links.shape[3:])
    newest = links.gather(2, index).flatten(2, 3)[:, :, :, None]
    state.channels.scatter_(3, by_antenna(problem.receive, slot).expand_as(newest), newest)

    state.verdict = oracle.judge(problem, state.v, rates)
    level = _level(problem, state, rates)
    state.wobble = 0.7 * state.wobble + 0.3 * (level - state.last).abs().clamp(max=1)
    shrinkage = _shrinkage(problem, state, rates)
    state.step = state.step * torch.where(level > state.last, GROWTH, shrinkage)
    state.last = level
    if not _is_plain(problem):
        _move_multipliers(problem, state, state.verdict, rates, settings)
    return slot


def _shrinkage(problem: Scaled, state: CuttingPlanes, rates: Tensor) -> Tensor | float:
    """With few beams near their start, a loss means too long a step.

    With many, or at high rates, some beam is always on a kink. And a start that was far off
    leaves a long way to go.
    """
    if not _is_plain(problem):
        return SHRINKAGE
    beams = state.served.sum(-1, dtype=torch.float64) * problem.streams
    near = state.last - state.first < NEAR
    nats = rates.sum(-1) / beams.clamp(min=1)
    quick = 0.45 + 0.025 * beams + 0.2 * (nats - 3).clamp(min=0)
    return torch.where(near, quick.clamp(max=SHRINKAGE), SHRINKAGE)


def _level(problem: Scaled, state: CuttingPlanes, rates: Tensor) -> Tensor:
    if _is_plain(problem):
        return (problem.weights * rates).sum(-1).clamp(min=1e-300).log()
    return state.lagrangian.of_rates(rates)[0] + state.lagrangian.of_beams(problem, state.v)[0]


def _move_multipliers(
    problem: Scaled,
    state: CuttingPlanes,
    verdict: oracle.Verdict,
    rates: Tensor,
    settings: BLRBFSettings,
) -> None:
    """Step the Lagrangian's multipliers. Where the targets have just been met, begin again."""
    v, met = state.v, state.lagrangian.seeking & (verdict.merit >= 0)
    lagrangian, residual = state.lagrangian.stepped(problem, v, rates, PACE)
    short = (verdict.merit < 0) & ~lagrangian.seeking
    state.wobble = state.wobble.maximum(
        (RESIDUAL * residual).clamp(max=FIRST_WOBBLE) + short * settings.tolerance
    )
    stale = met | is_stale(state.spent, v)
    if stale.any():
        lagrangian = merge(met, Lagrangian.at(problem, v, rates, HAIR), lagrangian)
        metric = wmmse_metric(problem, v, rates, lagrangian.of_rates(rates)[1], METRIC_RIDGE)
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
    state.wobble = torch.where(where, FIRST_WOBBLE, state.wobble)


def active_cuts(state: CuttingPlanes) -> Tensor:
    """Those of the users that pad the batch do not count."""
    return (state.slots.active & state.served[..., None]).sum((-2, -1))


def cut_metrics(problem: Scaled, state: CuttingPlanes) -> dict[str, Tensor]:
    """The residual is how far the cuts in use overstate the worst case, in bits."""
    rates = _modelled(problem, state, known(problem, state.channels, state.v, state.users))
    exact = (state.verdict or oracle.judge(problem, state.v)).wsr
    modelled = weighted_sum(problem.weights, rates)
    return {
        "active_cuts": active_cuts(state),
        "lower_level_residual": (modelled - exact).clamp(min=0),
    }


class BLRBF(ProvingMethod[BLRBFSettings, CuttingPlanes]):
    """Algorithm 1."""

    settings_type = BLRBFSettings
    supports = EVERYTHING

    def channel_copies(self, cells: int) -> int:
        return 24 + 4 * self.settings.pool

    def init(self, problem: Scaled, start: Tensor | None) -> CuttingPlanes:
        return begin(problem, self.first_beams(problem, start), self.settings)

    def step(self, problem: Scaled, state: CuttingPlanes, iteration: int) -> None:
        primal_dual_step(problem, state, self.settings)
        if iteration % self.settings.k_pre == 0:
            update_cuts(problem, state, self.settings)
            settled = state.wobble < self.settings.tolerance
            if state.verdict and not _is_plain(problem):
                due = settled | (iteration % (MENDING * self.settings.k_pre) == 0)
                state.verdict = improved(problem, state.verdict, due)
            state.finish(settled)

    def resume(self, problem: Scaled, state: CuttingPlanes, where: Tensor, iteration: int) -> bool:
        renew(state, where, self.settings)
        return True

    def metrics(self, problem: Scaled, state: CuttingPlanes) -> dict[str, Tensor]:
        return cut_metrics(problem, state)
