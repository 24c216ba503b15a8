"""A whole search over sets of users, compiled: the twin of `explore` and then `finalists`.

A set is the bits of one integer.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, length2, times
from robustbf.kernels.arguments import Complex4, Complex5, Flag2, Real2, Real3
from robustbf.kernels.build import Kernel, allocating, piece
from robustbf.kernels.constants import FADES, SET_GAIN
from robustbf.kernels.lanes import WIDTH, lane_of
from robustbf.kernels.set_score import Room, room_for, scored
from robustbf.kernels.wmmse_step import HOME, LISTED, SLOT


class Given(NamedTuple):
    h: Complex4
    weights: Real2
    variance: Real3
    eps: Real3
    seed: Flag2
    movable: Flag2


class Pool(NamedTuple):
    """As its twin. The places with a score of -inf are empty."""

    sets: NDArray
    scores: Real
    tried: NDArray


@allocating
def empty_pool(size: int) -> Pool:
    return Pool(np.zeros(size, np.int64), np.full(size, -math.inf), np.zeros(size, np.int64))


@piece
def insert(pool: Pool, users: int, score: float) -> None:
    """Behind all sets that are as good."""
    sets, scores, tried = pool
    place = len(sets) - 1
    if scores[place] < score < math.inf:
        while place and score > scores[place - 1]:
            sets[place], scores[place] = sets[place - 1], scores[place - 1]
            tried[place], place = tried[place - 1], place - 1
        sets[place], scores[place], tried[place] = users, score, 0


@piece
def unpack(users: int, chosen: NDArray) -> None:
    for u in range(len(chosen)):
        chosen[u] = users >> u & 1


@piece
def write_beams(room: Room, count: int, out: Complex) -> None:
    """Those of the last set that was scored, whose powers are its `sizes`."""
    seats, _, beams, sizes, _ = room.served
    for p in range(count):
        n, slot = seats[HOME, p], seats[SLOT, p]
        beam = out[n, seats[LISTED, p] % out.shape[1]]
        for a in range(len(beam)):
            beam[a] = lane_of(beams[n // WIDTH, slot, a], n)
        size = length2(beam)
        scale = math.sqrt(lane_of(sizes[n // WIDTH, slot], n) / size) if size > 0 else 0.0
        for a in range(len(beam)):
            beam[a] = times(scale, beam[a])


@allocating
def search(i: int, given: Given, steps: int, width: int, patience: int, beams: Complex5) -> None:
    """Fill `beams [B, count, M, K, N]`, given as 0, with those of the best sets."""
    weights, movable, everyone = given.weights[i], given.movable[i], given.seed.shape[1]
    room, chosen = room_for(given.h[i], given.eps[i], given.variance[i]), given.seed[i].copy()
    pool, failures = empty_pool(width * (patience + 2) + 1), 0
    met = np.zeros(len(pool.sets) + width * everyone, np.int64)
    for u in range(everyone):
        pool.sets[0] |= np.int64(chosen[u]) << u
    insert(pool, pool.sets[0], scored(chosen, everyone, weights, steps, room)[0])
    while failures <= patience:
        swapping, parents, best = failures > 0, empty_pool(width), pool.scores[0]
        for place in range(len(pool.sets)):
            if pool.tried[place] <= swapping and parents.scores[-1] == -math.inf:
                insert(parents, pool.sets[place], pool.scores[place])
                pool.tried[place] = 1 + swapping
        for removing in (True, False):  # a swap is one of the cheapest removals, then an addition
            if removing and not swapping:
                continue
            found, count = empty_pool(width) if removing else pool, 0
            for place in range(len(found.sets)):
                if found.scores[place] > -math.inf:
                    met[count], count = found.sets[place], count + 1
            for place in range(width):
                unpack(parents.sets[place], chosen)
                for u in range(everyone if parents.scores[place] > -math.inf else 0):
                    users = parents.sets[place] ^ (1 << u)
                    new = movable[u] and (chosen[u] == removing or not swapping)
                    for other in range(count if new else 0):
                        new &= met[other] != users
                    if new:
                        met[count], count = users, count + 1
                        score = scored(chosen, u, weights, steps, room)[0]
                        if chosen[u] or not abs(score / parents.scores[place] - 1) < FADES:
                            insert(found, users, score)
            parents = found
        failures = 0 if pool.scores[0] > best * (1 + SET_GAIN) else failures + 1
    for place in range(beams.shape[1]):
        unpack(pool.sets[place if pool.scores[place] > -math.inf else 0], chosen)
        write_beams(room, scored(chosen, everyone, weights, steps, room)[1], beams[i, place])


KERNEL = Kernel(search)
