"""Which streams there are, which antennas may carry each, and how their rates make a user's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.base.layout import abs2
from robustbf.base.linear import inverted, solved
from robustbf.uncertainty import CompiledSlopes, Scores, WorstErrors, adding

if TYPE_CHECKING:
    from robustbf.problem.scaled import Scaled


@dataclass(frozen=True)
class Streams:
    """Each user has D streams from all antennas of its BS, and decodes them in one go.

    A *decoding* is what has a worst case of its own. Here there is one for each user.
    """

    each: int = 1  # D. A user's streams are neighbours among the beams
    layer: Layer = Layer.ONLY
    decodings: int = 1  # for each user
    sensing: int = 0  # S: the beams after the users', which nobody decodes

    @property
    def isotropic(self) -> bool:
        """Whether a beam may point in any direction."""
        return True

    def sent(self, v: Tensor) -> Tensor:
        """The beams that go on the air, for beams `v` as solvers hold them."""
        return v

    def carrying(self, sent: Tensor) -> Tensor:
        """The way back."""
        return sent

    def without_sensing(self) -> Streams:
        return self

    def without_common(self) -> Streams:
        return self

    def with_no_common(self, v: Tensor) -> Tensor:
        """Beams of the streams `without_common`, as beams of these."""
        return v

    def for_all(self, users: Tensor) -> Streams:
        """One stream for all the `users [B, M, K]` of a BS, from the antennas that serve any."""
        return self

    def listeners(self, like: Tensor) -> Tensor:
        """For the kernels: the users `[B, M, K]` of a common stream, or none."""
        return like.new_empty(len(like), 0, 0, dtype=torch.bool)

    def of_beams(self, x: Tensor) -> Tensor:
        """`[..., U]` to `[..., U D]`: each stream gets the entry of its user."""
        return x.repeat_interleave(self.each, -1) if self.each > 1 else x

    def of_users(self, x: Tensor) -> Tensor:
        """`[..., U D]` to `[..., U]`: the sum over each user's streams."""
        return x.unflatten(-1, (-1, self.each)).sum(-1)

    def scaled(self, v: Tensor, factors: Tensor) -> Tensor:
        """Each user's beams times its factor `[B, U]`."""
        return v * self.of_beams(factors).view(*v.shape[:3], 1)

    def confined(self, v: Tensor) -> Tensor:
        """The beams `v`, with 0 on the antennas that may not carry them."""
        return v

    def inverse(self, matrix: Tensor) -> Tensor:
        """`[B, M, K or 1, N, N]`: that of each BS's `matrix`, on the antennas of each beam."""
        return inverted(matrix)[:, :, None]

    def solve(self, matrix: Tensor, pulls: Tensor) -> Tensor:
        """Like the beams: that `inverse` times each of the `pulls`."""
        return solved(matrix, pulls.mT).mT.contiguous()

    # The operations of `Errors` and its protocols, from the decodings to the users. All in nats.

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        return problem.errors.rates(problem, v, mu)

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        return problem.errors.smoothed(problem, v, mu, memo)

    def memo(self, problem: Scaled) -> Tensor | None:
        return problem.errors.memo(problem)

    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        return adding(CompiledSlopes, problem.errors).slopes(problem, v, mu, prices)

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        return problem.errors.score(problem, v)

    def judged(self, problem: Scaled, v: Tensor, known: Tensor | None) -> tuple[Tensor, Tensor]:
        """The beams within the limits, and their rates. `known` are those of `v`."""
        within = problem.into(problem.streams.confined(v))
        if known is None or within is not v:
            known = self.rates(problem, within, None)
        return within, known

    def worst(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The rates, the worst errors `[B, M, U C, N]`, and the rows `[B, U C]` of h they add to.

        A user has C rows: one for each antenna and decoding.
        """
        rates, delta = adding(WorstErrors, problem.errors).worst(problem, v)
        return rates, delta, torch.arange(delta.shape[2], device=v.device).expand(len(v), -1)

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor) -> Tensor:
        """`[B, S, ...]`: the rates of the `users [B, S]` on true `channels [B, M, S C, ..., N]`."""
        return problem.bounded.known(problem, channels, v, users)

    def achieved(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        """`[J, B, U]`: the rates on each of J true `channels [B, M, U R, J, N]`."""
        return problem.bounded.known(problem, channels, v, None).movedim(-1, 0)

    def loads(
        self, problem: Scaled, stand_in: Scaled, v: Tensor, rates: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        """What interference costs each user of the `stand_in`, at the `prices [B, U]` of the rates.

        Also the curvature `[kinds of beam, B, M or 1, U]` in each link's gain.
        """
        if stand_in.h is not problem.h:  # its receivers are others
            rates = stand_in.errors.rates(stand_in, v, None)
        heard = 1 + abs2(stand_in.h @ v.mT).sum((1, 3))
        load = self.of_beams(prices) * rates.clamp(min=0).expm1() / heard
        return load, load[None, :, None]
