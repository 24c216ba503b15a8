"""After the race of a design: its winner against starts that serve nearly the same users.

Variables that suit one set of users make every other set look poor, so no climb changes the set.
"""

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import take, written
from robustbf.optimise.ascent import climbed
from robustbf.optimise.race import in_groups, race
from robustbf.problem import Point, Scaled, oracle
from robustbf.solvers.starts.choice import robust_start
from robustbf.solvers.starts.designs import serving
from robustbf.solvers.starts.random import with_amplitudes
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.sum_rate import served_by

SHARE = 4  # one start for so many of the race
FAINT = 1e-3  # the amplitude of a user that is left out, and yet can grow


def rematched(problem: Scaled, winner: Point, width: int) -> Point:
    """The `winner` of a race of that `width`, or a better point where it has left a user out."""
    if not _applies(problem):
        return winner
    served = problem.streams.of_users(served_by(winner.v)) > 0
    rows = (~served & problem.goal.wanted(problem.weights)).any(-1).nonzero()[:, 0]
    if not len(rows) or width < SHARE:
        return winner
    part, served = take((problem.starting_at(winner.variables), served), rows)
    field = []
    for lanes, seeds in in_groups(part, list(range(width // SHARE))):
        users = torch.cat([_changed(part, served, seed) for seed in seeds])
        sizes = lanes.streams.of_beams(users + FAINT).double().view(lanes.shape[:3])
        sizes = sizes / sizes.norm(dim=-1, keepdim=True).clamp(min=1)
        field += with_amplitudes(serving(lanes, users * lanes.weights), sizes, len(rows))
    return written(winner, rows, race(part, [winner.v[rows]], field))


def with_best_beams(problem: Scaled, point: Point) -> Point:
    """The `point`, or better beams to which the usual start leads at its variables."""
    if not _applies(problem):
        return point
    fixed = problem.fixed(point.variables)
    v = climbed(fixed, revived(fixed, robust_start(fixed.for_starts())[0])).v
    return Point(oracle.best_of(fixed, [point.v, v]), point.variables)


def _applies(problem: Scaled) -> bool:
    design = problem.design
    plain = problem.streams.decodings == 1 and problem.only_data
    return design is not None and design.kind.moves_channels and plain


def _changed(problem: Scaled, served: Tensor, seed: int) -> Tensor:
    """`[B, U]`: one user at random joins, one leaves, or in half of the draws both."""
    order = problem.weights.new_tensor(1 + np.random.default_rng(seed).random(served.shape[1]))

    def one_of(users: Tensor) -> Tensor:
        return users & (order * users == (order * users).amax(-1, keepdim=True))

    joins = one_of(~served & (problem.weights > 0)) & (seed % 4 != 3)
    leaves = one_of(served & ~problem.goal.needy(problem.weights)) & (seed % 4 != 2)
    return served & ~leaves | joins
