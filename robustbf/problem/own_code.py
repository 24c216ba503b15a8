"""Calls of a user's function of the beams, in the caller's units and on any rows of the batch."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import torch
from torch import Tensor

from robustbf.base.refusals import InputError
from robustbf.problem.inference import with_any_tensors

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem
    from robustbf.problem.streams.private import Streams

ROUNDING = 1e-6  # as a share of a value or a slope: the function may work in single precision


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def random_beams(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """Seeded, with a power of 1 at each BS."""
    draw = np.random.default_rng(0).standard_normal((*shape, 2))
    v = torch.view_as_complex(torch.from_numpy(draw)).to(like.device)
    return v / torch.linalg.vector_norm(v, dim=(-2, -1), keepdim=True)


@dataclass(frozen=True)
class BeamFunction:
    key: str  # the argument of `Problem` that holds it
    posed: "Problem"  # as the caller stated it
    rows: Tensor  # [B]: of `posed`, since solvers drop and repeat realizations
    basis: Tensor | None = None  # [B, M, N, N]: the beams are `v @ basis` in the antennas' basis

    @classmethod
    def of(cls, key: str, problem: "Problem") -> Self:
        return cls(key, problem, torch.arange(len(problem.h), device=problem.h.device))

    @property
    def title(self) -> str:
        return f"{self.key} {name_of(vars(self.posed)[self.key])}"

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"{self.title} {reason}")

    def turned(self, turn: Tensor) -> Self:
        return replace(self, basis=turn.mT if self.basis is None else turn.mT @ self.basis)

    def on(self, rows: Tensor) -> Self:
        """For beams in the antennas' basis, on some `rows` of its own."""
        return replace(self, rows=self.rows[rows], basis=None)

    def with_other(self, name: str) -> Self:
        """To see whether it reads that array of the problem."""
        moved, x = copy.copy(self.posed), vars(self.posed)[name]
        ramp = torch.arange(x[0].numel(), device=x.device).view(x.shape[1:]).double().cos()
        vars(moved)[name] = x + x.roll(1, -1) / 2 + (0 if x.is_complex() and x.any() else ramp)
        return replace(self, posed=moved)

    def unscaled(self, streams: "Streams", unit: Tensor, v: Tensor) -> Tensor:
        """A solver's beams, whose `unit [B, M]` of power is 1. Streams that it lacks get 0."""
        v = streams.sent(v if self.basis is None else v @ self.basis)
        v = self.posed.widened(v, common=streams.decodings > 1, sensing=streams.sensing > 0)
        return v * unit.sqrt()[..., None, None]

    def __call__(self, *arguments: Tensor) -> Tensor:
        """The function gets copies, so that it cannot change what it is scored on."""

        def copies() -> tuple[Any, ...]:
            part = self.posed.select(self.rows)  # it copies all but the matrices that rows share
            return *map(Tensor.clone, arguments), part.clone() if part.matrices() else part

        value = with_any_tensors(vars(self.posed)[self.key], copies)
        if not isinstance(value, Tensor) or value.is_complex():
            found = value.dtype if isinstance(value, Tensor) else type(value).__name__
            self.refuse(f"must return a real torch tensor, found {found}")
        return value

    def check_rows(self, values: Callable[[Tensor], Tensor], slack: Tensor) -> None:
        """The `values` of some rows must be the same in another place, and in another batch."""
        every = torch.arange(len(self.rows), device=self.rows.device)
        first, order = values(every).detach(), every.roll(1)
        for rows in (order, order[:1], order[:1].repeat(2)):
            found, before = values(rows).detach(), first[rows]
            if found.shape != before.shape or ((found - before).abs() > slack[rows]).any():
                self.refuse(
                    "must give each realization a value that depends on its own row alone, and "
                    "on no chance: solvers drop, repeat and reorder the rows. Take what differs "
                    "between realizations from `problem`"
                )
