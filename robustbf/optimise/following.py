"""Beams that follow a design's variables, so that every user goes on hearing what it heard.

A step in the variables alone would break the beams' nulls, which are narrow at a high SINR, and so
all steps would have to be short. The beams f for a solver's beams y instead minimise

    |f - y|^2 + sum_u load_u |h_u f - h0_u y|^2

among those that can be sent. h0 are the channels where the climb began, and the loads are WMMSE's.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.layout import power
from robustbf.base.linear import solved
from robustbf.optimise.metric import Loads
from robustbf.problem import Point, Scaled
from robustbf.problem.designs.scaled import RIDGE


@dataclass
class Following:
    roots: Tensor  # [B, M, U R]: of the loads
    anchor: Tensor  # like h: h0, times those

    @classmethod
    def of(cls, problem: Scaled, v: Tensor, rates: Tensor, prices: Tensor) -> "Following":
        """From the channels of a `problem` of beams alone. The rest is as for `wmmse_metric`."""
        roots = Loads.at(problem, v, rates, prices).of_links(problem).sqrt()
        return cls(roots, problem.h * roots[..., None])

    def onto(self, problem: Scaled) -> "Following":
        """The same from the channels of another `problem` of beams alone."""
        return Following(self.roots, problem.h * self.roots[..., None])

    def at(self, problem: Scaled, point: Point) -> tuple[Scaled, Tensor]:
        """As `Scaled.at`."""
        assert problem.design and point.variables is not None
        here, y = problem.fixed(point.variables), point.v.mT
        h, rows = here.h * self.roots[..., None], problem.design.rows(point.variables)
        if rows is None:
            matrix = h.mH @ h + torch.eye(h.shape[-1], device=h.device)
            f = y + solved(matrix, h.mH @ ((self.anchor - h) @ y))
            return here, problem.streams.confined(f.mT)
        heard, eye = h @ rows.mT, torch.eye(rows.shape[2], dtype=torch.float64, device=h.device)
        matrix = heard.mH @ heard + rows.conj() @ rows.mT + RIDGE * eye
        return here, solved(matrix, rows.conj() @ y + heard.mH @ (self.anchor @ y)).mT @ rows

    def moved(self, problem: Scaled, point: Point) -> tuple[Scaled, Tensor]:
        """The same within the budget. A BS that spent all of it goes on doing so."""
        here, v = self.at(problem, point)
        size = power(v) + (1 - power(point.v)).clamp(min=1e-300)
        return here, (v * size.rsqrt()[..., None, None]).contiguous()
