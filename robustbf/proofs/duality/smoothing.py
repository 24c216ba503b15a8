"""A tighter bound where the best beam of a user is not unique, as with long errors.

The dual has a kink there, at which L-BFGS stalls. So it is smoothed.
"""

import time

from robustbf.base.batch import take
from robustbf.problem import Scaled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.bound import proven_bound, tighter
from robustbf.proofs.duality.descent import Descent
from robustbf.proofs.gap import Proof

SHARPNESS = 100.0  # two tied eigenvalues then count as 0.7% more, which is within the usual gap
STEPS = 120  # of L-BFGS


def tighten(problem: Scaled, proof: Proof, gap: float, deadline: float) -> None:
    """Improve the bound of `proof` where its beams are further from it than `gap`."""
    rows = (proof.wider_than(problem, gap) & problem.eps.flatten(1).any(1)).nonzero()[:, 0]
    if not len(rows):
        return
    part = take(problem, rows)
    descent = Descent.begin(part, Alone.of(part), SHARPNESS)
    for _ in range(STEPS):
        if time.monotonic() < deadline:
            descent.step(part)
    found = proven_bound(part, descent.demands, descent.point(part), descent.at.y)
    proof.bound[rows] = tighter(problem, found, proof.bound[rows])
