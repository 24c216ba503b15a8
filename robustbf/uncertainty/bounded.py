"""Errors that lie in a set. The defaults are those of a ball, and of users with one antenna.

Starts and preconditioners know no other errors, so a set also stands in for any other kind.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor

from robustbf.base.layout import abs2, gram
from robustbf.uncertainty.errors import WorstErrors
from robustbf.uncertainty.receivers import Receivers, one_antenna, sinr

if TYPE_CHECKING:
    from robustbf.problem import Problem, Scaled


@dataclass(frozen=True)
class Bounded(WorstErrors):
    """The set apart from its size: `eps` is the greatest length of an error."""

    receive: int = 1  # R: a link's channel has a row for each antenna of the user

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem.receive_antennas)

    @staticmethod
    def enclosing(radii: Tensor) -> Tensor:
        """The `eps` of the scaled problem, from `Problem.scaled_radii`."""
        return radii[..., 0]

    @staticmethod
    def longest_axis(problem: Problem) -> Tensor | float:
        """Like `eps`: the greatest length of an error, over the caller's `eps`."""
        return 1.0

    @staticmethod
    def dimensions(problem: Problem) -> Tensor:
        """Like `eps`: in how many complex directions a link's error may lie."""
        return torch.full_like(problem.eps, problem.h[0, 0, 0, 0].numel() // problem.blocks)

    @property
    def entries(self) -> int:
        """How many complex numbers it holds."""
        return 0

    def each_radius(self, eps: Tensor) -> Tensor:
        """`[B, M, U, L]`: that of each block of a link's antennas."""
        return eps[..., None]

    def with_radii(self, radii: Tensor) -> tuple[Self, Tensor]:
        """The way back: the set and its `eps` for these."""
        return self, self.enclosing(radii)

    def mean_square(self, eps: Tensor) -> Tensor:
        """`[B, M, U]`: the square of the errors' reach, averaged over the directions."""
        return eps.square()

    def mean_radius(self, eps: Tensor) -> Tensor:
        """Its root: the radius of a ball that stands in for these errors."""
        return eps

    def shaped(self, e: Tensor) -> Tensor:
        """The errors for points `e [B, M, U, C, N]` of a ball."""
        return e

    def stretched(self, v: Tensor) -> Tensor:
        """`[B, M, U or 1, K, N]`: the beams as the points of each link's ball meet them."""
        return v[:, :, None]

    def covariance(self, variance: Tensor) -> Tensor:
        """Of errors whose points have the `variance [B, M, U, L]`; `[B, M, U]` if it is white."""
        return variance[..., 0]

    def heard_covariance(self, eps: Tensor, v: Tensor) -> Tensor:
        """`[B, M, U, K, K]`: of what such errors, of the deviations `eps`, make of the beams."""
        return gram(self.stretched(v)) * eps.square()[..., None, None]

    def add_leak(self, matrix: Tensor, shares: Tensor) -> None:
        """Add to `matrix [B, M, N, N]` the links' reach in each direction, times their `shares`."""
        matrix.diagonal(dim1=-2, dim2=-1).add_(shares.sum(-1, keepdim=True))

    def shortest(self, h: Tensor, eps: Tensor) -> tuple[Tensor, Tensor]:
        """The point of the unit ball that shortens own channels `h` most, and what it leaves."""
        e = -h / torch.linalg.vector_norm(h, dim=-1, keepdim=True).maximum(eps).clamp(min=1e-300)
        return e, h + eps * e

    def shaped_rows(self, e: Tensor) -> Tensor:
        """`shaped`, for one point `[B, M, U, N]` on each link."""
        return self.shaped(e[..., None, :])[..., 0, :]

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor | None) -> Tensor:
        """`[B, S, ...]`: the rates in nats of the `users [B, S]` on their true channels."""
        return sinr(channels, v, users, problem.streams.layer, problem.users).log1p()

    def receivers(self, problem: Scaled, noise: Tensor, v: Tensor) -> Receivers:
        return one_antenna(problem, noise, v)

    def linearised(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        rates, delta = self.worst(problem, v)
        return rates, self.elasticities(problem, problem.h + delta, v)

    def elasticities(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        eye, streams = torch.eye(problem.eps.shape[2], device=v.device), problem.streams
        leaks = abs2((channels @ v.mT).transpose(1, 2).flatten(2)) * (1 - streams.of_beams(eye))
        return eye - streams.of_users(leaks) / (1 + leaks.sum(-1, keepdim=True))

    def as_streams(self, problem: Scaled, v: Tensor | None) -> Scaled:
        return problem.with_balls(self.mean_radius(problem.eps))


class Dual(Bounded):
    """The rates are the exact worst case over one ellipsoid for each link. Proofs need this.

    The S-lemma then gives their bounds. These are false for any other rates, so a subclass may not
    change them.
    """

    def __init_subclass__(cls) -> None:
        proven: Any = next(x for x in cls.__mro__ if Dual in x.__bases__)
        if (cls.rates, cls.score) != (proven.rates, proven.score):
            raise TypeError(f"{cls.__name__} would inherit proofs for other rates: subclass Errors")

    @abstractmethod
    def matrices(self, h: Tensor) -> Tensor:
        """`[B, M, U, N, N]`: each link's errors are `e @ matrix` with `|e| <= eps`. Empty for I."""
