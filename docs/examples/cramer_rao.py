"""Trade the guaranteed sum-rate against the Cramér-Rao bound (CRB) of an extended radar target."""

import torch
from torch import Tensor

import robustbf

USERS, ANTENNAS, POWER, EPS = 2, 4, 100.0, 0.1
LEAST = ANTENNAS**2 / POWER  # the CRB where all directions get the same power

h = robustbf.rayleigh(batch=4, cells=1, users=USERS, antennas=ANTENNAS)
# The CRB is finite only if the beams span all N directions.
problem = robustbf.Problem(h, EPS, POWER, sensing_streams=ANTENNAS)


def crb(v: Tensor) -> Tensor:
    """`[B, M]`: the trace of the inverse transmit covariance. It is inf where that is singular."""
    return (1 / torch.linalg.eigvalsh(v.mH @ v).clamp(min=0)).sum(-1)


def at_most(limit: float) -> robustbf.Solution:
    """As a constraint: the best sum-rate for a CRB up to that `limit`."""

    def accurate(v: Tensor, problem: robustbf.Problem) -> Tensor:
        return crb(v) - limit

    return robustbf.solve(problem.replace(constraints=accurate), "ascent")


def accuracy(rates: Tensor, v: Tensor, problem: robustbf.Problem) -> Tensor:
    """As an objective, which is maximised."""
    return -crb(v)[:, 0]


trade_off = {factor: at_most(factor * LEAST) for factor in (1.1, 2, 10)}
for factor, solution in trade_off.items():
    print(f"CRB up to {factor:4} times the least: {solution.wsr.mean():5.2f} bit/s/Hz guaranteed")

sharpest = robustbf.solve(problem.replace(objective=accuracy, min_sinr_db=15), "ascent")
print(f"With an SINR of 15 dB for each user: {crb(sharpest.v).mean() / LEAST:.3f} times the least")
