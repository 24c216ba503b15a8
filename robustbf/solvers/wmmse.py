"""WMMSE (Shi, Razaviyayn, Luo and He, 2011) as a baseline: it designs for the estimates."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.optimise.method import EVERYTHING, Method, State
from robustbf.optimise.wmmse.priced import wmmse_runs
from robustbf.optimise.wmmse.runs import WMMSERuns, WMMSESettings
from robustbf.problem import Problem, Scaled, oracle
from robustbf.solvers.starts.linear import linear_starts
from robustbf.solvers.starts.ties import untied
from robustbf.uncertainty import Errors


@dataclass
class WMMSEState(State):
    runs: WMMSERuns
    variance: Tensor  # [B, M, U], or covariances [B, M, U, N, N]


class WMMSE(Method[WMMSESettings, WMMSEState]):
    """Runs from MRT and from RZF, and keeps the one with the better nominal rate."""

    settings_type = WMMSESettings
    supports = EVERYTHING  # as a baseline: scaled into the limits, and scored
    needs = Errors
    keeps_best = False  # choosing by the worst case would make the baseline robust

    def reads_radius(self, problem: Problem) -> bool:
        return False

    def variance(self, problem: Scaled) -> Tensor:
        return torch.zeros_like(problem.eps)

    def init(self, problem: Scaled, start: Tensor | None) -> WMMSEState:
        runs = wmmse_runs(problem, linear_starts(problem) if start is None else start[:, None])
        variance = self.variance(problem)
        rates = wmmse_runs(problem, runs.v).advance(problem, 1, 0.0, variance).rate
        return WMMSEState(oracle.pick(runs.v, rates), runs, variance)

    def advance(self, problem: Scaled, state: WMMSEState, iterations: range) -> None:
        runs, settings = state.runs, self.settings
        if iterations[0] == 1 and runs.v.shape[1] == 1:  # a given start
            runs.v = untied(problem, state.v)[:, None].contiguous()
        steps, fast = len(iterations), settings.extrapolate
        runs.advance(problem, steps, settings.tolerance, state.variance, extrapolate=fast)
        state.v = oracle.pick(runs.v, runs.rate)
        state.finish(runs.done.all(1))


@dataclass(frozen=True)
class AwareSettings(WMMSESettings):
    variance: Any = None  # of each entry of e in `e @ error_shape`, like `eps`. None is the
    # problem's `error_variance`, or else eps^2 / N


class AwareWMMSE(WMMSE):
    """WMMSE for the mean MSE under Gaussian errors, which then add to the noise."""

    settings_type = AwareSettings
    settings: AwareSettings

    def reads_radius(self, problem: Problem) -> bool:
        return self.settings.variance is None

    def take(self, problem: Problem, rows: slice) -> None:
        given = self.settings.variance
        size = problem.shape[-1] / problem.blocks
        given = problem.error_variance if given is None else given
        given = problem.eps.square() / size if given is None else given
        variance = problem.per_link("variance", given)
        self.scaled_variance = problem.select(rows).scaled_radii(variance[rows].sqrt()).square()

    def variance(self, problem: Scaled) -> Tensor:
        return problem.bounded.covariance(self.scaled_variance)
