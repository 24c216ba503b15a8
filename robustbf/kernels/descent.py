"""The steps on the dual's errors and prices, compiled. `proofs/duality/descent.py` is the twin."""

import math
from typing import NamedTuple

import numpy as np

from robustbf.kernels.algebra import Arrays, Complex, Real, add_multiple, real_dot
from robustbf.kernels.arguments import Complex4, Complex5, Count1, Flag1, Real1, Real2, Real3
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import (
    LONGEST_PRICE_STEP,
    SMALLEST,
    UNSEEN,
    UPLINK_TOLERANCE,
    VALUE_ERROR,
)
from robustbf.kernels.powers import load_of
from robustbf.kernels.uplink_rounds import balance


class Given(NamedTuple):
    h: Complex4
    eps: Real3
    shapes: Complex5  # empty for balls
    weights: Real2
    floors: Real2
    antennas: Real3  # these two as in `Limits`
    roots: Complex5


class Evaluation(NamedTuple):
    x: Real2
    value: Real1
    short: Flag1
    gradient: Real2
    scaling: Real2
    excess: Real2
    share: Real2
    y: Real2
    v: Complex4


class State(NamedTuple):
    """The rest of a `Descent`, with its `Memory`."""

    cost: Real2
    length: Real2
    boost: Real2
    steps: Real3
    changes: Real3
    inverse_curvature: Real2
    scale: Real1
    pairs: Count1


@allocating
def evaluate(i: int, given: Given, cost: Real, point: Arrays) -> tuple[float, bool]:
    """Fill the `point` from its x and its first y. Returns its value, and whether it is short."""
    x, gradient, scaling, excess, share, y, v = point
    each, roots, (cells, everyone, antennas) = given.antennas[i], given.roots[i], given.h.shape[1:]
    size, count = len(x) - len(share), len(share) // cells
    shape = cells, everyone, size // (2 * given.h[i].size), antennas
    matrices, priced, total = np.zeros((cells, antennas, antennas), np.complex128), 0.0, 0.0
    for place in range(len(share)):
        n, c = divmod(place, count)
        price = share[place] = math.exp(x[size + place])
        priced, total = priced + price, total + price + (0 if c else cost[n])
        for a in range(antennas):
            if c > each.shape[1]:
                add_outer_conjugate(matrices[n], price, roots[n, c - 1 - each.shape[1], a])
            elif c in (0, a + 1):
                matrices[n, a, a] += price * each[n, a] if c else price + cost[n]
    errors, slopes = x[:size].copy().view(np.complex128).reshape(shape), np.zeros(size)
    links = given.h[i], given.eps[i], given.shapes[i], given.weights[i], given.floors[i]
    curvature = np.zeros((cells, everyone))
    found = y, v, slopes.view(np.complex128).reshape(shape), curvature
    level, short, slope = balance(links, errors, matrices, total, UPLINK_TOLERANCE, found)
    spent = 0.0
    for u in range(everyone):
        spent += y[u]
    worth = 1 / (spent * slope if level < math.inf else spent - priced)
    entries = size // (cells * everyone)
    for link in range(cells * everyone):
        first = link * entries
        e, by_e = x[first : first + entries], slopes[first : first + entries]
        length = max(math.sqrt(real_dot(e, e, entries)), SMALLEST)
        bend = math.sqrt(real_dot(by_e, by_e, entries)) + curvature[divmod(link, everyone)]
        radial = real_dot(by_e, e, entries) / length**2
        for a in range(entries):
            gradient[first + a] = (by_e[a] - radial * e[a]) * (worth / length)
            scaling[first + a] = length**2 / (worth * bend + SMALLEST)
    for place in range(len(share)):
        n, c = divmod(place, count)
        share[place] *= worth
        over = max(math.log(load_of(v[n], each[n], roots[n], c)), -2 * LONGEST_PRICE_STEP)
        over = excess[place] = 0.0 if share[place] < VALUE_ERROR and over < 0 else over
        gradient[size + place] = share[place] * math.expm1(over)
        scaling[size + place] = (over / math.expm1(over) if over else 1.0) / (2 * share[place])
    return -level if level < math.inf else math.log(spent - priced), short


@piece
def add_outer_conjugate(matrix: Complex, weight: float, row: Complex) -> None:
    for a in range(len(row)):
        for b in range(len(row)):
            matrix[a, b] += weight * row[a].conjugate() * row[b]


@piece
def metric(scaling: Real, boost: Real, scale: float, a: int) -> float:
    price = a - (len(scaling) - len(boost))
    return scaling[a] * (scale if price < 0 else boost[price] * max(scale, 1.0))


