"""A beam for each user that has no rate, and so no gradient."""

from torch import Tensor

from robustbf.base.batch import choose
from robustbf.base.layout import into_budget, normalised
from robustbf.optimise.lagrangian import LOST
from robustbf.problem import Scaled, oracle
from robustbf.proofs.duality.alone import Alone
from robustbf.solvers.starts.leakage import leakage_beams
from robustbf.uncertainty import Dual, Random


def revived(problem: Scaled, v: Tensor, *, everyone: bool = False) -> Tensor:
    """`v`, with a fresh beam for each such user that needs a rate, or for `everyone`."""
    needy = problem.weights > 0 if everyone else problem.goal.needy(problem.weights)
    if not needy.any():
        return v
    lost = needy & (oracle.rates(problem, v) <= LOST)
    if not lost.any():
        return v
    if isinstance(problem.errors, Random) and problem.streams.decodings == 1:
        fresh = leakage_beams(problem, problem.weights > 0)
    else:  # the beam that is best for a user alone is guaranteed a signal, if any beam is
        each = problem if isinstance(problem.errors, Dual) else oracle.as_streams(problem)
        fresh = normalised(problem.streams.confined(Alone.of(each).beams), 2)
    mixed = problem.streams.scaled(v, ~lost) + problem.streams.scaled(fresh, lost)
    return choose(lost.any(-1), into_budget(mixed), v)
