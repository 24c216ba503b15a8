"""Guaranteed MIMO rates, compiled. `uncertainty/spectral/guarantee.py` has the twin and symbols.

A user's scalars are found in rounds: t by a bracketed secant search, and then each cross link's
multiplier for the price P that the rate puts on interference. The rate is convex in the
interference, so that step never loses, and it is lengthened while it gains.
"""

import math

import numpy as np

from robustbf.kernels.algebra import (
    MOST_STEPS,
    Arrays,
    Complex,
    Real,
    abs2,
    add_outer,
    backward,
    cholesky,
    combine,
    diagonalise,
    dot,
    forward,
    identity,
    length2,
    times,
    vdot,
)
from robustbf.kernels.build import allocating, piece
from robustbf.kernels.constants import LEAST_GAP
from robustbf.kernels.links import TOLERANCE, cross_link
from robustbf.kernels.receiver import arrive

ROUNDS = 40  # at most. Every round gives a guarantee, and a later one is only tighter
EXACT, SMOOTHED = 1e-8, 3e-7  # a round that gains less than this share of such a rate is the last
LONGEST_MOVE = 1.5  # of a lengthened step in the logarithm of a gap; longer ones tend to overshoot


@piece
def serving_point(
    link: Arrays, size: int, own: int, t: float, eps: float, nu: float
) -> tuple[float, float]:
    """The rate at t (NaN if A(t) is not definite), and `|error| / eps - 1`, which is 0 at the best.

    The `size` beams in use stand with the user's `own` last, so the rate is in A's last pivots.
    Row i of `inverse` is that of A's factor, and of `filters` its receive filter, both weighted.
    """
    gains, gram, noise, factor, white, a, inverse, filters = link
    receive = len(noise)
    for r in range(receive):
        for q in range(r + 1):
            factor[r, q] = noise[r, q]
        factor[r, r] += eps * eps / t if t > 0 else 0.0
    if not cholesky(factor, receive):
        return math.nan, math.nan
    for i in range(size):
        for r in range(receive):
            white[i, r] = gains[i, r]
        forward(factor, receive, white[i])
        for j in range(i + 1):
            a[i, j] = vdot(white[i], white[j], receive) - times(t, gram[i, j]) + (i == j)
    if not cholesky(a, size):
        return math.nan, math.nan
    rate, rising, falling = 0.0, 0.0, 0.0
    for i in range(size):
        weight, x, out = nu + (i >= size - own), inverse[i], filters[i]
        for j in range(size):
            x[j] = math.sqrt(weight) if j == i else 0.0
        for r in range(receive):
            out[r] = 0
        if weight == 0:
            continue
        rate += 2 * weight * math.log(a[i, i].real)
        backward(a, i + 1, x)
        for j in range(i + 1):
            rising += (x[j].conjugate() * dot(gram[j, : i + 1], x[: i + 1])).real
        combine(x[: i + 1], white, out)
        backward(factor, receive, out)
        falling += length2(out)
    return rate, t * math.sqrt(max(rising, 0.0) / falling) / eps - 1


@piece
def serving_rate(
    link: Arrays, size: int, own: int, t: float, eps: float, nu: float, margin: float, close: float
) -> tuple[float, float]:
    """The rate at the best t, and that t, from a guess. `link` is left as it is there."""
    low, high, before, value_before = 0.0, math.inf, 0.0, 1 / margin - 1
    step, step_before = math.inf, math.inf
    for _ in range(MOST_STEPS):
        rate, value = serving_point(link, size, own, t, eps, nu)
        if t == 0 or abs(value) < close:
            return rate, t
        if value < 0:
            low = t
        else:
            high = t
        if high - low < TOLERANCE * low:
            break
        guess = t - value * (t - before) / (value - value_before)
        if math.isfinite(value):
            before, value_before = t, value
        if not (low < guess < high and abs(guess - t) < 0.5 * step_before):
            wide = high > 4 * low > 0
            guess = min(math.sqrt(low * high), 4 * low) if wide else 0.5 * (low + high)
        step, step_before = abs(guess - t), step
        t = guess
    return serving_point(link, size, own, low, eps, nu)[0], low


@piece
def add_interference(
    s: Real, b: Complex, gap: float, eps: float, mu: float, noise: Complex
) -> None:
    """Add a cross link's bound at the multiplier `s[0] + gap`."""
    level = eps * eps * (gap + s[0]) if gap < math.inf else 0.0
    for i in range(len(s)):
        boost = 1 + s[i] / (gap + (s[0] - s[i]))
        level += mu * eps * eps * s[i] * boost
        add_outer(noise, boost, b[i], len(noise))
    for r in range(len(noise)):
        noise[r, r] += level