@piece
def write_move(i: int, state: State, point: Arrays, links: int, shares: Real, move: Real) -> None:
    x, gradient, scaling, excess, share, _, _ = point
    steps, changes, inverse = state.steps[i], state.changes[i], state.inverse_curvature[i]
    boost, count, size, whole = state.boost[i], state.pairs[i], len(x) - len(share), len(x)
    copy(gradient, move)
    for pair in range(count - 1, max(0, count - len(inverse)) - 1, -1):
        slot = pair % len(inverse)
        shares[slot] = inverse[slot] * real_dot(steps[slot], move, whole)
        add_multiple(-shares[slot], changes[slot], move, whole)
    for a in range(whole):
        move[a] *= metric(scaling, boost, state.scale[i], a)
    for pair in range(max(0, count - len(inverse)), count):
        slot = pair % len(inverse)
        left = shares[slot] - inverse[slot] * real_dot(changes[slot], move, whole)
        add_multiple(left, steps[slot], move, whole)
    entries, length = size // links, state.length[i, 0]
    for first in range(0, size, entries):
        new, old = move[first : first + entries], x[first : first + entries]
        room = math.sqrt(real_dot(old, old, entries) / real_dot(new, new, entries))
        for a in range(entries):
            new[a] *= length * (room if room < 1 else 1.0)
    prices, total, costly = move[size:], 0.0, False
    for place in range(len(share)):
        total += share[place]
    for n in range(state.cost.shape[1]):
        costly |= state.cost[i, n] != 0
    common = 0.0 if costly else real_dot(share, prices, len(share)) / total
    for place in range(len(share)):
        unseen = share[place] < UNSEEN
        step = boost[place] * excess[place] / 2 if unseen else prices[place] - common
        longest = math.copysign(LONGEST_PRICE_STEP, step)
        prices[place] = length * (longest if abs(step) > LONGEST_PRICE_STEP else step)


@piece
def copy(source: Real, out: Real) -> None:
    for a in range(len(out)):
        out[a] = source[a]


@piece
def drop_cost(i: int, state: State, x: Real) -> None:
    cost, count = state.cost[i], state.boost.shape[1] // state.cost.shape[1]
    for n in range(len(cost)):
        place = len(x) - (len(cost) - n) * count
        x[place], cost[n] = math.log(math.exp(x[place]) + cost[n]) if cost[n] else x[place], 0
    state.pairs[i], state.scale[i] = 0, 1


@allocating
def realization(i: int, given: Given, at: Evaluation, state: State, steps: int) -> None:
    """With no `steps`, it evaluates the first point."""
    old = at.x[i], at.gradient[i], at.scaling[i], at.excess[i], at.share[i], at.y[i], at.v[i]
    cost, boost, inverse, whole = (
        state.cost[i],
        state.boost[i],
        state.inverse_curvature[i],
        len(old[0]),
    )
    vectors, prices = np.zeros((4, whole)), np.zeros((2, len(boost)))
    x, gradient, move, y, v = vectors[0], vectors[1], vectors[3], old[5].copy(), old[6].copy()
    new, shares = (x, gradient, vectors[2], prices[0], prices[1], y, v), np.zeros(len(inverse))
    if not steps:
        at.value[i], at.short[i] = evaluate(i, given, cost, old)
    fell_short = not steps and at.short[i]
    for step in range(steps + 1):
        if fell_short:
            drop_cost(i, state, old[0])
            at.value[i], at.short[i] = evaluate(i, given, cost, old)
        if step == steps:
            break
        write_move(i, state, old, given.eps[i].size, shares, move)
        copy(old[0], x)
        add_multiple(1.0, move, x, whole)
        copy(old[5], y)
        value, short = evaluate(i, given, cost, new)
        onward = real_dot(gradient, move, whole)
        sound = math.isfinite(value + onward)
        flatter = abs(onward) <= abs(real_dot(old[1], move, whole))
        fell_short = sound and short and not at.short[i]
        error = UNSEEN if flatter else UPLINK_TOLERANCE**3
        gained = sound and short == at.short[i] and value > at.value[i] - error
        for c in range(len(boost)):
            now, before = new[3][c], old[3][c]
            stayed = gained and now * before > 0 and 2 * abs(now) > abs(before)
            boost[c] = min(max(boost[c] * (2 if stayed else 0.5), 1.0), 1 / UPLINK_TOLERANCE)
        slot = state.pairs[i] % len(inverse)
        change, taken, weighted = state.changes[i, slot], state.steps[i, slot], 0.0
        for a in range(whole):
            taken[a], change[a] = (move[a], old[1][a] - gradient[a]) if gained else (0.0, 0.0)
            weighted += change[a] ** 2 * metric(new[2], boost, 1.0, a)
        product = real_dot(taken, change, whole)
        inverse[slot], state.pairs[i] = (
            1 / product if product > SMALLEST else 0.0,
            state.pairs[i] + 1,
        )
        if product > SMALLEST:
            state.scale[i] = product / weighted
        state.length[i, 0] = 1.0 if gained or fell_short else state.length[i, 0] / 4
        if gained or fell_short:
            at.value[i], at.short[i] = value, short
            for part in range(6):
                copy(new[:6][part], old[:6][part])
            copy(v.reshape(-1).view(np.float64), old[6].reshape(-1).view(np.float64))


KERNEL = Kernel(realization)
