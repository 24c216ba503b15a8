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
from robustbf.kernels.constants import (
    ARMIJO,
    AVERAGING,
    FIRST_STEP,
    FRESH_GAIN,
    LEAST_BACKTRACK,
    SHARPENING,
)
from robustbf.kernels.lagrangian import Terms, of_beams, of_floors, of_rates
from robustbf.kernels.miso import solve_links, workspace
from robustbf.kernels.streams import ONLY, room_for, score, write_slopes
from robustbf.kernels.surface import Surface, follow, follow_back, kept_for, reflect, reflect_back


class Source(IntEnum):
    """Of the value and the gradient at the trial beams."""

    KERNEL = 0  # it scores them itself, so it can take many steps
    CALLER = 1  # they are given, for one step
    WANTED = 2  # it writes them for the caller, and takes no step


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    present: Flag3  # as in `Splitting`; empty without a common stream
    mu: Real1
    least_gain: Real1
    value: Real1
    gradient: Real3
    by_h: Complex4  # with a design, given as 0. Else empty
    by_x: Real2  # with a design, the caller's gradient is that in x. Else empty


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


class Stages(NamedTuple):
    """For a sum-rate with no constraints, the kernel can also take `LocalAscent`'s checks."""

    last: int  # counted from 1
    iterations: int  # the most for one
    rates: Real3  # [checks, B, U]: the exact ones. Empty for steps alone
    best: Real3  # like the beams
    end: Count1  # given as 0: the iteration at which the last stage ended


@inlined
def dot(x: Real, y: Real) -> float:
    total = 0.0
    for a in range(len(x)):
        total += x[a] * y[a]
    return total


