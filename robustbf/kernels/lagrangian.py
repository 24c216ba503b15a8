"""The Lagrangian of one realization, compiled. `optimise/lagrangian.py` is its twin."""

import math
from typing import NamedTuple

from robustbf.kernels.algebra import Complex, Real, abs2, dot, length2, times
from robustbf.kernels.arguments import Complex5, Real1, Real2, Real3, Real4
from robustbf.kernels.build import piece
from robustbf.kernels.constants import TINY


class Terms(NamedTuple):
    """As `Lagrangian`, with the limits and floors whose terms it holds."""

    shares: Real2
    units: Real2
    exponent: Real1
    power_price: Real2
    idle_power: Real1
    targets: Real2
    rate_duals: Real2
    rate_penalty: Real2
    load_duals: Real3
    load_penalty: Real1
    antennas: Real3
    q: Complex5
    floor_rows: Complex5
    floor_signs: Real4
    floor_duals: Real3
    floor_penalty: Real3
    floor_margin: Real3


@piece
def of_rates(i: int, terms: Terms, rates: Real, prices: Real) -> float:
    """The terms in the rates. Fills `prices` with their slopes."""
    shares, units, exponent = terms.shares[i], terms.units[i], terms.exponent[i]
    targets, duals, penalty = terms.targets[i], terms.rate_duals[i], terms.rate_penalty[i]
    top, total, value = -math.inf, 0.0, 0.0
    for u in range(len(rates)):
        prices[u] = 0
        if shares[u] > 0:
            prices[u] = exponent * math.log((max(rates[u], 0.0) + TINY) / units[u])
            top = max(top, prices[u])
    for u in range(len(rates)):
        if shares[u] > 0:
            prices[u] = shares[u] * math.exp(prices[u] - top)
            total += prices[u]
    if total > 0:
        value = (top + math.log(total)) / exponent
    for u in range(len(rates)):
        price = prices[u] / total if total > 0 else 0.0
        if targets[u] > 0:
            excess = math.log((max(rates[u], 0.0) + TINY) / targets[u])
            updated = max(duals[u] - penalty[u] * excess, 0.0)
            value -= (updated * updated - duals[u] * duals[u]) / (2 * penalty[u])
            price += updated
        prices[u] = price / (rates[u] + TINY) if rates[u] > 0 else 0.0
        value += 0 * rates[u]  # NaN if it overflowed
    return value


@piece
def of_beams(i: int, terms: Terms, v: Complex, gradient: Complex) -> float:
    """The terms in the power and the loads. Adds their slopes to `gradient`."""
    power_price, duals, penalty = terms.power_price[i], terms.load_duals[i], terms.load_penalty[i]
    each, q = terms.antennas[i], terms.q[i]
    cells, users, antennas = v.shape
    spent, value, first = terms.idle_power[i], 0.0, each.shape[1]
    for n in range(cells):
        for k in range(users if power_price[n] > 0 else 0):
            spent += power_price[n] * length2(v[n, k])
    if spent > 0:
        value = -math.log(spent)
        for n in range(cells):
            for k in range(users):
                for a in range(antennas):
                    gradient[n, k, a] -= times(2 * power_price[n] / spent, v[n, k, a])
    for n in range(cells):
        for c in range(duals.shape[1]):
            load = 0.0
            for k in range(users):
                if c < first:
                    load += each[n, c] * abs2(v[n, k, c])
                for a in range(0 if c < first else antennas):
                    load += (v[n, k, a].conjugate() * dot(q[n, c - first, a], v[n, k])).real
            updated = max(duals[n, c] + penalty * math.log(max(load, TINY)), 0.0)
            value -= (updated * updated - duals[n, c] * duals[n, c]) / (2 * penalty)
            for k in range(users if updated > 0 else 0):
                price = 2 * updated / max(load, TINY)
                if c < first:
                    gradient[n, k, c] -= times(price * each[n, c], v[n, k, c])
                for a in range(0 if c < first else antennas):
                    gradient[n, k, a] -= times(price, dot(q[n, c - first, a], v[n, k]))
    return value


@piece
def of_floors(i: int, terms: Terms, sent: Complex, gradient: Complex) -> float:
    """The terms in the floors. Sets `gradient` to their slopes in the beams that are `sent`."""
    rows, duals, penalty = terms.floor_rows[i], terms.floor_duals[i], terms.floor_penalty[i]
    (cells, beams, antennas), value = sent.shape, 0.0
    for n in range(cells):
        for k in range(beams):
            for a in range(antennas):
                gradient[n, k, a] = 0
        for c in range(rows.shape[1]):
            share, signs = 0.0, terms.floor_signs[i, n, c]
            for k in range(beams):
                for r in range(rows.shape[2]):
                    share += signs[r] * abs2(dot(rows[n, c, r], sent[n, k]))
            share = max(share, 0.0) + TINY
            violation = terms.floor_margin[i, n, c] - math.log(share)
            updated = max(duals[n, c] + penalty[n, c] * violation, 0.0)
            value -= (updated * updated - duals[n, c] * duals[n, c]) / (2 * penalty[n, c])
            for k in range(beams if updated > 0 else 0):
                for r in range(rows.shape[2]):
                    pull = times(2 * updated * signs[r] / share, dot(rows[n, c, r], sent[n, k]))
                    for a in range(antennas):
                        gradient[n, k, a] += pull * rows[n, c, r, a].conjugate()
    return value
