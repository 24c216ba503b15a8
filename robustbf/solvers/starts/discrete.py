"""From the best free variables to the best discrete ones.

Rounding all at once adds up their errors. So the variables are rounded in turns, the nearest to a
level first, and the rest climb to make up for them. A search then moves single variables to the
next level. Each trial gets its own beams, since beams for other variables would leak.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.base.batch import joined, map_tensors, rank, repeated, spread, stack, take, write
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.following import Following
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.race import HEAT_ITERATIONS, SIDE_BY_SIDE, final, in_groups, ranked
from robustbf.problem import Design, Point, Scaled, oracle

KEPT = SIDE_BY_SIDE - 1  # the points that are rounded in turns, and that the search keeps
ROUNDED = (1 / 4, 1 / 2, 3 / 4, 7 / 8, 15 / 16, 1)  # the share of the variables after each turn
TRIALS, CLIMBED = 256, 48  # in a round of the search, and the best of those that then climb
TOGETHER = (2, 4, 8, 16)  # so many of a round's best moves are also tried at once
ROUNDS = 12
LONG = 2 * HEAT_ITERATIONS  # iterations after many variables have changed at once


def applies(problem: Scaled) -> bool:
    return problem.design is not None and problem.design.kind.spacing > 0


def _variables(point: Point) -> Tensor:
    assert point.variables is not None
    return point.variables


@dataclass
class Field:
    """Points side by side."""

    v: Tensor  # [B, points, ...]
    variables: Tensor  # [B, points, ...]
    scores: Tensor  # [B, points]

    def __add__(self, other: "Field") -> "Field":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Field(*(torch.cat(pair, 1) for pair in pairs))

    def first(self, count: int) -> "Field":
        return map_tensors(lambda x: x[:, :count], self)

    def points(self) -> list[Point]:
        return list(map(Point, self.v.unbind(1), self.variables.unbind(1)))

    def keys(self, kind: Design) -> Tensor:
        """`[B, points]`: a hash of each one's levels."""
        levels = (kind.into(self.variables) / kind.spacing).round().long().flatten(2)
        factors = np.random.default_rng(0).integers(2**62, size=levels.shape[-1])
        return (levels * torch.from_numpy(factors).to(levels.device)).sum(-1)

    def best(self, kind: Design, count: int = KEPT) -> "Field":
        """So many of the best, each with other variables."""
        order = ranked(self.scores.T).T
        keys = self.keys(kind).gather(1, order)
        repeats = (keys[:, :, None] == keys[:, None]).tril(-1).any(-1)
        order = order.gather(1, repeats.long().argsort(stable=True))[:, :count]
        return map_tensors(lambda x: x.take_along_dim(spread(order, x), 1), self)


