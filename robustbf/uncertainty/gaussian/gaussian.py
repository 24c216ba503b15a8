"""Errors `e @ error_shape` with e from CN(0, error_variance I), and their two rates."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.kernels import build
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

    def _evaluated(
        self, problem: Scaled, v: Tensor, memo: Tensor | None, rough: bool, slopes: bool
    ) -> tuple[Tensor, Amplitudes, Amplitudes | None]:
        """The rates `[B, U]` with their graph, the amplitudes, and any slopes in those."""
        common = v[:, :, problem.users : problem.users + (problem.streams.layer != Layer.ONLY)]
        split = common.detach().flatten(2).any(-1).flatten().repeat_interleave(problem.users)
        heard, own = Amplitudes.of(problem, v)
        traced = heard.mean.requires_grad or heard.covariance.requires_grad
        memo = self.memo(problem) if rough and memo is None else memo
        rates, found = self.of_decodings(heard.detach(), own, split, slopes or traced, memo)
        if traced and found is not None:
            pairs = zip(found, heard, strict=True)
            tangent = torch.add(*((slope.conj() * x).real.flatten(1).sum(1) for slope, x in pairs))
            rates = rates + (tangent - tangent.detach())
        return rates.view(len(v), -1), heard.detach(), found

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        """Nothing needs smoothing, but with `mu` they may be a little less exact."""
        return self._evaluated(problem, v, None, mu is not None, False)[0]

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        return self._evaluated(problem, v, memo, True, False)[0]

    def linearised(
        self, problem: Scaled, v: Tensor, memo: Tensor | None = None, *, rough: bool = False
    ) -> tuple[Tensor, Tensor]:
        rates, heard, slopes = self._evaluated(problem, v, memo, rough, True)
        assert slopes is not None
        found = problem.streams.of_users(heard.elasticities(slopes).view(*rates.shape, -1))
        return rates, found / -(-rates.detach()[..., None]).expm1()

    def working_entries(self, problem: Scaled) -> int:
        """Copies of each link's covariance and of the beams that it meets; in torch, its nodes."""
        _, cells, streams, antennas = problem.shape
        shaped = 0 if problem.bounded.isotropic else 5 * antennas
        each = 16 * streams + shaped + (0 if build.enabled(problem.h) else 2000)
        return cells * problem.eps.shape[2] * streams * each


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
        outage = self.outage.flatten() / (1 + split)
        return outage_rates(heard, own, outage, slopes=slopes, memo=memo)

    def memo(self, problem: Scaled) -> Tensor:
        return self.outage.new_zeros(self.outage.shape)


@dataclass(frozen=True)
class Mean(Gaussian):
    name, averaged = "rate 'mean'", True

    def of_decodings(
        self, heard: Amplitudes, own: Tensor, split: Tensor, slopes: bool, memo: Tensor | None
    ) -> Rates:
        return mean_rates(heard, own, slopes=slopes)
