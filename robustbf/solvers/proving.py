"""The base of the solvers that prove their answers to max-min and least power."""

from typing import ClassVar, TypeVar

from torch import Tensor

from robustbf.optimise.method import AnyState, Method, Proving
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.proof import provable
from robustbf.proofs.gap import Proof
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.balanced import proven_start, revived
from robustbf.solvers.starts.choice import robust_start

ProvingSettings = TypeVar("ProvingSettings", bound=Proving)


class ProvingMethod(Method[ProvingSettings, AnyState]):
    proof: Proof | None = None
    at_optimum = False  # whether the `first_beams` are the end of a local ascent
    climbs: ClassVar[bool] = True  # False keeps the beams of the dual, however poor

    def first_bound(self, problem: Scaled) -> Tensor | None:
        return Alone.of(problem).bound(problem) if provable(problem) else None

    def prove(self, problem: Scaled) -> Proof | None:
        if provable(problem):
            self.proof = proven_start(problem, self.settings.gap, climbs=self.climbs)
        return self.proof

    def first_beams(self, problem: Scaled, start: Tensor | None) -> Tensor:
        """The default start, or the given one with a beam for each user that needs one."""
        self.at_optimum = splitting.applies(problem) and start is None
        if splitting.applies(problem):
            return splitting.first_beams(problem, start, type(self)(self.settings), self.interim)
        if start is not None:
            return revived(problem, start)
        return (
            robust_start(problem, self.interim) if self.proof is None else self.proof.best.v.clone()
        )