@piece
def precondition(metric: Real, entries: int, x: Real, scratch: Real, out: Real) -> None:
    """Each beam of `x` times its real `[2N, 2N]` matrix. A BS has so many `entries` of x.

    An antenna that may not carry a beam has 0 on the diagonal, and so in its row and column.
    """
    cells, count, size = metric.shape[:3]
    for a in range(cells * entries, len(x)):
        out[a] = x[a]
    for n in range(cells):
        for first in range(n * entries, (n + 1) * entries - 1, size):
            beam, result = x[first : first + size], out[first : first + size]
            matrix, low = metric[n, (first - n * entries) // size % count], 0
            silent, diagonal = dot(beam, beam) == 0, scratch[len(scratch) - size :]
            for a in range(size):
                result[a], diagonal[a] = 0, 0.0 if silent else matrix[a, a]
            for high in range(size + 1):
                if high == size or diagonal[high] == 0:  # a run of antennas ends
                    for a in range(size if high > low else 0):
                        if diagonal[a] != 0:
                            result[a] += dot(matrix[a, low:high], beam[low:high])
                    low = high + 1
        out[(n + 1) * entries - 1] = x[(n + 1) * entries - 1]


@piece
def two_loop(i: int, memory: Memory, entries: int, slope: Real, scratch: Real, out: Real) -> None:
    steps, changes, inverse = memory.steps[i], memory.changes[i], memory.inverse_curvature[i]
    scale, count, size = memory.scale[i], memory.pairs[i], len(inverse)
    rest, shares = scratch[: len(out)], scratch[len(out) :]
    for a in range(len(out)):
        rest[a] = slope[a]
    for pair in range(count - 1, max(0, count - size) - 1, -1):
        slot = pair % size
        step, change = steps[slot], changes[slot]
        shares[slot] = share = inverse[slot] * dot(step, rest)
        for a in range(len(out)):
            rest[a] -= share * change[a]
    precondition(memory.metric[i], entries, rest, scratch, out)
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
def normalise(x: Real, beams: Real) -> None:
    """Each BS's `beams` are its part of `x`, over the length of that with its slack."""
    cells, entries = beams.shape
    for n in range(cells):
        part = x[n * (entries + 1) : (n + 1) * (entries + 1)]
        size = 1 / math.sqrt(dot(part, part))
        for a in range(entries):
            beams[n, a] = part[a] * size


@piece
def normalise_back(x: Real, by_beams: Real, by_x: Real) -> None:
    cells, entries = by_beams.shape
    for n in range(cells):
        first = n * (entries + 1)
        part, out = x[first : first + entries + 1], by_x[first : first + entries + 1]
        size = dot(part, part)
        radial, size = dot(by_beams[n], part) / size, 1 / math.sqrt(size)
        for a in range(entries):
            out[a] = (by_beams[n, a] - radial * part[a]) * size
        out[entries] = -radial * part[entries] * size


@piece
def update(i: int, climb: Climb, memory: Memory, found: float, new: Real, scratch: Real) -> None:
    """From the value that was `found` at `x + move`, and the `new` gradient in x."""
    v, trial, value, gain = climb.v, climb.trial, climb.value, climb.gain
    steps, changes, inverse, scale, count, metric = memory
    x, move, old = climb.x[i], climb.move[i], climb.gradient[i]
    cells, entries = v.shape[1:]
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
                precondition(metric[i], entries + 1, old, scratch, scratch[: len(x)])
                inverse[i, slot], scale[i] = 1 / sy, sy / dot(old, scratch)
                count[i] += 1
        value[i] = found
        for a in range(len(x)):
            x[a], old[a] = x[a] + move[a], new[a]
        for n in range(cells):
            for a in range(entries):
                v[i, n, a] = trial[i, n, a]
        two_loop(i, memory, entries + 1, old, scratch, move)
    else:
        shrink = 0.5 * predicted / (predicted - gained)
        shrink = min(shrink, 0.5) if shrink > LEAST_BACKTRACK else LEAST_BACKTRACK
        for a in range(len(x)):
            move[a] *= shrink


@piece
def ahead(i: int, climb: Climb, out: Real) -> None:
    for a in range(len(out)):
        out[a] = climb.x[i, a] + climb.move[i, a]


@allocating
def iterate(
    i: int,
    given: Given,
    terms: Terms,
    surface: Surface,
    climb: Climb,
    memory: Memory,
    source: Source,
    steps: int,
) -> None:
    h, eps, shapes, mu = given.h[i], given.eps[i], given.shapes[i], given.mu[i]
    (cells, entries), size, antennas = climb.v.shape[1:], climb.x.shape[1], h.shape[2]
    x, new = np.zeros(size), np.zeros(size)
    scratch = np.zeros(size + memory.steps.shape[1] + memory.metric.shape[3])
    beams, scoring = entries // (2 * antennas), source != Source.CALLER
    trial = climb.trial[i].view(np.complex128).reshape(cells, beams, antennas)
    gradient = given.gradient[i].view(np.complex128).reshape(cells, beams, antennas)
    present, value, by_h = given.present[i], given.value[i], given.by_h[i]
    users = eps.shape[1] // cells
    room = room_for(cells * scoring, users, beams, antennas, shapes.size > 0, present)
    sent, by_sent = room.sent if present.size else trial, room.by_sent if present.size else gradient
    elements = surface.paths.shape[4]
    kept = kept_for(elements, cells, eps.shape[1], beams, antennas)
    ahead(i, climb, x)
    for _ in range(steps):
        if climb.ended[i]:
            break
        if elements:
            reflect(i, surface, x, kept, h)
            follow(i, surface, h, kept, x)
            normalise(x, climb.trial[i])
        if scoring:
            score(h, eps, shapes, present, trial, mu, room)
            value = of_rates(i, terms, room.rates, room.prices)
            value += of_floors(i, terms, sent, by_sent)
            write_slopes(h, eps, shapes, present, trial, mu, room, gradient, by_h)
            value += of_beams(i, terms, trial, gradient)
        if source == Source.WANTED:
            given.value[i] = value
            break
        normalise_back(x, given.gradient[i], new)
        if elements:
            follow_back(i, surface, h, kept, new, by_h)
            reflect_back(i, surface, kept, by_h, new)
        update(i, climb, memory, value, given.by_x[i] if given.by_x.size else new, scratch)
        ahead(i, climb, x)
        normalise(x, climb.trial[i])
        stuck = not dot(climb.move[i], climb.move[i]) > 1e-28
        climb.ended[i] = climb.gain[i] < given.least_gain[i] or stuck


@allocating
def realization(
    i: int,
    given: Given,
    terms: Terms,
    surface: Surface,
    climb: Climb,
    memory: Memory,
    stages: Stages,
    source: Source,
    steps: int,
) -> None:
    """So many `steps`. With `stages`, that is followed by a check, and repeated to the end."""
    h, eps, shapes, rates, mu = given.h[i], given.eps[i], given.shapes[i], stages.rates, given.mu
    (cells, everyone, antennas), stage, began, highest = h.shape, 0, 0, -math.inf
    for check in range(max(1, rates.shape[0])):
        iterate(i, given, terms, surface, climb, memory, source, steps)
        if not len(rates):
            return
        users, done = everyone // cells, (check + 1) * steps
        v = climb.v[i].view(np.complex128).reshape(cells, users, antennas)
        work = workspace(cells, users, users, antennas, shapes.size > 0, ONLY)
        solve_links(h, eps, shapes, v, ONLY, 0.0, 0.0, work, rates[check, i])
        value = dot(terms.shares[i], rates[check, i])
        if not math.isfinite(value + dot(climb.x[i], climb.x[i]) + climb.value[i]):
            return  # the caller's loop knows what to do
        if value > highest:
            highest = value
            for n in range(cells):
                for a in range(climb.v.shape[2]):
                    stages.best[i, n, a] = climb.v[i, n, a]
        if climb.ended[i] or done - began >= stages.iterations:
            stage, began = stage + 1, done
            if stage >= stages.last:
                stages.end[i] = done
                return
            mu[i] *= SHARPENING
            climb.value[i], climb.gain[i] = -math.inf, FRESH_GAIN * given.least_gain[i]
            climb.ended[i] = False
            for a in range(climb.move.shape[1]):
                climb.move[i, a] = 0
            normalise(climb.x[i], climb.trial[i])


KERNEL = Kernel(realization)
