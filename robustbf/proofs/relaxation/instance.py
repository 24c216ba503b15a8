"""One realization of a scaled problem with one-antenna users, in NumPy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from robustbf.base.rounding import GAIN_ROUNDING
from robustbf.problem import Scaled
from robustbf.uncertainty import Dual, adding

BISECTIONS = 30  # narrow a bracket to 1e-9 of its width, far below any gap


@dataclass(frozen=True)
class Instance:
    h: NDArray  # [M, U, N]
    eps: NDArray  # [M, U]
    shapes: NDArray  # `Ball.matrices`
    antennas: NDArray  # as in `Limits`
    quadratic: NDArray
    weights: NDArray  # [U]
    targets: NDArray  # [U], in nats
    cost: NDArray  # [M]
    # The floors on gains: `sum_k v_k^H gain_q v_k >= gain_levels`, which is at most 1.
    gain_q: NDArray  # [M, L, N, N]
    gain_levels: NDArray  # [M, L]

    @classmethod
    def of(cls, problem: Scaled, row: int) -> "Instance":
        links = problem.h, problem.eps, adding(Dual, problem.errors).matrices(problem.h)
        goal = problem.goal
        limits = problem.limits.antennas, problem.limits.q
        parts = [x[row] for x in (*links, *limits, problem.weights, goal.targets, goal.cost)]
        gains = problem.limits.q[row, :, :0], problem.limits.groups[row, :, :0]
        if floors := problem.floors:
            rows, signs = floors.rows[row], floors.signs[row, ..., None]
            gains = rows.mH @ (signs * rows), floors.wanted[row].double()
        parts += gains
        return cls(*(x.resolve_conj().cpu().numpy() for x in parts))

    def with_gains(self, share: float) -> "Instance":
        """With that share of each floor's level."""
        return replace(self, gain_levels=share * self.gain_levels)

    def gain_power(self) -> float:
        """What a BS would spend on the dearest floor alone."""
        tops = np.linalg.eigvalsh(self.gain_q)[..., -1]
        return float((self.gain_levels / np.maximum(tops, 1e-300)).max(initial=0))

    @cached_property
    def spread(self) -> NDArray:
        """`[M, U, N, N]`: errors are `e @ spread` with |e| <= 1."""
        shapes = self.shapes if self.shapes.size else np.eye(self.h.shape[-1])
        return self.eps[..., None, None] * shapes

    @cached_property
    def q(self) -> NDArray:
        """`[M, C, N, N]`: all limits beside the budget."""
        eye = np.eye(self.h.shape[-1])
        single = eye[: self.antennas.shape[-1], :, None] * eye
        return np.concatenate([self.antennas[..., None, None] * single, self.quadratic], 1)

    @cached_property
    def home(self) -> NDArray:
        """`[U]`: each user's BS."""
        cells, everyone = self.h.shape[:2]
        return np.arange(everyone) // (everyone // cells)

    @cached_property
    def frames(self) -> NDArray:
        """`[M, U, N + 1, N]`: T, so that a link's true channel is `[e, 1] @ T`."""
        return np.concatenate([self.spread, self.h[:, :, None]], 2)

    @cached_property
    def solo_gains(self) -> NDArray:
        """`[U]`: the most SNR for a unit of power, under one error that shrinks the channel."""
        own = self.home, np.arange(len(self.home))
        h, eps = self.h[own], self.eps[own]
        if not self.shapes.size:
            return (np.linalg.norm(h, axis=-1) - eps).clip(0) ** 2 * (1 + GAIN_ROUNDING)
        spread = eps[:, None, None] * self.shapes[own]
        e = np.einsum("ua,uia->ui", h, spread.conj())
        length = np.linalg.norm(e, axis=-1, keepdims=True)
        error = np.einsum("ui,uia->ua", e / np.maximum(length, 1e-300), spread)
        share = length / np.maximum((abs(error) ** 2).sum(-1, keepdims=True), 1e-300)
        return (abs(h - np.minimum(share, 1) * error) ** 2).sum(-1) * (1 + GAIN_ROUNDING)

    def demands(self, merit: float) -> NDArray:
        """`[U]`: the rates with which the least rate per weight has this `Scaled.merit`."""
        if merit < 0:
            return (1 + merit) * self.targets
        return np.maximum(self.targets, merit * math.log(2) * self.weights)

    def solo_power(self, rates: NDArray) -> NDArray:
        """`[M]`: what each BS would spend on these rates without any interference."""
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            each = np.where(rates > 0, np.expm1(rates) / self.solo_gains, 0)
        return each.reshape(len(self.h), -1).sum(-1)

    def solo_merit(self) -> float:
        """A merit that no beams reach, by bisection on `solo_power`."""
        present = self.weights > 0
        most = np.log2(1 + self.solo_gains[present]) / self.weights[present]
        met = (self.solo_power(self.targets) <= 1).all()
        low, high = (0.0, float(most.min()) if present.any() else 0.0) if met else (-1.0, 0.0)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            reached = (self.solo_power(self.demands(middle)) <= 1).all()
            low, high = (middle, high) if reached else (low, middle)
        return high
