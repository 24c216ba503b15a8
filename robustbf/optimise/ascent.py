"""Quasi-Newton ascent on the smoothed rates: from a given point to a local optimum.

A worst case has kinks at the optimum, where plain L-BFGS stalls. So it is smoothed, and the
smoothing falls in stages. Between stages the multipliers of the Lagrangian take a step.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import torch
from torch import Tensor

from robustbf.base.batch import choose, map_tensors, merge, spread, take, write
from robustbf.base.layout import power
from robustbf.base.sections import all_done
from robustbf.kernels import build
from robustbf.kernels.constants import FRESH_GAIN, SHARPENING
from robustbf.optimise.climb import Climb
from robustbf.optimise.compiled_ascent import Compiled, holds, holds_design
from robustbf.optimise.following import Following
from robustbf.optimise.joint_climb import JointClimb
from robustbf.optimise.lagrangian import Lagrangian, has_multipliers
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import EVERYTHING, Method, Racing, State, setting
from robustbf.optimise.metric import is_stale, wmmse_metric
from robustbf.optimise.power_control import controlled, improved
from robustbf.optimise.slopes import Smoothed
from robustbf.optimise.status import Status
from robustbf.problem import Point, Scaled, oracle
from robustbf.uncertainty import Errors

CHECK_EVERY = 10  # iterations between tests for the end of a stage, which need the exact rates
# Times the smoothing: the multipliers' residual at which it may fall. If it falls sooner, least
# power near the edge of what is feasible stalls at a kink, far above its optimum.
CENTRED = 0.2
BRIEF = 2**19  # checks times channel entries: so little work may go without a look at Ctrl-C
LEAST_RATE = 1e-6  # nats: the smoothing follows no lower rate, since it must stay above 0
OUTGROWN = 2  # a poor start's smoothing is too fine, and is renewed once rates grow by this factor
OUTCLIMBED = 0.05  # from a given start the metric misleads, once the objective gains this share
POWER_FOR_RATE = 4  # a share of the rates typically costs this many times that share of the power
SETTLED = 5  # times the tolerance: the multipliers' last residual; 1 is slower, and no better
ALMOST = 0.005  # targets that are missed by less may be feasible, so smoothed rates do not give up


@dataclass(frozen=True)
class AscentSettings(Racing):
    max_iterations: int = setting(400)
    score_every: int = setting(10, least=1)
    smoothing: float = setting(1e-2, strict=True)  # of the first stage; each next has a tenth
    stages: int = setting(3, least=1, most=12)  # more follow until the multipliers settle
    stage_iterations: int = setting(100, least=1)  # the most that a stage may take
    tolerance: float = setting(2e-4)  # a stage ends when a step gains less, in mean user rates
    memory: int = setting(8, least=1, most=1000)  # L-BFGS pairs


@dataclass
class AscentState(State):
    climb: Climb
    lagrangian: Lagrangian
    mu: Tensor  # [B]: the smoothing
    bias: Tensor  # [B, U]: smoothed over exact rates, where the stage began
    spent: Tensor  # [B, M]: the power for which the metric was made
    origin: Tensor  # [B]: from a start that may be far off, the objective where it began
    stage: Tensor  # [B]
    began: Tensor  # [B]: the iteration at which it did
    memo: Tensor | None  # as in `Errors.memo`


def smoothing_bias(problem: Scaled, v: Tensor, rates: Tensor, mu: Tensor) -> Tensor:
    """`[B, U]`: smoothed over exact rates. Only multipliers need it, and a sum-rate's do not."""
    if problem.goal.linear or not (problem.kinked and has_multipliers(problem)):
        return torch.ones_like(rates)
    smoothed = oracle.rates(problem, v, mu)
    return torch.where((rates > 0) & (smoothed > 0), smoothed / rates, 1)


class Outcome(IntEnum):
    """What a check finds for a realization, and so what it does next."""

    CLIMB = 0  # its stage goes on
    REPEAT = 1  # the stage has ended: it climbs again with new multipliers
    ADVANCE = 2  # and they hardly moved: it climbs again with less smoothing
    FINISH = 3  # and that stage was the last


