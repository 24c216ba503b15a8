"""WMMSE as it is usually written: NumPy, one realization at a time, bisection for the power.

It has the starts and the stopping rule of `wmmse`, and shares no code with it. The benchmark
times it, and the tests check `wmmse` against it.
"""

import numpy as np
from numpy.typing import NDArray

from robustbf.optimise.wmmse.runs import WMMSESettings


def iterated(h: NDArray, v: NDArray, power: float) -> tuple[float, NDArray]:
    settings, before = WMMSESettings(), -1.0
    for _ in range(settings.max_iterations):
        gains = np.einsum("mkna,nla->mknl", h, v)
        signal, total = np.einsum("mkmk->mk", gains), (abs(gains) ** 2).sum((2, 3)) + 1
        equaliser, weight = signal / total, total / (total - abs(signal) ** 2)
        rate = float(np.log2(weight).sum())
        if abs(rate - before) <= settings.tolerance * rate:
            break
        before, v = rate, np.empty_like(v)
        for n in range(len(h)):
            rows = h[:, :, n].reshape(-1, h.shape[-1])
            load = (weight * abs(equaliser) ** 2).reshape(-1, 1)
            values, vectors = np.linalg.eigh(rows.conj().T @ (load * rows))
            values = values.clip(0) + 1e-13 * values[-1] + 1e-100
            pull = ((weight[n] * equaliser[n])[:, None] * h[n, :, n].conj()) @ vectors.conj()
            mass = (abs(pull) ** 2).sum(0)
            low, high = 0.0, np.sqrt(mass.sum() / power)
            if (mass / values**2).sum() <= power:
                high = 0.0
            while high - low > 1e-7 * high:
                middle = (low + high) / 2
                over = (mass / (values + middle) ** 2).sum() > power
                low, high = (middle, high) if over else (low, middle)
            v[n] = (pull / (values + high)) @ vectors.T
    return rate, v


def numpy_wmmse(h: NDArray, power: float) -> NDArray:
    """Beams `[M, K, N]` for one realization `[M, K, M, N]`, with unit noise and weights."""
    _, users, _, antennas = h.shape
    mrt = np.einsum("mkma->mka", h).conj()
    gram = np.einsum("mkna,mknb->nab", h.conj(), h) + users / power * np.eye(antennas)
    rzf = np.linalg.solve(gram, mrt.transpose(0, 2, 1)).transpose(0, 2, 1)
    starts = [
        v * np.sqrt(power / users) / np.linalg.norm(v, axis=-1)[..., None] for v in (mrt, rzf)
    ]
    return max((iterated(h, v, power) for v in starts), key=lambda run: run[0])[1]
