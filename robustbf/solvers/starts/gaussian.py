"""The sum-rate under random errors: sets of users that a search finds by their exact rates.

The other starts see errors as noise, or as a ball. They miss that an error also carries signal, and
that beams can avoid the errors of few users altogether.
"""

import torch
from torch import Tensor

from robustbf.base.batch import take
from robustbf.optimise.race import race
from robustbf.problem import Scaled, oracle
from robustbf.solvers.starts.leakage import leakage_beams
from robustbf.solvers.starts.set_search import SEARCHED_USERS, SetScore, explore
from robustbf.solvers.starts.sum_rate import PATIENCE, WIDTH

SEARCHED_ANTENNAS = 32  # each set inverts a matrix for each user
SMOOTH_TRIAL = 20  # iterations that tell starts apart, where the rates have no kinks
SIDE_BY_SIDE = 1 + WIDTH


class LeakageScore(SetScore):
    def of_sets(self, rows: Tensor, served: Tensor) -> Tensor:
        part = take(self.problem, rows)
        rates = oracle.rates(part, leakage_beams(part, served), part.eps.new_zeros(len(rows)))
        return (part.relative_weights() * rates).sum(-1)


def is_small(problem: Scaled) -> bool:
    return problem.weights.shape[1] <= SEARCHED_USERS and problem.shape[-1] <= SEARCHED_ANTENNAS


def best_with_rivals(problem: Scaled, v: Tensor) -> Tensor:
    """The beams `v` of another start, or better ones. A large system has one rival: all users."""
    everyone = problem.weights > 0
    if not is_small(problem):
        return oracle.best_of(problem, [v, leakage_beams(problem, everyone)])
    nobody = torch.zeros_like(everyone[:, None])
    *_, pool = explore(LeakageScore(problem), nobody, everyone, WIDTH, PATIENCE)
    rivals = [leakage_beams(problem, x) for x in pool.leaders(WIDTH).unbind(1)]
    return race(problem, [v, *rivals], (), SMOOTH_TRIAL).v
