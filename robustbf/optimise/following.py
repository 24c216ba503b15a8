"""Beams that follow a design's variables, so that every user goes on hearing what it heard.

A step in the variables alone would break the beams' nulls, which are narrow at a high SINR, and so
all steps would have to be short. The beams f for a solver's beams y instead minimise

    |f - y|^2 + (f - y)^H Q (f - y) + sum_u load_u |h_u f - h0_u y|^2

among those that can be sent. h0 are the channels where the climb began, and the loads are WMMSE's.
Q is the mean form of the limits, which may be as narrow as a null.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from robustbf.base.layout import power
from robustbf.base.linear import solved
from robustbf.optimise.metric import Loads, of_limits
from robustbf.problem import Point, Scaled
from robustbf.problem.designs.scaled import RIDGE


@dataclass
class Following:
    roots: Tensor  # [B, M, U R]: of the loads
    anchor: Tensor  # like h: h0, times those
    stiffness: Tensor  # [B, M, N, N]: I + Q

    @classmethod
    def of(cls, problem: Scaled, v: Tensor, rates: Tensor, prices: Tensor) -> "Following":
        """From the channels of a `problem` of beams alone. The rest is as for `wmmse_metric`."""
        roots = Loads.at(problem, v, rates, prices).of_links(problem).sqrt()
        stiffness = of_limits(problem, power(v)) + torch.eye(v.shape[-1], device=v.device)
        return cls(roots, problem.h * roots[..., None], stiffness)

    def onto(self, problem: Scaled) -> "Following":
        """The same from the channels of another `problem` of beams alone."""
        return replace(self, anchor=problem.h * self.roots[..., None])

    def at(self, problem: Scaled, point: Point) -> tuple[Scaled, Tensor]:
        """As `Scaled.at`."""
        assert problem.design and point.variables is not None
        here, y = problem.fixed(point.variables), point.v.mT
        h, rows = here.h * self.roots[..., None], problem.design.rows(point.variables)
        if rows is None:
            f = y + solved(h.mH @ h + self.stiffness, h.mH @ ((self.anchor - h) @ y))
            return here, problem.streams.confined(f.mT)
        heard, eye = h @ rows.mT, torch.eye(rows.shape[2], dtype=torch.float64, device=h.device)
        held = rows.conj() @ self.stiffness
        matrix = heard.mH @ heard + held @ rows.mT + RIDGE * eye
        return here, solved(matrix, held @ y + heard.mH @ (self.anchor @ y)).mT @ rows

    def moved(self, problem: Scaled, point: Point) -> tuple[Scaled, Tensor]:
        """The same within the budget. A BS that spent all of it goes on doing so."""
        here, v = self.at(problem, point)
        size = power(v) + (1 - power(point.v)).clamp(min=1e-300)
        return here, (v * size.rsqrt()[..., None, None]).contiguous()
