"""The cuts of the lower level: `rate_u <= f_u(V, Delta_j)`, for stored worst errors `Delta_j`.

A cut holds at every V, and autograd gives its plane at the current one.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.optimise.cuts import Slots
from robustbf.problem import Scaled, oracle


@dataclass
class Cuts:
    """J slots for each of the S users who are served."""

    users: Tensor  # [B, S]: others pad it
    served: Tensor  # [B, S]: false for the padding
    channels: Tensor  # [B, M, S R, J, N]: h + Delta_j, all that a cut needs
    slots: Slots  # [B, S, J]

    @classmethod
    def empty(cls, problem: Scaled, v: Tensor, pool: int) -> "Cuts":
        """For the users that have a beam in `v`."""
        batch, cells, _, antennas = v.shape
        served = problem.streams.of_users((v != 0).any(-1).flatten(1)) > 0
        count = max(1, int(served.sum(-1).amax()))
        users = (~served).to(torch.uint8).argsort(stable=True)[:, :count]
        rows = problem.errors.receive * problem.streams.decodings
        channels = v.new_zeros(batch, cells, count * rows, pool, antennas)
        return cls(
            users, served.gather(1, users), channels, Slots.empty(problem.eps, batch, count, pool)
        )

    def values(self, problem: Scaled, v: Tensor) -> Tensor:
        """`[B, S, J]`: `f_u(V, Delta_j)`, in nats."""
        return oracle.known(problem, self.channels, v, self.users)

    def mixed(self, problem: Scaled, values: Tensor) -> Tensor:
        """`[B, U]`: the rates by the `values` of the cuts, as the multipliers mix them."""
        rates = (self.slots.multipliers * values).sum(-1)
        return torch.zeros_like(problem.weights).scatter(1, self.users, rates)

    def add(self, problem: Scaled, delta: Tensor) -> Tensor:
        """Cut at the errors `delta`, in each user's weakest slot. Returns those `[B, S, 1]`."""
        slot = self.slots.weakest()
        self.slots.claim(slot)
        links = problem.channels(delta)
        index = self.users[:, None, :, None, None].expand(*links.shape[:2], -1, *links.shape[3:])
        newest = links.gather(2, index).flatten(2, 3)[:, :, :, None]
        self.channels.scatter_(3, self.by_antenna(slot).expand_as(newest), newest)
        return slot

    def by_antenna(self, slots: Tensor) -> Tensor:
        """Some `slots [B, S, C]` of each user, as an index of the `channels`."""
        receive = self.channels.shape[2] // self.users.shape[1]
        return slots.repeat_interleave(receive, 1)[:, None, ..., None]

    def active(self) -> Tensor:
        """`[B]`: how many have a multiplier above 0. Those of the padding do not count."""
        return (self.slots.active & self.served[..., None]).sum((-2, -1))
