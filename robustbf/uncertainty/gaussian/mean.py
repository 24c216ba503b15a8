"""The mean rate of a decoding, by Hamdi's lemma. With `L(s) = E exp(-s |x|^2)` for amplitudes x,

E ln(1 + SINR) = integral over s > 0 of exp(-s) (L_others(s) - L_all(s)) ds / s
"""

import math

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.uncertainty.gaussian.amplitudes import Amplitudes

# The trapezoid rule in log s errs by about exp(-pi^2 / STEP), which is 3e-10.
STEP = 0.45
HIGHEST = 3.2  # log s, past which exp(-s) / s leaves less than that
DEPTH = 10.0  # this far below -log(1 + E |x|^2), the integrand is in proportion to s


def mean_rates(heard: Amplitudes, own: Tensor, *, slopes: bool) -> tuple[Tensor, Amplitudes | None]:
    """`[D]` in nats, and on request their slopes."""
    mine, total = heard.marked(own), heard.powers().sum((1, 2))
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
    lost = lost.clamp(max=0) * (heard.powers()[mine] > 0)[:, None]
    rates = (others * -lost.expm1()).sum(-1) + 0 * total
    if not slopes:
        return rates, None

    everything = others * lost.exp()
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
    last = ((HIGHEST + DEPTH + total.nan_to_num(0, 0).log1p()) / STEP).ceil()[:, None]
    places = torch.arange(int(last.max()) + 1, dtype=total.dtype, device=total.device)
    s = (HIGHEST - STEP * places).exp()
    counts = (places < last) + (places == last).double() / -math.expm1(-STEP)
    return s, STEP * (-s).exp() * counts
