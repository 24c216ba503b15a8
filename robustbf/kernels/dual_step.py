"""The step in the cuts' multipliers, compiled. `optimise.cuts.Slots.descend` is its twin."""

import math
from typing import NamedTuple

from robustbf.kernels.arguments import Real1, Real3
from robustbf.kernels.build import Kernel, allocating


class Slots(NamedTuple):
    multipliers: Real3
    idle: Real3


@allocating
def realization(i: int, old: Slots, values: Real3, step: Real1, new: Slots) -> None:
    """Michelot's projection: the shift rises to that of the entries which stay above it."""
    pool = values.shape[2]
    for u in range(values.shape[1]):
        x, idle, top = new.multipliers[i, u], old.idle[i, u], -math.inf
        for j in range(pool):
            moved = old.multipliers[i, u, j] - step[i] * values[i, u, j]
            x[j] = moved if idle[j] < math.inf else -math.inf
            top = max(top, x[j])
        shift = -1.0  # the top entry alone, which is now 0
        for _ in range(pool):
            total, count, before = -1.0, 0, shift
            for j in range(pool):
                if not x[j] - top <= shift:
                    total, count = total + (x[j] - top), count + 1
            shift = total / count
            if not shift > before:
                break
        for j in range(pool):
            share = x[j] - top - shift
            x[j] = 0.0 if share < 0 or idle[j] == math.inf else share
            new.idle[i, u, j] = 0.0 if x[j] > 0 else idle[j] + 1


KERNEL = Kernel(realization)
