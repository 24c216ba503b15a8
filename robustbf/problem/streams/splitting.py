"""The operations of `oracle` under rate splitting, from those of a scorer for each layer.

Rates are fixed before the error is known, so each of a user's two decodings meets its own worst
case. A user's two rows of channels are those of its private decoding, and of the weakest decoding
of its cell's common stream.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.kernels.constants import SOFT_MINIMUM, TINY
from robustbf.problem.scaled import Scaled
from robustbf.problem.streams.parts import LAYERS, Splitting
from robustbf.problem.streams.private import Streams
from robustbf.problem.streams.shares import best_shares


class Split(NamedTuple):
    """Rates in nats, with the best shares."""

    private: Tensor  # [..., B, M, K]
    common: Tensor  # [..., B, M]
    shares: Tensor  # like private

    @property
    def rates(self) -> Tensor:
        return (self.private + self.shares).flatten(-2)


def _streams(problem: Scaled) -> Splitting:
    return cast(Splitting, problem.streams)


def layers(problem: Scaled) -> list[Scaled]:
    """The problem as a scorer takes it for the private and for the common decodings."""
    return [replace(problem, streams=Streams(layer=layer)) for layer in LAYERS]


def _least(decoded: Tensor, present: Tensor, mu: Tensor | None = None) -> Tensor:
    """`[..., B, M]`: the common rates. With `mu [B]`, by a power mean of the SINRs."""
    decoded = decoded.unflatten(-1, present.shape[1:])
    least = torch.where(present, decoded, torch.inf).amin(-1).where(present.any(-1), 0)
    if mu is None:
        return least
    softness, count = SOFT_MINIMUM * mu[:, None], present.sum(-1).clamp(min=1).double()
    logs = -decoded.clamp(min=TINY).expm1().log() / softness[..., None]
    mean = -softness * (logs.where(present, -1e300).logsumexp(-1) - count.log())
    return torch.where(least > 0, mean.logaddexp(mean.new_zeros(())), 0 * least)


def shared(problem: Scaled, private: Tensor, decoded: Tensor, v: Tensor) -> Split:
    """From the rates `[..., B, U]` of the private and of the common decodings."""
    present = _streams(problem).present
    common, shape = _least(decoded, present), present.shape[1:]
    # An absent user need not decode the common stream. If it cannot, it cannot cancel it either.
    private = private.unflatten(-1, shape) * ~(decoded.unflatten(-1, shape) < common[..., None])
    return Split(private, common, best_shares(problem, private, common, v))


def _as_chosen(
    problem: Scaled, v: Tensor, private: Tensor, decoded: Tensor, mu: Tensor | None = None
) -> Tensor:
    """`[B, U]`: the users' rates, with the fractions that the beams `v` hold."""
    streams = _streams(problem)
    common = _least(decoded, streams.present, mu)
    return private + (streams.fractions(v) * common[..., None]).flatten(1)


