"""The start that the robust solvers share. Each objective says which kind suits it."""

import torch
from torch import Tensor

from robustbf.problem import Scaled
from robustbf.problem.objectives.base import Start
from robustbf.scoring import oracle
from robustbf.starts.alternation import RANDOM_STARTS
from robustbf.starts.balanced import balanced_start, in_proportion
from robustbf.starts.linear import rzf
from robustbf.starts.sum_rate import sum_rate_start, sum_rate_starts


def side_by_side(problem: Scaled) -> int:
    """How many runs the start holds in memory at once, for each realization."""
    if problem.goal.objective.balanced and not problem.errors.exact:
        return 2 * (1 + RANDOM_STARTS)
    directional = not problem.errors.isotropic or problem.limits.directional().any()
    return 5 if problem.goal.linear and directional else 1  # those of `_directional_start`


def full_power_start(problem: Scaled) -> Tensor:
    """For a mean of the rates under which some users, or all, may not be left out."""
    linear = problem.limits.toward(rzf(problem, None, problem.mean_square_error()))
    rates, candidates = oracle.rates(problem, linear), [linear]
    # Strong users keep their lead, and none is left out.
    candidates += in_proportion(problem, rates + rates.mean(-1, keepdim=True))
    candidates += [] if problem.goal.objective.fair else sum_rate_starts(problem)
    return oracle.best_of(problem, torch.stack(candidates, 1))


def robust_start(problem: Scaled) -> Tensor:
    """The best of several cheap beams, by their guaranteed value."""
    match problem.goal.objective.start:
        case Start.BALANCED:
            return balanced_start(problem)
        case Start.SUM_RATE if not problem.goal.has_targets:
            return sum_rate_start(problem)
    return full_power_start(problem)
