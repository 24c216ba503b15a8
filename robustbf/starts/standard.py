"""First beams at full power, where some users or all may not be left out."""

import torch
from torch import Tensor

from robustbf.problem import Scaled
from robustbf.scoring import oracle
from robustbf.starts.balanced import in_proportion
from robustbf.starts.linear import rzf
from robustbf.starts.sum_rate import sum_rate_starts


def full_power_start(problem: Scaled) -> Tensor:
    """For a mean of the rates under which some users, or all, may not be left out."""
    linear = problem.limits.toward(rzf(problem, None, problem.mean_square_error()))
    rates, candidates = oracle.rates(problem, linear), [linear]
    # Strong users keep their lead, and none is left out.
    candidates += in_proportion(problem, rates + rates.mean(-1, keepdim=True))
    candidates += [] if problem.goal.objective.fair else sum_rate_starts(problem)
    return oracle.best_of(problem, torch.stack(candidates, 1))
