"""From a given start, or with a design, the steps can shrink to nothing on a slope."""

from typing import TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.optimise.ascent import climbed
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import AnyState
from robustbf.optimise.status import Status
from robustbf.problem import Scaled
from robustbf.solvers.blrbf.planes import BLRBFSettings
from robustbf.solvers.shared_start import SharedStart

ITERATIONS = 40  # of the local ascent that tests a stop
SLOPE = 0.01  # the share that it may gain at a local optimum, unless the tolerance is wider

PlaneSettings = TypeVar("PlaneSettings", bound=BLRBFSettings)


class CheckedStops(SharedStart[PlaneSettings, AnyState]):
    """A local ascent tests each stop. Its beams are not kept: the curve stays the method's."""

    reachable: Tensor | None = None  # [B]: the objective that it has reached, times its sign

    def review(self, loop: Loop, problem: Scaled, state: AnyState, rows: Tensor, at: int) -> None:
        """Whoever has stopped below what that ascent reaches goes on, up to the limit."""
        super().review(loop, problem, state, rows, at)
        settled, sign = state.stop == Status.CONVERGED, problem.goal.objective.sign
        if self.referee or not (self.from_given or problem.design) or not settled.any():
            return
        if self.reachable is None:
            self.reachable = torch.full_like(loop.merit, -torch.inf)
        value = sign * loop.best_value[rows]
        enough = value + max(SLOPE, self.settings.tolerance) * value.abs()
        tested = rows[settled & (self.reachable[rows] <= enough)]
        if len(tested):
            part = take(loop.problem.starting_at(loop.variables), tested)
            found = climbed(part, loop.v[tested], ITERATIONS, given=True)
            self.reachable[tested] = (sign * found.best_value).where(found.merit >= 0, -torch.inf)
        stalled = settled & (self.reachable[rows] > enough)
        if stalled.any():
            self.resume(problem, state, stalled, at)
            onward = at < loop.schedule.max_iterations
            state.stop[stalled] = Status.RUNNING if onward else Status.ITERATION_LIMIT
