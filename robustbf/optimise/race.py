"""The race of starts: many climb side by side, since how good each is shows only after a climb.

*Outsiders*, which are random, first run in heats. There they all climb one fixed smooth function,
and the worse half leaves after each. Those that remain join the *favourites* in a final, which is
the ordinary ascent. Starts are lanes of the batch, so no realization depends on another.
"""

from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from robustbf.base.batch import joined, repeated, take
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.loop import Loop
from robustbf.problem import Point, Scaled, oracle

HEAT_ITERATIONS = 20  # with fewer, the order of the starts says little about where they end
FINALISTS = 3  # outsiders in the final, since the heats may rank close ones wrongly
SOFTNESS = 0.1  # of the penalties in the heats, which need a quick ranking and no exact targets
SIDE_BY_SIDE = 9  # the most starts of one realization that are in memory at once
WAITING = 16  # so many starts that wait for their heat take the memory of one ascent
MOST_ENTRIES = 2**23  # of the N x N matrices, one for each beam, of the ascents that run at once
Interim = Callable[[Tensor, float], None]  # gets beams so far, as `Method.interim` does


def race(
    problem: Scaled,
    favourites: Sequence[Tensor],
    outsiders: Sequence[Point] = (),
    iterations: int = AscentSettings.max_iterations,
    interim: Interim | None = None,
) -> Point:
    """For each realization, the best point that a final of so many `iterations` reaches.

    The `favourites` are beams for the problem's own variables.
    """
    starts, batch = [Point(v, problem.variables) for v in favourites], len(problem.h)
    starts += _heats(problem, starts[0], list(outsiders))
    ends, merits = [], []
    for first, lanes, v in _groups(problem, starts):
        places = first + torch.arange(len(v), device=v.device) // batch
        loop = Loop(_Final(AscentSettings(iterations), places < len(favourites)), lanes)

        def report(iteration: int, _: float, loop: Loop = loop, first: int = first) -> None:
            if interim:
                done = first + len(loop.v) / batch * iteration / iterations
                interim(loop.v[:batch], done / (2 * len(starts)))  # about half of the solve

        loop.run(v, report if interim else None)
        ends.append(Point(loop.v, loop.variables))
        merits.append(loop.merit)
    return _leaders(joined(ends), torch.cat(merits).view(-1, batch), 1)[0]


def lanes(width: int) -> int:
    """The memory of a race of that `width`, in ascents. Each waiting start takes a little too."""
    return min(width, SIDE_BY_SIDE) + width // WAITING


class _Final(LocalAscent):
    """Only a favourite begins in phase one, which would wipe out what the heats have found."""

    def __init__(self, settings: AscentSettings, favoured: Tensor) -> None:
        super().__init__(settings)
        self.seeking = favoured


def _groups(problem: Scaled, starts: list[Point]) -> Iterator[tuple[int, Scaled, Tensor]]:
    """As many starts as fit at once: the place of the first, their problem, and their beams."""
    entries = starts[0].v.numel() * problem.shape[-1]
    size = min(SIDE_BY_SIDE, max(1, MOST_ENTRIES // entries))
    for first in range(0, len(starts), size):
        group = joined(starts[first : first + size])
        lanes = repeated(problem, len(group.v) // len(problem.h))
        yield first, lanes.starting_at(group.variables), group.v


def _leaders(lanes: Point, scores: Tensor, count: int) -> list[Point]:
    """The best of the `lanes`, by their `scores [starts, B]`. The earlier wins a tie."""
    batch = scores.shape[1]
    scores = torch.where(scores.isfinite(), scores, -torch.inf)
    order = scores.argsort(dim=0, descending=True, stable=True)[:count]
    return [take(lanes, rows) for rows in order * batch + torch.arange(batch, device=order.device)]


def _heats(problem: Scaled, favourite: Point, field: list[Point]) -> list[Point]:
    """The `FINALISTS` of the `field`. The `favourite` gives the scale of what they climb."""
    if len(field) <= FINALISTS:
        return field
    (here, v), ascent = problem.at(favourite), LocalAscent(AscentSettings())
    rates = oracle.rates(here, v)
    course = Lagrangian.at(here, v, rates, seeking=False)
    for penalty in course.penalties:
        penalty.parameter = SOFTNESS * penalty.parameter
    while len(field) > FINALISTS:
        ends, scores = [], []
        for _, lanes, v in _groups(problem, field):
            courses = repeated(course, len(v) // len(rates))
            end, score = ascent.sprint(lanes, v, courses, HEAT_ITERATIONS)
            ends.append(end)
            scores.append(score)
        staying = max(FINALISTS, len(field) // 2)
        field = _leaders(joined(ends), torch.cat(scores).view(len(field), -1), staying)
    return field
