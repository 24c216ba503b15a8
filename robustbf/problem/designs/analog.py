"""A hybrid array: the beams of a BS are `digital @ exp(1j * phases)`, for R chains of N phases.

Solvers go on choosing whole beams, which are projected onto the span of the chains.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import rank
from robustbf.base.layout import abs2
from robustbf.base.linear import solved
from robustbf.problem.designs.base import Restricting
from robustbf.problem.designs.phases import Phases, uniform
from robustbf.problem.designs.scaled import RIDGE

OFF = 1e-12  # a beam with less than this share of the strongest one's power needs no chain
NEWTON_STEPS = 6  # reach a null from random phases


@dataclass(frozen=True)
class Analog(Phases, Restricting):
    name, axes = "analog phases (rf_chains)", ("cell", "chain", "antenna")
    moves_channels = False

    rf_chains: int
    h: Tensor  # for its shape and device

    def channels(self, h: Tensor, variables: Tensor) -> Tensor:
        return h

    def rows(self, variables: Tensor) -> Tensor:
        return torch.complex(variables.cos(), variables.sin()) / math.sqrt(variables.shape[-1])

    def random(self, generator: np.random.Generator) -> Tensor:
        return uniform(generator, self.h, self.h.shape[1], self.rf_chains, self.h.shape[-1])

    def stride(self, h: Tensor) -> float:
        return math.sqrt(self.rf_chains * h.shape[-1])

    def suiting(self, v: Tensor, others: Tensor) -> Tensor:
        """Each beam's phases, for as many of the strongest as there are chains.

        A beam that can have two chains is made exactly, since a complex number is the sum of two of
        equal modulus. Those two swap from antenna to antenna, or they could be parallel.
        """
        spent, chain = abs2(v).sum(-1), torch.arange(self.rf_chains, device=v.device)
        chosen = (spent > OFF * spent.amax(-1, keepdim=True)) & (rank(-spent) < len(chain))
        count, order = chosen.sum(-1, keepdim=True).clamp(min=1), rank(~chosen * 1).argsort(-1)
        beams = v.take_along_dim(order.gather(-1, chain % count)[..., None], 2)
        side = torch.where(chain < count, (chain + count < len(chain)).double(), -1)[..., None]
        sizes = beams.abs() / (2 * beams.abs().amax(-1, keepdim=True)).clamp(min=1e-300)
        swapped = 1 - 2 * (torch.arange(v.shape[-1], device=v.device) % 2)
        phases = beams.angle() + side * swapped * sizes.acos()
        return phases.where((chain < 2 * count)[..., None], others)

    def avoiding(self, variables: Tensor, nulls: Tensor) -> Tensor:
        """By Newton's method, with the shortest step for each chain."""
        ridge = RIDGE * torch.eye(2 * nulls.shape[2], dtype=torch.float64, device=nulls.device)
        for _ in range(NEWTON_STEPS):
            terms = nulls[:, :, None] * (1j * variables[..., None, :]).exp()
            slopes = torch.cat([-terms.imag, terms.real], -2)
            leaks = torch.cat([terms.real, terms.imag], -2).sum(-1, keepdim=True)
            variables = variables - (slopes.mT @ solved(slopes @ slopes.mT + ridge, leaks))[..., 0]
        return variables
