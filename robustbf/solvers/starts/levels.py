"""Choosing each BS's power level. The sum-rate has a local optimum for many such choices.

A BS can be off, at full power, or quiet: it then reaches other cells' users at about the level of
their noise. Between these lie valleys that no local method crosses, and a search over sets of
users does not either, since the same users may be served in both.
"""

import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.base.layout import abs2, members, normalised, power
from robustbf.problem import Scaled


def other_levels(problem: Scaled, v: Tensor, spare: Tensor) -> Tensor:
    """`[B, 4 M, M, K, N]`: the beams `v` with the level of one BS changed, or of all the others.

    Each BS in turn is off, quiet, at full power, and at full power among quiet ones. A BS that `v`
    has switched off takes its `spare` beams.
    """
    cells = v.shape[1]
    full = normalised(choose(power(v) > 0, v, spare), 2)
    foreign = 1 - members(cells, problem.h.shape[2] // cells, v)
    listening = (abs2(full).sum(-1) > 0).flatten(1)[:, None] * foreign
    reach = abs2(problem.h @ full.mT).sum(-1) + problem.eps.square()
    quiet = full * (reach * listening).amax(-1).clamp(min=1).rsqrt()[..., None, None]
    one = torch.eye(cells, dtype=torch.bool, device=v.device)[..., None, None]
    moves = (0 * v, v), (quiet, v), (full, v), (full, quiet)
    return torch.cat([torch.where(one, own[:, None], rest[:, None]) for own, rest in moves], 1)
