"""The start that the robust solvers share. Each objective says which kind suits it."""

from torch import Tensor

from robustbf.optimise import race
from robustbf.optimise.race import Interim
from robustbf.problem import Scaled
from robustbf.problem.objectives.base import Start
from robustbf.solvers.starts import cell_free, entry, general, splitting, standard
from robustbf.solvers.starts.alternation import RANDOM_STARTS
from robustbf.solvers.starts.linear import mrt
from robustbf.uncertainty import Dual


def side_by_side(problem: Scaled, starts: int | None) -> int:
    """How many runs the start and its race of so many `starts` hold in memory at once."""
    width = starts or (entry.WIDTH if entry.is_contested(problem) else 1)
    runs = _own_runs(problem)
    if splitting.applies(problem):
        runs = max(splitting.SIDE_BY_SIDE, side_by_side(splitting.without(problem), starts))
    return max(runs, race.lanes(width))


def _own_runs(problem: Scaled) -> int:
    goal, is_general = problem.goal, problem.goal.objective.start is Start.GENERAL
    if problem.access_points:
        if is_general:
            return len(general.LEVELS) * cell_free.SIDE_BY_SIDE
        return cell_free.SIDE_BY_SIDE if goal.linear else 1
    if is_general:
        return general.SIDE_BY_SIDE
    if goal.objective.balanced and not isinstance(problem.errors, Dual):
        return 2 * (1 + RANDOM_STARTS)
    directional = not problem.bounded.isotropic or problem.limits.directional().any()
    return 5 if goal.linear and directional else 1  # those of `_directional_start`


def plain_beams(problem: Scaled) -> Tensor:
    """Matched filters, which take no time."""
    if splitting.applies(problem):
        return splitting.streams(problem).with_no_common(mrt(splitting.without(problem)))
    return mrt(problem)


def robust_start(problem: Scaled, interim: Interim | None = None) -> Tensor:
    """The best of several cheap beams, by their guaranteed value. `interim` is a `Method`'s."""
    match problem.goal.objective.start:
        case Start.GENERAL:
            return general.general_start(problem)
        case Start.BALANCED:
            return standard.balanced_start(problem)
        case Start.SUM_RATE if not problem.goal.has_targets:
            return standard.sum_rate_start(problem, interim)
    return standard.full_power_start(problem)
