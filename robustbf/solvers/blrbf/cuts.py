"""The cuts of the lower level: `rate_u <= f_u(V, Delta_j)`, for stored worst errors `Delta_j`.

A cut holds at every V, and autograd gives its plane at the current one.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.layout import rows_of
from robustbf.optimise.cuts import Slots
from robustbf.problem import Scaled


@dataclass
class Cuts:
    """J slots for each of the S users who are served."""

    users: Tensor  # [B, S]: others pad it
    served: Tensor  # [B, S]: false for the padding
    rows: Tensor  # [B, S C, J]: those of h to which Delta_j adds, as in `Streams.worst`
    channels: Tensor  # [B, M, S C, J, N]: that sum, for the problem's `h`, which never moves
    slots: Slots  # [B, S, J]

    @classmethod
    def empty(cls, problem: Scaled, v: Tensor, pool: int) -> "Cuts":
        """For the users that have a beam in `v`."""
        batch, cells, _, antennas = v.shape
        served = problem.streams.of_users((v != 0).any(-1).flatten(1)) > 0
        count = max(1, int(served.sum(-1).amax()))
        users = (~served).to(torch.uint8).argsort(stable=True)[:, :count]
        rows = problem.bounded.receive * problem.streams.decodings
        channels = v.new_zeros(batch, cells, count * rows, pool, antennas)
        slots, index = Slots.empty(problem.eps, batch, count, pool), channels[:, 0, ..., 0].real
        return cls(users, served.gather(1, users), index.long(), channels, slots)

    def values(self, problem: Scaled, here: Scaled, v: Tensor) -> Tensor:
        """`[B, S, J]`: `f_u(V, Delta_j)` in nats, on the channels `here` of a point."""
        channels = self.channels
        if here is not problem:
            channels = channels + rows_of(here.h - problem.h, self.rows)
        return here.streams.known(here, channels, v, self.users)

    def mixed(self, problem: Scaled, values: Tensor) -> Tensor:
        """`[B, U]`: the rates by the `values` of the cuts, as the multipliers mix them."""
        rates = (self.slots.multipliers * values).sum(-1)
        return torch.zeros_like(problem.weights).scatter(1, self.users, rates)

    def add(self, problem: Scaled, delta: Tensor, rows: Tensor) -> Tensor:
        """Cut at errors from `Streams.worst`, in each user's weakest slot `[B, S, 1]`."""
        slot = self.slots.weakest()
        self.slots.claim(slot)
        each = torch.arange(self.rows.shape[1] // self.users.shape[1], device=slot.device)
        mine = (self.users[..., None] * len(each) + each).flatten(1)
        rows, place = rows.gather(1, mine), self.by_row(slot)
        newest = (rows_of(problem.h, rows) + rows_of(delta, mine))[:, :, :, None]
        self.channels.scatter_(3, place[:, None, ..., None].expand_as(newest), newest)
        self.rows.scatter_(2, place, rows[..., None])
        return slot

    def by_row(self, slots: Tensor) -> Tensor:
        """Some `slots [B, S, ...]` of each user, for each of its C rows."""
        return slots.repeat_interleave(self.rows.shape[1] // self.users.shape[1], 1)

    def active(self) -> Tensor:
        """`[B]`: how many have a multiplier above 0. Those of the padding do not count."""
        return (self.slots.active & self.served[..., None]).sum((-2, -1))
