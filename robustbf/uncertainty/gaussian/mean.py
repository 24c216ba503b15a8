"""The mean rate of a decoding, by Hamdi's lemma. With `L(s) = E exp(-s |x|^2)` for amplitudes x,

E ln(1 + SINR) = integral over s > 0 of exp(-s) (L_others(s) - L_all(s)) ds / s
"""

import math

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels import build
from robustbf.kernels.constants import MEAN_DEPTH, MEAN_HIGHEST, MEAN_STEP
from robustbf.uncertainty.gaussian.amplitudes import Amplitudes


def mean_rates(heard: Amplitudes, own: Tensor, *, slopes: bool) -> tuple[Tensor, Amplitudes | None]:
    """`[D]` in nats, and on request their slopes."""
    powers = heard.powers()
    total, signal = powers.sum((1, 2)), powers.flatten(1).gather(1, own[:, None])[:, 0]
    integrate = _compiled if build.enabled(total) else _integrated
    rates, found = integrate(heard, own, total.where((signal > 0) & total.isfinite(), 0), slopes)
    return rates + 0 * total, found


def _compiled(
    heard: Amplitudes, own: Tensor, total: Tensor, slopes: bool
) -> tuple[Tensor, Amplitudes | None]:
    from robustbf.kernels.mean_rate import KERNEL, Found, Given

    rates, found = torch.zeros_like(total), heard.zeros(slopes)
    KERNEL(len(own), Given(*heard, own, total), Found(rates, *found))
    return rates, found if slopes else None


def _integrated(
    heard: Amplitudes, own: Tensor, total: Tensor, slopes: bool
) -> tuple[Tensor, Amplitudes | None]:
    """`total [D]` is the mean power of all streams, or 0 where there is no rate."""
    mine = heard.marked(own)
    rows, home = torch.arange(len(own), device=own.device), own // mine.shape[-1]
    # A block for each BS without the user's stream, and a last one for its own BS with it.
    pairs = zip(heard.times(~mine), heard, strict=True)
    mean, covariance = (
        torch.cat([x, y[rows, home, None]], 1).nan_to_num(0, 0, 0) for x, y in pairs
    )
    values, vectors = torch.linalg.eigh(covariance)
    turned = vectors.mH @ mean[..., None]  # [D, M + 1, K, 1]

    s, weights = _nodes(total)
    spread = values.clamp(min=0)[..., None] * s
    terms = s / (1 + spread)
    logs = -(abs2(turned).mT @ terms)[:, :, 0] - spread.log1p().sum(2)
    others, lost = weights * logs[:, :-1].sum(1).exp(), logs[:, -1] - logs[rows, home]
    rates = (others * -lost.clamp(max=0).expm1()).sum(-1)
    if not slopes:
        return rates, None

    everything = others * lost.clamp(max=0).exp()
    worth = (others - everything)[:, None].repeat(1, logs.shape[1], 1)
    worth[rows, home], worth[:, -1] = others, -everything
    weighted = terms * worth[:, :, None]
    first = weighted.sum(-1)
    inner = (weighted @ terms.mT) * (turned * turned.mH) - torch.diag_embed(first)
    each = -2 * (vectors @ (first[..., None] * turned))[..., 0], vectors @ inner @ vectors.mH
    found = Amplitudes(*(x[:, :-1] for x in each)).times(~mine)
    for slope, x in zip(found, each, strict=True):
        slope[rows, home] += x[:, -1]
    return rates, found


def _nodes(total: Tensor) -> tuple[Tensor, Tensor]:
    """`[J]` points, and their weights `[D, J]`. A decoding's last one stands for all below it."""
    last = ((MEAN_HIGHEST + MEAN_DEPTH + total.log1p()) / MEAN_STEP).ceil()[:, None]
    places = torch.arange(int(last.max()) + 1, dtype=total.dtype, device=total.device)
    s = (MEAN_HIGHEST - MEAN_STEP * places).exp()
    counts = (places < last) + (places == last).double() / -math.expm1(-MEAN_STEP)
    return s, MEAN_STEP * (-s).exp() * counts * (total > 0)[:, None]
