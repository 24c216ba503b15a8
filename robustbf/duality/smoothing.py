"""A tighter bound where the best beam of a user is not unique, as with long errors.

The dual has a kink there, at which L-BFGS stalls. So it is smoothed, less and less.
"""

import math
import time

from torch import Tensor

from robustbf.duality.alone import Alone
from robustbf.duality.bound import proven_bound, tighter
from robustbf.duality.descent import Descent
from robustbf.engine.batch import take
from robustbf.engine.proof import Proof, relative_gap
from robustbf.problem import Scaled

SHARPNESS = (20.0, 100.0, 500.0)  # two tied eigenvalues count as 3.5%, 0.7% and 0.14% more
STEPS = 40  # at each sharpness


def tightened(problem: Scaled, proof: Proof, gap: float, deadline: float = math.inf) -> Tensor:
    """The bound of `proof`, improved where its beams are further from it than `gap`."""
    sign, bound, best = problem.goal.objective.sign, proof.bound.clone(), proof.best

    def wide() -> Tensor:
        return relative_gap(best.value, bound, sign, best.merit >= 0) > gap

    rows = (wide() & problem.eps.flatten(1).any(1)).nonzero()[:, 0]
    if not len(rows):
        return bound
    part = take(problem, rows)
    descent = Descent.begin(part, Alone.of(part), SHARPNESS[0])
    for sharpness in SHARPNESS:
        at = descent.at
        descent = Descent.at_point(part, descent.demands, at.x, descent.cost, at.y, sharpness)
        for _ in range(STEPS):
            if time.monotonic() < deadline:
                descent.step(part)
        found = proven_bound(part, descent.demands, descent.point(part), descent.at.y)
        bound[rows] = tighter(problem, found, bound[rows])
        part, descent, rows = take((part, descent, rows), wide()[rows].nonzero()[:, 0])
        if not len(rows):
            break
    return bound