def iterate(problem: Scaled, state: AscentState, steps: int, least_gain: Tensor) -> None:
    climb, lagrangian = state.climb, state.lagrangian.biased(state.bias)
    kernel = Compiled(problem, climb, lagrangian, state.mu, least_gain)
    compiled = build.enabled(state.v)
    scores = compiled and holds(problem, lagrangian)
    if scores and holds_design(problem):
        kernel.advance(steps)
        steps = 0
    for step in range(steps):
        if climb.search.ended.all() if compiled else all_done(step, ~climb.search.ended):
            break
        pricing, wanted = partial(lagrangian.slopes, problem), spread(~climb.search.ended, state.v)
        function = Smoothed(state.mu, pricing, state.memo, wanted)
        if not isinstance(climb, JointClimb):
            update = kernel.update if compiled else partial(climb.update, least_gain=least_gain)
            update(*function.slopes(problem, climb.trial.v))
            continue
        found = climb.slopes(problem, kernel.traced if scores else function.traced)
        if compiled:
            kernel.update(*found)
        else:
            climb.search.update(*found, climb.precondition, least_gain)
    if isinstance(climb, JointClimb):
        climb.read(problem)


class LocalAscent(Method[AscentSettings, AscentState]):
    settings_type = AscentSettings
    supports = EVERYTHING
    needs, climbs_designs = Errors, True
    seeking: Tensor | bool = True  # at the start, as in `Lagrangian.at`

    def channel_copies(self, cells: int) -> int:
        return 30 + 5 * self.settings.memory // cells

    def _far(self, problem: Scaled) -> bool:
        """Whether the start may be far from an optimum: given, or made for another problem."""
        return self.from_given or problem.model is not None or problem.design is not None

    def _least_gain(self, lagrangian: Lagrangian) -> Tensor:
        """`[B]`, in the logarithm of the objective."""
        gain = self.settings.tolerance / lagrangian.shares.shape[1]
        gains = torch.full_like(lagrangian.exponent, gain)
        if not lagrangian.priced:
            return gains
        least_power = (lagrangian.power_price[:, 0] > 0) & ~lagrangian.shares.any(-1)
        return gains.masked_fill(least_power, POWER_FOR_RATE * gain)

    def init(self, problem: Scaled, start: Tensor | None) -> AscentState:
        assert start is not None
        point = Point(start, problem.variables)
        return self.state_at(problem, point, point)

    def state_at(self, problem: Scaled, scored: Point, first: Point) -> AscentState:
        """One point is `scored` as iteration 0, and the climb begins at the `first`."""
        here, v = problem.at(Point(problem.streams.confined(first.v), first.variables))
        rates = oracle.rates(here, v)
        lagrangian = Lagrangian.at(here, v, rates, seeking=self.seeking)
        state = self._begin(problem, Point(v, first.variables), rates, 0, lagrangian)
        if scored is not first:
            here, v = problem.at(Point(problem.streams.confined(scored.v), scored.variables))
        state.v, state.variables = v, scored.variables
        state.verdict = oracle.judge(here, v, rates if scored is first else None)
        return state

    def sprint(
        self, problem: Scaled, v: Tensor, lagrangian: Lagrangian, steps: int
    ) -> tuple[Point, Tensor]:
        """Where so many `steps` on one fixed `lagrangian` lead, and its exact value there."""
        here, v = problem.at(Point(problem.streams.confined(v), problem.variables))
        rates = oracle.rates(here, v)
        state = self._begin(problem, Point(v, problem.variables), rates, 0, lagrangian)
        state.mu = self._smoothing(problem, rates.maximum(problem.goal.targets))
        state.bias = torch.ones_like(rates)
        iterate(problem, state, steps, self._least_gain(lagrangian))
        here, v = problem.at(state.climb.point)
        return state.climb.point, lagrangian.slopes(here, oracle.rates(here, v), v).value

    def metric(self, problem: Scaled, v: Tensor, rates: Tensor, lagrangian: Lagrangian) -> Tensor:
        plain = problem.goal.linear and not problem.constraints  # the prices' scale is immaterial
        prices = lagrangian.shares if plain else lagrangian.slopes(problem, rates, v).prices
        return wmmse_metric(problem, v, rates, prices)

    def _climb(self, problem: Scaled, point: Point, rates: Tensor, lagrangian: Lagrangian) -> Climb:
        (here, v), gain = problem.at(point), FRESH_GAIN * self._least_gain(lagrangian)
        if problem.design is None:
            return Climb.at(v, self.metric(here, v, rates, lagrangian), self.settings.memory, gain)
        at = here, v, rates, lagrangian.slopes(here, rates, v).prices
        count = problem.design.first[0].numel()
        climb = Climb.at(v, wmmse_metric(*at, far=True), self.settings.memory, gain, count)
        return JointClimb.of(climb, problem, Point(v, point.variables), Following.of(*at))

    def _smoothing(self, problem: Scaled, rates: Tensor) -> Tensor:
        """It adds a little to every rate, so it follows the least of those that count."""
        weakest = torch.where(problem.goal.needy(problem.weights), rates, torch.inf).amin(-1)
        return self.settings.smoothing * weakest.nan_to_num(1, 1).clamp(min=LEAST_RATE)

    def _begin(
        self, problem: Scaled, point: Point, rates: Tensor, iteration: int, lagrangian: Lagrangian
    ) -> AscentState:
        (here, v), mu = problem.at(point), self._smoothing(problem, rates)
        climb = self._climb(problem, point, rates, lagrangian)
        stage, bias = torch.zeros_like(mu, dtype=torch.long), smoothing_bias(here, v, rates, mu)
        origin = here.value(rates, v) if self._far(problem) else torch.zeros_like(mu)
        parts = climb, lagrangian, mu, bias, power(v), origin, stage, stage + iteration
        memo = problem.streams.memo(problem)
        return AscentState(climb.point.v, *parts, memo, variables=climb.point.variables)

    def advance(self, problem: Scaled, state: AscentState, iterations: range) -> None:
        done, last = iterations[0] - 1, iterations[-1]
        while done < last:
            steps = min(last - done, CHECK_EVERY - done % CHECK_EVERY)
            iterate(problem, state, steps, self._least_gain(state.lagrangian))
            done += steps
            point = state.climb.point
            state.v, state.variables, state.verdict = point.v, point.variables, None
            if done % CHECK_EVERY == 0:
                self._check(problem, state, done)

    def run_through(self, problem: Scaled, state: AscentState) -> tuple[Tensor, Tensor] | None:
        settings, checks = self.settings, self.settings.max_iterations // CHECK_EVERY
        plain = problem.goal.linear and not (problem.constraints or self._far(problem))
        plain = plain and problem.only_data and problem.streams.decodings == 1
        brief = 0 < checks * problem.h.numel() <= BRIEF and settings.score_every == CHECK_EVERY
        if not (plain and brief and build.enabled(state.v) and holds(problem, state.lagrangian)):
            return None
        climb, mu = map_tensors(Tensor.clone, (state.climb, state.mu))
        kernel = Compiled(problem, climb, state.lagrangian, mu, self._least_gain(state.lagrangian))
        rates, best, end = kernel.through_stages(
            CHECK_EVERY, checks, settings.stages, settings.stage_iterations
        )
        if not end.all() or state.stop.ne(Status.RUNNING).any():  # the loop has the other statuses
            return None
        state.v, state.mu, last = best, mu, end // CHECK_EVERY - 1
        places = torch.arange(int(last.max()) + 1, device=end.device)[:, None].minimum(last)
        return problem.value(rates, best).gather(0, places), end

    def _check(self, problem: Scaled, state: AscentState, iteration: int) -> None:
        """Score the iterate, and take each realization where its `Outcome` leads."""
        running, (here, v) = state.stop == Status.RUNNING, problem.at(state.point)
        overdue = iteration - state.began >= self.settings.stage_iterations
        finished = ended = running & (state.climb.search.ended | overdue)
        rates = oracle.rates(here, v) if ended.any() else None
        verdict = state.verdict = oracle.judge(here, v.clone(), rates)
        if rates is not None:
            outcome = self._outcome(here, v, state, rates, verdict, ended)
            self._next_stage(here, v, state, rates, outcome, iteration)
            finished = outcome == Outcome.FINISH
        if self._far(problem) or not problem.goal.linear:
            assert state.verdict is not None  # power control may have taken it far from the climb
            verdict = merge(finished & (state.verdict.merit >= 0), state.verdict, verdict)
            finished &= ~self._restart(problem, state, verdict, running, finished, iteration)
        state.finish(finished)

    def _outcome(
        self,
        problem: Scaled,
        v: Tensor,
        state: AscentState,
        rates: Tensor,
        verdict: oracle.Verdict,
        ended: Tensor,
    ) -> Tensor:
        """`[B]` of `Outcome`. Where a stage has `ended`, the multipliers take their step."""
        settings, search = self.settings, state.climb.search
        state.finish(ended & search.value.isinf(), Status.NUMERICAL_FAILURE)
        last, onward, settled = state.stage >= problem.kinked * (settings.stages - 1), ended, ended
        if has_multipliers(problem):
            stepped, residual = state.lagrangian.stepped(problem, v, rates)
            stepped.raise_penalties()
            state.verdict = improved(problem, verdict, ended & last)
            short = (state.verdict.merit < 0) & ~stepped.phase_one
            state.lagrangian = merge(ended, stepped, state.lagrangian)
            converged = ~(residual > SETTLED * settings.tolerance)
            onward = converged | (residual < CENTRED * state.mu)
            # Without smoothing, the multipliers say how much more phase one could gain.
            doubt = ALMOST if problem.kinked else residual + settings.tolerance
            settled = converged & ~short & ~(stepped.phase_one & (verdict.merit > -doubt))
        outcome = torch.where(onward, Outcome.ADVANCE, Outcome.REPEAT)
        outcome = torch.where(settled & last, Outcome.FINISH, outcome)
        return torch.where(ended, outcome, Outcome.CLIMB)

    def _next_stage(
        self,
        problem: Scaled,
        v: Tensor,
        state: AscentState,
        rates: Tensor,
        outcome: Tensor,
        at: int,
    ) -> None:
        ended, onward = outcome != Outcome.CLIMB, outcome >= Outcome.ADVANCE
        state.stage, state.began = state.stage + onward, state.began.where(~ended, at)
        sharper = onward & (state.stage < self.settings.stages)
        state.mu = torch.where(sharper, SHARPENING * state.mu, state.mu)
        again = ended & (outcome != Outcome.FINISH)
        state.climb.resume(again, FRESH_GAIN * self._least_gain(state.lagrangian))
        anew = v * spread(ended, v)  # zero beams cost nothing
        state.bias = choose(ended, smoothing_bias(problem, anew, rates, state.mu), state.bias)

    def _restart(
        self,
        problem: Scaled,
        state: AscentState,
        verdict: oracle.Verdict,
        running: Tensor,
        finished: Tensor,
        iteration: int,
    ) -> Tensor:
        """Begin again where the targets have just been met, or the smoothing or metric is stale."""
        met = stale = torch.zeros_like(running)
        if self._far(problem):
            gain = problem.goal.objective.sign * (verdict.value - state.origin)
            tested = running if self.from_given or problem.design else finished
            met = tested & (verdict.merit >= 0) & (gain > OUTCLIMBED * state.origin.abs())
        if not problem.goal.linear:
            reached = state.lagrangian.phase_one & (verdict.merit >= 0)
            outgrown = self._smoothing(problem, verdict.rates) > OUTGROWN * state.mu
            met = met | running & (reached | outgrown & (state.stage == 0))
            stale = running & ~met & is_stale(state.spent, state.v)
        if met.any():
            rows, point = met.nonzero()[:, 0], Point(verdict.v, state.variables)
            part, point, rates = take((problem, point, verdict.rates), rows)
            seeking = state.lagrangian.phase_one[rows]  # who has left phase one never returns
            lagrangian = Lagrangian.at(*part.at(point), rates, seeking=seeking)
            write(state, rows, self._begin(part, point, rates, iteration, lagrangian))
        if stale.any():
            rows = stale.nonzero()[:, 0]
            parts = take((problem, state.point, verdict.rates, state.lagrangian), rows)
            write(state.climb, rows, self._climb(*parts))
            state.spent[rows] = power(state.v[rows])
        return met | stale

    def resume(self, problem: Scaled, state: AscentState, where: Tensor, iteration: int) -> bool:
        rows = where.nonzero()[:, 0]
        part, v = take((problem, state.v), rows)
        found = controlled(part, v)
        lagrangian = Lagrangian.at(part, found.v, found.rates)
        write(state, rows, self._begin(part, Point(found.v), found.rates, iteration, lagrangian))
        return True

    def metrics(self, problem: Scaled, state: AscentState) -> dict[str, Tensor]:
        return {"smoothing": state.mu}


def climbed(
    problem: Scaled, v: Tensor, iterations: int = AscentSettings.max_iterations, given: bool = False
) -> Loop:
    """The ascent from beams `v`, with its default settings. `given` is its `from_given`."""
    ascent = LocalAscent(AscentSettings(iterations))
    ascent.from_given = given
    return Loop(ascent, problem).run(v)
