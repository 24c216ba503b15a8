"""Which streams there are, which antennas may carry each, and how their rates make a user's."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from robustbf.base.layer import Layer


@dataclass(frozen=True)
class Streams:
    """Each user has D streams from all antennas of its BS, and decodes them in one go.

    A *decoding* is what has a worst case of its own. Here there is one for each user.
    """

    decodings: ClassVar[int] = 1  # for each user

    each: int = 1  # D. A user's streams are neighbours among the beams
    layer: Layer = Layer.ONLY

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

    def for_all(self, users: Tensor) -> "Streams":
        """One stream for all the `users [B, M, K]` of a BS, from the antennas that serve any."""
        return self

    def listeners(self, like: Tensor) -> Tensor:
        """For the kernels: the users `[B, M, K]` of a common stream, or none."""
        return like.new_empty(len(like), 0, 0, dtype=torch.bool)

    def of_beams(self, x: Tensor) -> Tensor:
        """`[..., U]` to `[..., U D]`: each stream gets the entry of its user."""
        return x.repeat_interleave(self.each, -1)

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
        return torch.linalg.inv_ex(matrix).inverse[:, :, None]

    def solve(self, matrix: Tensor, pulls: Tensor) -> Tensor:
        """Like the beams: that `inverse` times each of the `pulls`."""
        return torch.linalg.solve_ex(matrix, pulls.mT).result.mT.contiguous()
