"""Rate splitting: each BS adds a common stream, which its users decode first and then cancel.

    rate_u = private rate_u + share_u,    with the shares of a cell summing to its common rate,

and the common rate is the least at which any of the cell's users decodes that stream.

Solvers choose the shares together with the beams, and need not know it. Each user has two beams
for them: its private one, and its *part* `p_k` of the common beam. The user's fraction of the
common rate is `a_k = |p_k|^2 / sum_j |p_j|^2`, and the beam that is sent is `sum_k sqrt(a_k) p_k`.
By Cauchy-Schwarz it loads no limit more than the parts do, and just as much if they are parallel.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from robustbf.base.layer import Layer
from robustbf.problem.streams.private import Streams

LAYERS = Layer.PRIVATE, Layer.COMMON


def _in_turn(private: Tensor, parts: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(private, parts), 3).flatten(2, 3)


def _quotient(x: Tensor, y: Tensor) -> Tensor:
    """0 where `y` is, and so is `x`."""
    return x / torch.where(y == 0, 1, y)


@dataclass(frozen=True)
class Splitting(Streams):
    decodings = len(LAYERS)

    each: int = 2
    private: Streams = field(kw_only=True)  # those of the problem without splitting
    common: Streams = field(kw_only=True)  # as if the common stream were a BS's only one
    present: Tensor = field(kw_only=True)  # [B, M, K]: the users that must decode it

    @classmethod
    def over(cls, private: Streams, weights: Tensor) -> "Splitting":
        present = weights > 0
        return cls(private=private, common=private.for_all(present), present=present)

    @property
    def isotropic(self) -> bool:
        return self.private.isotropic

    def listeners(self, like: Tensor) -> Tensor:
        return self.present

    def confined(self, v: Tensor) -> Tensor:
        return _in_turn(self.private.confined(v[:, :, ::2]), self.common.confined(v[:, :, 1::2]))

    def inverse(self, matrix: Tensor) -> Tensor:
        """The `matrix` is `[2, B, M, N, N]`: that of the private beams, and that of the common."""
        private = self.private.inverse(matrix[0]).expand(*self.present.shape, -1, -1)
        return _in_turn(private, self.common.inverse(matrix[1]))

    def fractions(self, v: Tensor) -> Tensor:
        """`[B, M, K]`: a."""
        parts = v[:, :, 1::2]
        sizes = (parts * parts.conj()).real.sum(-1)
        return _quotient(sizes, sizes.sum(-1, keepdim=True))

    def sent(self, v: Tensor) -> Tensor:
        parts = v[:, :, 1::2]
        lengths = torch.linalg.vector_norm(parts, dim=-1, keepdim=True)
        roots = _quotient(lengths, torch.linalg.vector_norm(lengths, dim=2, keepdim=True))
        return torch.cat([v[:, :, ::2], (roots * parts).sum(2, keepdim=True)], 2)

    def carrying(self, sent: Tensor, shares: Tensor | None = None) -> Tensor:
        """The common rate goes in proportion to the `shares [B, M, K]`, and else equally."""
        equal = (self.present | ~self.present.any(-1, keepdim=True)).double()
        shares = equal if shares is None else shares.where(shares.any(-1, keepdim=True), equal)
        roots = (shares / shares.sum(-1, keepdim=True)).sqrt()
        return _in_turn(sent[:, :, :-1], roots[..., None] * sent[:, :, -1:])

    def with_no_common(self, private: Tensor) -> Tensor:
        return _in_turn(private, private.new_zeros(()))
