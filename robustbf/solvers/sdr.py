"""The semidefinite relaxation: the literature's solver for least power and max-min fairness.

An iteration finds the least power for given rates by one conic solve, and takes the top
eigenvectors as beams. Least power needs one. Max-min bisects on the common rate, and so do
targets that cannot be met.

The conic solver can fail, and still return numbers. So its beams are scored, and only the bound
from duality says whether they have converged. With floors or sensing streams the bound comes from
the conic solver's dual point, which is checked.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.base.cores import usable_threads
from robustbf.base.layout import into_budget, own_links
from robustbf.base.refusals import InputError
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import BALANCED, LIMITS, Proving, State, setting
from robustbf.optimise.power_control import controlled
from robustbf.optimise.status import Status
from robustbf.problem import Scaled, oracle
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.gap import MARGIN, tighter
from robustbf.proofs.relaxation.cones import PRECISE, import_clarabel, solve_each
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Relaxation, too_large
from robustbf.proofs.relaxation.proof import Proof
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.sdr_beams import candidates
from robustbf.solvers.starts import sensing
from robustbf.solvers.starts.linear import rzf
from robustbf.uncertainty import Dual

TARGET_MARGIN = 1e-5  # on the rates, so that an inexact conic solve still meets them
LEAST_LEVEL = 1e-6  # below it the tolerance is absolute, or a bisection toward 0 would never end
UNMET = 1e-3  # a solve with this much slack, in units of the noise, has not reached its rates


@dataclass(frozen=True)
class SDRSettings(Proving):
    max_iterations: int = setting(40)
    tolerance: float = setting(1e-3)  # on the relative width of the bisection's bracket
    time_limit: float = setting(600.0, strict=True)  # seconds for each realization


@dataclass
class SDRState(State):
    low: Tensor  # [B]: the bracket, in `Scaled.merit`
    high: Tensor
    seconds: Tensor
    bound: Tensor  # [B]: what its own solves have proven


def repaired(problem: Scaled, v: Tensor) -> Tensor:
    """An inexact solve may just break a limit or miss a target. Power control corrects both."""
    turned = [problem.limits.toward(v)] if problem.limits.count else []
    return oracle.best_of(problem, [controlled(problem, x).v for x in (v, *turned)])


def _best_draw(problem: Scaled, matrices: Tensor) -> Tensor:
    many, v = candidates(problem, matrices, own_links(problem.h))
    return oracle.best_of(
        problem, [*v.split(len(matrices))[:1], *repaired(many, v).split(len(matrices))]
    )


def _bound(problem: Scaled, proof: Proof, sinr: NDArray, level: float) -> float:
    """What a solve for these SINRs proves. The `level` is their `Scaled.merit`."""
    objective = problem.goal.objective
    with np.errstate(all="ignore"):  # what is not finite proves nothing
        if proof.refutes(sinr):
            return level * (1 + MARGIN) if level > 0 else -objective.sign * math.inf
        return proof.least_power(sinr) * (1 - MARGIN) if objective.is_power else math.inf


class SDR(ProvingMethod[SDRSettings, SDRState]):
    settings_type = SDRSettings
    supports = BALANCED | LIMITS | {"min_rate", "error_shape", "floors", "sensing_streams"}
    needs = Dual
    climbs = False  # where the relaxation is not tight, a baseline must show it
    proven: Tensor | None = None  # [B]: the bound, where duality gives none

    def check(self, problem: Scaled) -> None:
        import_clarabel("solver 'sdr'")
        if too_large(*problem.reduced()[0].h.shape[1:]):
            raise InputError(
                "solver 'sdr' would need over 1 GB for one conic solve at this size; take ascent"
            )

    def init(self, problem: Scaled, start: Tensor | None) -> SDRState:
        self.prove(problem)
        v = start
        if v is None:
            v = sensing.appended(
                problem, rzf(sensing.without(problem), None, problem.mean_square_error())
            )
        bound = Alone.of(problem).bound(problem)
        self.proven = None if problem.only_data else bound.clone()
        low = oracle.judge(problem, v).merit
        if problem.goal.objective.is_power:  # the level is that of the targets, and no higher
            low, high = low.clamp(max=-TARGET_MARGIN), torch.zeros_like(low)
        else:
            high = low.new_tensor([Instance.of(problem, i).solo_merit() for i in range(len(v))])
        return SDRState(v, low, high, torch.zeros_like(low), bound)

    def step(self, problem: Scaled, state: SDRState, iteration: int) -> None:
        first = (state.low < 0) & (state.high >= 0) & (iteration == 1)  # try the targets themselves
        levels = torch.where(first, 0, (state.low + state.high) / 2)
        v, reached = state.v.clone(), torch.zeros_like(first)
        (batch, cells, _, antennas), users = problem.shape, problem.users
        matrices = v.new_zeros(
            batch, cells, users + 1, antennas, antennas * (not problem.only_data)
        )

        def solve(i: int, left: float) -> None:
            level = float(levels[i])
            instance = Instance.of(problem, i).with_gains(min(1, 1 + level))
            rates, raised = instance.demands(level), 1 + TARGET_MARGIN
            if not (rates.any() or instance.gain_levels.any()):
                v[i], reached[i] = 0, True
                return
            relaxation = Relaxation(instance.with_gains(raised), PRECISE)
            answer = relaxation.least_power(np.expm1(rates * raised), left)
            reached[i] = answer.slack < UNMET and bool(answer.matrices.any())
            if problem.only_data:
                v[i] = torch.from_numpy(answer.v)
                return
            matrices[i] = torch.from_numpy(answer.matrices)
            found = _bound(problem, Proof.of(instance, answer), np.expm1(rates), level)
            state.bound[i] = tighter(
                problem.goal.objective.sign, state.bound[i], levels.new_tensor(found)
            )

        running = state.stop == Status.RUNNING
        solve_each(solve, running, state.seconds, self.settings.time_limit, usable_threads())
        v = (
            repaired(problem, into_budget(v))
            if problem.only_data
            else _best_draw(problem, matrices)
        )
        state.v = choose(reached, v, state.v)
        found = oracle.judge(problem, state.v).merit
        state.high = torch.where(reached, state.high, levels)
        state.low = torch.where(reached, levels, state.low).maximum(found).minimum(state.high)
        size = torch.where(state.low < 0, 1 + state.high, state.high).clamp(min=LEAST_LEVEL)
        state.finish(~(state.high - state.low > self.settings.tolerance * size))
        state.finish(state.seconds >= self.settings.time_limit, Status.TIME_LIMIT)

    def review(self, loop: Loop, problem: Scaled, state: SDRState, rows: Tensor, at: int) -> None:
        super().review(loop, problem, state, rows, at)
        if self.proven is not None:
            self.proven[rows] = state.bound

    def bound(self, problem: Scaled) -> Tensor | None:
        return super().bound(problem) if self.proven is None else self.proven
