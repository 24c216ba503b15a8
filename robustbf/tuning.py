"""`tune_radius`: the radius that does best under Gaussian errors, by Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from scipy.special import bdtrik
from torch import Tensor

from robustbf.class_paths import publish
from robustbf.defaults import OUTAGE
from robustbf.driver import ORDINARY, solve
from robustbf.engine.batch import spread
from robustbf.engine.solution import Interrupted, Solution, Status
from robustbf.errors import InputError, check_number
from robustbf.problem import Problem
from robustbf.scoring.exact import UNSET
from robustbf.scoring.gaussian import (
    DRAWS,
    check_draws,
    check_outage,
    estimates,
    outage_radius,
    simulations,
)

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

    Args:
        variance: as for `simulate`.
        outage: with None, the best mean.
        solver: as for `solve`, which also gets the `settings`.
        draws: for the estimates. The choice takes as many, or with targets four times as many.
        seed: the estimates are those of `simulate` with this seed.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a robustbf.Problem, found {type(problem).__name__}")
    share, problem = OUTAGE if outage is None else outage, problem.detach()
    check_outage(share)
    check_draws(draws, problem)
    check_number("seed", seed, int, 0)
    trials = Trials(problem, variance, outage, solver, draws, seed, settings)
    batch, stopped = len(problem.h), False
    scales = problem.eps.new_tensor(SCALES)[:, None].expand(-1, batch)
    try:
        found = trials.solve(scales)
    except Interrupted as interrupt:
        found, stopped = interrupt.solution, True
    merits = trials.merits(found)
    if problem.objective_kind.is_power and not stopped:
        try:
            least = _least_radius(trials, scales, found, merits)[None]
            final = trials.solve(least)
            scales, found, merits = least, final, trials.merits(final)
        except KeyboardInterrupt:
            stopped = True

    merit, best = merits.max(0)
    chosen = best * batch + torch.arange(batch, device=best.device)
    fields, scale = dict(vars(found)), scales.flatten()[chosen]
    history, steps, diagnostics = (
        fields.pop(name) for name in ("history", "history_steps", "diagnostics")
    )
    fields = {name: x[chosen] for name, x in fields.items() if x is not None}
    finished = torch.isin(fields["status"], best.new_tensor([*ORDINARY, Status.GIVEN]))
    fields["status"][finished & (merit < 0)] = Status.INFEASIBLE
    if "gap" in fields:
        fields["gap"][(merit < 0) & fields["bound"].isfinite()] = math.inf
    diagnostics = {name: x[chosen] for name, x in diagnostics.items()} | {"eps_scale": scale}
    diagnostics |= estimates(problem, fields["v"], variance, share, draws, seed)
    tuned = Tuned(
        **fields,
        history=history[:, chosen],
        history_steps=steps,
        diagnostics=diagnostics,
        eps=spread(scale, trials.radius) * trials.radius,
    )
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
        self.rank = int((self.outage or 0) * self.draws)  # of the draw that counts, from the worst
        if self.outage and self.problem.targets().any():
            # So few misses would be unlikely if the outage were any larger.
            enough = math.ceil(math.log(DOUBT) / math.log1p(-self.outage))
            self.draws = max(MORE_DRAWS * self.draws, enough)
            self.rank = max(0, math.floor(bdtrik(DOUBT, self.draws, self.outage)))
            check_draws(self.draws, self.problem)

    def solve(self, scales: Tensor) -> Solution:
        """For `scales [S, B]`, as one batch of S B rows."""
        rows = torch.arange(scales.shape[1], device=scales.device).repeat(len(scales))
        posed, settings = self.problem.select(rows), dict(self.settings)
        posed.eps = (spread(scales, self.radius[None]) * self.radius).flatten(0, 1)
        start = settings.get("start")
        if start is not None and not isinstance(start, str) and not callable(start):
            settings["start"] = self.problem.check_beams(getattr(start, "v", start), "start")[rows]
        return solve(posed, self.solver, **settings)

    def merits(self, found: Solution) -> Tensor:
        """`[S, B]`, as `Goal.merit`: below 0 where the targets are missed too often."""
        return torch.stack([self._merit(v) for v in found.v.split(len(self.problem.h))])

    def _merit(self, v: Tensor) -> Tensor:
        parts, seed = [], self.seed + 2**64  # not the draws of the estimates
        for rows, found in simulations(self.problem, v, self.variance, self.draws, seed):
            goal = self.problem.select(rows).scaled().goal
            nats = found.rates.flatten(2) * math.log(2)
            if self.outage is None:
                parts.append(goal.merit(nats.mean(0), found.value.mean(0)))
            else:
                parts.append(goal.merit(nats, found.value).kthvalue(self.rank + 1, 0).values)
        return torch.cat(parts)


def _least_radius(trials: Trials, scales: Tensor, found: Solution, merits: Tensor) -> Tensor:
    """`[B]`: the power grows with the radius, so the best is the least that keeps the outage."""
    problem, (merit, best) = trials.problem, merits.max(0)
    best = scales.gather(0, best[None])[0]
    # Within this radius lie the errors of all users at once, and not just those of each.
    whole = outage_radius(
        problem, trials.variance, (trials.outage or OUTAGE) / found.rates[0].numel()
    )
    high = (whole / trials.radius).nan_to_num(1).flatten(1).amax(1)
    too_far = problem.misses(found.rates.unflatten(0, scales.shape))
    high = torch.where((merits >= 0) | too_far, scales, high).amin(0)
    low = torch.where(scales < high, scales, 0).amax(0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        found = trials.solve(middle[None])
        (new,) = trials.merits(found)
        best, merit = torch.where(new > merit, middle, best), new.fmax(merit)
        enough = (new >= 0) | problem.misses(found.rates)
        low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
    return best
