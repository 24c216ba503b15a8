"""`tune_radius`: the radius that does best under Gaussian errors, by Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.driver import solve
from robustbf.engine.solution import Interrupted, Solution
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

OUTAGE = 0.05
SCALES = (0.0, 0.25, 0.45, 0.6, 0.75, 1.0)  # of `outage_radius`


@dataclass(frozen=True)
class Tuned(Solution):
    """A `Solution` whose guarantees are for the radius that was chosen."""

    eps: Tensor = UNSET  # [B, M, K, M]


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
    `eps`. Draws that miss a `min_rate` rank below all others. The diagnostics hold the fraction as
    `eps_scale`, and Monte Carlo estimates from other draws than those that chose it.

    Args:
        variance: as for `simulate`.
        outage: with None, the best mean.
        solver: as for `solve`, which also gets the `settings`.
        draws: for the choice, and as many for the estimates.
        seed: the estimates are those of `simulate` with this seed.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a robustbf.Problem, found {type(problem).__name__}")
    share, problem = OUTAGE if outage is None else outage, problem.detach()
    check_outage(share)
    check_draws(draws, problem)
    check_number("seed", seed, int, 0)
    radius, batch = outage_radius(problem, variance, share), len(problem.h)
    rows, scales = torch.arange(batch, device=radius.device), radius.new_tensor(SCALES)
    trials = problem.select(rows.repeat(len(SCALES)))
    trials.eps = (scales.view(-1, 1, 1, 1, 1) * radius).flatten(0, 1)
    if (
        (start := settings.get("start")) is not None
        and not isinstance(start, str)
        and not callable(start)
    ):
        settings["start"] = problem.check_beams(getattr(start, "v", start), "start")[
            rows.repeat(len(SCALES))
        ]
    try:
        found, stopped = solve(trials, solver, **settings), False
    except Interrupted as interrupt:
        found, stopped = interrupt.solution, True

    # Every radius meets the same errors, which are not those of the estimates.
    merits = [
        _merit(problem, v, variance, outage, draws, seed + 2**64) for v in found.v.split(batch)
    ]
    best = torch.stack(merits).argmax(0)
    chosen, fields = best * batch + rows, dict(vars(found))
    history, steps, diagnostics = (
        fields.pop(name) for name in ("history", "history_steps", "diagnostics")
    )
    fields = {name: x[chosen] for name, x in fields.items() if x is not None}
    diagnostics = {name: x[chosen] for name, x in diagnostics.items()} | {"eps_scale": scales[best]}
    diagnostics |= estimates(problem, fields["v"], variance, share, draws, seed)
    tuned = Tuned(
        **fields,
        history=history[:, chosen],
        history_steps=steps,
        diagnostics=diagnostics,
        eps=trials.eps[chosen],
    )
    if stopped:
        raise Interrupted(tuned)
    return tuned


def _merit(
    problem: Problem, v: Tensor, variance: Any, outage: float | None, draws: int, seed: int
) -> Tensor:
    parts = []
    for rows, found in simulations(problem, v, variance, draws, seed):
        goal, nats = problem.select(rows).scaled().goal, found.rates.flatten(2) * math.log(2)
        if outage is None:
            parts.append(goal.merit(nats.mean(0), found.value.mean(0)))
        else:
            parts.append(goal.merit(nats, found.value).sort(0).values[int(outage * draws)])
    return torch.cat(parts)
