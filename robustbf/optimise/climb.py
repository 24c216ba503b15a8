"""Beams as the flat vector that L-BFGS climbs, on which every value keeps the budget.

Each BS has its beams as real numbers and a slack, and the beams are those over the length of all.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.base.batch import choose, map_tensors, merge
from robustbf.base.layout import power
from robustbf.optimise.lbfgs import Search
from robustbf.optimise.metric import in_metric
from robustbf.problem import Point

LEAST_SLACK = 0.1  # a slack of exactly 0 has no gradient, and full power is not always best


def real(v: Tensor) -> Tensor:
    return torch.view_as_real(v.resolve_conj()).flatten(2)


@dataclass
class Climb:
    search: Search
    point: Point  # of the search's x
    trial: Point  # of x + move
    metric: Tensor  # [B, M, K or 1, 2N, 2N]: each beam's inverse Hessian, which the pairs correct

    @classmethod
    def at(cls, v: Tensor, metric: Tensor, pairs: int, gain: Tensor, more: int = 0) -> "Climb":
        """`metric` takes a gradient to a step, as in `in_metric`. x ends in `more` zeros."""
        spent, point = power(v), Point(v)
        slack, length = (1 - spent).clamp(min=LEAST_SLACK**2).sqrt(), spent.sum(-1).sqrt()
        x = pad(torch.cat([real(v), slack[..., None]], -1).flatten(1), (0, more))
        metric = torch.view_as_real(torch.stack([metric, 1j * metric], 4)).flatten(5).flatten(3, 4)
        climb = cls(Search.at(x, length, pairs, gain), point, point, metric)
        climb.trial = climb._point(x)
        climb.point = map_tensors(Tensor.clone, climb.trial)
        return climb

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The BSs' parts `[B, M, 2KN + 1]`, and the rest."""
        _, cells, beams, antennas = self.point.v.shape
        size = cells * (2 * beams * antennas + 1)
        return x[:, :size].unflatten(1, (cells, -1)), x[:, size:]

    def _point(self, x: Tensor) -> Point:
        x, _ = self.split(x)
        v = (x[..., :-1] / x.norm(dim=-1, keepdim=True)).reshape(*self.point.v.shape, 2)
        return Point(torch.view_as_complex(v))

    def precondition(self, x: Tensor) -> Tensor:
        x, rest = self.split(x)
        beams = in_metric(x[..., :-1].unflatten(-1, (-1, self.metric.shape[-1])), self.metric)
        return torch.cat([torch.cat([beams.flatten(2), x[..., -1:]], -1).flatten(1), rest], 1)

    def resume(self, where: Tensor, gain: Tensor) -> None:
        self.search.resume(where, gain)
        self.trial = Point(choose(where, self.point.v, self.trial.v))

    def update(self, value: Tensor, slope: Tensor, least_gain: Tensor) -> None:
        """One iteration, from the `value` and the `slope` in the beams at the trial point."""
        search = self.search
        x, _ = self.split(search.x + search.move)
        gradient, size = pad(real(slope), (0, 1)), x.square().sum(-1, True)
        gradient = ((gradient - (gradient * x).sum(-1, True) / size * x) / size.sqrt()).flatten(1)
        accepted = search.update(value, gradient, self.precondition, least_gain)
        self.point = merge(accepted, self.trial, self.point)
        self.trial = self._point(search.x + search.move)