@piece
def best_gap(
    s: Real, b: Complex, price: Complex, gap: float, eps: float, mu: float, x: Complex
) -> tuple[float, float]:
    """The best gap at this `price`, and what moving there from `gap` would gain."""
    receive, trace = len(price), 0.0
    for r in range(receive):
        trace += price[r, r].real
    for i in range(len(s)):
        cost = 0.0
        for r in range(receive):
            cost += (b[i, r].conjugate() * dot(price[r], b[i])).real
        x[i] = math.sqrt(max(cost, 0.0) / trace)
    best = max(cross_link(s, x, eps, mu)[1], LEAST_GAP * s[0])
    if not best < math.inf:
        return math.inf, 0.0
    gain = eps * eps * (gap - best)
    for i in range(len(s)):
        weight, below = (abs2(x[i]) + mu * eps * eps * s[i]) * s[i], s[0] - s[i]
        gain += weight * (1 / (gap + below) - 1 / (best + below))
    return best, gain * trace


@piece
def user_rate(
    link: Arrays, cross: Arrays, m: int, size: int, own: int, mu: float, nu: float, scalars: Real
) -> float:
    """Fills `scalars [M]` with t and the gaps, and leaves the price P in `cross`."""
    gains, gram, noise, filters = link[0], link[1], link[2], link[7]
    s, b, eps, price, x, trail = cross
    receive, signal, reach, total = len(noise), 0.0, 0.0, 0.0
    for i in range(size):
        signal += (nu + (i >= size - own)) * length2(gains[i])
        reach += (nu + (i >= size - own)) * gram[i, i].real
        total += gram[i, i].real
    exact, margin = not eps[m] ** 2 * total > 1e-200, math.sqrt(signal / reach) / eps[m]
    if not (margin > 1 or exact):
        return 0 * signal  # NaN if it overflowed
    identity(price, receive, 1.0)
    for n in range(len(s)):
        scalars[n] = math.inf if n == m else best_gap(s[n], b[n], price, 1.0, eps[n], mu, x)[0]
    scalars[m], best, rate, bold = 0.0, -math.inf, 0.0, False
    tolerance = SMOOTHED if nu else EXACT
    close = 0.5 * math.sqrt(tolerance)  # the rate's error is the square of that in t
    for number in range(ROUNDS):
        identity(noise, receive, 1.0)
        for n in range(len(s)):
            if n != m and s[n, 0] != 0:
                add_interference(s[n], b[n], scalars[n], eps[n], mu, noise)
        if scalars[m] == 0 and not exact:
            scalars[m] = min(eps[m] ** 2 * (margin - 1) / noise[0, 0].real, 0.5 / total)
        rate, scalars[m] = serving_rate(
            link, size, own, scalars[m], eps[m], 0.0 if exact else nu, margin, close
        )
        retreat = bold and not rate > best
        best, gain, bold = max(best, rate), math.inf if retreat else 0.0, False
        identity(price, receive, 0.0)
        for i in range(size):
            add_outer(price, 1.0, filters[i], receive)
        for n in range(len(s)):  # `trail` holds the plain step's gap, the last gap and its move
            if n != m and scalars[n] < math.inf and not retreat:
                trail[0, n], more = best_gap(s[n], b[n], price, scalars[n], eps[n], mu, x)
                gain += more
        if not gain > tolerance * min(rate, 1.0) or number == ROUNDS - 1:
            break
        for n in range(len(s)):
            if n == m or scalars[n] == math.inf:
                continue
            move, length = math.log(trail[0, n] / scalars[n]), 1.0
            if 0 < number < ROUNDS - 3 and not retreat and move * trail[2, n] > 0:
                length = math.log(scalars[n] / trail[1, n]) / (trail[2, n] - move)
                length = max(1.0, min(length if length > 0 else math.inf, LONGEST_MOVE / abs(move)))
            trail[1, n], trail[2, n] = scalars[n], 0.0 if retreat else move
            bold = bold or length > 1
            scalars[n] = max(scalars[n] * math.exp(length * move), LEAST_GAP * s[n, 0])
    return rate


@piece
def serving_gradient(
    link: Arrays,
    order: Arrays,
    size: int,
    t: float,
    h: Complex,
    v: Complex,
    row: Complex,
    out: Complex,
) -> None:
    """Add to `out [J, N]` the gradient of the rate in the beams of the user's own BS."""
    inverse, filters = link[6], link[7]
    for i in range(size):
        if inverse[i, i] == 0:
            continue
        for a in range(len(row)):
            row[a] = 0
            for r in range(len(h)):
                row[a] += h[r, a].conjugate() * filters[i, r]
            for j in range(i + 1):
                row[a] -= times(t, inverse[i, j] * v[order[j], a])
        for j in range(i + 1):
            for a in range(len(row)):
                out[order[j], a] += times(2.0, inverse[i, j].conjugate() * row[a])


