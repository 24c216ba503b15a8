"""One realization's worst case for one-antenna users: its rates, then errors or a gradient.

`solve_links` leaves all that the other two need in a workspace. Links with one Gram matrix
form a group: with balls all those of a BS, and with ellipsoids each alone. Where users cancel a
stream, a BS's serving links have a second group.
"""

import math

import numpy as np

from robustbf.base.layer import Layer
from robustbf.kernels.algebra import (
    Arrays,
    Complex,
    Real,
    abs2,
    combine,
    diagonalise,
    dot,
    length2,
    times,
)
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.links import cross_link, fill_radius, serving_multiplier, serving_point

# What is kept of each user's serving link.
STATE, T, BETA, MSE, FALLING, TAIL, PIVOT = range(7)
SILENT, NULLED, EASY, HARD = range(4)


@allocating
def workspace(
    cells: int, users: int, streams: int, antennas: int, shaped: bool, layer: Layer
) -> Arrays:
    everyone = cells * users
    groups = cells * everyone if shaped else cells * (1 + (layer == Layer.PRIVATE))
    return (
        np.zeros((groups, streams)),  # s
        np.zeros((groups, streams, streams), np.complex128),  # z
        np.zeros((groups, streams, antennas), np.complex128),  # y: the beams in the eigenbasis
        np.zeros((everyone, cells, streams), np.complex128),  # b
        np.zeros((everyone, cells)),  # the gaps of the cross links
        np.zeros((everyone, 7)),
        np.zeros((everyone, streams), np.complex128),  # w
        np.zeros(everyone, np.complex128),  # the equalisers
        np.zeros((streams + 2, streams), np.complex128),  # scratch
        np.zeros((streams + 1, antennas), np.complex128),  # scratch
    )


@piece
def eigenbasis(v: Complex, work: Arrays, g: int, rotate: bool) -> None:
    """Links without errors are content with any basis, and need not `rotate` the beams."""
    s, z, y, square = work[0][g], work[1][g], work[2][g], work[8]
    streams, antennas = len(s), v.shape[1]
    x = square[streams]
    for i in range(streams):
        for j in range(streams):
            z[i, j] = 0
        for a in range(antennas):
            y[i, a] = 0
    diagonalise(v, square, s, z, rotate)
    for i in range(streams):
        for j in range(streams):
            x[j] = z[j, i]
        combine(x, v, y[i])
        if s[i] == 0:  # so that 0 marks a beam that nobody hears, and not one that rounding hid
            s[i] = length2(y[i])


