"""The base of the solvers that prove their max-min and least power."""

from typing import ClassVar, TypeVar

from torch import Tensor

from robustbf.optimise.loop import Loop
from robustbf.optimise.method import AnyState, Method, Proving
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.proof import provable
from robustbf.proofs.referee import Referee
from robustbf.solvers.starts.balanced import proven_start

ProvingSettings = TypeVar("ProvingSettings", bound=Proving)


class ProvingMethod(Method[ProvingSettings, AnyState]):
    referee: Referee | None = None
    climbs: ClassVar[bool] = True  # False keeps the beams of the dual, however poor

    def prove(self, problem: Scaled) -> None:
        """A bound where there is one, and the beams that led to it."""
        if provable(problem) and (gap := self.settings.gap) is not None:
            proof = proven_start(problem, gap, climbs=self.climbs)
            # Random beams are there to show the method's own steps, so it gets no others.
            self.referee = Referee(proof, gap, lends_beams=not self.from_random)

    def review(self, loop: Loop, problem: Scaled, state: AnyState, rows: Tensor, at: int) -> None:
        if self.referee:
            self.referee.decide(loop, problem, state, rows, at)

    def fallback(self, v: Tensor) -> Tensor:
        return self.referee.proof.best.v if self.referee else v

    def bound(self, problem: Scaled) -> Tensor | None:
        if self.referee:
            return self.referee.proof.bound
        wanted = provable(problem) and self.settings.gap is not None
        return Alone.of(problem).bound(problem) if wanted else None
