"""`mrt`, `rzf` and `zf` as solvers: their own directions, with the best powers for the objective.

For the plain sum-rate they share the power equally, as in the literature.
"""

import torch
from torch import Tensor

from robustbf.base.layout import abs2
from robustbf.base.refusals import InputError
from robustbf.optimise.ascent import AscentSettings, LocalAscent
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import EVERYTHING, Method, Settings, State
from robustbf.optimise.power_control import controlled
from robustbf.problem import Problem, Scaled, oracle
from robustbf.problem.objectives import MaxMin
from robustbf.solvers.starts.linear import mrt, rzf, zf
from robustbf.uncertainty import Errors


class PowerAscent(LocalAscent):
    """The ascent in the powers alone. Its metric lets each beam move only along itself."""

    def metric(self, problem: Scaled, v: Tensor, rates: Tensor, lagrangian: Lagrangian) -> Tensor:
        strongest = abs2(v).sum(-1).amax((1, 2)).clamp(min=1e-300)
        return v.conj()[..., None] * v[..., None, :] / strongest.view(-1, 1, 1, 1, 1)


def with_best_powers(problem: Scaled, v: Tensor) -> Tensor:
    """Newton's method is exact for max-min and least power with one stream for each user."""
    fair = problem if problem.goal.objective.balanced else problem.posed_as(MaxMin())
    starts = [controlled(fair, v).v]
    if fair is problem and problem.streams.each == 1:
        return starts[0]
    method = PowerAscent(AscentSettings())
    found = [Loop(method, problem).run(start).v for start in (*starts, problem.limits.into(v))]
    return oracle.best_of(problem, found)


class MRT(Method[Settings, State]):
    settings_type = Settings
    supports, needs = EVERYTHING, Errors
    keeps_best = False  # it has one iterate
    directions = staticmethod(mrt)

    def reads_radius(self, problem: Problem) -> bool:
        return not problem.objective_kind.linear or bool(problem.targets().any())

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        v = self.directions(problem)
        state = State(v if problem.goal.linear else with_best_powers(problem, v))
        state.finish(torch.ones_like(state.stop, dtype=torch.bool))
        return state


class RZF(MRT):
    directions = staticmethod(rzf)


class ZF(MRT):
    directions = staticmethod(zf)

    def take(self, problem: Problem, rows: slice) -> None:
        """Refuse too few antennas. The whole batch counts, as each row has its own weights."""
        heard = (problem.h != 0).flatten(4).any(-1) & (problem.weights > 0)[..., None]  # [B,M,K,M]
        sending = heard.diagonal(dim1=1, dim2=3).any(1)
        each_bs = heard.sum((1, 2)) * sending * problem.streams
        needed, usable = int(each_bs.max()), problem.usable_antennas()
        short = (usable < each_bs[..., None]) & (problem.weights > 0)
        if needed <= problem.shape[-1] and short.any():
            raise InputError(
                f"solver 'zf' needs {needed} antennas for each user's beam, one for each user that "
                f"it reaches, and serving leaves a user {int(usable[short].min())}. 'rzf' works "
                "with any number"
            )
        if needed > problem.shape[-1]:
            each = "user" if problem.streams == 1 else "stream of each user"
            raise InputError(
                f"solver 'zf' needs {needed} antennas at a BS, one for each {each} that it reaches "
                f"in any cell, and there are {problem.shape[-1]}. 'rzf' works with any number"
            )
