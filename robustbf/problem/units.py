"""The way between the caller's units and unit power and unit noise."""

from typing import Any

import torch
from torch import Tensor

from robustbf.base.checks import as_tensor
from robustbf.base.refusals import InputError
from robustbf.problem.constraints.limits import Limits
from robustbf.problem.constraints.quadratic import Roots
from robustbf.problem.streams.clusters import Clusters
from robustbf.problem.streams.private import Streams
from robustbf.problem.streams.sensing import Sensing
from robustbf.problem.streams.splitting import Splitting


class Units:
    """The part of `Problem` that converts. The attributes are its checked arguments."""

    h: Tensor
    power: Tensor
    noise: Tensor
    weights: Tensor
    antenna_power: Tensor | None
    limits: tuple[Tensor, Tensor] | None
    streams: int
    access_points: int | None
    serving: Tensor | bool
    rate_splitting: bool
    sensing_streams: int

    @property
    def blocks(self) -> int:
        """L: how many blocks of a BS's antennas have a budget and errors of their own."""
        return self.access_points or 1

    @property
    def total_power(self) -> Tensor:
        """`[B, M]`: the budget of each BS, over all its access points."""
        return self.power if self.access_points is None else self.power.sum(-1)

    @property
    def receive_antennas(self) -> int:
        return self.h.shape[4] if self.h.dim() == 6 else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the beams: `(B, M, K, N)`, or `(B, M, K, D, N)` if `h` has six axes.

        The users' K beams are followed by any common one, and then by the S for sensing.
        """
        (batch, cells, users), streams = self.h.shape[:3], [self.streams] * (self.h.dim() - 5)
        beams = users + self.rate_splitting + self.sensing_streams
        return batch, cells, beams, *streams, self.h.shape[-1]

    def check_beams(self, v: Any, name: str = "v") -> Tensor:
        """`v` as complex beams of `shape` on the problem's device."""
        beams = as_tensor(name, v, torch.complex128, self.h.device)
        if beams.shape != self.shape:
            count = "K" + " + 1" * self.rate_splitting + " + S" * bool(self.sensing_streams)
            axes = f"B, M, {count}, {'D, ' * (len(self.shape) - 4)}N"
            hint = ""
            if beams.shape[:2] + beams.shape[3:] == self.shape[:2] + self.shape[3:]:
                hint = (
                    ". With rate_splitting, each cell's last beam is its common one, and may be 0"
                )
                hint *= self.rate_splitting and beams.shape[2] == self.h.shape[2]
                if self.sensing_streams:
                    hint = ". The beams of sensing_streams come last, and may be 0"
            raise InputError(
                f"{name} must have shape [{axes}] = {list(self.shape)}, found {list(beams.shape)}"
                + hint
            )
        return beams

    def places(self, *, common: bool, sensing: bool) -> list[int]:
        """Where its beams have those of a solver that may lack some kinds of stream."""
        users, kept = self.h.shape[2], [common] * self.rate_splitting
        kept += [sensing] * self.sensing_streams
        return [*range(users), *(users + place for place, has in enumerate(kept) if has)]

    def widened(self, v: Tensor, *, common: bool, sensing: bool) -> Tensor:
        """Such a solver's beams, with 0 for the streams that it lacks."""
        places = self.places(common=common, sensing=sensing)
        if len(places) == self.shape[2]:
            return v
        zeros = v.new_zeros(*v.shape[:2], self.shape[2], *v.shape[3:])
        return zeros.index_copy(2, torch.tensor(places, device=v.device), v)

    def _private_streams(self) -> Streams:
        if self.blocks == 1 or not isinstance(self.serving, Tensor) or self.serving.all():
            return Streams(self.streams)
        return Clusters(serving=self.serving.repeat_interleave(self.shape[-1] // self.blocks, -1))

    def _streams(self) -> Streams:
        private, count = self._private_streams(), self.sensing_streams
        data = Splitting.over(private, self.weights) if self.rate_splitting else private
        return Sensing.after(data, self.h.shape[2], count) if count else data

    def _limits(self) -> Limits:
        batch, cells, antennas = *self.h.shape[:2], self.h.shape[-1]
        each = self.power.new_empty(batch, cells, 0)
        roots = nulls = self.h.new_empty(batch, cells, 0, antennas, antennas)
        if self.antenna_power is not None:
            each = self.antenna_power.reciprocal()
        if self.limits is not None:
            given = Roots.of(self.limits[0])
            budget = given.safe_budget(self.limits[1], self.total_power)
            scale = torch.where(budget > 0, budget.rsqrt(), 0)
            roots = given.matrix(budget) * scale[..., None, None]
            if not budget.all():
                nulls = given.nulls() * (budget == 0)[..., None, None]
        groups = self.power.reciprocal() if self.blocks > 1 else None
        return Limits.of(each, roots, nulls.flatten(2, 3), groups)

    def unit_power(self) -> Tensor:
        """`[B, M]`: the budget, or less where the limits allow no more."""
        if self.antenna_power is None and self.limits is None:
            return self.total_power
        return self.total_power.minimum(self._limits().most_power())

    def link_scale(self) -> Tensor:
        """`[B, M, K, M]`: the factor that takes each link to unit power and unit noise."""
        return self.unit_power().sqrt()[:, None, None, :] / self.noise.sqrt()[..., None]

    def beam_scale(self) -> Tensor:
        """`[B, M, 1, 1]`: beams in the caller's units over beams of the scaled problem."""
        return self.unit_power().sqrt()[..., None, None]

    def scaled_beams(self, v: Tensor) -> Tensor:
        """Beams in the caller's shape and units, as those of the scaled problem."""
        return self._streams().carrying(v.flatten(2, -2) / self.beam_scale())

    def unscaled_beams(self, v: Tensor) -> Tensor:
        return (self._streams().sent(v) * self.beam_scale()).reshape(self.shape)

    def unscaled_errors(self, delta: Tensor) -> Tensor:
        """Errors of the scaled problem in the shape and units of `h`."""
        links = delta.unflatten(2, (*self.h.shape[1:3], -1)).movedim(1, 3)
        scale = self.link_scale().detach()[..., None, None]
        return (links / scale).reshape(self.h.shape).contiguous()
