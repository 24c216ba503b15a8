"""What a kind of errors must give, which is its rates, and the protocols that it may add."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import repeated
from robustbf.base.refusals import InputError

if TYPE_CHECKING:
    from robustbf.problem import Problem, Scaled

Kind = TypeVar("Kind")


@dataclass
class Scores:
    """What users are told of given beams, in nats and in the layout of `Scaled`."""

    sinr: Tensor  # [B, U]; with several antennas, exp(rate) - 1
    rates: Tensor  # [B, U]
    upper: Tensor | None = None  # the rates at `delta`, where `rates` are only a bound below them
    delta: Tensor | None = None  # like h: the worst errors, for a kind that has them
    common: Tensor | None = None  # [B, M]: these three come with a common stream
    shares: Tensor | None = None  # [B, M, K]
    common_delta: Tensor | None = None


@dataclass(frozen=True)
class Errors(ABC):
    """The errors of a scaled problem. A kind needs a `name` and `rates`, and no more.

    It takes the errors' size from `problem.eps`, and their directions from `problem.bounded`, since
    solvers scale and turn those. Fields of its own lead with the batch axis.
    """

    name: ClassVar[str]  # for refusals
    isotropic: ClassVar[bool] = False  # True: no rate changes if h and v turn together
    kinked: ClassVar[bool] = True  # False: the rates need no smoothing
    largest_gain: ClassVar[float] = 1e60  # a link of 600 dB is past what float64 resolves

    @classmethod
    def of(cls, problem: Problem) -> Self:
        if problem.receive_antennas > 1:
            raise InputError(f"several receive antennas are not supported with {cls.name}")
        return cls()

    @staticmethod
    def sizes(problem: Problem) -> Tensor:
        """Like `eps`: what becomes `Scaled.eps`, and the radius of the set that stands in."""
        return problem.eps

    @abstractmethod
    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        """`[B, U]`, in nats: of the stream that `problem.streams.layer` gives each user to decode.

        Autograd gives their slopes in `v` and in `problem.h`. A kind may use `mu [B]` to smooth its
        kinks. One whose `rates` are compiled overrides `smoothed` and `score` with plain torch.
        """

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        """The rates that solvers differentiate."""
        return self.rates(problem, v, mu)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        """The rates that are reported, and that users differentiate."""
        rates = self.rates(problem, v, None)
        return Scores(rates.expm1(), rates)

    def linearised(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """For power control: the rates, and each log SINR's slope `[B, U, U]` in each log power."""
        batch, users = problem.weights.shape
        many, beams = repeated((problem, v), users)  # copy u gives the slopes of user u
        with torch.enable_grad():
            logs = torch.zeros_like(many.weights, requires_grad=True)
            found = many.errors.score(many, many.streams.scaled(beams, (logs / 2).exp())).rates
            rates = found.view(users, batch, users).diagonal(dim1=0, dim2=2)
            slopes = torch.autograd.grad(rates.sum(), logs)[0].view(users, batch, users)
        return rates.detach(), slopes.transpose(0, 1) / -(-rates.detach()).expm1()[..., None]

    def memo(self, problem: Scaled) -> Tensor | None:
        """`[B, ...]`: room for what `smoothed` keeps from call to call."""
        return None

    def working_entries(self, problem: Scaled) -> int:
        """Complex numbers that scoring a realization takes, beyond a few copies of its channels."""
        return 0

    def turned(self, turn: Tensor) -> Self | None:
        """The errors that x meets, where a beam is `turn [B, M, N, N]` times x.

        None keeps solvers to the basis of the antennas, in which they cannot keep a null.
        """
        return self if self.isotropic else None


class WorstErrors(Errors):
    """Each rate is at most that on the channels of any allowed error. Cuts need this."""

    @abstractmethod
    def worst(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """The rates, and errors like `h` that attain or approach them."""


class Random(Errors):
    """The errors are drawn: `eps` is the standard deviation of each entry of a link's e.

    Starts then work with their covariance, and judge beams by these rates, not by a worst case.
    """

    averaged: ClassVar[bool] = False  # True: a rate holds over many draws, and not in each

    @abstractmethod
    def linearised(
        self, problem: Scaled, v: Tensor, memo: Tensor | None = None, *, rough: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Its rates also have their graph. They are those of `smoothed` if they may be `rough`."""


class CompiledSlopes(Errors):
    """A kernel gives the slopes in the beams, faster than autograd."""

    @abstractmethod
    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The smoothed rates, and the gradient of their sum at the `prices [B, U]`."""


def adding(protocol: type[Kind], errors: Errors) -> Kind:
    """`errors` as a protocol that the caller has already asked for."""
    assert isinstance(errors, protocol), f"{errors.name} lack {protocol.__name__}"
    return errors
