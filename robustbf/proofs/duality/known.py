"""Least power on known channels, where the dual has nothing to search unless a limit binds.

There are no errors to choose, and a slack limit has the price 0. So one uplink at the bare cost of
power gives the optimal beams and their bound.
"""

from torch import Tensor

from robustbf.base.layout import into_budget
from robustbf.kernels.constants import CONTROL_MARGIN, SMALLEST
from robustbf.optimise.demands import Demands
from robustbf.problem import Scaled, oracle
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.bound import proven_bound
from robustbf.proofs.duality.uplink import DualPoint, balance
from robustbf.proofs.gap import MARGIN, Proof

TOLERANCE = CONTROL_MARGIN / 10  # of the uplink's powers, so that its beams meet the targets
# The widest gap that this leaves by its margins alone. A wider one means that a limit has cut the
# beams, or that rounding has, and the search may do better.
OPTIMAL = 100 * MARGIN


def is_known(problem: Scaled) -> Tensor:
    """`[B]`: whether it is least power without errors."""
    return (problem.eps == 0).flatten(1).all(1) & problem.goal.objective.is_power


def at_cost(problem: Scaled, gap: float) -> Proof:
    """It is `closed` where the beams keep every limit, and are within `gap` of the bound."""
    batch, cells, everyone, antennas = problem.h.shape
    gain, cost = Alone.of(problem).gain, problem.goal.power_prices
    errors = problem.h.new_zeros(batch, cells, everyone, 1, antennas)
    point = DualPoint(errors, cost.new_zeros(batch, cells, 1 + problem.limits.count), cost)
    demands = Demands.of(problem, gain > 0)
    raised = Demands(demands.weights, demands.floors * (1 + CONTROL_MARGIN))
    alone = raised.floors.expm1() / gain.clamp(min=SMALLEST)
    y = alone.clamp(max=1) * cost.repeat_interleave(everyone // cells, 1)
    found = balance(problem, raised, point, y, TOLERANCE)
    best = oracle.judge(problem, into_budget(found.v.nan_to_num(0)))
    proof = Proof(proven_bound(problem, demands, point, found.y), best, best.merit >= 0)
    proof.closed &= ~proof.wider_than(problem, min(gap, OPTIMAL))
    return proof
