"""The starts of the sum-rate, of fairness and of the balanced objectives, for any network."""

from torch import Tensor

from robustbf.base.batch import stack
from robustbf.optimise.method import Interim
from robustbf.problem import Scaled, oracle
from robustbf.solvers.starts import balanced, cell_free, gaussian, moments, sum_rate
from robustbf.solvers.starts.linear import rzf
from robustbf.uncertainty import Random


def balanced_start(problem: Scaled) -> Tensor:
    """For max-min and least power."""
    return (moments if moments.applies(problem) else balanced).balanced_start(problem)


def sum_rate_start(problem: Scaled, interim: Interim | None = None) -> Tensor:
    """A start that takes long calls `interim` with its beams so far, and the share that is done."""
    if problem.access_points:
        v = cell_free.sum_rate_start(problem, interim)
    else:
        v = sum_rate.sum_rate_start(problem)
    return gaussian.best_with_rivals(problem, v) if isinstance(problem.errors, Random) else v


def full_power_start(problem: Scaled) -> Tensor:
    """For a mean of the rates under which some users, or all, may not be left out."""
    return oracle.best_of(problem, _full_power_starts(problem))


def start_with_targets(problem: Scaled) -> tuple[Tensor, Tensor]:
    """The `full_power_start`, and `[B]` where the targets bind: its best candidate misses one."""
    found = stack([oracle.judge(problem, v) for v in _full_power_starts(problem)])
    return oracle.pick(found.v, found.merit), oracle.pick(found.merit, found.value) < 0


def _full_power_starts(problem: Scaled) -> list[Tensor]:
    linear = problem.limits.toward(rzf(problem, None, problem.mean_square_error()))
    rates, candidates = oracle.rates(problem, linear), [linear]
    fair = moments if moments.applies(problem) else balanced
    best = cell_free if problem.access_points else sum_rate
    # Strong users keep their lead, and none is left out.
    candidates += fair.in_proportion(problem, rates + rates.mean(-1, keepdim=True))
    return candidates + ([] if problem.goal.objective.fair else best.sum_rate_starts(problem))
