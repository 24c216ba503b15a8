"""Why a realization stopped."""

from enum import IntEnum

from robustbf.base.class_paths import publish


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
    INFEASIBLE = 8  # no beams were found that meet every target, floor and constraint; the closest
    TOO_LARGE = 9  # `certify` gave its cheap bound
    LOOSE = 10  # nothing is left to try, and the gap is wider than was asked


ORDINARY = Status.CONVERGED, Status.ITERATION_LIMIT, Status.LOOSE  # they yield to `INFEASIBLE`
