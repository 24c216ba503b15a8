"""The SDP baseline: alternating minimisation of the weighted worst-case MSE.

It is after Tajer, Prasad and Wang (2011), as Chen, Xiong and Yang describe it. Equalisers and
MSE weights have closed forms, and the beams come from one conic solve for each iteration.
"""

import warnings
from dataclasses import dataclass
from queue import Empty, SimpleQueue

import torch
from torch import Tensor

from robustbf.base.cores import usable_threads
from robustbf.base.layout import into_budget
from robustbf.optimise.method import Iterative, Method, State, setting
from robustbf.optimise.status import Status
from robustbf.problem import Scaled
from robustbf.proofs.relaxation.cones import solve_each
from robustbf.solvers.sdp_program import BeamProgram, import_cvxpy, least_cost
from robustbf.solvers.starts.choice import robust_start
from robustbf.uncertainty import Dual
from robustbf.uncertainty.ball.multipliers import mse_bound
from robustbf.uncertainty.receivers import weighted_sum

LARGEST_PROGRAM_GB = 8


@dataclass(frozen=True)
class SDPSettings(Iterative):
    max_iterations: int = setting(50)
    tolerance: float = setting(1e-4)  # on the relative gain of the bound in one iteration
    time_limit: float = setting(600.0, strict=True)  # seconds for each realization


@dataclass
class SDPState(State):
    mse: Tensor  # [B, U]
    equaliser: Tensor  # [B, U]
    seconds: Tensor  # [B]


def bound(problem: Scaled, mse: Tensor) -> Tensor:
    """`[B]`: the rate that the worst-case MSE guarantees."""
    return weighted_sum(problem.weights, -mse.log())


class SDP(Method[SDPSettings, SDPState]):
    settings_type = SDPSettings
    needs = Dual

    def __init__(self, settings: SDPSettings) -> None:
        super().__init__(settings)
        # Compiled programs that no thread is using, without and with errors.
        self.idle = {robust: SimpleQueue[BeamProgram]() for robust in (False, True)}

    def check(self, problem: Scaled) -> None:
        import_cvxpy()

    def init(self, problem: Scaled, start: Tensor | None) -> SDPState:
        v = robust_start(problem)[0] if start is None else start
        state = SDPState(v, *mse_bound(problem, v), problem.eps.new_zeros(len(v)))
        # Neither cvxpy's compiler nor Clarabel's set-up can be cut short, so look ahead.
        seconds, gigabytes = least_cost(*problem.shape[1:])
        hopeless = (problem.eps > 0).flatten(1).any(1)
        too_costly = seconds > self.settings.time_limit or gigabytes > LARGEST_PROGRAM_GB
        if hopeless.any() and too_costly:
            warnings.warn(
                f"sdp returns its start: one iteration at this size takes an estimated "
                f"{seconds:,.1f} s and {gigabytes:.3g} GB, against time_limit="
                f"{self.settings.time_limit:g} s and {LARGEST_PROGRAM_GB} GB",
                RuntimeWarning,
                stacklevel=2,
            )
            state.finish(hopeless, Status.TIME_LIMIT)
        return state

    def step(self, problem: Scaled, state: SDPState, iteration: int) -> None:
        weights = problem.relative_weights()
        targets = (weights / state.mse).sqrt()
        gain = (targets * state.equaliser)[:, None]
        data = problem.h * gain[..., None], problem.eps * gain.abs(), targets
        robust = (problem.eps > 0).flatten(1).any(1).tolist()
        rows, radii, scalars = (x.cpu().numpy() for x in data)
        v, failed = state.v.clone(), torch.zeros_like(state.stop, dtype=torch.bool)

        def update(i: int, left: float) -> None:
            try:
                program = self.idle[robust[i]].get_nowait()
            except Empty:
                program = BeamProgram(*problem.shape[1:], robust=robust[i])
            beams = program.solve(rows[i], radii[i], scalars[i], left)
            self.idle[robust[i]].put(program)
            if beams is None:
                failed[i] = True
            else:
                v[i] = torch.from_numpy(beams)

        fit = int(LARGEST_PROGRAM_GB / least_cost(*problem.shape[1:])[1])
        threads, running = max(1, min(usable_threads(), fit)), state.stop == Status.RUNNING
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # inaccuracy shows in the exact score
            solve_each(update, running, state.seconds, self.settings.time_limit, threads)

        before = bound(problem, state.mse)
        state.v = into_budget(v)
        state.mse, state.equaliser = mse_bound(problem, state.v)
        settled = bound(problem, state.mse) - before <= self.settings.tolerance * before
        state.finish(settled & ~failed)
        state.finish(state.seconds >= self.settings.time_limit, Status.TIME_LIMIT)
        state.finish(failed, Status.NUMERICAL_FAILURE)

    def metrics(self, problem: Scaled, state: SDPState) -> dict[str, Tensor]:
        return {"bound": bound(problem, state.mse)}

    def report(self, problem: Scaled, v: Tensor) -> dict[str, Tensor]:
        return {"bound": bound(problem, mse_bound(problem, v)[0]).nan_to_num(0, 0, 0)}
