"""Max-min and least-power beams for users with several antennas, by turns with their receivers.

With its receive filter and its share of the user's rate fixed, a stream is a user with one antenna,
and duality gives its beam. The filters are then the MMSE ones for those beams.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import repeated
from robustbf.base.layout import normalised
from robustbf.optimise.cuts import onto_simplex
from robustbf.optimise.power_control import controlled, worth
from robustbf.problem import Scaled
from robustbf.problem.oracle import as_streams
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.descent import Descent

TURNS = 8  # enough for filters and beams to fit each other; the ascent that follows does the rest
# A stream keeps this share of its user's rate, since one without a beam has no gradient.
LEAST_SHARE = 0.01
RANDOM_STARTS = 3  # of each kind, since any one start may end in a lesser local optimum


def alternations(problem: Scaled, *, thorough: bool) -> list[Tensor]:
    """Beams with all streams in use, and with one for each user, from the strongest directions.

    If a BS cannot keep all streams apart, a `thorough` search also begins at random beams.
    """
    batch, cells, streams, antennas = problem.shape
    strongest = Alone.of(as_streams(problem)).beams
    starts = [strongest]
    if thorough and cells * streams > antennas:
        draws = np.random.default_rng(0).standard_normal((RANDOM_STARTS, *problem.shape[1:], 2))
        random = torch.view_as_complex(torch.from_numpy(draws)).to(problem.h.device)
        starts += [v.expand(problem.shape) for v in random]
    many, v = repeated(problem, len(starts)), normalised(torch.cat(starts), 2)
    kinds = (False, True) if problem.streams.each > 1 else (False,)
    return [part for all_ in kinds for part in _alternated(many, v, all_).split(batch)]


def _alternated(problem: Scaled, v: Tensor, all_streams: bool) -> Tensor:
    shares = problem.eps.new_ones(*problem.weights.shape, problem.streams.each)
    if not all_streams:
        shares[..., 1:] = LEAST_SHARE
        v = v * shares.view(*v.shape[:3], 1).sqrt()
    for _ in range(TURNS):
        each = as_streams(problem, v)
        alone = Alone.of(each)
        used = shares * (alone.gain > 0).view_as(shares)
        used = used / used.sum(-1, keepdim=True).clamp(min=1e-300)
        targets = (problem.goal.targets[..., None] * used).flatten(1)
        weights = (problem.weights[..., None] * used).flatten(1)
        each = replace(each, weights=weights, goal=replace(each.goal, targets=targets))
        descent = Descent.begin(each, alone)
        descent.step(each)
        found = controlled(each, descent.at.v.nan_to_num(0))
        v = found.v
        if all_streams:
            shares = _water_filled(found.rates.view_as(shares), worth(each, v).view_as(shares))
    return v


def _water_filled(rates: Tensor, prices: Tensor) -> Tensor:
    """Shares `[B, U, D]` at which a nat costs the same on each stream, as on parallel channels."""
    levels = (rates - prices.log()) / rates.sum(-1, keepdim=True)
    shares = onto_simplex(torch.where(prices > 0, levels, -torch.inf))
    return shares.nan_to_num(1).clamp(min=LEAST_SHARE)
