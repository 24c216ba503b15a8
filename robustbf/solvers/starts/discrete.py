"""From the best free variables to the best discrete ones.

Rounding all at once adds up their errors. So the variables are rounded in turns, the nearest to a
level first, and the rest climb to make up for them. A search then moves single variables to the
next level. Each trial gets its own beams, since beams for other variables would leak.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import joined, rank, repeated, take, write
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.following import Following
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.race import (
    HEAT_ITERATIONS,
    SIDE_BY_SIDE,
    final,
    in_groups,
    leaders,
    ranked,
)
from robustbf.problem import Design, Point, Scaled, oracle

KEPT = SIDE_BY_SIDE - 1  # the points that are rounded in turns, and that the search keeps
ROUNDED = (1 / 4, 1 / 2, 3 / 4, 7 / 8, 15 / 16, 1)  # the share of the variables after each turn
TRIALS = 256  # in a round of the search
TOGETHER = (2, 4, 8, 16)  # so many of a round's best moves are also tried at once
ROUNDS = 12


def applies(problem: Scaled) -> bool:
    return problem.design is not None and problem.design.kind.spacing > 0


def _variables(point: Point) -> Tensor:
    assert point.variables is not None
    return point.variables


@dataclass
class Track:
    """A problem, and the one smooth function by which all its trials are ranked."""

    problem: Scaled
    course: Lagrangian

    @property
    def kind(self) -> Design:
        assert self.problem.design
        return self.problem.design.kind

    def tried(self, point: Point, trials: Tensor, steps: int = HEAT_ITERATIONS) -> "Field":
        """Where the beams of a `point` climb to, from each of the variables `[trials, B, ...]`."""
        (here, v), found = self.problem.at(point), []
        rates = oracle.rates(here, v)
        following = Following.of(here, v, rates, self.course.slopes(here, rates, v).prices)
        for group in in_groups(self.problem, list(trials)):
            track, follow, beams = repeated((self, following, v), len(group))
            lanes = track.problem.starting_at(torch.cat(group))
            _, beams = follow.moved(lanes, Point(beams, lanes.variables))
            found.append(LocalAscent(AscentSettings()).sprint(lanes, beams, track.course, steps))
        points, scores = zip(*found, strict=True)
        return Field(joined(list(points)), torch.cat(scores).view(len(trials), -1))


@dataclass
class Field:
    lanes: Point  # one start after the other, each with the whole batch
    scores: Tensor  # [starts, B]

    def __add__(self, other: "Field") -> "Field":
        return Field(joined([self.lanes, other.lanes]), torch.cat([self.scores, other.scores]))

    def distinct(self, kind: Design) -> Tensor:
        """The `scores`, with the lowest for variables that a better start has too."""
        levels = (kind.into(_variables(self.lanes)) / kind.spacing).round().long()
        levels = levels.view(*self.scores.shape, -1)
        factors = np.random.default_rng(0).integers(2**62, size=levels.shape[-1])
        keys = (levels * torch.from_numpy(factors).to(levels.device)).sum(-1).T  # a hash
        order = ranked(self.scores)
        keys = keys.gather(1, order.T)
        repeats = (keys[:, :, None] == keys[:, None]).tril(-1).any(-1).T
        return self.scores.masked_fill(repeats.scatter(0, order, repeats), -torch.inf)


def on_levels(problem: Scaled, point: Point, others: list[Point]) -> Point:
    """The best discrete point from the free `point`, and from any random `others`."""
    point = final(problem.holding(False), [point])
    here, v = problem.at(point)
    track = Track(problem, Lagrangian.at(here, v, oracle.rates(here, v), seeking=False))
    rounded = track.tried(point, track.kind.into(_variables(point))[None])
    field = rounded + _in_turns(track, point)
    if others:
        lanes = joined(others)
        found = repeated(track, len(others)).tried(lanes, track.kind.into(_variables(lanes))[None])
        field += Field(found.lanes, found.scores.view(len(others), -1))
    best = _searched(track, leaders(field.lanes, field.distinct(track.kind), KEPT))
    return final(problem, [rounded.lanes, *best], seeking=1 + KEPT)


def _in_turns(track: Track, point: Point) -> Field:
    """Turning all phases together costs little, and changes which are near a level."""
    spacing, batch = track.kind.spacing, len(point.v)
    offsets = (torch.arange(KEPT, device=point.v.device) / KEPT - 0.5).double() * spacing
    many, point = repeated((track, point), KEPT)
    x = _variables(point).flatten(1) + offsets.repeat_interleave(batch)[:, None]
    for share in ROUNDED:
        nearest = (x / spacing).round() * spacing
        held = rank((x - nearest).abs()) < share * x.shape[1]
        shape = _variables(point).shape
        turn = Track(many.problem.holding(held.view(shape)), many.course)
        found = turn.tried(point, nearest.where(held, x).view(1, *shape), 2 * HEAT_ITERATIONS)
        point, x = found.lanes, _variables(found.lanes).flatten(1)
    return Field(point, found.scores.view(KEPT, batch))


def _moves(track: Track, like: Tensor, count: int) -> Tensor:
    """`[moves, 1, ...]`, in the round of that `count`: a level up or down, in one or in all."""
    size, spacing = like[0].numel(), track.kind.spacing
    signs = (1,) if spacing == torch.pi else (1, -1)
    order = np.random.default_rng(0).permutation(len(signs) * (size + 1))
    chosen = like.new_tensor(np.roll(order, -count * TRIALS)[:TRIALS], dtype=torch.long)
    place, sign = chosen[:, None] // len(signs), like.new_tensor(signs)[chosen % len(signs)]
    moved = (place == torch.arange(size, device=like.device)) | (place == size)
    return (moved * sign[:, None] * spacing).view(-1, 1, *like.shape[1:])


def _searched(track: Track, kept: list[Point]) -> list[Point]:
    """Each round tries the neighbours of as many of the best as fit, until none of those is new."""
    rows, best = torch.arange(len(kept[0].v), device=kept[0].v.device), kept
    for count in range(ROUNDS):
        moves = _moves(track, _variables(kept[0]), count)
        width, lanes = min(KEPT, TRIALS // len(moves)), joined(kept)
        field = repeated(track, KEPT).tried(lanes, _variables(lanes)[None])
        field.scores = field.scores.view(KEPT, -1)
        for point in kept[:width]:
            field += track.tried(point, _variables(point) + moves)
        gains = (field.scores[KEPT : KEPT + len(moves)] - field.scores[0]).nan_to_num(0).T
        chosen = (gains > 0) & (rank(-gains) < gains.new_tensor(TOGETHER)[:, None, None])
        together = (chosen.double() @ moves.flatten(1)).view(-1, *_variables(kept[0]).shape)
        field += track.tried(kept[0], _variables(kept[0]) + together)
        scores = field.distinct(track.kind)
        kept = leaders(field.lanes, scores, KEPT)
        write(best, rows, kept)
        if not len(going := (ranked(scores)[:width] >= KEPT).any(0).nonzero()[:, 0]):
            break
        track, kept, rows = take((track, kept, rows), going)
    return best
