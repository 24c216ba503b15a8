"""The objectives by name. Each is one file; docs/architecture.md says how to add one."""

from typing import Any

from robustbf.base.refusals import InputError
from robustbf.problem.objectives.base import Objective
from robustbf.problem.objectives.energy_efficiency import EnergyEfficiency
from robustbf.problem.objectives.max_min import MaxMin
from robustbf.problem.objectives.min_power import MinPower
from robustbf.problem.objectives.own_function import OwnFunction
from robustbf.problem.objectives.proportional import Proportional
from robustbf.problem.objectives.sum_rate import SumRate

REGISTRY: list[type[Objective]] = [SumRate, MaxMin, Proportional, MinPower, EnergyEfficiency]
OBJECTIVES = {kind.name: kind for kind in REGISTRY}
FEATURES = frozenset({*OBJECTIVES, OwnFunction.name})  # that a solver may support
PARAMETERS = {name: x for kind in REGISTRY for name, x in kind.parameters().items()}


def objective_kind(objective: Any) -> type[Objective]:
    """The class for a name, a function, or a function's stored name such as "mine.py:utility"."""
    if callable(objective) or (isinstance(objective, str) and ":" in objective):
        return OwnFunction
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(
            f"objective must be one of {', '.join(OBJECTIVES)}, or a function, found {objective!r}"
        )
    return OBJECTIVES[objective]
