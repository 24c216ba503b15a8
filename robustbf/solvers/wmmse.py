"""WMMSE (Shi, Razaviyayn, Luo and He, 2011) as a baseline: it designs for the estimates."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.engine.method import EVERYTHING, Method, State
from robustbf.local.wmmse import Lanes, WMMSESettings
from robustbf.problem import Problem, Scaled
from robustbf.problem.ellipsoids import longest_axis
from robustbf.scoring import oracle
from robustbf.starts.linear import linear_starts
from robustbf.starts.ties import untied


@dataclass
class WMMSEState(State):
    lanes: Lanes
    variance: Tensor  # [B, M, U], or covariances [B, M, U, N, N]


class WMMSE(Method[WMMSESettings, WMMSEState]):
    """Runs from MRT and from RZF, and keeps the one with the better nominal rate."""

    settings_type = WMMSESettings
    supports = EVERYTHING  # as a baseline: scaled into the limits, and scored
    keeps_best = False  # choosing by the worst case would make the baseline robust

    def variance(self, problem: Scaled) -> Tensor:
        return torch.zeros_like(problem.eps)

    def init(self, problem: Scaled, start: Tensor | None) -> WMMSEState:
        lanes = Lanes.at(linear_starts(problem) if start is None else start[:, None])
        variance = self.variance(problem)
        rates = Lanes.at(lanes.v).advance(problem, 1, 0.0, variance).rate
        return WMMSEState(oracle.pick(lanes.v, rates), lanes, variance)

    def advance(self, problem: Scaled, state: WMMSEState, iterations: range) -> None:
        lanes, settings = state.lanes, self.settings
        if iterations[0] == 1 and lanes.v.shape[1] == 1:  # a given start
            lanes.v = untied(problem, state.v)[:, None].contiguous()
        steps, fast = len(iterations), settings.extrapolate
        lanes.advance(problem, steps, settings.tolerance, state.variance, extrapolate=fast)
        state.v = oracle.pick(lanes.v, lanes.rate)
        state.finish(lanes.done.all(1))


@dataclass(frozen=True)
class AwareSettings(WMMSESettings):
    variance: Any = None  # of each entry of e in `e @ error_shape`, like `eps`; None: eps^2 / N


class AwareWMMSE(WMMSE):
    """WMMSE for the mean MSE under Gaussian errors, which then add to the noise."""

    settings_type = AwareSettings
    settings: AwareSettings

    def take(self, problem: Problem, rows: slice) -> None:
        given = self.settings.variance
        variance = problem.eps.square() / problem.shape[-1] if given is None else given
        part = problem.select(rows)
        scale = part.link_scale()
        if part.error_shape is not None:  # the scaled problem's shapes have a longest axis of 1
            scale = scale * longest_axis(part.error_shape)
        scaled = problem.per_link("variance", variance)[rows] * scale.square()
        self.scaled_variance = scaled.flatten(1, 2).mT

    def variance(self, problem: Scaled) -> Tensor:
        if not problem.shapes.numel():
            return self.scaled_variance
        return self.scaled_variance[..., None, None] * (problem.shapes.mH @ problem.shapes)