@dataclass
class Track:
    """A problem, and the one smooth function by which all its trials are ranked."""

    problem: Scaled
    course: Lagrangian

    @property
    def kind(self) -> Design:
        assert self.problem.design
        return self.problem.design.kind

    def tried(self, field: Field, trials: Tensor, steps: int, held: Tensor | None = None) -> Field:
        """Where beams climb to from the `trials [B, points T, ...]`, with T for each point.

        They first follow the variables. Those that are not `held` climb too; by default none does.
        """
        count, found = trials.shape[1], []
        held = torch.ones_like(trials, dtype=torch.bool) if held is None else held
        for problem, group in in_groups(self.problem, list(range(count))):
            own = [trial * field.v.shape[1] // count for trial in group]
            course = repeated(self.course, len(group))
            point = Point(_lanes(field.v[:, own]), _lanes(field.variables[:, own]))
            here, v = problem.at(point)
            rates = oracle.rates(here, v)
            following = Following.of(here, v, rates, course.slopes(here, rates, v).prices)
            lanes = problem.starting_at(_lanes(trials[:, group]))
            lanes = lanes if held.all() else lanes.holding(_lanes(held[:, group]))
            here, v = following.moved(lanes, Point(v, lanes.variables))
            if steps:
                point, scores = LocalAscent(AscentSettings()).sprint(lanes, v, course, steps)
            else:
                point = Point(v, lanes.variables)
                scores = course.slopes(here, oracle.rates(here, v), v).value
            found.append(Field(point.v, _variables(point), scores))
        return map_tensors(lambda x: x.unflatten(0, (count, -1)).transpose(0, 1), joined(found))


def _lanes(x: Tensor) -> Tensor:
    """`[B, points, ...]` as one batch, point by point."""
    return x.transpose(0, 1).flatten(0, 1)


def _field(points: list[Point]) -> Field:
    together = stack(points)
    return Field(together.v, _variables(together), together.v.real.new_zeros(together.v.shape[:2]))


def on_levels(problem: Scaled, point: Point, others: list[Point]) -> Point:
    """The best discrete point from the free `point`, and from any random `others`."""
    point = final(problem.holding(False), [point])
    (here, v), free = problem.at(point), _field([point])
    track = Track(problem, Lagrangian.at(here, v, oracle.rates(here, v), seeking=False))
    rounded = track.tried(free, track.kind.into(free.variables), LONG)
    field = rounded + _in_turns(track, free)
    if others:  # they may serve other users, and no move changes that
        drawn = _field(others)
        drawn = track.tried(drawn, drawn.variables, LONG, torch.zeros_like(drawn.variables) > 0)
        field += track.tried(drawn, track.kind.into(drawn.variables), LONG)
    starts = (rounded + _searched(track, field.best(track.kind))).points()
    return final(problem, starts, seeking=len(starts))


def _in_turns(track: Track, field: Field) -> Field:
    """Turning all phases together costs little, and changes which are near a level."""
    spacing, x = track.kind.spacing, field.variables
    x = x + spread(spacing * (torch.arange(KEPT).to(x)[None] / KEPT - 0.5), x)
    for share in ROUNDED:
        nearest = (x / spacing).round() * spacing
        held = rank((x - nearest).abs().flatten(2)).view(x.shape) < share * x[0, 0].numel()
        field = track.tried(field, nearest.where(held, x), LONG, held)
        x = field.variables
    return field


def _moves(spacing: float, like: Tensor, count: int) -> Tensor:
    """`[moves, ...]` in the round of that `count`: none, or a level up or down in one or in all."""
    size, signs = like.numel(), (1,) if spacing == torch.pi else (1, -1)
    order = np.random.default_rng(0).permutation(len(signs) * (size + 1))
    chosen = like.new_tensor(np.roll(order, -count * TRIALS)[: TRIALS - 1], dtype=torch.long)
    place, sign = chosen[:, None] // len(signs), like.new_tensor(signs)[chosen % len(signs)]
    moved = (place == torch.arange(size, device=like.device)) | (place == size)
    return pad(moved * sign[:, None] * spacing, (0, 0, 1, 0)).view(-1, *like.shape)


def _searched(track: Track, kept: Field) -> Field:
    """Each round tries the neighbours of as many of the best as fit, until none of those is new."""
    rows, best = torch.arange(len(kept.v), device=kept.v.device), map_tensors(Tensor.clone, kept)
    for count in range(ROUNDS):
        moves = _moves(track.kind.spacing, kept.variables[0, 0], count)
        ahead, leader = kept.first(TRIALS // len(moves)), kept.first(1)
        trials = (ahead.variables[:, :, None] + moves).flatten(1, 2)
        field = track.tried(ahead, trials, 0)
        gains = (field.scores[:, : len(moves)] - field.scores[:, :1]).nan_to_num(0)[:, None]
        chosen = (gains > 0) & (rank(-gains) < gains.new_tensor(TOGETHER)[:, None])
        trials = leader.variables + torch.tensordot(chosen.double(), moves, 1)
        field = (field + track.tried(leader, trials, 0)).best(track.kind, CLIMBED)
        kept = (kept + track.tried(field, field.variables, HEAT_ITERATIONS)).best(track.kind)
        write(best, rows, kept)
        before, now = (x.keys(track.kind) for x in (ahead, kept.first(ahead.v.shape[1])))
        if not len(going := (now[..., None] != before[:, None]).all(2).any(1).nonzero()[:, 0]):
            break
        track, kept, rows = take((track, kept, rows), going)
    return best
