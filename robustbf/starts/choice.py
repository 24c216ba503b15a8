"""The start that the robust solvers share. Each objective says which kind suits it."""

from torch import Tensor

from robustbf.problem import Scaled
from robustbf.problem.objectives.base import Start
from robustbf.starts.alternation import RANDOM_STARTS
from robustbf.starts.balanced import balanced_start
from robustbf.starts.fair import full_power_start
from robustbf.starts.general import SIDE_BY_SIDE, general_start
from robustbf.starts.sum_rate import sum_rate_start


def side_by_side(problem: Scaled) -> int:
    """How many runs the start holds in memory at once, for each realization."""
    if problem.goal.objective.start is Start.GENERAL:
        return SIDE_BY_SIDE
    if problem.goal.objective.balanced and not problem.errors.exact:
        return 2 * (1 + RANDOM_STARTS)
    directional = not problem.errors.isotropic or problem.limits.directional().any()
    return 5 if problem.goal.linear and directional else 1  # those of `_directional_start`


def robust_start(problem: Scaled) -> Tensor:
    """The best of several cheap beams, by their guaranteed value."""
    match problem.goal.objective.start:
        case Start.GENERAL:
            return general_start(problem)
        case Start.BALANCED:
            return balanced_start(problem)
        case Start.SUM_RATE if not problem.goal.has_targets:
            return sum_rate_start(problem)
    return full_power_start(problem)
