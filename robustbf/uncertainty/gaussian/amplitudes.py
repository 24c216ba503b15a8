"""What a user hears of each stream under Gaussian errors: a Gaussian vector for each BS."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import abs2, decoded

if TYPE_CHECKING:
    from robustbf.problem import Scaled


class Amplitudes(NamedTuple):
    """Of D decodings, or the slopes in them. Those of different BSs are independent."""

    mean: Tensor  # [D, M, K]
    covariance: Tensor  # [D, M, K, K]

    @classmethod
    def of(cls, problem: Scaled, v: Tensor) -> tuple[Amplitudes, Tensor]:
        """For the B U users, with the place `[D]` of each one's stream among all M K."""
        layer, (batch, _, streams, _) = problem.streams.layer, v.shape
        covariance = problem.bounded.heard_covariance(problem.eps, v)
        found = cls(*(y.transpose(1, 2).flatten(0, 1) for y in (problem.h @ v.mT, covariance)))
        own = decoded(layer, problem.users, v).repeat(batch)
        if layer == Layer.PRIVATE:
            found = found.times(~found.marked(own // streams * streams + problem.users))
        return found, own

    def marked(self, places: Tensor) -> Tensor:
        """`[D, M, K]`: true at the `places [D]`."""
        shape = self.mean.shape
        return (torch.arange(shape[1:].numel(), device=places.device) == places[:, None]).view(
            shape
        )

    def times(self, factors: Tensor) -> Amplitudes:
        """With each stream scaled by its factor `[D, M, K]`."""
        pairs = factors[..., None] * factors[..., None, :]
        return Amplitudes(self.mean * factors, self.covariance * pairs)

    def detach(self) -> Amplitudes:
        return Amplitudes(self.mean.detach(), self.covariance.detach())

    def zeros(self, wanted: bool = True) -> Amplitudes:
        """Room for the slopes, which is empty unless they are `wanted`."""
        return Amplitudes(*(x.new_zeros(len(x) * wanted, *x.shape[1:]) for x in self))

    def powers(self) -> Tensor:
        """`[D, M, K]`: the mean of each stream's."""
        return abs2(self.mean) + self.covariance.diagonal(dim1=-2, dim2=-1).real

    def elasticities(self, slopes: Amplitudes) -> Tensor:
        """`[D, M, K]`: of a function with these `slopes`, in the log power of each stream."""
        by_covariance = (slopes.covariance.conj() * self.covariance).real.sum(-1)
        return (slopes.mean.conj() * self.mean).real / 2 + by_covariance