@piece
def solve_links(
    h: Complex,
    eps: Real,
    shapes: Complex,
    v: Complex,
    layer: Layer,
    mu: float,
    nu: float,
    work: Arrays,
    rates: Real,
) -> None:
    """Fill `rates` in nats. A workspace that has been used gives warm starts."""
    s, z, y, b, gaps, kept, ws, equalisers, square, stretched = work
    cells, streams, antennas = v.shape
    rest, x, shaped = square[streams], square[streams + 1], shapes.size > 0
    users, serving = len(rates) // cells, len(s) - cells  # the first group of a serving link
    cancelled = users if layer == Layer.PRIVATE else -1  # this stream of a user's own BS
    for g in range(len(s) if shaped else 0 if cells > 1 else serving, len(s)):
        for i in range(streams):
            for a in range(antennas):
                stretched[i, a] = v[g % cells, i, a] if i != cancelled or g < serving else 0j
        uncertain = False
        for u in range(len(rates)):
            uncertain |= eps[g % cells, u] != 0
        eigenbasis(stretched, work, g, uncertain)

    for m in range(cells):
        for k in range(users):
            u, stream = m * users + k, users if layer == Layer.COMMON else k
            rates[u], kept[u, STATE] = 0, SILENT
            if length2(v[m, stream]) == 0:  # not served, as half of a crowded system's users are
                continue
            c = 1.0
            for n in range(cells):
                g = u * cells + n if shaped else n
                if shaped:
                    for i in range(streams):
                        for a in range(antennas):
                            met = i != cancelled or n != m
                            stretched[i, a] = dot(shapes[n, u, a], v[n, i]) if met else 0j
                    eigenbasis(stretched, work, g, eps[n, u] != 0)
                if n == m:
                    continue
                for i in range(streams):
                    x[i] = dot(h[n, u], v[n, i]) if shaped else 0j
                    b[u, n, i] = 0j if shaped or s[n, i] == 0 else dot(h[n, u], y[n, i])
                if shaped:
                    combine(x, z[g], b[u, n])
                interference, gaps[u, n] = cross_link(s[g], b[u, n], eps[n, u], mu)
                c += interference

            g = u * cells + m if shaped else serving + m
            own, spectrum, row, radius, w = b[u, m], s[g], z[g, stream], eps[m, u], ws[u]
            for i in range(streams):
                x[i], rest[i] = dot(h[m, u], v[m, i]) if i != cancelled else 0j, 0
            signal, x[stream] = x[stream], 0
            combine(x, z[g], rest)
            for i in range(streams):
                own[i] = rest[i] + signal * row[i]

            if radius * radius * spectrum[0] > 1e-200:
                t, hard, point = serving_multiplier(
                    spectrum, own, rest, row, c, radius, nu, kept[u, T], w
                )
                if t == 0:
                    rates[u] = 0 * (c + abs2(signal))  # NaN if they overflowed
                    kept[u, STATE], equalisers[u] = NULLED, signal
                    continue
                beta = c + radius * radius / t
            else:
                t, hard, beta = 0.0, False, c
                point = serving_point(spectrum, own, rest, row, t, beta, 0.0, w)
            mse, _, kept[u, FALLING], equalisers[u], kept[u, TAIL], pivot = point
            kept[u, STATE], kept[u, T], kept[u, BETA] = HARD if hard else EASY, t, beta
            kept[u, MSE], kept[u, PIVOT] = mse, pivot
            rates[u] = -math.log(mse)
            if nu > 0 and t > 0:
                determinant = pivot / beta
                for i in range(1, streams):
                    determinant *= 1 - t * spectrum[i]
                rates[u] += nu * math.log(determinant)


@piece
def write_error(factors: Complex, y: Complex, length: float, out: Complex) -> None:
    """Set `out`, given as 0, to `conj(factors @ y)` scaled to `length`."""
    combine(factors, y, out)
    total = length2(out)
    if total > 0:
        scale = length / math.sqrt(total)
        for a in range(len(out)):
            out[a] = times(scale, out[a].conjugate())


@piece
def write_errors(eps: Real, shaped: bool, layer: Layer, work: Arrays, delta: Complex) -> None:
    """Fill `delta`, given as 0, with the errors that attain the rates, before any shape."""
    s, z, y, b, gaps, kept, ws, equalisers, square, _ = work
    everyone, cells, streams = b.shape
    x, users = square[streams], everyone // cells
    for u in range(everyone):
        if kept[u, STATE] == SILENT:
            continue
        m, t, w, equaliser = u // users, kept[u, T], ws[u], equalisers[u]
        for n in range(cells):
            g = u * cells + n if shaped else n
            if n != m and gaps[u, n] < math.inf:
                for i in range(streams):
                    x[i] = times(1 / (gaps[u, n] + (s[g, 0] - s[g, i])), b[u, n, i].conjugate())
                write_error(x, y[g], eps[n, u], delta[n, u])
        g = u * cells + m if shaped else len(s) - cells + m
        stream = users if layer == Layer.COMMON else u % users
        if kept[u, STATE] == NULLED:  # along the user's own beam, just far enough
            size = 0.0
            for i in range(streams):
                x[i] = -(equaliser * z[g, stream, i]).conjugate()
                size += s[g, i] * abs2(z[g, stream, i])
            write_error(x, y[g], min(math.sqrt(abs2(equaliser) / size), eps[m, u]), delta[m, u])
        elif t > 0:
            if kept[u, STATE] == HARD:
                beta = kept[u, BETA]
                equaliser = fill_radius(s[g], b[u, m], t, beta, eps[m, u], equaliser, w, x)
            for i in range(streams):
                x[i] = -w[i] * equaliser.conjugate()
            write_error(x, y[g], eps[m, u], delta[m, u])


