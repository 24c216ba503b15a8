"""Independent answers from a conic solver."""

import cvxpy as cp
import numpy as np


def socp_power(problem, rates, row=0):
    """Without errors, the least power is a second-order cone program. inf if there is none."""
    h, (cells, users, antennas) = problem.h[row].numpy(), problem.shape[1:]
    v = [cp.Variable((antennas, users), complex=True) for _ in range(cells)]
    constraints = [cp.sum_squares(v[n]) <= problem.power[row, n] for n in range(cells)]
    for m, k in np.ndindex(cells, users):
        heard = cp.hstack([*(h[m, k, n] @ v[n] for n in range(cells)), np.ones(1)])
        ratio = np.sqrt(1 + 1 / (2 ** np.broadcast_to(rates, (cells, users))[m, k] - 1))
        constraints.append(cp.norm(heard) <= ratio * cp.real(h[m, k, m] @ v[m][:, k]))
    for n in range(cells):
        if problem.antenna_power is not None:
            constraints.append(
                cp.norm(v[n], axis=1) <= problem.antenna_power[row, n].sqrt().numpy()
            )
        for q, budget in zip(*(x[row, n].numpy() for x in problem.limits or ()), strict=True):
            values, vectors = np.linalg.eigh(q)
            root = (vectors * np.sqrt(values.clip(0))).conj().T
            constraints.append(cp.norm(root @ v[n], "fro") <= np.sqrt(budget))
    try:
        return cp.Problem(cp.Minimize(sum(map(cp.sum_squares, v))), constraints).solve(cp.CLARABEL)
    except cp.SolverError:
        return np.inf
