"""The iterations of `ascent`, compiled. `optimise.climb.Climb.update` is the torch twin of one."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Real
from robustbf.kernels.arguments import (
    Complex4,
    Complex5,
    Count1,
    Flag1,
    Flag3,
    Real1,
    Real2,
    Real3,
    Real5,
)
from robustbf.kernels.build import Kernel, allocating, inlined, piece
from robustbf.kernels.constants import ARMIJO, AVERAGING, FIRST_STEP, LEAST_BACKTRACK
from robustbf.kernels.lagrangian import Terms, of_beams, of_rates
from robustbf.kernels.streams import room_for, score, write_slopes


class Source(IntEnum):
    """Of the value and the gradient at the trial beams."""

    KERNEL = 0  # it scores them itself, so it can take many steps
    CALLER = 1  # they are given, for one step


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    present: Flag3  # as in `Splitting`; empty without a common stream
    mu: Real1
    least_gain: Real1
    value: Real1
    gradient: Real3


class Climb(NamedTuple):
    """As `lbfgs.Search`, with the beams of `climb.Climb` as real numbers."""

    v: Real3
    trial: Real3
    x: Real2
    move: Real2
    gradient: Real2
    value: Real1
    gain: Real1
    ended: Flag1


class Memory(NamedTuple):
    """As `lbfgs.Memory`, with the metric of `climb.Climb`."""

    steps: Real3
    changes: Real3
    inverse_curvature: Real2
    scale: Real1
    pairs: Count1
    metric: Real5


@inlined
def dot(x: Real, y: Real) -> float:
    total = 0.0
    for a in range(len(x)):
        total += x[a] * y[a]
    return total


@piece
def precondition(metric: Real, x: Real, out: Real) -> None:
    """Each beam of `x` times its real `[2N, 2N]` matrix. A BS's beams may share one."""
    cells, count, size = metric.shape[:3]
    entries = len(x) // cells
    for n in range(cells):
        for first in range(n * entries, (n + 1) * entries - 1, size):
            beam, result = x[first : first + size], out[first : first + size]
            silent, matrix = dot(beam, beam) == 0, metric[n, (first - n * entries) // size % count]
            for a in range(size):
                result[a] = 0.0 if silent else dot(matrix[a], beam)
        out[(n + 1) * entries - 1] = x[(n + 1) * entries - 1]


@piece
def two_loop(i: int, memory: Memory, gradient: Real, scratch: Real, out: Real) -> None:
    steps, changes, inverse = memory.steps[i], memory.changes[i], memory.inverse_curvature[i]
    scale, count, size = memory.scale[i], memory.pairs[i], len(inverse)
    rest, shares = scratch[: len(out)], scratch[len(out) :]
    for a in range(len(out)):
        rest[a] = gradient[a]
    for pair in range(count - 1, max(0, count - size) - 1, -1):
        slot = pair % size
        step, change = steps[slot], changes[slot]
        shares[slot] = share = inverse[slot] * dot(step, rest)
        for a in range(len(out)):
            rest[a] -= share * change[a]
    precondition(memory.metric[i], rest, out)
    if count == 0:
        scale *= FIRST_STEP / max(math.sqrt(dot(out, out)), 1e-300)
    for a in range(len(out)):
        out[a] *= scale
    for pair in range(max(0, count - size), count):
        slot = pair % size
        step = steps[slot]
        share = shares[slot] - inverse[slot] * dot(changes[slot], out)
        for a in range(len(out)):
            out[a] += share * step[a]


@piece
def update(
    i: int, climb: Climb, memory: Memory, found: float, by_beams: Real, scratch: Real, new: Real
) -> None:
    v, trial, value, gain = climb.v, climb.trial, climb.value, climb.gain
    steps, changes, inverse, scale, count, metric = memory
    x, move, old = climb.x[i], climb.move[i], climb.gradient[i]
    cells, entries = by_beams.shape
    for n in range(cells):
        first, size, radial = n * (entries + 1), 0.0, 0.0
        for a in range(entries):
            new[first + a] = by_beams[n, a]
        new[first + entries] = 0
        for a in range(first, first + entries + 1):
            size += (x[a] + move[a]) ** 2
            radial += (x[a] + move[a]) * new[a]
        radial, size = radial / size, 1 / math.sqrt(size)
        for a in range(first, first + entries + 1):
            new[a] = (new[a] - radial * (x[a] + move[a])) * size

    predicted, gained = dot(old, move), found - value[i]
    if gained >= ARMIJO * predicted and math.isfinite(found + dot(new, new)):
        if math.isfinite(value[i]):
            gain[i] += AVERAGING * (gained - gain[i])
            for a in range(len(x)):
                old[a] -= new[a]
            sy, yy = dot(move, old), dot(old, old)
            if sy > 1e-10 * math.sqrt(yy * dot(move, move)) and yy > 0:
                slot = count[i] % inverse.shape[1]
                for a in range(len(x)):
                    steps[i, slot, a], changes[i, slot, a] = move[a], old[a]
                precondition(metric[i], old, scratch[: len(x)])
                inverse[i, slot], scale[i] = 1 / sy, sy / dot(old, scratch)
                count[i] += 1
        value[i] = found
        for a in range(len(x)):
            x[a], old[a] = x[a] + move[a], new[a]
        for n in range(cells):
            for a in range(entries):
                v[i, n, a] = trial[i, n, a]
        two_loop(i, memory, old, scratch, move)
    else:
        shrink = 0.5 * predicted / (predicted - gained)
        shrink = min(shrink, 0.5) if shrink > LEAST_BACKTRACK else LEAST_BACKTRACK
        for a in range(len(x)):
            move[a] *= shrink

    for n in range(cells):
        first, size = n * (entries + 1), 0.0
        for a in range(first, first + entries + 1):
            size += (x[a] + move[a]) ** 2
        size = 1 / math.sqrt(size)
        for a in range(entries):
            trial[i, n, a] = (x[first + a] + move[first + a]) * size


@allocating
def realization(
    i: int, given: Given, terms: Terms, climb: Climb, memory: Memory, source: Source, steps: int
) -> None:
    h, eps, shapes, mu = given.h[i], given.eps[i], given.shapes[i], given.mu[i]
    (cells, entries), size, antennas = climb.v.shape[1:], climb.x.shape[1], h.shape[2]
    scratch, new = np.zeros(size + memory.steps.shape[1]), np.zeros(size)
    beams, scoring = entries // (2 * antennas), source == Source.KERNEL
    trial = climb.trial[i].view(np.complex128).reshape(cells, beams, antennas)
    gradient = given.gradient[i].view(np.complex128).reshape(cells, beams, antennas)
    present, value = given.present[i], given.value[i]
    room = room_for(cells, eps.shape[1] // cells * scoring, antennas, shapes.size > 0, present)
    for _ in range(steps):
        if climb.ended[i]:
            break
        if scoring:
            score(h, eps, shapes, present, trial, mu, room)
            value = of_rates(i, terms, room.rates, room.prices)
            write_slopes(h, eps, shapes, present, trial, mu, room, gradient)
            value += of_beams(i, terms, trial, gradient)
        update(i, climb, memory, value, given.gradient[i], scratch, new)
        stuck = not dot(climb.move[i], climb.move[i]) > 1e-28
        climb.ended[i] = climb.gain[i] < given.least_gain[i] or stuck


KERNEL = Kernel(realization)
