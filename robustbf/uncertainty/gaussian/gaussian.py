"""Errors `e @ error_shape` with e from CN(0, error_variance I), and their two rates."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.uncertainty.errors import Random
from robustbf.uncertainty.gaussian.amplitudes import Amplitudes
from robustbf.uncertainty.gaussian.mean import mean_rates
from robustbf.uncertainty.gaussian.outage import outage_rates

if TYPE_CHECKING:
    from robustbf.problem import Problem, Scaled

Rates = tuple[Tensor, Amplitudes | None]  # [D], and their slopes if they were asked for


@dataclass(frozen=True)
class Gaussian(Random):
    isotropic, kinked = True, False

    @staticmethod
    def sizes(problem: Problem) -> Tensor:
        variance = problem.error_variance
        assert variance is not None
        return torch.where(variance > 0, variance.clamp(min=1e-300).sqrt(), 0)

    @abstractmethod
    def of_decodings(
        self, heard: Amplitudes, own: Tensor, split: Tensor, slopes: bool, memo: Tensor | None
    ) -> Rates:
        """`split [D]` is where the user's cell sends a common stream."""

    def _heard(self, problem: Scaled, v: Tensor) -> tuple[Amplitudes, Tensor, Tensor]:
        split = v[:, :, -1].detach().any(-1) & (problem.streams.layer != Layer.ONLY)
        users = problem.eps.shape[2] // v.shape[1]
        return *Amplitudes.of(problem, v), split.flatten().repeat_interleave(users)

    def smoothed(
        self, problem: Scaled, v: Tensor, mu: Tensor | None, memo: Tensor | None
    ) -> Tensor:
        """Nothing needs smoothing, but the rates that solvers climb may be a little less exact."""
        heard, own, split = self._heard(problem, v)
        memo = self.memo(problem) if memo is None and mu is not None else memo
        wanted = heard.mean.requires_grad or heard.covariance.requires_grad
        rates, slopes = self.of_decodings(heard.detach(), own, split, wanted, memo)
        if slopes is not None:
            pairs = zip(slopes, heard, strict=True)
            tangent = torch.add(*((slope.conj() * x).real.flatten(1).sum(1) for slope, x in pairs))
            rates = rates + (tangent - tangent.detach())
        return rates.view(len(v), -1)

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        return self.smoothed(problem, v, mu, None)

    def linearised(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        heard, own, split = self._heard(problem, v)
        rates, slopes = self.of_decodings(heard, own, split, True, None)
        assert slopes is not None
        found = heard.elasticities(slopes).flatten(1) / -(-rates[:, None]).expm1()
        return rates.view(len(v), -1), found.unflatten(0, (len(v), -1))

    def working_entries(self, problem: Scaled) -> int:
        """Copies of each link's covariance, of the beams as it meets them, and of its nodes."""
        _, cells, streams, antennas = problem.shape
        shaped = 0 if problem.bounded.isotropic else 5 * antennas
        return (cells + 1) * problem.eps.shape[2] * streams * (16 * streams + shaped + 200)


@dataclass(frozen=True)
class Outage(Gaussian):
    """With a common stream a user fails if either decoding does, so each gets half its outage."""

    name = "rate 'outage'"

    outage: Tensor  # [B, U]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem.outage.flatten(1))

    def of_decodings(
        self, heard: Amplitudes, own: Tensor, split: Tensor, slopes: bool, memo: Tensor | None
    ) -> Rates:
        outage, kept = self.outage.flatten() / (1 + split), None if memo is None else memo.flatten()
        found = outage_rates(heard, own, outage, slopes=slopes, memo=kept)
        if memo is not None and kept is not None:
            memo.copy_(kept.view_as(memo))  # `flatten` may have made a copy
        return found

    def memo(self, problem: Scaled) -> Tensor:
        return torch.zeros_like(self.outage)


@dataclass(frozen=True)
class Mean(Gaussian):
    name, averaged = "rate 'mean'", True

    def of_decodings(
        self, heard: Amplitudes, own: Tensor, split: Tensor, slopes: bool, memo: Tensor | None
    ) -> Rates:
        return mean_rates(heard, own, slopes=slopes)
