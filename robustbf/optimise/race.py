"""The race of starts: many climb side by side, since how good each is shows only after a climb.

*Outsiders*, which are random, first run in heats. There they all climb one fixed smooth function,
and the best third stay after each. The last few join the *favourites* in a final, which is the
ordinary ascent. Starts are lanes of the batch, so no realization depends on another.
"""

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import joined, map_tensors, repeated, take
from robustbf.base.layout import normalised
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import Interim
from robustbf.problem import Point, Scaled, oracle

HEAT_ITERATIONS = 10  # of the first heat. Each later one has as many more, for closer rivals
FINALISTS = 3  # one in so many stays after a heat, and so many reach the final
SOFTNESS = 0.1  # of the penalties in the heats, which need a quick ranking and no exact targets
ALIKE = 0.98  # starts whose beams correlate this much are bound for the same optimum
COMPARED = 16  # each start is compared with so many leaders of its heat
SIDE_BY_SIDE = 9  # the most starts of one realization that climb at once, unless they are tiny
WAITING = 16  # so many starts that wait for their heat take the memory of one that climbs
# Of the N x N matrices, one for each beam, of the starts that climb at once.
TINY_ENTRIES, MOST_ENTRIES = 2**15, 2**23
DESIGN_ENTRIES = 16  # of a design take the memory that comes with one of those

Item = TypeVar("Item")


def race(
    problem: Scaled,
    favourites: Sequence[Tensor],
    outsiders: Sequence[Point] = (),
    iterations: int = AscentSettings.max_iterations,
    interim: Interim | None = None,
    given: bool = False,
) -> Point:
    """For each realization, the best point that a final of so many `iterations` reaches.

    The `favourites` are beams for the problem's own variables. `given` is the final's `from_given`.
    """
    starts = [Point(v, problem.variables) for v in favourites]
    starts += _heats(problem, starts[0], list(outsiders))
    # Only a favourite may begin in phase one, which would wipe out what the heats have found.
    return final(problem, starts, iterations, interim, given, len(favourites))


def first_stage(problem: Scaled, favourites: Sequence[Tensor], iterations: int) -> list[Tensor]:
    """The `FINALISTS` among beams alone, from the best, after only that stage of the ascent."""
    starts, settings = [Point(v) for v in favourites], AscentSettings(iterations, stages=1)
    return [x.v for x in _ends(problem, starts, settings, None, False, len(starts), FINALISTS)]


def final(
    problem: Scaled,
    starts: list[Point],
    iterations: int = AscentSettings.max_iterations,
    interim: Interim | None = None,
    given: bool = False,
    seeking: int = 1,
) -> Point:
    """The best end of the ordinary ascent. The first so many may be `seeking` their targets."""
    return _ends(problem, starts, AscentSettings(iterations), interim, given, seeking, 1)[0]


def _ends(
    problem: Scaled,
    starts: list[Point],
    settings: AscentSettings,
    interim: Interim | None,
    given: bool,
    seeking: int,
    count: int,
) -> list[Point]:
    """The best so many."""
    iterations = settings.max_iterations
    ends, merits, first, batch = [], [], 0, len(problem.h)
    for lanes, v in _lanes(problem, starts):
        places = first + torch.arange(len(v), device=v.device) // batch
        ascent = LocalAscent(settings)
        ascent.seeking, ascent.from_given = places < seeking, given
        loop = Loop(ascent, lanes)

        def report(iteration: int, _: float, loop: Loop = loop, first: int = first) -> None:
            if interim:
                done = first + len(loop.v) / batch * iteration / iterations
                best = map_tensors(lambda x: x[:batch], Point(loop.v, loop.variables))
                interim(best, done / (2 * len(starts)))  # about half of the solve

        loop.run(v, report if interim else None)
        ends.append(Point(loop.v, loop.variables))
        merits.append(loop.merit)
        first += len(v) // batch
    return _leaders(joined(ends), torch.cat(merits).view(-1, batch), count)


def memory_of(width: int) -> int:
    """That of a race of so many starts, in ascents."""
    return min(width, SIDE_BY_SIDE) + width // WAITING


def in_groups(problem: Scaled, starts: list[Item]) -> Iterator[tuple[Scaled, list[Item]]]:
    """As many as fit into memory at once, with the problem repeated for each."""
    entries = math.prod(problem.shape) * problem.shape[-1]
    entries += problem.design.entries // DESIGN_ENTRIES if problem.design else 0
    size = max(1, TINY_ENTRIES // entries, min(SIDE_BY_SIDE, MOST_ENTRIES // entries))
    many = repeated(problem, min(size, max(1, len(starts))))
    for first in range(0, len(starts), size):
        group = starts[first : first + size]
        yield map_tensors(itemgetter(slice(len(group) * len(problem.h))), many), group


def _lanes(problem: Scaled, starts: list[Point]) -> Iterator[tuple[Scaled, Tensor]]:
    """Each group as one batch: its problem and its beams."""
    for lanes, group in in_groups(problem, starts):
        point = joined(group)
        yield lanes.starting_at(point.variables), point.v


def ranked(scores: Tensor) -> Tensor:
    """The starts by their `scores [starts, B]`, from the best. The earlier wins a tie."""
    scores = torch.where(scores.isfinite(), scores, -torch.inf)
    return scores.argsort(dim=0, descending=True, stable=True)


def _rows(starts: Tensor) -> Tensor:
    """Those that the `starts [any, B]` have among all lanes."""
    batch = starts.shape[1]
    return starts * batch + torch.arange(batch, device=starts.device)


def _leaders(lanes: Point, scores: Tensor, count: int) -> list[Point]:
    return [take(lanes, rows) for rows in _rows(ranked(scores)[:count])]


def _heats(problem: Scaled, favourite: Point, field: list[Point]) -> list[Point]:
    """The `FINALISTS` of the `field`. The `favourite` gives the scale of what they climb."""
    if len(field) <= FINALISTS:
        return field
    (here, v), ascent, steps = problem.at(favourite), LocalAscent(AscentSettings()), 0
    course = Lagrangian.at(here, v, oracle.rates(here, v), seeking=False)
    for penalty in course.penalties:
        penalty.soften(SOFTNESS)
    while len(field) > FINALISTS:
        steps += HEAT_ITERATIONS
        sprints = (
            ascent.sprint(lanes, v, repeated(course, len(v) // len(problem.h)), steps)
            for lanes, v in _lanes(problem, field)
        )
        ends, scores = zip(*sprints, strict=True)
        staying = max(FINALISTS, len(field) // FINALISTS)
        everyone, ranking = joined(list(ends)), torch.cat(scores).view(len(field), -1)
        field = _leaders(everyone, _twins_last(problem, everyone.v, ranking), staying)
    return field


def _twins_last(problem: Scaled, v: Tensor, scores: Tensor) -> Tensor:
    """The `scores [starts, B]` of the beams `v`, with the lowest for each twin of a better start.

    Or the optimum that is easiest to find would fill all places, however wide the race.
    """
    order = ranked(scores)
    beams = normalised(problem.streams.sent(v[_rows(order).flatten()]).flatten(1, 2), 2)
    beams = beams.unflatten(0, order.shape).permute(1, 2, 0, 3)  # [B, streams, starts, N]
    correlations = (beams @ beams[:, :, :COMPARED].mH).abs().sum(1)  # whatever each one's phase
    twins = (correlations > ALIKE).tril(-1).any(-1).T
    return scores.scatter(0, order, scores.gather(0, order).masked_fill(twins, -torch.inf))
