"""What each one-antenna user could get if it were alone: the channel that errors shrink most."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.layout import abs2, normalised, own_links
from robustbf.base.rounding import GAIN_ROUNDING
from robustbf.problem import Scaled
from robustbf.proofs.gap import MARGIN, no_bound

NULLED = 1e-24  # a gain that an error leaves less than this share of is rounding


@dataclass(frozen=True)
class Alone:
    error: Tensor  # [B, M, K, N]: the e of at most unit length that makes the channel shortest
    channel: Tensor  # [B, M, K, N]: that channel. A beam matched to it has a positive worst case

    @classmethod
    def of(cls, problem: Scaled) -> "Alone":
        h, eps = own_links(problem.h), own_links(problem.eps)[..., None]
        error, channel = problem.bounded.shortest(h, eps)
        left = abs2(channel).sum(-1, keepdim=True) > NULLED * abs2(h).sum(-1, keepdim=True)
        return cls(error, channel * left)

    @property
    def gain(self) -> Tensor:
        """`[B, U]`: no beam of unit power is guaranteed a higher SNR."""
        return abs2(self.channel).sum(-1).flatten(1) * (1 + GAIN_ROUNDING)

    @property
    def beams(self) -> Tensor:
        """The best beams of unit length, for each user alone."""
        return normalised(self.channel.conj_physical())

    def power(self, problem: Scaled) -> Tensor:
        """`[B, M]`: what the targets would cost each BS without interference."""
        targets = problem.goal.targets
        each = torch.where(targets > 0, targets.expm1() / self.gain, 0)
        return each.view(self.error.shape[:3]).sum(-1)

    def bound(self, problem: Scaled) -> Tensor:
        """`[B]`: a bound on the max-min rate or on the least power."""
        power, goal, weights = self.power(problem), problem.goal, problem.weights
        bound = goal.objective.value(self.gain.log1p() / math.log(2), weights, goal.cost * power)
        sign = goal.objective.sign
        bound = bound.nan_to_num(no_bound(sign), math.inf)
        return torch.where((power > 1).any(-1), -sign * math.inf, bound * (1 + sign * MARGIN))
