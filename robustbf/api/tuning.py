"""`tune_radius`: the radius that does best under Gaussian errors, by Monte Carlo."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import bdtrik
from torch import Tensor

from robustbf.api.driver import solve
from robustbf.api.own_function import BUDGET_SLACK
from robustbf.api.scores import UNSET
from robustbf.api.simulation import (
    check_draws,
    check_outage,
    draws_work,
    estimates,
    outage_radius,
    simulations,
)
from robustbf.api.solution import Interrupted, Solution, named
from robustbf.base.batch import spread
from robustbf.base.class_paths import publish
from robustbf.base.clock import aside, untimed
from robustbf.base.defaults import DRAWS, OUTAGE
from robustbf.base.refusals import InputError, check_number, check_work
from robustbf.optimise.status import ORDINARY, Status
from robustbf.problem import Problem
from robustbf.problem.problem import check_problem
from robustbf.solvers.registry import SOLVERS, make_method

SCALES = (0.0, 0.25, 0.45, 0.6, 0.75, 1.0)  # of `outage_radius`
BISECTIONS = 6  # leave the radius within 0.4% of `outage_radius`
DOUBT = 0.05  # the chance that given beams seem to keep an outage that they miss
MORE_DRAWS = 4  # they halve the margin that this takes, which is paid in power


@publish
@dataclass(frozen=True)
class Tuned(Solution):
    """A `Solution` whose guarantees are for the radius that was chosen."""

    eps: Tensor = UNSET  # like the problem's


def tune_radius(
    problem: Problem,
    variance: Any,
    outage: float | None = OUTAGE,
    solver: str | Callable[..., Any] = "ascent",
    *,
    draws: int = DRAWS,
    seed: int = 0,
    **settings: Any,
) -> Tuned:
    """Beams for the radius that gives each realization the best `outage` quantile of its objective.

    It solves for several fractions of `outage_radius` as one batch, in place of the problem's own
    `eps`, and for least power it then bisects between two of them. With targets, beams count only
    if the draws show that they keep the outage, and the status is `infeasible` if none do. The
    diagnostics hold the fraction as `eps_scale`, and Monte Carlo estimates from other draws.

    A solver that ignores the radius is run for a radius of 0 alone. To see whether a function
    does, it is first called with the least and with the largest radius.

    Args:
        variance: as for `simulate`.
        outage: with None, the best mean.
        solver: as for `solve`, which also gets the `settings`.
        draws: for the estimates. The choice takes as many, or with targets four times as many.
        seed: the estimates are those of `simulate` with this seed.
    """
    check_problem(problem)
    if problem.design or problem.error_model is not problem.bounded_kind:
        kind = problem.design or problem.error_model
        raise InputError(f"tune_radius does not support {kind.name}")
    check_outage(OUTAGE if outage is None else outage)
    check_draws(draws, problem)
    check_work(*draws_work(draws, problem), 0, "Take fewer draws, or fewer realizations at a time")
    check_number("seed", seed, int, 0)
    return tune(Trials(problem.detach(), variance, outage, solver, draws, seed, settings))


def tune(trials: "Trials") -> Tuned:
    problem, stopped = trials.problem, False
    try:
        found = trials.solve(trials.for_all(SCALES if trials.reads_radius() else [0.0]))
    except Interrupted as interrupt:
        found, stopped = interrupt.solution, True
    scales, batch = trials.latest, len(problem.h)
    merits = trials.merits(found)
    if problem.objective_kind.is_power and len(scales) > 1 and not stopped:
        try:
            least = _least_radius(trials, scales, found, merits)[None]
            final = trials.solve(least)
            scales, found, merits = least, final, trials.merits(final)
        except KeyboardInterrupt:
            stopped = True

    merit, best = merits.max(0)
    chosen = best * batch + torch.arange(batch, device=best.device)
    fields, scale = dict(vars(found)), scales.flatten()[chosen]
    history, steps, diagnostics = map(fields.pop, ("history", "history_steps", "diagnostics"))
    fields.pop("missed")
    fields = {name: x[chosen] for name, x in fields.items() if x is not None}
    finished = torch.isin(fields["status"], best.new_tensor([*ORDINARY, Status.GIVEN]))
    fields["status"][finished & (merit < 0)] = Status.INFEASIBLE
    if "gap" in fields:
        fields["gap"][(merit < 0) & fields["bound"].isfinite()] = math.inf
    diagnostics = {name: x[chosen] for name, x in diagnostics.items()} | {"eps_scale": scale}
    diagnostics |= trials.estimates(fields["v"])
    tuned = Tuned(
        **fields,
        history=history[:, chosen],
        history_steps=steps,
        diagnostics=diagnostics,
        eps=spread(scale, trials.radius) * trials.radius,
    )
    tuned = named(problem, tuned, BUDGET_SLACK)
    if stopped:
        raise Interrupted(tuned)
    return tuned


@dataclass
class Trials:
    """Solves for fractions of the outage radius, and judges the beams, all on the same draws."""

    problem: Problem
    variance: Any
    outage: float | None
    solver: str | Callable[..., Any]
    draws: int
    seed: int
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        self.radius = outage_radius(self.problem, self.variance, self.outage or OUTAGE)
        self.tests = self.draws  # the draws that choose the radius
        self.rank = int((self.outage or 0) * self.tests)  # of the draw that counts, from the worst
        if self.outage and self.problem.targets().any():
            # So few misses would be unlikely if the outage were any larger.
            enough = math.ceil(math.log(DOUBT) / math.log1p(-self.outage))
            self.tests = max(MORE_DRAWS * self.draws, enough)
            self.rank = max(0, math.floor(bdtrik(DOUBT, self.tests, self.outage)))
            check_draws(self.tests, self.problem)

    def for_all(self, scales: Sequence[float]) -> Tensor:
        return self.problem.eps.new_tensor(scales)[:, None].expand(-1, len(self.problem.h))

    def reads_radius(self) -> bool:
        if not callable(self.solver):
            return reads_radius(self.problem, self.solver, self.settings)
        beams = []
        for scale in (SCALES[0], SCALES[-1]):
            with untimed(), _same_random_numbers(self.problem.h.device):
                beams.append(self.solve(self.for_all([scale]), callback=None).v)
        return not torch.equal(*beams)

    def solve(self, scales: Tensor, **changes: Any) -> Solution:
        """For `scales [S, B]`, as one batch of S B rows."""
        rows = torch.arange(scales.shape[1], device=scales.device).repeat(len(scales))
        posed, settings = self.problem.select(rows), self.settings | changes
        self.latest = scales
        posed.eps = (spread(scales, self.radius[None]) * self.radius).flatten(0, 1)
        start = settings.get("start")
        if start is not None and not isinstance(start, str) and not callable(start):
            settings["start"] = self.problem.check_beams(getattr(start, "v", start), "start")[rows]
        return solve(posed, self.solver, **settings)

    def merits(self, found: Solution) -> Tensor:
        """`[S, B]`, as `Scaled.merit`: below 0 where the targets are missed too often."""
        with aside():
            return torch.stack([self._merit(v) for v in found.v.split(len(self.problem.h))])

    def estimates(self, v: Tensor) -> dict[str, Tensor]:
        share = self.outage or OUTAGE
        with aside():
            return estimates(self.problem, v, self.variance, share, self.draws, self.seed)

    def _merit(self, v: Tensor) -> Tensor:
        parts, seed = [], self.seed + 2**64  # not the draws of the estimates
        for rows, found in simulations(self.problem, v, self.variance, self.tests, seed):
            part, nats = self.problem.select(rows), found.rates.flatten(2) * math.log(2)
            merit, beams = part.scaled().merit, part.scaled_beams(v[rows])
            if self.outage is None:
                parts.append(merit(nats.mean(0), beams, found.value.mean(0)))
            else:
                parts.append(merit(nats, beams, found.value).kthvalue(self.rank + 1, 0).values)
        return torch.cat(parts).masked_fill(self.problem.falls_short(v, None, BUDGET_SLACK), -1)


def reads_radius(problem: Problem, solver: str, settings: dict[str, Any]) -> bool:
    """Whether the beams of a built-in solver, with the keywords of `solve`, can depend on eps."""
    own = {key: x for key, x in settings.items() if key not in ("start", "memory_mb", "callback")}
    start = settings.get("start")
    named = isinstance(start, str) and start in SOLVERS
    by_start = reads_radius(problem, str(start), {}) if named else callable(start)
    return make_method(solver, own).reads_radius(problem) or by_start


@contextlib.contextmanager
def _same_random_numbers(device: torch.device) -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back afterwards."""
    python, numpy = random.getstate(), np.random.get_state()
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        yield
    random.setstate(python)
    np.random.set_state(numpy)


def _least_radius(trials: Trials, scales: Tensor, found: Solution, merits: Tensor) -> Tensor:
    """`[B]`: the power grows with the radius, so the best is the least that keeps the outage."""
    problem, (merit, best) = trials.problem, merits.max(0)
    best = scales.gather(0, best[None])[0]
    # Within this radius lie the errors of all users at once, and not just those of each.
    each = (trials.outage or OUTAGE) / found.rates[0].numel()
    whole = outage_radius(problem, trials.variance, each)
    high = (whole / trials.radius).nan_to_num(1).flatten(1).amax(1)
    too_far = problem.misses(found.rates.unflatten(0, scales.shape))
    too_far |= (found.status == Status.INFEASIBLE).view(scales.shape)
    high = torch.where((merits >= 0) | too_far, scales, high).amin(0)
    low = torch.where(scales < high, scales, 0).amax(0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        found = trials.solve(middle[None])
        (new,) = trials.merits(found)
        best, merit = torch.where(new > merit, middle, best), new.fmax(merit)
        enough = (new >= 0) | problem.misses(found.rates) | (found.status == Status.INFEASIBLE)
        low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
    return best
