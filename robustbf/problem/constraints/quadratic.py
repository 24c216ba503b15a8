"""Limits `sum_k v_k^H q v_k <= budget` as a caller gives them, with the rounding of q taken out.

A q of low rank, such as `g^H g`, comes with tiny eigenvalues of either sign in place of its zeros.
A solver would spend a negative one as budget, and a positive one would forbid a null. So each q is
kept as a root A of its true rank, with `q = A^H A`. `|A v|^2` also stays exact in a deep null,
where the terms of `v^H q v` cancel.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.base.checks import as_tensor, broadcast, require, unrepeated
from robustbf.base.refusals import InputError
from robustbf.problem.constraints.limits import DEPENDENT

ALLOWED = 1e-6  # skew or negative eigenvalue of a q, over its largest: single precision's rounding
ROUNDINGS = 4  # in an entry of q: those of its factors, their product, and a sum
SINGLE = ROUNDINGS * 2.0**-24
CLEAR = 1e3  # a q has low rank by design if its least eigenvalue is this far above the rounding
NEAR = 100  # a budget within this factor of the rounding may be off by 1%, and gets a warning
NULL_DEPTH = 1e-12  # given beams keep a null if they are this far down, as single precision allows
DEEPEST = 1e-28  # no beams in double precision are further down than this
Forms = tuple[Tensor, Tensor]  # q, and its budget or level


def checked_forms(name: str, amount: str, pair: Any, power: Tensor, antennas: int) -> Forms:
    """The argument `name` as `[B, M, L, N, N]` and `[B, M, L]`, for BSs like `power [B, M]`."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{name} must be a pair (q, {amount}), found {type(pair).__name__}")
    matrix, amount = f"q of {name}", f"{amount} of {name}"
    q = as_tensor(matrix, pair[0], torch.complex128, power.device).detach().clone()
    sizes = as_tensor(amount, pair[1], torch.float64, power.device).detach().clone()
    if q.shape[-2:] != (antennas, antennas) or 0 in q.shape:
        raise InputError(
            f"{matrix} must end in [N, N] = {[antennas] * 2}, found shape {list(q.shape)}"
        )
    values = torch.linalg.eigvalsh((q + q.mH) / 2)
    allowed = ALLOWED * values.abs().amax(-1)
    if ((q - q.mH).abs().amax((-2, -1)) > allowed).any():
        raise InputError(f"{matrix} must be Hermitian and positive semidefinite, and q != q^H")
    least = values[..., 0]
    require(matrix, least, least >= -allowed, "positive semidefinite (no eigenvalue < 0)")
    require(amount, sizes, sizes >= 0, "zero or positive")
    shape = [*power.shape, max((*q.shape[-3:-2], *sizes.shape[-1:], 1))]
    q = broadcast(matrix, q, "BMLNN", [*shape, antennas, antennas])
    return q, broadcast(amount, sizes, "BML", shape)


def checked_limits(limits: Any, power: Tensor, antennas: int) -> Forms:
    q, budget = checked_forms("limits", "budget", limits, power, antennas)
    Roots.of(q).warn(budget, power)
    return q, budget


@dataclass(frozen=True)
class Roots:
    """The eigenvalues of each q, and how well they are known. All broadcast to `[B, M, L, ...]`."""

    values: Tensor  # ascending; 0 for those that are lost in rounding
    directions: Tensor  # a row for each
    noise: Tensor  # like values: the most by which rounding has moved each
    precision: Tensor  # of an entry of q; 0 where rounding changes no rank and no direction

    @classmethod
    def of(cls, q: Tensor) -> "Roots":
        q = unrepeated(q, 2)
        diagonal = q.diagonal(dim1=-2, dim2=-1).real.clamp(min=0)
        coupled = (q * (1 - torch.eye(q.shape[-1], device=q.device))).flatten(-2).any(-1)
        values, vectors = torch.linalg.eigh((q + q.mH) / 2)
        size, double = diagonal.sum(-1), ROUNDINGS * q.shape[-1] * torch.finfo(q.real.dtype).eps
        single = _came_from_single(q) | (values[..., 0] < -double * size)
        precision = torch.full_like(size, double).masked_fill(single, SINGLE) * coupled
        # An entry is off by its share of the two diagonal entries, which bounds each eigenvalue's.
        noise = precision[..., None] * (diagonal.sqrt()[..., None] * vectors.abs()).sum(-2).square()
        noise = noise.maximum((double * size * coupled).maximum(-2 * values[..., 0])[..., None])
        kept = values > noise
        return cls(values * kept, vectors.mH, noise, precision * ~kept.all(-1))

    @property
    def size(self) -> Tensor:
        return self.values.sum(-1)

    def matrix(self, budget: Tensor) -> Tensor:
        """A. Where q's eigenvalues fade into its rounding, the lost ones are real: add a margin."""
        fading = ((self.values > 0) & (self.values < CLEAR * self.noise)).any(-1)
        fading = fading & (self.precision > 0) & (budget > 0)
        margin = torch.where(self.values > 0, 1, 2) * self.noise * fading[..., None]
        return (self.values + margin).sqrt()[..., None] * self.directions

    def nulls(self) -> Tensor:
        """The directions that q weighs, each so short that its rounding is below `DEPENDENT`."""
        error = ROUNDINGS * (self.precision * self.size)[..., None] / self.values
        length = torch.where(self.values > 0, (DEPENDENT / error).clamp(max=1), 0)
        return length.clamp(min=2 * DEPENDENT * (self.values > 0))[..., None] * self.directions

    def safe_budget(self, budget: Tensor, power: Tensor) -> Tensor:
        """`[B, M, L]`: the budget, less what the rounding of A's directions may let through."""
        leak = self.precision * (self.size * power[..., None]).sqrt()
        return torch.where(leak > 0, (budget.sqrt() - leak).clamp(min=0).square(), budget)

    def loads(self, budget: Tensor, v: Tensor) -> Tensor:
        """`[B, M, L]`: the share of each budget that beams `[B, M, K, N]` surely take."""
        along = torch.view_as_real(v[:, :, None] @ self.directions.mT).square().sum((-3, -1))
        used, unnulled = (self.values * along).sum(-1), self.size * along.sum(-1)
        allowed = torch.where(budget > 0, budget.maximum(DEEPEST * unnulled), NULL_DEPTH * unnulled)
        return torch.where(used > 0, used / allowed, 0)

    def warn(self, budget: Tensor, power: Tensor) -> None:
        rounding = self.precision * self.size * power[..., None]
        near = (budget > 0) & (budget < NEAR * rounding)
        if near.any():
            first = tuple(near.nonzero()[0].tolist())
            single = self.precision.expand_as(near)[first] == SINGLE
            warnings.warn(
                f"the budget {budget[first]:.3g} of limits at index {list(first)} is near the "
                f"rounding of its q at full power, {rounding[first]:.3g}. Eigenvalues of q that "
                "are smaller than that are unknown, so v^H q v cannot confirm the limit. "
                + ("Compute q in double precision" if single else "For a null, give a budget of 0"),
                RuntimeWarning,
                stacklevel=4,
            )


def _came_from_single(q: Tensor) -> Tensor:
    """Whether each q fits single precision and needs it. Small whole numbers fit any."""
    parts = torch.view_as_real(q.resolve_conj()).flatten(-3)
    return (parts.float() == parts).all(-1) & (parts.bfloat16() != parts).any(-1)
