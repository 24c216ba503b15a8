"""Runs of WMMSE, several side by side for each realization.

At high SNR its update moves power between users by about 1 / SNR, and needs tens of thousands
of steps. So an iteration extrapolates, as SQUAREM does (Varadhan and Roland, 2008): two updates,
a long step along the parabola through them, and two more. Steps that gain gather Nesterov
momentum, and one that loses rate is taken back.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from robustbf.base.batch import choose, spread, take, written
from robustbf.base.layout import into_budget, power
from robustbf.kernels import build
from robustbf.kernels.constants import STALLS, STEP_GROWTH
from robustbf.optimise.method import Iterative, setting
from robustbf.optimise.wmmse.step import update
from robustbf.problem import Scaled
from robustbf.uncertainty import Random

LOOSE = 1e-4  # the tolerance where WMMSE only prepares a start, which a solver then refines


@dataclass(frozen=True)
class WMMSESettings(Iterative):
    max_iterations: int = setting(300)
    score_every: int = setting(10, least=1)
    tolerance: float = setting(1e-6)  # on the relative change of the nominal rate
    extrapolate: bool = True  # False makes an iteration the one update of the textbook


@dataclass
class WMMSERuns:
    """L runs of WMMSE for each realization, each with its own stop."""

    STALL: ClassVar[int] = STALLS  # what a plain update without gain counts: it ends the run

    v: Tensor  # [B, L, M, K, N]
    ridge: Tensor  # [B, L, M]: the last diagonal loading, a warm start for the next
    rate: Tensor  # [B, L]: what WMMSE maximises, in nats, before the last step
    longest: Tensor  # [B, L]: the longest extrapolation that may be tried, in updates
    stalls: Tensor  # [B, L]: iterations in a row that gained nothing
    streak: Tensor  # [B, L]: extrapolations in a row that were kept
    before: Tensor  # like v: where the last iteration began

    @classmethod
    def at(cls, v: Tensor) -> "WMMSERuns":
        v = v.resolve_conj().clone(memory_format=torch.contiguous_format)
        rate = v.real.new_full(v.shape[:2], -1)
        stalls = torch.zeros_like(rate, dtype=torch.long)
        ridge, longest = rate.new_zeros(v.shape[:3]), torch.ones_like(rate)
        return cls(v, ridge, rate, longest, stalls, stalls.clone(), v.clone())

    @property
    def done(self) -> Tensor:
        return self.stalls >= STALLS

    def advance(
        self,
        problem: Scaled,
        steps: int,
        tolerance: float,
        variance: Tensor | None = None,
        *,
        extrapolate: bool = False,
    ) -> "WMMSERuns":
        """Take `steps` iterations. `variance` adds random errors, as in `update`."""
        variance = self._variance(problem, variance)
        if build.enabled(self.v) and variance.dim() == 3:  # the kernel takes no covariances
            from robustbf.kernels.wmmse import KERNEL, Given, Runs

            each = problem.streams.of_beams
            given = Given(
                problem.h, weights=each(problem.relative_weights()), variance=each(variance)
            )
            settings = problem.streams.each, int(steps), float(tolerance), extrapolate
            KERNEL(self.rate.numel(), given, Runs(**vars(self)), *settings)
            return self
        for step in range(1, steps + 1):
            improve = partial(self._update, problem, variance)
            rate, v = improve(self.v)
            moving = self._moving(rate, tolerance) & ~self.done
            self.rate = torch.where(self.done, self.rate, rate)
            self.stalls = torch.where(moving, 0, self.stalls + (1 if extrapolate else self.STALL))
            if not len(rows := (~self.done).any(1).nonzero()[:, 0]):
                break
            self.v = choose(self.done, self.v, self._extrapolate(improve, v) if extrapolate else v)
            self._moved(problem)
            if 2 * len(rows) <= len(rate):  # a few runs take many times the steps of the rest
                part, runs, errors = take((problem, self, variance), rows)
                runs.advance(part, steps - step, tolerance, errors, extrapolate=extrapolate)
                vars(self).update(vars(written(self, rows, runs)))
                break
        return self

    def _variance(self, problem: Scaled, given: Tensor | None) -> Tensor:
        return torch.zeros_like(problem.eps) if given is None else given

    def _update(self, problem: Scaled, variance: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        return update(problem, variance, v)

    def _moving(self, rate: Tensor, tolerance: float) -> Tensor:
        return (rate - self.rate).abs() > tolerance * rate

    def _moved(self, problem: Scaled) -> None:
        """After each iteration."""

    def _extrapolate(
        self, improve: Callable[[Tensor], tuple[Tensor, Tensor]], first: Tensor
    ) -> Tensor:
        safe, second = improve(first)
        speed, bend = first - self.v, second - 2 * first + self.v
        length = (power(speed).sum(-1) / (power(bend).sum(-1) + 1e-300)).sqrt()
        length = length.clamp(min=1).minimum(self.longest)
        far = spread(length, first)
        drift = (self.v - self.before) * spread(self.streak / (self.streak.double() + 3), first)
        ahead = into_budget(self.v + far * (2 * speed + far * bend) + drift)
        rate, v = improve(improve(ahead)[1])
        self.before, self.streak = self.v, torch.where(rate >= safe, self.streak + 1, 0)
        longer = torch.where(length >= self.longest, STEP_GROWTH * self.longest, self.longest)
        self.longest = torch.where(rate >= safe, longer, (length / STEP_GROWTH).clamp(min=1))
        return choose(rate >= safe, v, second)


def error_variance(problem: Scaled) -> Tensor:
    """`[B, M, U]`: a random error per antenna that stands in for the bounded one."""
    sharing = 1 if isinstance(problem.errors, Random) else problem.shape[2] / problem.streams.each
    return problem.mean_square_error() / sharing
