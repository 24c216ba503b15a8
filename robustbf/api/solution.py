"""What a solver returns, and what it reports while it runs."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

from torch import Tensor

from robustbf.api.scores import UNSET, fill_in
from robustbf.base.class_paths import publish
from robustbf.optimise.status import Status
from robustbf.problem import Problem


@publish
@dataclass(frozen=True)
class Solution:
    """Beams for a batch, with their scores as in `WorstCase`, in the caller's units."""

    v: Tensor  # of `Problem.shape`
    wsr: Tensor  # [B], bit/s/Hz
    sinr: Tensor  # [B, M, K], in the worst case
    delta: Tensor  # like h: the worst errors
    status: Tensor  # [B] of `Status` codes
    iterations: Tensor  # [B]
    history: Tensor  # [T, B]: the iterate's exact objective; repeats once it has stopped
    history_steps: Tensor  # [T]: the iteration of each row
    diagnostics: dict[str, Tensor]  # [B] each: the method's own figures, such as the SDP's bound
    rates: Tensor = UNSET  # [B, M, K], bit/s/Hz, in the worst case
    value: Tensor = UNSET  # [B]: the problem's objective
    wsr_upper: Tensor = UNSET  # [B]: the WSR at `delta`, which is `wsr` for one-antenna users
    bound: Tensor | None = field(default=None, kw_only=True)  # [B]: no beams have a better `value`
    gap: Tensor | None = field(default=None, kw_only=True)  # [B]: |bound - value| / value
    common_rate: Tensor | None = field(default=None, kw_only=True)  # these as in `WorstCase`
    shares: Tensor | None = field(default=None, kw_only=True)
    common_delta: Tensor | None = field(default=None, kw_only=True)
    variables: Tensor | None = field(default=None, kw_only=True)  # [B, ...]: of a design
    digital: Tensor | None = field(default=None, kw_only=True)  # [B, M, K, R], with `rf_chains`
    # With floors or constraints: what each realization misses, in words. Empty if nothing.
    missed: list[str] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        fill_in(self)

    @property
    def status_names(self) -> list[str]:
        """`status` in words, such as "converged"."""
        return [Status(code).name.lower() for code in self.status.tolist()]


Found = TypeVar("Found", bound=Solution)


def named(problem: Problem, solution: Found, slack: float = 0.0) -> Found:
    """With what it has `missed`."""
    if not problem.has_requirements:
        return solution
    return replace(solution, missed=problem.missed(solution.v, solution.rates, slack))


@publish
@dataclass(frozen=True)
class Progress:
    """What a callback gets each time the iterates are scored. Tensors cover `rows`."""

    rows: slice  # the chunk of the batch that is being solved
    iteration: int
    max_iterations: int  # 0 for a closed form, and for a function, whose end is not known
    wsr: Tensor  # guaranteed WSR of the latest iterate
    status: Tensor
    metrics: dict[str, Tensor]
    value: Tensor = UNSET  # its objective
    partial: float = 0.0  # how much of a long next iteration is done
    feasible: Tensor = UNSET  # whether the latest iterate meets every target, floor and constraint

    def __post_init__(self) -> None:
        if self.value is UNSET:
            vars(self)["value"] = self.wsr
        if self.feasible is UNSET:
            vars(self)["feasible"] = self.status != Status.INFEASIBLE


@publish
class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `solve`. `solution` holds the best beams so far."""

    def __init__(self, solution: Solution = UNSET) -> None:  # pickle sets it after the call
        super().__init__()
        self.solution = solution
