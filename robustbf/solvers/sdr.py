"""The semidefinite relaxation: the literature's solver for least power and max-min fairness.

An iteration finds the least power for given rates by one conic solve, and takes the top
eigenvectors as beams. Least power needs one. Max-min bisects on the common rate, and so do
targets that cannot be met.

The conic solver can fail, and still return numbers. So its beams are scored, and only the bound
from duality says whether they have converged. `sdr_floors` has the beams and the bound for floors.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import choose
from robustbf.base.cores import usable_threads
from robustbf.base.layout import into_budget
from robustbf.base.refusals import InputError
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import BALANCED, LIMITS, Proving, State, setting
from robustbf.optimise.power_control import controlled
from robustbf.optimise.status import Status
from robustbf.problem import Scaled, oracle
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.gap import tighter
from robustbf.proofs.relaxation.cones import PRECISE, import_clarabel, solve_each
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Relaxation, too_large
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.sdr_floors import Solves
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gap is None:
            raise InputError("solver 'sdr' needs a gap: only its proof says if it has converged")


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
        if (v := start) is None:
            data = rzf(sensing.without(problem), None, problem.mean_square_error())
            v = sensing.appended(problem, data)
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
        solves = None if problem.only_data else Solves(problem)

        def solve(i: int, left: float) -> None:
            level, raised = float(levels[i]), 1 + TARGET_MARGIN
            instance = Instance.of(problem, i).with_gains(min(1, 1 + level))
            sinr = np.expm1(instance.demands(level) * raised)
            if not ((sinr > 0).any() or instance.gain_levels.any()):
                v[i], reached[i] = 0, True
                return
            relaxation = Relaxation(instance.with_gains(raised), PRECISE)
            answer = relaxation.least_power(sinr, left)
            reached[i] = answer.slack < UNMET and bool(answer.matrices.any())
            if solves is None:
                v[i] = torch.from_numpy(answer.v)
            elif solves.add(i, instance, level, [answer]):
                reached[i] = False
            elif answer.slack > TARGET_MARGIN:
                answers = [answer, relaxation.least_slack(sinr, left)]
                reached[i] &= not solves.add(i, instance, level, answers)

        running = state.stop == Status.RUNNING
        solve_each(solve, running, state.seconds, self.settings.time_limit, usable_threads())
        if solves:
            state.bound = tighter(problem.goal.objective.sign, state.bound, solves.bound)
        beams = solves.beams(repaired) if solves else repaired(problem, into_budget(v))
        state.v = choose(reached, beams, state.v)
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
