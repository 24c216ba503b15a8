"""The problem, its checks, and its scaling to unit power and unit noise."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from robustbf.errors import InputError

Rows = Tensor | slice


def as_tensor(name: str, value: Any, dtype: torch.dtype, device: Any = None) -> Tensor:
    """`value` as a finite tensor of `dtype`. A tensor keeps its autograd graph."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} must be an array of numbers ({error})") from error
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must be numeric, found {value!r:.60}")
        # The copy also mends negative strides and a foreign byte order, which torch refuses.
        wide = np.complex128 if array.dtype.kind == "c" else np.float64
        value = torch.from_numpy(np.array(array, dtype=wide, order="C"))
    if value.is_complex() and not dtype.is_complex:
        raise InputError(f"{name} must be real, found complex values")
    tensor: Tensor = value.to(device=device, dtype=dtype).resolve_conj()
    require(name, tensor, tensor.isfinite(), "finite (no NaN or Inf)")
    return tensor


def require(name: str, values: Tensor, good: Tensor, expected: str) -> None:
    """Refuse `values` unless all are `good`, naming the first that is not."""
    if not good.all():
        first = int((~good).flatten().to(torch.uint8).argmax())
        index = [int(i) for i in np.unravel_index(first, good.shape)]
        where = f" at index {index}" if index else ""
        raise InputError(f"{name} must be {expected}, found {values[tuple(index)].item()}{where}")


def _parameter(name: str, value: Any, h: Tensor, axes: str, *, positive: bool) -> Tensor:
    tensor = as_tensor(name, value, torch.float64, h.device).detach().clone()
    if positive:
        require(name, tensor, tensor > 0, "positive")
    else:
        require(name, tensor, tensor >= 0, "zero or positive")
    shape = list(h.shape[: len(axes)])
    try:
        return tensor.expand(shape)
    except RuntimeError:
        raise InputError(
            f"{name} must broadcast to [{', '.join(axes)}] = {shape}, "
            f"found shape {list(tensor.shape)}"
        ) from None


class Problem:
    """A batch of worst-case weighted sum-rate problems: M cells, K users each, N antennas.

    User k of cell m receives `sum_n (h[b, m, k, n] + delta[b, m, k, n]) @ x_n` plus noise, with
    no conjugate, where `x_n` is what BS n sends and `|delta[b, m, k, n]| <= eps[b, m, k, n]`.

    Args:
        h: `[B, M, K, M, N]` channel estimates, NumPy or torch. It fixes the device.
        eps: error radius of each link; broadcasts to `[B, M, K, M]`.
        power: budget of each BS, linear; broadcasts to `[B, M]`.
        noise: noise power of each user; broadcasts to `[B, M, K]`.
        weights: rate weight of each user; broadcasts to `[B, M, K]`. 0 marks an absent user.

    Raises:
        ValueError: an argument has the wrong shape, is not finite or is out of range.
    """

    def __init__(
        self, h: Any, eps: Any = 0.0, power: Any = 1.0, noise: Any = 1.0, weights: Any = 1.0
    ) -> None:
        self.h = as_tensor("h", h, torch.complex128).detach()
        shape = list(self.h.shape)
        if len(shape) != 5 or shape[1] != shape[3] or 0 in shape:
            raise InputError(f"h must have shape [B, M, K, M, N], none of them 0, found {shape}")
        self.eps = _parameter("eps", eps, self.h, "BMKM", positive=False)
        self.power = _parameter("power", power, self.h, "BM", positive=True)
        self.noise = _parameter("noise", noise, self.h, "BMK", positive=True)
        self.weights = _parameter("weights", weights, self.h, "BMK", positive=False)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K, N)`, which is also the shape of the beams."""
        batch, cells, users, _, antennas = self.h.shape
        return batch, cells, users, antennas

    def __repr__(self) -> str:
        return "Problem(batch={}, cells={}, users={}, antennas={})".format(*self.shape)

    def select(self, rows: Rows) -> "Problem":
        """The realizations that a slice, a mask or a vector of indices picks."""
        part = copy.copy(self)
        for name, tensor in vars(self).items():
            setattr(part, name, tensor[rows])
        return part

    def check_beams(self, v: Any, name: str = "v") -> Tensor:
        """`v` as complex `[B, M, K, N]` beams on the problem's device."""
        beams = as_tensor(name, v, torch.complex128, self.h.device)
        if beams.shape != self.shape:
            raise InputError(
                f"{name} must have shape [B, M, K, N] = {list(self.shape)}, "
                f"found {list(beams.shape)}"
            )
        return beams

    def link_scale(self) -> Tensor:
        """`[B, M, K, M]`: the factor that takes each link to unit power and unit noise."""
        return self.power.sqrt()[:, None, None, :] / self.noise.sqrt()[..., None]

    def beam_scale(self) -> Tensor:
        """`[B, M, 1, 1]`: beams in the caller's units over beams of the scaled problem."""
        return self.power.sqrt()[..., None, None]

    def scaled(self) -> "Scaled":
        """The same problem in the form that scoring and solvers work on."""
        scale = self.link_scale()
        return Scaled(
            h=(self.h * scale[..., None]).flatten(1, 2).transpose(1, 2).contiguous(),
            eps=(self.eps * scale).flatten(1, 2).transpose(1, 2).contiguous(),
            weights=self.weights.flatten(1).contiguous(),
        )


@dataclass(frozen=True)
class Scaled:
    """A problem with unit power and unit noise, laid out by BS. User u = m K + k, of U = M K."""

    h: Tensor  # [B, M, U, N]: from each BS to every user
    eps: Tensor  # [B, M, U]
    weights: Tensor  # [B, U]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K, N)`, which is also the shape of the beams."""
        batch, cells, everyone, antennas = self.h.shape
        return batch, cells, everyone // cells, antennas

    def select(self, rows: Rows) -> "Scaled":
        return Scaled(self.h[rows], self.eps[rows], self.weights[rows])

    def relative_weights(self) -> Tensor:
        """`[B, U]`: the weights with the largest taken as 1, so that their scale is immaterial."""
        return self.weights / self.weights.amax(-1, keepdim=True).clamp(min=1e-300)

    def reduced(self) -> tuple["Scaled", Tensor | None]:
        """The problem in min(N, MK) antennas, and the `[B, M, MK, N]` basis that leads back.

        Nothing is lost: projecting a BS's beams onto the span of its estimated channels never
        lowers the worst case. Beams of the reduced problem map back as `v @ basis`.
        """
        if self.h.shape[-1] <= self.h.shape[-2]:
            return self, None
        basis, triangle = torch.linalg.qr(self.h.mH)
        return replace(self, h=triangle.mH.resolve_conj().contiguous()), basis.mT


def own_links(links: Tensor) -> Tensor:
    """`[B, M, U, ...]` to `[B, M, K, ...]`: a view of the link from each user's own BS."""
    return links.unflatten(2, (links.shape[1], -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)
