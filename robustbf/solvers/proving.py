"""The base of the solvers that share the start, and prove their max-min and least power."""

from typing import ClassVar, TypeVar

from torch import Tensor

from robustbf.optimise.loop import Loop
from robustbf.optimise.method import AnyState, Method, Proving
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.proof import provable
from robustbf.proofs.referee import Referee
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.balanced import proven_start, revived
from robustbf.solvers.starts.choice import robust_start

ProvingSettings = TypeVar("ProvingSettings", bound=Proving)


class ProvingMethod(Method[ProvingSettings, AnyState]):
    referee: Referee | None = None
    at_optimum = False  # whether the `first_beams` are the end of a local ascent
    climbs: ClassVar[bool] = True  # False keeps the beams of the dual, however poor

    def prove(self, problem: Scaled) -> None:
        """A bound where there is one, and the beams that led to it."""
        if provable(problem):
            gap = self.settings.gap
            self.referee = Referee(proven_start(problem, gap, climbs=self.climbs), gap)

    def first_beams(self, problem: Scaled, start: Tensor | None) -> Tensor:
        """The default start, or the given one with a beam for each user that needs one."""
        self.prove(problem)
        fixed = problem.fixed()
        if splitting.applies(problem):
            self.at_optimum = start is None and fixed is problem
            return splitting.first_beams(fixed, start, type(self)(self.settings), self.interim)
        if start is not None:
            return revived(fixed, start)
        if self.referee:
            return self.referee.proof.best.v.clone()
        v = robust_start(problem.stand_in(), self.interim)
        return v if problem.model is None else revived(fixed, v)

    def review(self, loop: Loop, problem: Scaled, state: AnyState, rows: Tensor, at: int) -> None:
        if self.referee:
            self.referee.decide(loop, problem, state, rows, at)

    def fallback(self, v: Tensor) -> Tensor:
        return self.referee.proof.best.v if self.referee else v

    def bound(self, problem: Scaled) -> Tensor | None:
        if self.referee:
            return self.referee.proof.bound
        return Alone.of(problem).bound(problem) if provable(problem) else None
