"""First beams for rate splitting.

The solver first runs without splitting, and that result is kept. Each start then gives private
beams a part of its power, and the rest to a multicast beam. Which start is best shows only after
a climb.
"""

from dataclasses import replace
from itertools import cycle
from typing import cast

import torch
from torch import Tensor

from robustbf.base.batch import choose, map_tensors, take, write
from robustbf.base.layout import abs2, normalised, power
from robustbf.optimise.ascent import climbed
from robustbf.optimise.lagrangian import LOST
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import Interim, Method
from robustbf.optimise.race import race
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import SumRate
from robustbf.problem.streams.splitting import Splitting
from robustbf.solvers.starts import random
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.multicast import filters, multicast
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.standard import sum_rate_start
from robustbf.solvers.starts.ties import untied

PRIVATE_POWER = 0.5, 0.05, 0.01  # the private beams' part of the power, in each of the `_starts`
SIDE_BY_SIDE = len(PRIVATE_POWER)
FAINT = 0.03  # a private beam or rate this far down counts as off, and yet can grow again
SPARE = 0.1  # of the common rate is shared equally at first, since a share of 0 could not grow


def applies(problem: Scaled) -> bool:
    return isinstance(problem.streams, Splitting)


def streams(problem: Scaled) -> Splitting:
    return cast(Splitting, problem.streams)


def without(problem: Scaled) -> Scaled:
    return replace(problem, streams=problem.streams.without_common())


def solved_without(problem: Scaled, start: Tensor | None, method: Method, interim: Interim) -> Loop:
    """The result of `method` without splitting goes to `interim`, so that none ends below it."""
    loop = Loop(method, without(problem))
    try:
        return loop.run(start)
    finally:
        if loop.merit.isfinite().any():
            interim(Point(problem.streams.with_no_common(loop.v), loop.variables), 0.0)


def first_point(problem: Scaled, start: Tensor | None, method: Method, interim: Interim) -> Point:
    """The given `start` where it has a common stream, and else the best of the `_starts`."""
    kind = streams(problem)
    sent = None if start is None else kind.sent(kind.confined(start))
    private = None if sent is None else sent[:, :, :-1].contiguous()
    loop = solved_without(problem, private, method, interim)
    if sent is None:
        return _best_point(problem.starting_at(loop.variables), loop.v)
    point = Point(_with_shares(problem, sent), map_tensors(Tensor.clone, problem.variables))
    if len(rows := (~sent[:, :, -1].flatten(1).any(1)).nonzero()[:, 0]):
        write(point, rows, _best_point(*take((problem.starting_at(loop.variables), loop.v), rows)))
    return point


def _best_point(problem: Scaled, plain: Tensor) -> Point:
    return problem.sending(_best_start(problem.fixed(), plain))


def _best_start(problem: Scaled, plain: Tensor) -> Tensor:
    """Each climbs to its end: after fewer iterations, the order of the starts is often wrong."""
    v = race(problem, _starts(problem, plain)).v
    other = climbed(problem, _with_fewer_private(problem, v)).v
    return oracle.best_of(problem, [v, other])


def _with_fewer_private(problem: Scaled, v: Tensor) -> Tensor:
    """Each cell's user with the least private rate moves to the common stream, or nearly."""
    sent, rates = problem.streams.sent(v), streams(problem).split(problem, v).private
    rates = rates.where(rates > FAINT * rates.amax(-1, keepdim=True), torch.inf)
    sent[:, :, :-1] *= torch.where(rates == rates.amin(-1, keepdim=True), FAINT, 1)[..., None]
    return _with_shares(problem, sent)


def _starts(problem: Scaled, plain: Tensor) -> list[Tensor]:
    """From the `plain` beams, from the sum-rate's at a low power, and from zero forcing.

    Zero forcing brings back the users whom the sum-rate switched off, and who fit in at less power.
    """
    alone, spent = without(problem), power(plain)[..., None, None]
    fullest = spent.amax(1, keepdim=True)
    fullest = fullest.where(fullest > 0, 1)
    even = untied(alone, rzf(alone, None, alone.mean_square_error()))
    # A BS that is silent without splitting gets another chance.
    budgets = spent, spent.where(spent > 0, fullest), fullest if problem.goal.linear else spent
    chosen = _for_the_sum(alone.within(PRIVATE_POWER[1] * budgets[1].flatten(1)))
    privates = plain, normalised(chosen, 2) + FAINT * normalised(even, 2), even
    parts = zip(privates, budgets, PRIVATE_POWER, strict=True)
    return [_with_common(problem, *each) for each in parts]


def outsiders(problem: Scaled, count: int) -> list[Point]:
    """Those without splitting, which keep each part of the `PRIVATE_POWER` in turn."""
    plain, found = random.outsiders(without(problem), count), []
    for point, part in zip(plain, cycle(PRIVATE_POWER)):
        lanes, budget = problem.starting_at(point.variables), power(point.v)[..., None, None]
        found.append(lanes.sending(_with_common(lanes.fixed(), point.v, budget, part)))
    return found


def completed(problem: Scaled, v: Tensor, *, everyone: bool) -> Tensor:
    """Beams `v`, made anew where they have no common stream, or a needy user has no rate."""
    sent = problem.streams.sent(v)
    private = revived(without(problem), sent[:, :, :-1].contiguous(), everyone=everyone)
    budget = power(sent).maximum(power(private))[..., None, None]
    lost = problem.goal.needy(problem.weights) & (oracle.rates(problem, v) <= LOST)
    whole = sent[:, :, -1].flatten(1).any(1) & ~lost.any(-1)
    return choose(whole, v, _with_common(problem, private, budget, PRIVATE_POWER[0]))


def _with_common(problem: Scaled, beams: Tensor, budget: Tensor, part: float) -> Tensor:
    """The private `beams` get that `part` of the `budget`, and a multicast beam the rest."""
    private = normalised(beams, 2) * (part * budget).sqrt()
    noise = 1 + abs2(problem.h @ private.mT).sum((1, 3)).view(private.shape[:3])
    common = multicast(problem, filters(problem, streams(problem)), noise)
    sent = torch.cat([private, common * ((1 - part) * budget).sqrt()], 2)
    return _with_shares(problem, problem.limits.toward(sent))


def _for_the_sum(problem: Scaled) -> Tensor:
    """The shares even out the rates, so under any objective the private rates count as a sum.

    The sum-rate's start thus knows which users should have a private stream, if not all can.
    """
    weights = problem.weights if problem.goal.objective.linear else problem.weights.sign()
    plain = problem.for_starts().without_targets().posed_as(SumRate())
    return sum_rate_start(replace(plain, weights=weights))


def _with_shares(problem: Scaled, sent: Tensor) -> Tensor:
    kind = streams(problem)
    shares = kind.split(problem, kind.carrying(sent)).shares.nan_to_num(0)
    return kind.carrying(sent, shares + SPARE * shares.mean(-1, keepdim=True) * kind.present)
