"""What an objective must say, and what it may add to be solved faster or to be certified."""

import math
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from robustbf.base.checks import parameter, require

if TYPE_CHECKING:
    from robustbf.problem.problem import Problem
    from robustbf.problem.scaled import Scaled

LOG_RANGE = 745  # no float64 has a logarithm beyond this, on either side of 0


class Start(Enum):
    """Which first beams suit an objective. `solvers/starts/choice.py` makes them."""

    GENERAL = auto()  # few users and all, at many power levels: it suits any objective
    SUM_RATE = auto()  # the best set of users, at full power
    FAIR = auto()  # every user, at full power
    BALANCED = auto()  # the optimum by uplink-downlink duality


class Bound(Enum):
    """How `certify` bounds an objective. Each holds only for the formula beside it."""

    DUALITY = auto()  # the least rate per weight, or the total power
    SUM_OF_RATES = auto()  # the weighted sum of the rates
    SUM_OF_LOGS = auto()  # their weighted geometric mean


class Parameter(NamedTuple):
    """A real argument of `Problem` that an objective needs. It is never negative."""

    axes: str  # to which it broadcasts, such as "BM"
    default: float | None  # None: the caller must give it
    positive: bool
    most: float

    def checked(self, name: str, value: Any, h: Tensor) -> Tensor:
        tensor = parameter(name, value, h, self.axes, positive=self.positive)
        require(name, tensor, tensor <= self.most, f"at most {self.most:g}")
        return tensor


def argument(
    axes: str, default: float | None = None, *, positive: bool = False, most: float = math.inf
) -> Any:
    """Declare a field of an objective as a keyword argument of `Problem`."""
    return field(metadata={"parameter": Parameter(axes, default, positive, most)})


class PowerMean(NamedTuple):
    """The function `log (sum_u share_u (rate_u / unit_u)^p)^(1/p) - log(price . power + idle)`."""

    shares: Tensor  # [B, U], up to a factor; all 0 where the rates do not count
    exponent: float = 1  # p: 0 for the geometric mean, and -inf for the minimum
    units: Tensor | None = None  # [B, U]; None for 1
    price: Tensor | float = 0  # of the power, or `[B, M]` of each BS's; 0 where it does not count
    idle: Tensor | float = 0  # [B]: what is drawn at any power


@dataclass(frozen=True)
class Objective:
    """The objective of a batch. A kind needs a `name`, a `title` and a `value`, and no more.

    Its value must not get worse when a rate rises, or it would be no guarantee. Nor may it get
    better when a BS spends more power on the same rates. Its fields lead with the batch axis.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # for the axis of a figure
    unit: ClassVar[str] = "bit/s/Hz"
    sign: ClassVar[int] = 1  # 1 if more is better, and -1 if less is
    start: ClassVar[Start] = Start.GENERAL
    bound: ClassVar[Bound | None] = None

    # Facts that let solvers take a shorter way.
    linear: ClassVar[bool] = False  # the value is the weighted sum of the rates
    is_power: ClassVar[bool] = False  # the value is the total power
    fair: ClassVar[bool] = False  # one user without rate gives the worst possible value
    balanced: ClassVar[bool] = False  # the optimum gives no user more than it demands
    isotropic: ClassVar[bool] = True  # of the beams, only their power counts beside their rates

    def value(self, rates: Tensor, weights: Tensor, power: Tensor) -> Tensor:
        """`[..., B]`, in plain torch, so that autograd gives its slopes.

        Args:
            rates: `[..., B, U]`, in bit/s/Hz, for the U = M K users of all cells.
            weights: `[B, U]`. A user of weight 0 is absent.
            power: `[B, M]`, what each BS spends, in the caller's units.
        """
        raise NotImplementedError

    def power_mean(self, weights: Tensor) -> PowerMean | None:
        """The logarithm of the value, up to a constant, if it has this form.

        This is for speed alone: solvers have the slopes of that form in closed form and compiled.
        """
        return None

    def mean_of_rates(self, weights: Tensor) -> PowerMean | None:
        """A mean that ranks the rates of given beams as the value does, if there is one.

        The best shares of a common rate then have a closed form.
        """
        return self.power_mean(weights)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {x.name: x.metadata["parameter"] for x in fields(cls) if "parameter" in x.metadata}

    @classmethod
    def check_problem(cls, problem: "Problem") -> None:
        """Raise an `InputError` if the problem has no optimum under this objective."""

    @classmethod
    def check_solvable(cls, problem: "Problem") -> None:
        """Likewise, before a solver begins, if it could not climb the objective."""

    @classmethod
    def of(cls, problem: "Problem") -> Self:
        return cls(**{name: getattr(problem, name) for name in cls.parameters()})

    def at(self, problem: "Scaled", rates: Tensor, v: Tensor) -> Tensor:
        """`value`, for `rates` in bit/s/Hz and the beams `v` of a scaled problem."""
        spent = torch.view_as_real(v.resolve_conj()).flatten(-3).square().sum(-1)
        return self.value(rates, problem.weights, problem.goal.cost * spent)

    def verify(self, problem: "Scaled", rates: Tensor, v: Tensor) -> None:
        """Raise an `InputError` if the value at these rates and beams would be no guarantee."""

    def check_slopes(self, rates: Tensor, slopes: Tensor) -> None:
        """Likewise, for the `slopes [B, U]` in the rates that a solver has just met."""

    def turned(self, turn: Tensor) -> Self:
        """The same objective of x, where a beam is `turn [B, M, N, N]` times x."""
        return self

    def merit(self, value: Tensor) -> Tensor:
        """A number that is never negative, and grows as the `value` gets better."""
        size = (value.abs().log() + LOG_RANGE).clamp(0, 2 * LOG_RANGE)
        return 2 * LOG_RANGE + self.sign * value.sign() * size + 0 * size


@dataclass(frozen=True)
class MeanRate(Objective):
    """A mean of the rates. It is never negative, so that it is its own merit."""

    def at(self, problem: "Scaled", rates: Tensor, v: Tensor) -> Tensor:
        return self.value(rates, problem.weights, problem.goal.cost)  # the power does not count

    def merit(self, value: Tensor) -> Tensor:
        return value
