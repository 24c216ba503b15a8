"""What a method gives the loop: its settings, its state and its step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from types import NoneType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, get_args

import torch
from torch import Tensor

from robustbf.base.defaults import GAP
from robustbf.base.refusals import InputError, check_number
from robustbf.optimise.status import Status
from robustbf.problem import OBJECTIVES, Point, Problem, Scaled, objectives
from robustbf.problem.oracle import Verdict
from robustbf.uncertainty import Bounded, Errors

if TYPE_CHECKING:
    from robustbf.optimise.loop import Loop

Interim = Callable[[Tensor | Point, float], None]
LIMITS = frozenset({"antenna_power", "limits"})
BEYOND_DATA = frozenset({"floors", "sensing_streams", "constraints"})
# All that `Problem.features` can name.
EVERYTHING = (
    LIMITS
    | BEYOND_DATA
    | objectives.FEATURES
    | {"min_rate", "error_shape", "receive_antennas", "access_points", "rate_splitting"}
)
SUM_RATE = frozenset(name for name, kind in OBJECTIVES.items() if kind.linear)
BALANCED = frozenset(name for name, kind in OBJECTIVES.items() if kind.balanced)


def setting(default: Any, *, least: float = 0, most: float = math.inf, strict: bool = False) -> Any:
    """A numeric setting with its range. `strict` leaves `least` itself out."""
    return field(default=default, metadata={"range": (least, most, strict)})


@dataclass(frozen=True)
class Settings:
    """Base of every method's settings. Each default stands in its dataclass and nowhere else."""

    def __post_init__(self) -> None:
        for item in fields(self):
            if getattr(self, item.name) is item.default:
                continue
            value, kinds = getattr(self, item.name), get_args(item.type) or (item.type,)
            if "range" in item.metadata and not (value is None and NoneType in kinds):
                kind = float if float in kinds else int
                check_number(item.name, value, kind, *item.metadata["range"])
            elif item.type is bool and not isinstance(value, bool):
                raise InputError(f"{item.name} must be true or false, found {value!r}")


@dataclass(frozen=True)
class Iterative(Settings):
    """Settings that the loop itself reads."""

    max_iterations: int = setting(100)
    score_every: int = setting(1, least=1)  # iterations between history rows and stops


@dataclass(frozen=True)
class Proving(Iterative):
    """Settings of a method that proves how far it is from the optimum, where it can."""

    # None skips the proof.
    gap: float | None = field(default=GAP, kw_only=True, metadata={"range": (0, math.inf, False)})


@dataclass(frozen=True)
class Racing(Proving):
    """Settings of a method that begins at the winner of a race. None leaves it to the problem."""

    starts: int | None = field(default=None, kw_only=True, metadata={"range": (1, 10_000, False)})


@dataclass
class State:
    """Base of every method's state. All tensors lead with the batch axis, also nested ones."""

    v: Tensor  # [B, M, K, N]: the iterate, within the budget; the loop sees to other limits
    variables: Tensor | None = field(default=None, kw_only=True)  # its design's
    stop: Tensor = field(init=False)  # [B]: `Status.RUNNING` until the method is done
    verdict: Verdict | None = field(default=None, init=False)  # on `v`, if it is at hand

    def __post_init__(self) -> None:
        self.stop = torch.full((len(self.v),), Status.RUNNING, device=self.v.device)

    @property
    def point(self) -> Point:
        return Point(self.v, self.variables)

    def finish(self, where: Tensor, status: Status = Status.CONVERGED) -> None:
        self.stop = torch.where(where & (self.stop == Status.RUNNING), status, self.stop)


AnySettings = TypeVar("AnySettings", bound=Settings)
AnyState = TypeVar("AnyState", bound=State)


class Method(Generic[AnySettings, AnyState]):
    """A solver, less everything that the loop owns. One instance serves one chunk."""

    settings_type: ClassVar[type[Settings]]
    supports: ClassVar[frozenset[str]] = SUM_RATE  # any other problem is refused
    needs: ClassVar[type[Errors]] = Bounded  # so are errors without this protocol
    climbs_designs: ClassVar[bool] = False  # and variables beside the beams
    keeps_best: ClassVar[bool] = True  # False returns the last iterate, not the best scored
    # The driver sets these: whether the start is the caller's, and so may be far from any optimum,
    # and whether it is random beams.
    from_given = from_random = False

    def __init__(self, settings: AnySettings) -> None:
        self.settings = settings
        # A long step calls this with beams so far and the share that is done. The loop sets it.
        self.interim: Interim = lambda v, done: None

    def channel_copies(self, cells: int) -> int:
        """Peak working memory of a realization, in copies of its channels. It sizes the chunks."""
        return 24

    def needs_autograd(self, problem: Scaled) -> bool:
        """If not, it runs in inference mode, where small operations take a sixth less time."""
        return True

    def check(self, problem: Scaled) -> None:
        """Refuse a problem by its first realization, or a missing extra, before any work."""

    def reads_radius(self, problem: Problem) -> bool:
        """Whether its beams can depend on `eps`. If not, there is no radius to tune."""
        return True

    def take(self, problem: Problem, rows: slice) -> None:
        """Before `init`: cut a setting that has a value for each realization to this chunk."""

    def init(self, problem: Scaled, start: Tensor | None) -> AnyState:
        """The state at iteration 0, from the given beams or from the method's own start."""
        raise NotImplementedError

    def step(self, problem: Scaled, state: AnyState, iteration: int) -> None:
        """Advance `state` in place to `iteration`, which counts from 1."""
        raise NotImplementedError

    def advance(self, problem: Scaled, state: AnyState, iterations: range) -> None:
        """The steps between two scores. A realization that finishes stays in until the next."""
        for iteration in iterations:
            self.step(problem, state, iteration)

    def run_through(self, problem: Scaled, state: AnyState) -> tuple[Tensor, Tensor] | None:
        """Take all iterations at once if it can, where scoring each in turn would take most time.

        `state` is then at the best iterate. Returns the objective `[scores, B]` of each iterate
        that would have been scored, and the iteration `[B]` at which each converged.
        """
        return None

    def review(self, loop: "Loop", problem: Scaled, state: AnyState, rows: Tensor, at: int) -> None:
        """After the loop has scored iteration `at` of its `rows`: the last word on who stops."""

    def fallback(self, v: Tensor) -> Tensor:
        """After an interrupt before the first score: better beams than the plain `v`, or those."""
        return v

    def bound(self, problem: Scaled) -> Tensor | None:
        """`[B]`: the best bound so far on the objective; None if the method proves nothing."""
        return None

    def resume(self, problem: Scaled, state: AnyState, where: Tensor, iteration: int) -> bool:
        """Its stopping test was met too early `where`: renew the search. False if it cannot."""
        return False

    def metrics(self, problem: Scaled, state: AnyState) -> dict[str, Tensor]:
        """`[B]` figures about the iterate, for loggers and `Solution.diagnostics`."""
        return {}

    def report(self, problem: Scaled, v: Tensor) -> dict[str, Tensor]:
        """`[B]` figures about the returned beams, for `Solution.diagnostics`."""
        return {}

    def close(self) -> None:
        """Release what `init` started."""
