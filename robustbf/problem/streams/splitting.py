"""Rate splitting: each BS adds a common stream, which its users decode first and then cancel.

    rate_u = private rate_u + share_u,    with the shares of a cell summing to its common rate,

and the common rate is the least at which any of the cell's users decodes that stream. Rates
are fixed before the error is known, so each of a user's two decodings meets its own worst case.

Solvers choose the shares together with the beams, and need not know it. Each user has two beams
for them: its private one, and its *part* `p_k` of the common beam. The user's fraction of the
common rate is `a_k = |p_k|^2 / sum_j |p_j|^2`, and the beam that is sent is `sum_k sqrt(a_k) p_k`.
By Cauchy-Schwarz it loads no limit more than the parts do, and just as much if they are parallel.
Any further beams follow those 2 K, and are sent as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.layer import Layer
from robustbf.base.layout import abs2, members, rows_of, uncancelled
from robustbf.problem.streams.private import Streams
from robustbf.problem.streams.shares import Split, best_split, least_rate
from robustbf.uncertainty import Random, Scores

if TYPE_CHECKING:
    from robustbf.problem.scaled import Scaled

LAYERS = Layer.PRIVATE, Layer.COMMON


def _layers(problem: Scaled) -> list[Scaled]:
    """The problem as the errors take it for the private and for the common decodings."""
    return [replace(problem, streams=Streams(layer=layer)) for layer in LAYERS]


def _in_turn(private: Tensor, parts: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(private, parts), 3).flatten(2, 3)


def _quotient(x: Tensor, y: Tensor) -> Tensor:
    """0 where `y` is, and so is `x`."""
    return x / torch.where(y == 0, 1, y)


@dataclass(frozen=True)
class Splitting(Streams):
    each: int = 2
    decodings: int = len(LAYERS)
    private: Streams = field(kw_only=True)  # those of the problem without splitting
    common: Streams = field(kw_only=True)  # as if the common stream were a BS's only one
    present: Tensor = field(kw_only=True)  # [B, M, K]: the users that must decode it

    @classmethod
    def over(cls, private: Streams, weights: Tensor) -> Splitting:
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

    @property
    def users(self) -> int:
        return self.present.shape[2]

    def fractions(self, v: Tensor) -> Tensor:
        """`[B, M, K]`: a."""
        parts = v[:, :, 1 : 2 * self.users : 2]
        sizes = (parts * parts.conj()).real.sum(-1)
        return _quotient(sizes, sizes.sum(-1, keepdim=True))

    def sent(self, v: Tensor) -> Tensor:
        end = 2 * self.users
        parts = v[:, :, 1:end:2]
        lengths = torch.linalg.vector_norm(parts, dim=-1, keepdim=True)
        roots = _quotient(lengths, torch.linalg.vector_norm(lengths, dim=2, keepdim=True))
        common = (roots * parts).sum(2, keepdim=True)
        return torch.cat([v[:, :, :end:2], common, v[:, :, end:]], 2)

    def carrying(self, sent: Tensor, shares: Tensor | None = None) -> Tensor:
        """The common rate goes in proportion to the `shares [B, M, K]`, and else equally."""
        equal = (self.present | ~self.present.any(-1, keepdim=True)).double()
        shares = equal if shares is None else shares.where(shares.any(-1, keepdim=True), equal)
        roots = (shares / shares.sum(-1, keepdim=True)).sqrt()
        private, common, rest = sent.tensor_split([self.users, self.users + 1], 2)
        return torch.cat([_in_turn(private, roots[..., None] * common), rest], 2)

    def without_common(self) -> Streams:
        return self.private

    def with_no_common(self, v: Tensor) -> Tensor:
        private, rest = v.tensor_split([self.users], 2)
        return torch.cat([_in_turn(private, v.new_zeros(())), rest], 2)

    def _decoded(self, problem: Scaled, sent: Tensor, mu: Tensor | None) -> list[Tensor]:
        return [layer.errors.rates(layer, sent, mu) for layer in _layers(problem)]

    def _as_chosen(
        self, v: Tensor, private: Tensor, decoded: Tensor, mu: Tensor | None = None
    ) -> Tensor:
        """`[B, U]`: the users' rates, with the fractions that the beams `v` hold."""
        common = least_rate(decoded, self.present, mu)
        return private + (self.fractions(v) * common[..., None]).flatten(1)

    def split(self, problem: Scaled, v: Tensor) -> Split:
        private, common = self._decoded(problem, self.sent(v), None)
        return best_split(problem, self.present, private, common, v)

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        private, common = self._decoded(problem, self.sent(v), mu)
        return self._as_chosen(v, private, common, mu)

    def smoothed(self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None) -> Tensor:
        sent, memos = self.sent(v), [None] * 2 if memo is None else memo.unbind(1)
        private, common = (
            layer.errors.smoothed(layer, sent, mu, kept)
            for layer, kept in zip(_layers(problem), memos, strict=True)
        )
        return self._as_chosen(v, private, common, mu)

    def memo(self, problem: Scaled) -> Tensor | None:
        one = super().memo(problem)
        return None if one is None else torch.stack([one, one], 1)

    def slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            leaf = v.detach().requires_grad_()
            sent = self.sent(leaf)
            private, common = (x.requires_grad_() for x in self._decoded(problem, sent, mu))
            found = self._as_chosen(leaf, private, common, mu)
            total = (found * prices).sum()
            slopes = torch.autograd.grad(total, (private, common), retain_graph=True)
            pull = sum(
                layer.streams.slopes(layer, sent, mu, slope)[1]
                for layer, slope in zip(_layers(problem), slopes, strict=True)
            )
            total = total + (sent.conj() * pull).real.sum()
        return found.detach(), torch.autograd.grad(total, leaf)[0]

    def score(self, problem: Scaled, v: Tensor) -> Scores:
        own, common = (layer.errors.score(layer, self.sent(v)) for layer in _layers(problem))
        split, upper = best_split(problem, self.present, own.rates, common.rates, v), None
        if own.upper is not None and common.upper is not None:
            upper = best_split(problem, self.present, own.upper, common.upper, v).rates
            upper = upper.maximum(split.rates)
        sinr = own.sinr * (split.private.flatten(1) > 0)
        return Scores(sinr, split.rates, upper, own.delta, split.common, split.shares, common.delta)

    def judged(self, problem: Scaled, v: Tensor, known: Tensor | None) -> tuple[Tensor, Tensor]:
        """The parts are made parallel, and the rates are those of the best shares."""
        v = problem.streams.confined(v)
        v = problem.into(self.carrying(self.sent(v), self.fractions(v)))
        return v, self.split(problem, v).rates

    def worst(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A user's two rows are its private decoding, and the weakest common one of its cell."""
        present, sent = self.present, self.sent(v)
        each = (layer.streams.worst(layer, sent) for layer in _layers(problem))
        (private, own, rows), (common, delta, _) = each
        place = self._weakest(common)
        weakest = rows.view_as(present).gather(2, place).expand_as(present).flatten(1)
        both = torch.stack([own, rows_of(delta, weakest)], 3).flatten(2, 3)
        return self._as_chosen(v, private, common), both, torch.stack([rows, weakest], 2).flatten(1)

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor) -> Tensor:
        sent = self.sent(v)
        private, common = (
            layer.bounded.known(layer, channels[:, :, row::2], sent, users)
            for row, layer in enumerate(_layers(problem))
        )
        fractions = self.fractions(v).flatten(1).gather(1, users)
        return private + common * spread(fractions, common)

    def achieved(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        """With the best shares for each channel. Under random errors, with those of `score`."""
        sent, present = self.sent(v), self.present
        private, common = (x.streams.achieved(x, channels, sent) for x in _layers(problem))
        if not isinstance(problem.errors, Random):
            return best_split(problem, present, private, common, v).rates
        own, decoded = self._decoded(problem, sent, None)
        fixed = best_split(problem, present, own, decoded, v)
        private, common = (x.unflatten(-1, present.shape[1:]) for x in (private, common))
        rate = fixed.common[..., None]
        if problem.errors.averaged:  # the common rate is the mean of one user's
            weakest = common.take_along_dim(self._weakest(decoded)[None], -1)
            return (private + _quotient(fixed.shares, rate) * weakest).flatten(-2)
        # A user that cannot decode the common stream loses its share, and hears it as noise.
        drowned = (private.expm1() / (1 + common.expm1() * private.exp())).log1p()
        return torch.where(common >= rate, private + fixed.shares, drowned).flatten(-2)

    def _weakest(self, decoded: Tensor) -> Tensor:
        """`[B, M, 1]`: the user of each cell with the least of the common rates `[B, U]`."""
        return decoded.view_as(self.present).where(self.present, torch.inf).argmin(-1, keepdim=True)

    def loads(
        self, problem: Scaled, stand_in: Scaled, v: Tensor, rates: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The two kinds of beam are the private ones and the common one."""
        sent = self.sent(v)
        present, gains = self.present, abs2(problem.h @ sent.mT)
        private, common = self._decoded(problem, sent, None)
        own = members(v.shape[1], self.users, v)
        far = (gains[..., self.users] * (1 - own)).sum(1)
        after = 1 + uncancelled(self.users, gains, -1).sum((1, 3)) + far
        before = 1 + gains.sum((1, 3))
        worth = (prices.view_as(present) * self.fractions(v)).sum(-1, keepdim=True)
        worth = (worth * present / present.sum(-1, keepdim=True).clamp(min=1)).flatten(1) / before
        load = prices * private.expm1() / after + worth * common.expm1()
        # The common stream is all signal to its own users.
        by_common = torch.where(own > 0, worth[:, None], load[:, None])
        return load, torch.stack([load[:, None].expand_as(by_common), by_common])
