"""What a solver returns, and what it reports while it runs."""

from dataclasses import dataclass, field
from enum import IntEnum

from torch import Tensor

from robustbf.class_paths import publish
from robustbf.scoring.exact import UNSET, fill_in


@publish
class Status(IntEnum):
    """Why a realization stopped. Whatever the status, the rates are guaranteed for `v`."""

    RUNNING = -1  # seen only in progress reports
    CONVERGED = 0  # where there is a `gap`, it is within the setting of that name
    ITERATION_LIMIT = 1  # a larger `max_iterations` may do better
    NUMERICAL_FAILURE = 2  # the beams are the last good ones, or zero
    TIME_LIMIT = 3  # a larger `time_limit` may do better
    INTERRUPTED = 4  # Ctrl-C; the beams are the best so far
    NODE_LOST = 5  # an actor died; the beams are the best of the others
    OVER_BUDGET = 6  # given beams that spend more than a BS has, or break another limit
    GIVEN = 7  # given beams within the budget
    INFEASIBLE = 8  # no beams were found that give every `min_rate`; these come closest
    TOO_LARGE = 9  # `certify` gave its cheap bound
    LOOSE = 10  # nothing is left to try, and the gap is wider than was asked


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

    def __post_init__(self) -> None:
        fill_in(self)

    @property
    def status_names(self) -> list[str]:
        """`status` in words, such as "converged"."""
        return [Status(code).name.lower() for code in self.status.tolist()]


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
    feasible: Tensor = UNSET  # whether the latest iterate meets every target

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
