"""Sensing streams: each BS sends S more beams, which carry no data and which all users hear.

They follow the beams of any other kind of streams, and may use all antennas. A decoding takes every
beam that is not its own as interference, so the rates are those of that other kind.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.problem.streams.private import Streams
from robustbf.uncertainty import Scores

if TYPE_CHECKING:
    from robustbf.problem.scaled import Scaled


@dataclass(frozen=True)
class Sensing(Streams):
    data: Streams = field(kw_only=True)  # those that carry the users' messages
    users: int = field(kw_only=True)  # K

    @classmethod
    def after(cls, data: Streams, users: int, count: int) -> Sensing:
        return cls(data.each, decodings=data.decodings, sensing=count, data=data, users=users)

    @property
    def isotropic(self) -> bool:
        return self.data.isotropic

    def without_sensing(self) -> Streams:
        return self.data

    def without_common(self) -> Streams:
        return self.after(self.data.without_common(), self.users, self.sensing)

    def of_beams(self, x: Tensor) -> Tensor:
        """A sensing stream gets 0."""
        by_bs = self.data.of_beams(x).unflatten(-1, (-1, self.users * self.each))
        return pad(by_bs, (0, self.sensing)).flatten(-2)

    def of_users(self, x: Tensor) -> Tensor:
        by_bs = x.unflatten(-1, (-1, self.users * self.each + self.sensing))
        return self.data.of_users(by_bs[..., : -self.sensing].flatten(-2))

    def scaled(self, v: Tensor, factors: Tensor) -> Tensor:
        data, sensing = v.tensor_split([-self.sensing], 2)
        return torch.cat([self.data.scaled(data, factors), sensing], 2)

    def confined(self, v: Tensor) -> Tensor:
        if self.isotropic:
            return v
        data, sensing = v.tensor_split([-self.sensing], 2)
        return torch.cat([self.data.confined(data), sensing], 2)

    def inverse(self, matrix: Tensor) -> Tensor:
        """A sensing beam leaks as a private one does."""
        found = self.data.inverse(matrix)
        if self.isotropic and self.decodings == 1:
            return found
        own = super().inverse(matrix if self.decodings == 1 else matrix[0])
        return torch.cat([found, own.expand(-1, -1, self.sensing, -1, -1)], 2)

    def sent(self, v: Tensor) -> Tensor:
        return self.data.sent(v)

    def carrying(self, sent: Tensor) -> Tensor:
        return self.data.carrying(sent)

    def with_no_common(self, v: Tensor) -> Tensor:
        return self.data.with_no_common(v)

    def listeners(self, like: Tensor) -> Tensor:
        return self.data.listeners(like)

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        return self.data.rates(problem, v, mu)

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        return self.data.smoothed(problem, v, mu, memo)

    def memo(self, problem: Scaled) -> Tensor | None:
        return self.data.memo(problem)

    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        return self.data.slopes(problem, v, mu, prices)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        return self.data.score(problem, v)

    def judged(self, problem: Scaled, v: Tensor, known: Tensor | None) -> tuple[Tensor, Tensor]:
        return self.data.judged(problem, v, known)

    def worst(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.data.worst(problem, v)

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor) -> Tensor:
        return self.data.known(problem, channels, v, users)

    def achieved(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        return self.data.achieved(problem, channels, v)

    def loads(
        self, problem: Scaled, stand_in: Scaled, v: Tensor, rates: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        return self.data.loads(problem, stand_in, v, rates, prices)