@dataclass(frozen=True)
class Scorer:
    base: ModuleType

    def __getattr__(self, name: str) -> Any:
        if name in ("LARGEST_GAIN", "IN_ASCENT_KERNEL", "working_entries", "as_streams"):
            return getattr(self.base, name)
        raise AttributeError(name)

    def _decoded(self, problem: Scaled, sent: Tensor, mu: Tensor | None) -> list[Tensor]:
        return [self.base.rates(layer, sent, mu) for layer in layers(problem)]

    def rates(self, problem: Scaled, v: Tensor, mu: Tensor | None) -> Tensor:
        private, common = self._decoded(problem, problem.streams.sent(v), mu)
        return _as_chosen(problem, v, private, common, mu)

    def split(self, problem: Scaled, v: Tensor) -> Split:
        private, common = self._decoded(problem, problem.streams.sent(v), None)
        return shared(problem, private, common, v)

    def judged(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """The beams with their parts made parallel and within the limits, and their best rates."""
        streams = _streams(problem)
        v = problem.limits.into(streams.carrying(streams.sent(v), streams.fractions(v)))
        return v, self.split(problem, v).rates

    def worst(self, problem: Scaled, v: Tensor, thorough: bool) -> tuple[Tensor, Tensor]:
        present, sent = _streams(problem).present, problem.streams.sent(v)
        (private, own), (common, delta) = (
            self.base.worst(layer, sent, thorough) for layer in layers(problem)
        )
        weakest = common.view_as(present).where(present, torch.inf).argmin(-1)
        cells = (problem.h + delta).unflatten(2, present.shape[1:])
        channels = cells.take_along_dim(weakest[:, None, :, None, None], 3).expand_as(cells)
        both = torch.stack([own, channels.flatten(2, 3) - problem.h], 3)
        return _as_chosen(problem, v, private, common), both.flatten(2, 3)

    def known(self, problem: Scaled, channels: Tensor, v: Tensor, users: Tensor) -> Tensor:
        streams, sent = _streams(problem), problem.streams.sent(v)
        private, common = (
            self.base.known(layer, channels[:, :, row::2], sent, users)
            for row, layer in enumerate(layers(problem))
        )
        fractions = streams.fractions(v).flatten(1).gather(1, users)
        return private + common * fractions.view(*users.shape, *[1] * (common.dim() - 2))

    def achieved(self, problem: Scaled, channels: Tensor, v: Tensor) -> Tensor:
        private, common = (
            self.base.known(layer, channels, problem.streams.sent(v), None).movedim(-1, 0)
            for layer in layers(problem)
        )
        return shared(problem, private, common, v).rates

    def score(self, problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor, Split, Tensor, Tensor]:
        """Differentiable: the private SINRs with their errors, the guaranteed `Split`, the users'
        rates at the errors, and the errors of the common decodings.
        """
        (sinr, upper, delta), (common, common_upper, common_delta) = (
            self.base.score(layer, problem.streams.sent(v)) for layer in layers(problem)
        )
        split = shared(problem, sinr.log1p(), common.log1p(), v)
        sinr, rates = sinr * (split.private.flatten(1) > 0), split.rates
        if not problem.errors.exact:
            rates = rates.maximum(shared(problem, upper.log1p(), common_upper.log1p(), v).rates)
        return sinr, delta, split, rates, common_delta

    def memo(self, problem: Scaled) -> Tensor | None:
        one = self.base.memo(problem) if hasattr(self.base, "memo") else None
        return None if one is None else torch.stack([one, one], 1)

    def smoothed(
        self, problem: Scaled, v: Tensor, mu: Tensor, memo: Tensor | None = None
    ) -> Tensor:
        sent, memos = problem.streams.sent(v), [()] * 2 if memo is None else zip(memo.unbind(1))
        private, common = (
            self.base.smoothed(layer, sent, mu, *kept)
            for layer, kept in zip(layers(problem), memos, strict=True)
        )
        return _as_chosen(problem, v, private, common, mu)

    def loads(self, problem: Scaled, v: Tensor, prices: Tensor) -> tuple[Tensor, Tensor]:
        """What interference costs each user, `[B, U]`, and the curvature `[2, B, M, U]` in each
        link's gain, for the private beams and for the common one.
        """
        streams, sent = _streams(problem), problem.streams.sent(v)
        present, gains = streams.present, abs2(problem.h @ sent.mT)
        private, common = self._decoded(problem, sent, None)
        own = torch.eye(v.shape[1], device=v.device).repeat_interleave(present.shape[2], 1)
        after = 1 + gains[..., :-1].sum((1, 3)) + (gains[..., -1] * (1 - own)).sum(1)
        before = 1 + gains.sum((1, 3))
        worth = (prices.view_as(present) * streams.fractions(v)).sum(-1, keepdim=True)
        worth = (worth * present / present.sum(-1, keepdim=True).clamp(min=1)).flatten(1) / before
        load = prices * private.expm1() / after + worth * common.expm1()
        # The common stream is all signal to its own users.
        by_common = torch.where(own > 0, worth[:, None], load[:, None])
        return load, torch.stack([load[:, None].expand_as(by_common), by_common])


class CompiledScorer(Scorer):
    """For a base whose kernel gives its slopes."""

    def compiled_slopes(
        self, problem: Scaled, v: Tensor, mu: Tensor, prices: Tensor
    ) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            leaf = v.detach().requires_grad_()
            sent = problem.streams.sent(leaf)
            private, common = (x.requires_grad_() for x in self._decoded(problem, sent, mu))
            found = _as_chosen(problem, leaf, private, common, mu)
            total = (found * prices).sum()
            slopes = torch.autograd.grad(total, (private, common), retain_graph=True)
            pull = sum(
                self.base.compiled_slopes(layer, sent, mu, slope)[1]
                for layer, slope in zip(layers(problem), slopes, strict=True)
            )
            total = total + (sent.conj() * pull).real.sum()
        return found.detach(), torch.autograd.grad(total, leaf)[0]


def scorer(base: ModuleType) -> Scorer:
    return (CompiledScorer if hasattr(base, "compiled_slopes") else Scorer)(base)
