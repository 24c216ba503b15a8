"""A passive surface of E elements: the channel is `h + exp(1j * phases) @ cascaded`.

Its errors do not depend on the phases. If the error D of `cascaded` has a Frobenius norm of at most
xi, then `exp(1j * phases) @ D` fills a ball of radius `xi sqrt(E)`. If D has independent Gaussian
entries, so has that product, with E times their variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.problem.designs.base import Reflecting
from robustbf.problem.designs.phases import Phases, uniform

FAINTEST = 0.01  # of an equal share of the gain: a weaker element would take steps of many turns


@dataclass(frozen=True)
class Surface(Phases, Reflecting):
    name, axes = "a surface (cascaded)", ("element",)

    paths: Tensor  # `cascaded`, with the elements last
    cascaded_eps: Tensor  # like the problem's `eps`
    cascaded_variance: Tensor | None
    variables: Tensor | None  # the caller's first phases

    @property
    def elements(self) -> int:
        return self.paths.shape[-1]

    def random(self, generator: np.random.Generator) -> Tensor:
        return uniform(generator, self.paths, self.elements)

    def first(self) -> Tensor:
        return super().first() if self.variables is None else self.variables

    def stride(self, h: Tensor) -> Tensor:
        """Where the paths add up, the curvature in a phase is its element's share of the gain."""
        each = abs2(self.paths).flatten(4, -2).sum(4).sqrt().sum(3)  # [B, M, K, E]
        direct = abs2(h).flatten(4).sum(4).sqrt().sum(3)
        shares = each / (each.sum(-1) + direct).clamp(min=1e-300)[..., None]
        return shares.mean((1, 2)).clamp(min=FAINTEST / self.elements).rsqrt()

    def radii(self, eps: Tensor) -> Tensor:
        return eps + self.cascaded_eps * math.sqrt(self.elements)

    def variances(self, variance: Tensor) -> Tensor:
        more = self.cascaded_variance
        return variance if more is None else variance + self.elements * more
