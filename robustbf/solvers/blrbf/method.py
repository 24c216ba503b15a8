"""`blrbf`: one cutting-plane solver, from the shared start to its stopping test."""

from functools import partial

from torch import Tensor

from robustbf.base.batch import choose
from robustbf.optimise.method import EVERYTHING
from robustbf.optimise.power_control import improved
from robustbf.optimise.slices import in_slices
from robustbf.problem import Scaled, oracle
from robustbf.solvers.blrbf.planes import (
    BLRBFSettings,
    CuttingPlanes,
    Origin,
    begin,
    primal_dual_step,
    renew,
    update_cuts,
)
from robustbf.solvers.blrbf.stalls import CheckedStops
from robustbf.uncertainty import WorstErrors
from robustbf.uncertainty.receivers import weighted_sum

POLISHING = 0.01  # of the first step at a local optimum, where a full one loses for good
POWER_CONTROL_ROUNDS = 5  # between power controls for least power, as one costs several rounds


class BLRBF(CheckedStops[BLRBFSettings, CuttingPlanes]):
    """Algorithm 1."""

    settings_type = BLRBFSettings
    supports, needs, climbs_designs = EVERYTHING, WorstErrors, True

    def channel_copies(self, cells: int) -> int:
        return 24 + 4 * self.settings.pool

    def init(self, problem: Scaled, start: Tensor | None) -> CuttingPlanes:
        point, at_optimum = self.first_point(problem, start)
        from_random = self.from_random and not at_optimum.any()
        state = begin(problem, point, self.settings, Origin.of(start, from_random))
        state.step = choose(at_optimum, POLISHING * state.step, state.step)
        state.polishing = at_optimum
        if start is not None and from_random:  # the curve begins at the random beams themselves
            state.verdict = oracle.judge(problem.fixed(), start)
        return state

    def advance(self, problem: Scaled, state: CuttingPlanes, iterations: range) -> None:
        steps = partial(super().advance, iterations=iterations)
        in_slices(steps, problem, state, state.cuts.channels.numel())

    def step(self, problem: Scaled, state: CuttingPlanes, iteration: int) -> None:
        primal_dual_step(problem, state, self.settings)
        if iteration % self.settings.k_pre == 0:
            update_cuts(problem, state, self.settings)
            settled = state.mean_change < self.settings.tolerance
            # A residual may stay at a kink, where the beams no longer move.
            settled = settled | state.polishing & (state.step < self.settings.tolerance)
            if state.verdict and state.lagrangian:
                due = settled | (iteration % (POWER_CONTROL_ROUNDS * self.settings.k_pre) == 0)
                state.verdict = improved(problem.at(state.point)[0], state.verdict, due)
            state.finish(settled)

    def resume(self, problem: Scaled, state: CuttingPlanes, where: Tensor, iteration: int) -> bool:
        renew(state, where, self.settings)
        return True

    def metrics(self, problem: Scaled, state: CuttingPlanes) -> dict[str, Tensor]:
        """The residual is how far the cuts in use overstate the worst case, in bits."""
        here, v = problem.at(state.point)
        rates = state.cuts.mixed(problem, state.cuts.values(problem, here, v))
        exact = (state.verdict or oracle.judge(here, v)).wsr
        residual = (weighted_sum(problem.weights, rates) - exact).clamp(min=0)
        return {"active_cuts": state.cuts.active(), "lower_level_residual": residual}
