"""The worst case of one link, compiled. `uncertainty/ball/links.py` has the twin and symbols.

Vectors are in the eigenbasis of the BS's Gram matrix, with the top eigenvalue first.
"""

import math

from robustbf.kernels.algebra import MOST_STEPS, Complex, Real, abs2, times
from robustbf.kernels.build import piece

TOLERANCE = 1e-9  # of a multiplier, as in the twin
# How closely the worst error must fill its radius. The rate's error is the square of that, which
# is all that a smoothed rate needs. An exact one also reports the error itself.
SMOOTHED_RADIUS, EXACT_RADIUS = 1e-5, 1e-7
Point = tuple[float, float, float, complex, float, float]


@piece
def cross_link(s: Real, b: Complex, eps: float, mu: float) -> tuple[float, float]:
    """The largest interference, and the gap `l - s[0]` of its multiplier (inf if no error)."""
    total = 0.0
    if eps * eps * s[0] < 1e-200:
        for i in range(len(s)):
            total += abs2(b[i])
        return total, math.inf
    floor = 1e-30 * eps * eps * s[0]
    if abs2(b[0]) < floor:  # the hard case: a trace of weight draws the unused radius
        b[0] = math.sqrt(floor)
    blur = mu * eps * eps
    gap = 0.0
    for i in range(len(s)):
        gap = max(gap, math.sqrt((abs2(b[i]) + blur * s[i]) * s[i]) / eps - (s[0] - s[i]))
    for _ in range(MOST_STEPS):
        length, slope, total = 0.0, 0.0, 0.0
        for i in range(len(s)):
            inverse = 1 / (gap + (s[0] - s[i]))
            term = (abs2(b[i]) + blur * s[i]) * inverse
            total += term
            term *= s[i] * inverse
            length += term
            slope += term * inverse
        excess = math.sqrt(length) / eps - 1
        if not excess > TOLERANCE:
            break
        gap += excess * length / slope
    return (gap + s[0]) * (eps * eps + total), gap


@piece
def serving_point(
    s: Real, b: Complex, rest: Complex, z: Complex, t: float, beta: float, nu: float, w: Complex
) -> Point:
    """Fill `w = A(t)^-1 e_k`. Returns `(mse, rising, falling, u, tail, pivot)`.

    The slope of `log(mse) - nu log det A` in t is `rising - falling * eps^2 / t^2`. Below
    `1 / s[1]`, t is admissible exactly when `pivot > 0`.
    """
    tail, spread, curved = 0.0, 0.0, 0.0
    p, q = 0j, complex(beta)
    for i in range(1, len(s)):
        tau = 1 / (1 - t * s[i])
        w[i] = tau
        weight = abs2(b[i]) * tau
        tail += weight
        spread += s[i] * tau
        curved += weight * s[i] * tau
        scaled = times(tau, b[i])
        p += scaled * z[i].conjugate()
        q += scaled * rest[i].conjugate()
    top = 1 - t * s[0]
    pivot = top * (beta + tail) + abs2(b[0])
    inverse = 1 / pivot
    u = times(inverse, times(top, p) + b[0] * z[0].conjugate())
    miss = times(inverse, times(top, q) + b[0] * rest[0].conjugate())
    w[0] = times(inverse, q * z[0].conjugate() - p * rest[0].conjugate())
    mse, length = (z[0] * w[0]).real, s[0] * abs2(w[0])
    for i in range(1, len(s)):
        w[i] = times(w[i].real, miss * z[i].conjugate() - u * rest[i].conjugate())
        mse += (z[i] * w[i]).real
        length += s[i] * abs2(w[i])
    rising = length / mse + nu * (spread + (s[0] * (beta + tail) - top * curved) * inverse)
    falling = abs2(u) / mse + nu * (top * tail + abs2(b[0])) * inverse / beta
    return mse, rising, falling, u, tail, pivot


@piece
def serving_multiplier(
    s: Real,
    b: Complex,
    rest: Complex,
    z: Complex,
    c: float,
    eps: float,
    nu: float,
    guess: float,
    w: Complex,
) -> tuple[float, bool, Point]:
    """The best t, whether it is short of a stationary point, and `serving_point` there.

    t is 0 if the signal can be nulled. A `guess` above 0 is where the search begins.
    Secant steps on `|d(t)| / eps - 1`, which is linear for one user, kept in a bracket.
    """
    signal, reach, leak, second = 0j, 0.0, 0.0, 0.0
    for i in range(len(s)):
        signal += b[i] * z[i].conjugate()
        reach += s[i] * (abs2(z[i]) + nu)
        leak += abs2(rest[i])
        if i > 0:
            second = max(second, s[i])
    margin = math.sqrt(((1 + nu) * abs2(signal) + nu * leak) / reach) / eps
    if not margin > 1:
        return 0.0, False, (1.0, 0.0, 0.0, 0j, 0.0, 1.0)
    low, high = 0.0, min((1 + abs2(b[0]) / c) / s[0], 1 / second)
    t = guess if 0 < guess < high else min(eps * eps * (margin - 1) / (c + leak), 0.5 * high)
    close = SMOOTHED_RADIUS if nu > 0 else EXACT_RADIUS
    before, value_before = 0.0, 1 / margin - 1
    step, step_before = math.inf, math.inf
    for _ in range(MOST_STEPS):
        point = serving_point(s, b, rest, z, t, c + eps * eps / t, nu, w)
        _, rising, falling, _, _, pivot = point
        value = t * math.sqrt(rising / falling) / eps - 1 if pivot > 0 else math.nan
        if abs(value) < close:
            return t, False, point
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
            guess = math.sqrt(low * high) if high > 4 * low > 0 else 0.5 * (low + high)
        step, step_before = abs(guess - t), step
        t = guess
    t = low * (1 - TOLERANCE)  # a step back keeps A(t) clear of singular
    return t, True, serving_point(s, b, rest, z, t, c + eps * eps / t, nu, w)


@piece
def fill_radius(
    s: Real, b: Complex, t: float, beta: float, eps: float, u: complex, w: Complex, x: Complex
) -> complex:
    """The hard case: add A's null vector `x` to `w` until the error has length eps. Returns u."""
    for i in range(len(s)):
        x[i] = complex(math.cos(1.0 + i * i), math.sin(1.0 + i * i))
    top, ux = 1 - t * s[0], 0j
    for _ in range(2):  # inverse iteration
        total, p = beta, 0j
        for i in range(1, len(s)):
            total += abs2(b[i]) / (1 - t * s[i])
            p += times(1 / (1 - t * s[i]), b[i] * x[i])
        inverse = 1 / (top * total + abs2(b[0]))
        ux = times(inverse, times(top, p) + b[0] * x[0])
        x[0] = times(inverse, times(total, x[0]) - b[0].conjugate() * p)
        for i in range(1, len(s)):
            x[i] = times(1 / (1 - t * s[i]), x[i] - b[i].conjugate() * ux)
    ratio = (eps / t) ** 2
    ww, xx, wx = -ratio * abs2(u), -ratio * abs2(ux), times(-ratio, u.conjugate() * ux)
    for i in range(len(s)):
        ww += s[i] * abs2(w[i])
        xx += s[i] * abs2(x[i])
        wx += times(s[i], w[i].conjugate() * x[i])
    if not (ww < 0 < xx):
        return u
    size = math.sqrt(abs2(wx))
    phase = times(1 / size, wx.conjugate()) if size > 0 else 1 + 0j
    amount = times(-ww / (size + math.sqrt(size * size - ww * xx)), phase)
    for i in range(len(s)):
        w[i] += amount * x[i]
    return u + amount * ux
