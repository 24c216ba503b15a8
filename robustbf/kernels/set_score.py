"""The score of a set of served users, compiled. `solvers/starts/sets.py` has the torch twin.

The BSs are in lanes, as in `wmmse_step`.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from robustbf.kernels.algebra import Complex, Real, log1p
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import LEAST_NOISE, POWER_STEPS
from robustbf.kernels.lane_algebra import backward, cholesky, forward
from robustbf.kernels.lanes import (
    WIDTH,
    Lanes,
    abs2,
    empty,
    filled,
    lane_of,
    larger,
    sqrt,
    total,
    where,
)
from robustbf.kernels.wmmse_step import (
    HOME,
    LISTED,
    SLOT,
    SLOTS,
    Receivers,
    Served,
    System,
    dealt,
    dealt_rows,
    hear,
    improve,
    measure,
    prepare,
    seat,
    workspace,
)

POWER_TOLERANCE = 0.3  # of a BS's power in a WMMSE step. It is rough, since power control follows


class Room(NamedTuple):
    """One realization in lanes, and what its sets are scored in."""

    rows: Lanes
    eps: Lanes
    served: Served
    receivers: Receivers
    system: System
    table: Lanes
    ridges: Lanes


@allocating
def room_for(h: Complex, eps: Real, variance: Real) -> Room:
    rows, (cells, everyone) = dealt_rows(h), eps.shape
    served, receivers, system = workspace(rows, variance, 1, everyone)
    table = empty((everyone + 4, len(rows), everyone // cells), 0.0)
    return Room(rows, dealt(eps), served, receivers, system, table, empty((len(rows), 1), 0.0))


@piece
def crowd(served: Served, g: int) -> Lanes:
    """How many users each BS of a group serves, or 1 for none."""
    count = filled(0.0)
    for k in range(served.seats[SLOTS, g]):
        count += where(served.owners[g, k] > -1, 1.0, 0.0)
    return larger(count, 1.0)


@piece
def zero_forcing(count: int, served: Served, receivers: Receivers, system: System) -> None:
    """RZF with equal power, and with the random errors' variance in its ridge."""
    seats, matrix, factor = served.seats, system.matrices[0], system.matrices[1]
    for p in range(count):
        receivers.loads[0, seats[LISTED, p]], receivers.pulls[seats[LISTED, p], 0] = 1, 1
    for g in range(len(served.beams)):
        slots, out, own = seats[SLOTS, g], served.beams[g], crowd(served, g)
        if not slots:
            continue
        loading, trace = prepare(g, count, seats, receivers, system)
        cholesky(matrix, larger(own + loading, LEAST_NOISE * trace), factor)
        forward(factor, system.sides[0], slots, out)
        backward(factor, slots, out)
        for k in range(slots):
            size = filled(0.0)
            for a in range(len(matrix)):
                size += abs2(out[k, a])
            scale = 1 / sqrt(own * size + 1e-300)
            for a in range(len(matrix)):
                out[k, a] *= scale


@piece
def share_power(weights: Real, eps: Lanes, count: int, served: Served, table: Lanes) -> None:
    """Scale the sizes and the gains of the beams that were heard, by a few fixed-point steps."""
    seats, owners, _, sizes, gains = served
    signal, factor, gain, price = table[count], table[count + 1], table[count + 2], table[count + 3]
    groups = len(owners)
    for g in range(groups):
        shared = 1 / sqrt(crowd(served, g))  # they share an error
        for k in range(seats[SLOTS, g]):
            length, own = sqrt(sizes[g, k]), filled(0.0)
            for p in range(count):
                heard, reach = sqrt(abs2(gains[p, g, k])), eps[g, seats[LISTED, p]] * length
                mine, leak = owners[g, k] == p, heard + shared * reach
                own = where(mine, larger(heard - reach, 0.0), own)
                table[p, g, k] = where(mine, 0.0, leak * leak)
            signal[g, k], factor[g, k] = own * own, filled(1.0)
    for _ in range(POWER_STEPS):
        for g in range(groups):
            for k in range(seats[SLOTS, g]):
                gain[g, k], price[g, k] = filled(0.0), filled(1e-300)
        for p in range(count):
            n, slot, leaks = seats[HOME, p], seats[SLOT, p], filled(0.0)
            for g in range(groups):
                for k in range(seats[SLOTS, g]):
                    leaks += table[p, g, k] * factor[g, k]
            home, noise = n // WIDTH, 1 + total(leaks)
            wanted = lane_of(signal[home, slot], n) * lane_of(factor[home, slot], n)
            worth = weights[seats[LISTED, p]] * wanted / (wanted + noise)
            gain[home, slot] += where(owners[home, slot] == p, worth, 0.0)
            for g in range(groups):
                for k in range(seats[SLOTS, g]):
                    price[g, k] += worth / noise * table[p, g, k]
        for g in range(groups):
            ridge = spent = filled(0.0)
            for k in range(seats[SLOTS, g]):
                ridge += gain[g, k] - price[g, k] * factor[g, k]
            for k in range(seats[SLOTS, g]):
                factor[g, k] = gain[g, k] / (price[g, k] + larger(ridge, 0.0) * sizes[g, k])
                spent += factor[g, k] * sizes[g, k]
            for k in range(seats[SLOTS, g]):
                factor[g, k] = factor[g, k] / larger(spent, 1.0)
    for g in range(groups):
        for k in range(seats[SLOTS, g]):
            sizes[g, k] *= factor[g, k]
            scale = sqrt(factor[g, k])
            for p in range(count):
                gains[p, g, k] *= scale


@piece
def approximate_rate(weights: Real, eps: Lanes, count: int, served: Served) -> float:
    """Close to the worst case: each error shortens the signal and joins the strongest leak."""
    seats, owners, _, sizes, gains = served
    rate = 0.0
    for p in range(count):
        u, n, slot, leaks = seats[LISTED, p], seats[HOME, p], seats[SLOT, p], filled(0.0)
        for g in range(len(owners)):
            leak = top = filled(0.0)
            for k in range(seats[SLOTS, g]):
                mine = owners[g, k] == p
                leak += where(mine, 0.0, abs2(gains[p, g, k]))
                top = larger(where(mine, 0.0, sizes[g, k]), top)
            top *= eps[g, u] * eps[g, u]
            leaks += leak + top + 2 * sqrt(leak * top)
        g = n // WIDTH
        signal = lane_of(sqrt(abs2(gains[p, g, slot])) - eps[g, u] * sqrt(sizes[g, slot]), n)
        rate += weights[u] * log1p(max(signal, 0.0) ** 2 / (1 + total(leaks)))
    return rate


@piece
def scored(chosen: NDArray, flip: int, weights: Real, steps: int, room: Room) -> tuple[float, int]:
    """The score of the users that are `chosen`, with one flipped, and how many stay served."""
    rows, eps, served, receivers, system, table, ridges = room
    seats, users, count = served.seats, table.shape[2], 0
    for g in range(len(ridges)):
        ridges[g, 0] = filled(0.0)
    for n in range(len(chosen) // users):
        for u in range(n * users, (n + 1) * users):
            if chosen[u] != (u == flip):
                seats[LISTED, count], seats[HOME, count], count = u, n, count + 1
    seat(seats, served.owners, count)
    zero_forcing(count, served, receivers, system)
    for step in range(steps + 1):
        if step:
            rate = measure(weights, count, served, receivers)
            count = improve(rate, count, POWER_TOLERANCE, served, receivers, system, ridges)
        hear(rows, seats[LISTED], count, served)
        share_power(weights, eps, count, served, table)
    return approximate_rate(weights, eps, count, served), count
