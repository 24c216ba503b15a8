"""A user's own variables: the channel is `function(variables, **data)`, in torch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, take
from robustbf.base.layout import abs2
from robustbf.base.refusals import InputError
from robustbf.problem.designs.base import SLACK, Design
from robustbf.problem.inference import with_any_tensors
from robustbf.problem.own_code import name_of

PROBES = 8  # points at which the slopes are measured, each along one random change of the channel
CORNER = 0.1  # of a stride: so near a bound, `folded` bends
INSIDE = 0.01  # of that: a climb begins no nearer to a bound, where it would have no slope
BY_ROWS = (
    "Solvers drop, repeat and reorder the rows, so pass every array that has a row for each "
    "realization through data, and take B from the variables"
)


@dataclass(frozen=True)
class OwnVariables(Design):
    name = "a channel function"

    function: Callable[..., Any]
    variables: Tensor  # the first
    bounds: tuple[Tensor, Tensor]  # like them; infinite where there is none
    data: dict[str, Any]
    strides: Tensor  # like them, from `measured`

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"the channel function {name_of(self.function)} {reason}")

    def evaluated(self, variables: Tensor) -> Tensor:
        """The function gets copies, so that it cannot change what is scored."""

        def call(x: Tensor, data: dict[str, Any]) -> Any:
            return self.function(x, **data)

        h = with_any_tensors(call, lambda: map_tensors(Tensor.clone, (variables, self.data)))
        if not isinstance(h, Tensor):
            self.refuse(f"must return a torch tensor, or it has no slope: found {type(h).__name__}")
        if h.dim() not in (5, 6) or len(h) != len(variables) or h.shape[1] != h.shape[3]:
            self.refuse(
                f"must return shape [B, M, K, M, N] or [B, M, K, M, R, N], found {list(h.shape)} "
                f"for variables of shape {list(variables.shape)}. {BY_ROWS}"
            )
        rows = variables.reshape(len(h), -1)
        if (bad := (~h.isfinite().flatten(1).all(1) & rows.isfinite().all(1)).nonzero()).numel():
            where = np.array2string(rows[int(bad[0])].numpy(force=True), precision=4, threshold=12)
            self.refuse(
                f"returned NaN or Inf at the variables {where}. It must be finite for all that the "
                "bounds allow"
            )
        return h.to(variables.device, torch.complex128).resolve_conj()

    def channels(self, h: Tensor, variables: Tensor) -> Tensor:
        if (found := self.evaluated(variables)).shape != h.shape:
            self.refuse(f"must keep its shape {list(h.shape)}, and returned {list(found.shape)}")
        return found

    def first(self) -> Tensor:
        return self.variables

    def random(self, generator: np.random.Generator) -> Tensor:
        """Uniform between two bounds, and else about a stride from the first."""
        (low, high), shape = self.bounds, self.variables.shape[1:]
        share, step = map(low.new_tensor, (generator.random(shape), generator.normal(size=shape)))
        around = self.into(self.variables + self.strides * step)
        return torch.where((high - low).isfinite(), low + share * (high - low), around)

    def into(self, variables: Tensor) -> Tensor:
        return variables.clamp(*self.bounds)

    def allows(self, variables: Tensor) -> Tensor:
        near = (variables - self.into(variables)).abs() <= SLACK * (self.strides + variables.abs())
        return near.reshape(len(near), -1).all(1)

    def stride(self, h: Tensor) -> Tensor:
        return self.strides

    def folded(self, free: Tensor) -> Tensor:
        """Near a bound it is a parabola that touches it, as in CMA-ES, so no variable sticks."""
        (low, high), width = self.bounds, (CORNER * self.strides).clamp(min=1e-300)
        below, above = (low + width - free).relu(), (free - high + width).relu()
        return self.into(free + (below.square() - above.square()) / (4 * width))

    def unfolded(self, variables: Tensor) -> Tensor:
        (low, high), width = self.bounds, CORNER * self.strides

        def bent(distance: Tensor) -> Tensor:
            return 2 * (width * distance.maximum(INSIDE * width)).sqrt() - width

        free = torch.where(variables - low < width, low + bent(variables - low), variables)
        return torch.where(high - variables < width, high - bent(high - variables), free)


def measured(design: OwnVariables) -> tuple[Tensor, Tensor]:
    """The first channels and the strides, after a test of the function."""
    low, high = design.bounds
    with torch.inference_mode(False):
        plain = map_tensors(lambda x: x.detach().clone(), design)
        rough = torch.where(plain.variables == 0, 1, plain.variables.abs()).minimum(high - low)
        plain, random = replace(plain, strides=CORNER * rough), np.random.default_rng(0)
        points = [plain.variables, *(plain.random(random) for _ in range(PROBES - 1))]
        slopes = torch.stack([_slopes(plain, x, random) for x in points])
        _check_rows(plain, points[1])
    if not slopes[0].isfinite().all():
        design.refuse("has slopes that are NaN or infinite at the given variables")
    size = slopes.square().nan_to_num(0, 0).mean(0).sqrt()
    if not size.any():
        design.refuse("has no slope: it is 0 in every variable, as after round, sign or detach")
    strides = torch.where(size > 0, 1 / size, rough).minimum(high - low)
    return design.evaluated(design.variables), strides


def _slopes(design: OwnVariables, variables: Tensor, random: np.random.Generator) -> Tensor:
    """Their mean square is that of each variable's effect on a user's channel, relative to it."""
    with torch.no_grad():
        design.evaluated(variables)
    with torch.enable_grad():
        leaf = variables.clone().requires_grad_()
        try:
            h = design.evaluated(leaf)
        except Exception as error:
            design.refuse(f"has no slope: under autograd it raised {error}")
        if not h.requires_grad:
            design.refuse("has no slope: compute it in torch, from the variables that it gets")
        gains = abs2(h.detach()).flatten(3).sum(3) * h.shape[1] * h.shape[2]
        along = torch.view_as_real(h) * leaf.new_tensor(random.normal(size=(*h.shape[1:], 2)))
        total = (along.flatten(3).sum(3) * torch.where(gains > 0, gains.rsqrt(), 0)).sum()
        return torch.autograd.grad(total, leaf, materialize_grads=True)[0]


@torch.no_grad()
def _check_rows(design: OwnVariables, others: Tensor) -> None:
    """A row's channel must be the same in another place, and beside rows of other variables."""
    h, order = design.evaluated(design.variables), torch.arange(len(others), device=others.device)
    slack = SLACK * h.flatten(1).abs().amax(1)
    beside = torch.stack([others[-1], design.variables[-1], others[-1]])
    trials = [(order.roll(1), None, slice(None)), (order[:1], None, slice(None))]
    for rows, variables, compared in (*trials, (order[-1:].repeat(3), beside, slice(1, 2))):
        part = take(design, rows)
        try:
            found = part.channels(h[rows], part.variables if variables is None else variables)
        except InputError:
            raise
        except Exception as error:
            design.refuse(f"fails on {len(rows)} row(s) of the batch ({error}). {BY_ROWS}")
        if ((found - h[rows]).flatten(1).abs().amax(1) > slack[rows])[compared].any():
            design.refuse(
                "has rows that depend on one another, or on chance: a realization's channel must "
                f"follow from its own row of the variables and of the data. {BY_ROWS}"
            )