@piece
def serving_slopes(work: Arrays, u: int, m: int, g: int, price: float, nu: float) -> None:
    """Set `by_gain` to the slope of `price * rate` in b, and add that in G to `by_gram`."""
    s, own, kept, w, square = work[0][g], work[3][u, m], work[5][u], work[6][u], work[8]
    streams, t, pivot = len(s), kept[T], kept[PIVOT]
    by_gram, by_gain, x = square, square[streams], square[streams + 1]
    barrier, top = price * nu if t > 0 else 0.0, 1 - t * s[0]
    x[0] = own[0].conjugate()
    for i in range(1, streams):
        x[i] = times(1 / (1 - t * s[i]), own[i].conjugate())
    for i in range(streams):
        pull, soft = times(price / kept[MSE], w[i]), times(barrier / pivot, x[i])
        by_gain[i] = pull * work[7][u].conjugate() + times(top if i else 1.0, soft)
        for j in range(streams):
            by_gram[i, j] -= times(t, pull * w[j].conjugate())
            if i or j:
                by_gram[i, j] += times(t * top if i and j else t, soft * x[j].conjugate())
        diagonal = 1 / (1 - t * s[i]) if i else (kept[BETA] + kept[TAIL]) / pivot
        by_gram[i, i] -= t * barrier * diagonal


@piece
def cross_slopes(
    s: Real, b: Complex, gap: float, blur: float, price: float, square: Complex
) -> None:
    """Likewise for `price` times a cross link's interference. `blur` is `mu eps^2`."""
    streams = len(s)
    by_gram, by_gain, x = square, square[streams], square[streams + 1]
    for i in range(streams):
        boost = 1 + s[i] / (gap + (s[0] - s[i]))
        x[i] = times(boost, b[i])
        by_gain[i] = times(price, x[i].conjugate())
        by_gram[i, i] += price * blur * boost * boost
    inverse = 1 / (gap + s[0])
    for i in range(streams):
        pull = times(inverse, by_gain[i])
        for j in range(streams if pull != 0 else 0):
            by_gram[i, j] += pull * x[j]


@piece
def write_gradient(
    h: Complex,
    eps: Real,
    shapes: Complex,
    prices: Real,
    mu: float,
    nu: float,
    work: Arrays,
    v: Complex,
    gradient: Complex,
    by_h: Complex,
) -> None:
    """Add to `gradient` that of `prices @ rates` in the beams, and to `by_h` that in h, if any."""
    s, z, y, b, gaps, kept, _, _, square, turned = work
    cells, streams, antennas = gradient.shape
    by_gram, by_gain, x, shaped = square, square[streams], square[streams + 1], shapes.size > 0
    users, serving = len(b) // cells, len(s) - cells
    for g in range(len(s)):
        n = g % cells
        first, last = (g // cells, g // cells + 1) if shaped else (0, len(b))
        if kept[first, STATE] < EASY if shaped else s[g, 0] == 0:
            continue
        for i in range(streams):
            for j in range(streams):
                by_gram[i, j] = 0
            for a in range(antennas):
                turned[i, a] = 0
        for u in range(first, last):
            own = n * users <= u < (n + 1) * users
            member = shaped or (g >= serving if own else g < cells)
            if not member or kept[u, STATE] < EASY or prices[u] == 0:
                continue
            if own:
                serving_slopes(work, u, n, g, prices[u], nu)
            else:
                price = -prices[u] * kept[u, FALLING]
                cross_slopes(s[g], b[u, n], gaps[u, n], mu * eps[n, u] ** 2, price, square)
            for i in range(streams):
                factor = by_gain[i]
                for a in range(antennas if factor != 0 else 0):
                    turned[i, a] += (factor * h[n, u, a]).conjugate()
            for j in range(streams if by_h.size else 0):
                factor = times(2.0, dot(z[g, j], by_gain))
                for a in range(antennas):
                    by_h[n, u, a] += (factor * v[n, j, a]).conjugate()
        for i in range(streams):
            for j in range(streams):
                x[j] = by_gram[j, i]
            if not shaped:
                combine(x, y[g], turned[i])
                continue
            for a in range(antennas):
                turned[streams, a] = 0
            combine(x, y[g], turned[streams])
            for a in range(antennas):
                for j in range(antennas):
                    turned[i, j] += turned[streams, a] * shapes[n, first, a, j].conjugate()
        for i in range(streams):  # back from the eigenbasis
            for j in range(streams):
                x[j] = times(2.0, z[g, i, j].conjugate())
            combine(x, turned, gradient[n, i])
