"""A `Point` as the flat vector that L-BFGS climbs, on which every value keeps the budget.

Each BS has its beams as real numbers and a slack, and the beams are those over the length of all.
The variables of a design follow, in a `unit` that makes them about as sensitive as the beams.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, merge
from robustbf.base.layout import power
from robustbf.optimise.lbfgs import Search
from robustbf.optimise.metric import in_metric
from robustbf.problem import Point, Scaled

LEAST_SLACK = 0.1  # a slack of exactly 0 has no gradient, and full power is not always best


def _real(v: Tensor) -> Tensor:
    return torch.view_as_real(v.resolve_conj()).flatten(2)


@dataclass
class Climb:
    search: Search
    point: Point  # of the search's x
    trial: Point  # of x + move
    metric: Tensor  # [B, M, K or 1, 2N, 2N]: each beam's inverse Hessian, which the pairs correct
    unit: Tensor  # [B, 1]

    @classmethod
    def at(cls, problem: Scaled, point: Point, metric: Tensor, pairs: int, gain: Tensor) -> "Climb":
        """`metric` takes the beams' gradient to a step, as in `in_metric`."""
        spent = power(point.v)
        slack, length = (1 - spent).clamp(min=LEAST_SLACK**2).sqrt(), spent.sum(-1).sqrt()
        x, unit = torch.cat([_real(point.v), slack[..., None]], -1).flatten(1), length[:, None]
        if problem.design and point.variables is not None:
            unit = problem.design.kind.stride / unit.where(unit > 0, 1)
            x = torch.cat([x, point.variables.reshape(len(x), -1) / unit], 1)
        metric = torch.view_as_real(torch.stack([metric, 1j * metric], 4)).flatten(5).flatten(3, 4)
        climb = cls(Search.at(x, length, pairs, gain), point, point, metric, unit)
        climb.trial = climb._point(problem, x)
        climb.point = map_tensors(Tensor.clone, climb.trial)
        return climb

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The BSs' parts `[B, M, 2KN + 1]`, and the variables."""
        _, cells, beams, antennas = self.point.v.shape
        size = cells * (2 * beams * antennas + 1)
        return x[:, :size].unflatten(1, (cells, -1)), x[:, size:]

    def _point(self, problem: Scaled, x: Tensor) -> Point:
        (x, rest), like = self._split(x), self.point
        v = (x[..., :-1] / x.norm(dim=-1, keepdim=True)).reshape(*like.v.shape, 2)
        if not problem.design or like.variables is None:
            return Point(torch.view_as_complex(v))
        variables = (rest * self.unit).view_as(like.variables)
        return Point(torch.view_as_complex(v), problem.design.kind.into(variables))

    def _precondition(self, x: Tensor) -> Tensor:
        x, rest = self._split(x)
        beams = in_metric(x[..., :-1].unflatten(-1, (-1, self.metric.shape[-1])), self.metric)
        return torch.cat([torch.cat([beams.flatten(2), x[..., -1:]], -1).flatten(1), rest], 1)

    def resume(self, where: Tensor, gain: Tensor) -> None:
        self.search.resume(where, gain)
        self.trial = merge(where, self.point, self.trial)

    def update(self, problem: Scaled, value: Tensor, slope: Point, least_gain: Tensor) -> None:
        """One iteration, from the `value` and the `slope` at the trial point."""
        search = self.search
        x, rest = self._split(search.x + search.move)
        gradient, size = torch.nn.functional.pad(_real(slope.v), (0, 1)), x.square().sum(-1, True)
        gradient = ((gradient - (gradient * x).sum(-1, True) / size * x) / size.sqrt()).flatten(1)
        if problem.design and slope.variables is not None:
            with torch.enable_grad():
                leaf = rest.clone().requires_grad_()
                variables = problem.design.kind.into((leaf * self.unit).view_as(slope.variables))
                total = (variables * slope.variables).sum()
            gradient = torch.cat([gradient, *torch.autograd.grad(total, leaf)], 1)
        accepted = search.update(value, gradient, self._precondition, least_gain)
        self.point = merge(accepted, self.trial, self.point)
        self.trial = self._point(problem, search.x + search.move)