@piece
def cross_gradient(
    s: Real,
    b: Complex,
    price: Complex,
    gap: float,
    blur: float,
    h: Complex,
    y: Complex,
    scratch: Complex,
    out: Complex,
) -> None:
    """Likewise for another BS, in its eigenbasis. `blur` is `mu eps^2`."""
    receive, antennas = h.shape
    trace, pull = 0.0, scratch[receive]
    for r in range(receive):  # h, plus the error that the multiplier stands for
        trace += price[r, r].real
        for a in range(antennas):
            scratch[r, a] = h[r, a].conjugate()
        for i in range(len(s)):
            factor = times(1 / (gap + (s[0] - s[i])), b[i, r].conjugate())
            for a in range(antennas):
                scratch[r, a] += factor * y[i, a]
    for i in range(len(s)):
        boost = 1 + s[i] / (gap + (s[0] - s[i]))
        for r in range(receive):
            pull[r] = times(-2 * boost, dot(price[r], b[i]))
        combine(pull[:receive], scratch, out[i])
        for a in range(antennas):
            out[i, a] -= times(2 * trace * blur * boost * boost, y[i, a])


@allocating
def guarantee(
    h: Complex, eps: Real, prices: Real, v: Complex, mu: float, nu: float, found: Arrays
) -> None:
    """Fill `rates [U]`, `scalars [U, M]` and, unless it is empty, `gradient`; all given as 0."""
    rates, scalars, gradient = found
    cells, beams, antennas = v.shape
    everyone = len(rates)
    receive, users = h.shape[1] // everyone, everyone // cells
    streams, kind = beams // users, np.complex128
    s, order, radii = np.zeros((cells, beams)), np.zeros(beams, np.int64), np.zeros(cells)
    z, squares = np.zeros((cells, beams, beams), kind), np.zeros((cells + 3, beams, beams), kind)
    y = np.zeros((cells, beams, antennas), kind)
    slopes = np.zeros((cells + 1, beams, antennas), kind)
    b, thin = np.zeros((cells, beams, receive), kind), np.zeros((3, beams, receive), kind)
    small, x = np.zeros((3, receive, receive), kind), np.zeros(beams, kind)
    scratch = np.zeros((receive + 1, max(antennas, receive)), kind)
    link = thin[0], squares[-1], small[0], small[1], thin[1], squares[-2], squares[-3], thin[2]
    cross = s, b, radii, small[2], x, np.zeros((3, cells))
    for n in range(cells):
        diagonalise(v[n], squares[-1], s[n], z[n], True)
        for i in range(beams):
            for j in range(beams):
                x[j], squares[n, i, j] = z[n, j, i], vdot(v[n, i], v[n, j], antennas)
            combine(x, v[n], y[n, i])

    for u in range(everyone):
        m, rows, size, own = u // users, u * receive, 0, 0
        for j in range(beams):  # the user's own beams come last
            beam = (j + (u % users + 1) * streams) % beams
            if squares[m, beam, beam] != 0:
                order[size], size, own = beam, size + 1, own + (j >= beams - streams)
        if own == 0:
            continue
        for n in range(cells):
            radii[n] = eps[n, u]
            arrive(h[n, rows : rows + receive], v[n] if n == m else y[n], b[n])
        for i in range(size):
            for r in range(receive):
                thin[0, i, r] = b[m, order[i], r]
            for j in range(size):
                squares[-1, i, j] = squares[m, order[i], order[j]]
        rates[u] = user_rate(link, cross, m, size, own, mu, nu, scalars[u])
        for n in range(cells if gradient.size and rates[u] != 0 else 0):
            channel, out, scalar = h[n, rows : rows + receive], slopes[cells], scalars[u, n]
            for i in range(beams):
                for a in range(antennas):
                    out[i, a] = 0
            if n == m:
                row = scratch[0, :antennas]
                serving_gradient(link, order, size, scalar, channel, v[m], row, out)
            else:
                blur = mu * radii[n] ** 2
                cross_gradient(s[n], b[n], small[2], scalar, blur, channel, y[n], scratch, out)
            total = gradient[n] if n == m else slopes[n]
            for i in range(beams):
                for a in range(antennas):
                    total[i, a] += times(prices[u], out[i, a])
        for n in range(cells):
            scalars[u, n] += 0.0 if n == m else s[n, 0]

    for n in range(len(gradient)):  # back from the eigenbasis
        for i in range(beams):
            for j in range(beams):
                x[j] = z[n, i, j].conjugate()
            combine(x, slopes[n], gradient[n, i])
