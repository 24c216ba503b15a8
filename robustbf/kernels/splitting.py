"""One realization under rate splitting: from the rates of its two layers to its users', and back.

`problem/streams/splitting.py` and `problem/streams/shares.py` are the torch twins.
"""

import math

from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, length2, times
from robustbf.kernels.build import piece
from robustbf.kernels.constants import SOFT_MINIMUM, TINY


@piece
def write_sent(v: Complex, sent: Complex, fractions: Real) -> None:
    cells, users, antennas = len(v), fractions.shape[1], v.shape[2]
    for m in range(cells):
        total = 0.0
        for k in range(users):
            fractions[m, k] = length2(v[m, 2 * k + 1])
            total += fractions[m, k]
        for a in range(antennas):
            sent[m, users, a] = 0
        for k in range(users):
            fractions[m, k] /= total if total > 0 else 1.0
            root = math.sqrt(fractions[m, k])
            for a in range(antennas):
                sent[m, k, a] = v[m, 2 * k, a]
                sent[m, users, a] += times(root, v[m, 2 * k + 1, a])
        for k in range(2 * users, v.shape[1]):
            for a in range(antennas):
                sent[m, k - users + 1, a] = v[m, k, a]


@piece
def soft_least(decoded: Real, present: NDArray, mu: float) -> float:
    """A cell's common rate. Its slopes take the place of the `decoded` rates."""
    softness, least, count, total = SOFT_MINIMUM * mu, math.inf, 0, 0.0
    for k in range(len(decoded)):
        if present[k]:
            least, count = min(least, decoded[k]), count + 1
    if count == 0 or not least > 0:
        for k in range(len(decoded)):
            total, decoded[k] = total + decoded[k], 0
        return 0 * total  # NaN if they overflowed
    lowest = math.expm1(max(least, TINY))
    for k in range(len(decoded)):
        sinr = math.expm1(max(decoded[k], TINY))
        weight = (lowest / sinr) ** (1 / softness) if present[k] else 0.0
        decoded[k], total = weight * (1 + 1 / sinr), total + weight
    mean = lowest * (total / count) ** -softness
    for k in range(len(decoded)):
        decoded[k] *= mean / (1 + mean) / total
    return math.log1p(mean)


@piece
def write_parts(
    v: Complex, by_sent: Complex, fractions: Real, common: Real, prices: Real, gradient: Complex
) -> None:
    """Set the `gradient` in `v`, from that in the beams that are sent and the users' `prices`."""
    cells, users, antennas = len(v), fractions.shape[1], v.shape[2]
    for m in range(cells):
        total, mean = 0.0, 0.0  # of the slopes in the fractions
        for k in range(users):
            total += length2(v[m, 2 * k + 1])
            root, along = math.sqrt(fractions[m, k]), 0.0
            for a in range(antennas):
                along += (by_sent[m, users, a].conjugate() * v[m, 2 * k + 1, a]).real
                gradient[m, 2 * k, a] = by_sent[m, k, a]
                gradient[m, 2 * k + 1, a] = times(root, by_sent[m, users, a])
            slope = prices[m * users + k] * common[m] + along / (2 * root) if root > 0 else 0.0
            mean, fractions[m, k] = mean + fractions[m, k] * slope, slope
        for k in range(users if total > 0 else 0):
            factor = 2 * (fractions[m, k] - mean) / total
            for a in range(antennas):
                gradient[m, 2 * k + 1, a] += times(factor, v[m, 2 * k + 1, a])
        for k in range(2 * users, v.shape[1]):
            for a in range(antennas):
                gradient[m, k, a] = by_sent[m, k - users + 1, a]
