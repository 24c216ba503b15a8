"""Which realizations race their start against random ones, and against how many."""

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, take, write
from robustbf.optimise.race import Interim, race
from robustbf.problem import Point, Scaled, oracle
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.random import outsiders

WIDTH = 64  # by default. Half as many lose twice as much with six users on four antennas


def is_contested(problem: Scaled) -> bool:
    """Whether some realization may race by default. The other problems have starts that suffice.

    Where nobody may be dropped, each choice of whom to favour is a local optimum.
    """
    goal = problem.goal
    crowded = (goal.objective.fair or goal.has_targets) and not goal.objective.balanced
    plain = not problem.access_points and not splitting.applies(problem)
    return problem.design is not None or (crowded and plain)


def entrants(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`: those that race by default. `v` is the start that they have."""
    contested = problem.eps.new_full((len(v),), is_contested(problem), dtype=torch.bool)
    if problem.design or not contested.any():
        return contested
    # Twice the power gives 4/3 of the SINR where the interference is as strong as the noise.
    each = oracle.as_streams(problem, v)
    sinr, doubled = (oracle.rates(each, v * gain).expm1() for gain in (1, 2**0.5))
    interfered = (3 * doubled <= 4 * sinr) & (each.weights > 0)
    return problem.goal.needy(problem.weights).any(-1) & interfered.any(-1)


def raced(problem: Scaled, v: Tensor, where: Tensor, width: int, interim: Interim) -> Point:
    """The start `v`, or `where` it races, the winner among `width` starts."""
    point, rows = Point(v, problem.variables), where.nonzero()[:, 0]
    if not len(rows):
        return point
    interim(v, 0.0)
    (part, favourite), point = take((problem, point), rows), map_tensors(Tensor.clone, point)
    field = (splitting.outsiders if splitting.applies(part) else outsiders)(part, width - 1)

    def report(beams: Tensor, done: float) -> None:
        interim(v.index_put((rows,), beams), done)

    write(point, rows, race(part, [favourite], field, interim=report))
    return point
