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


def s_lemma_sinr(h, v, eps, m, k, shapes=None, stream=None):
    """The largest SINR that one LMI for each link guarantees, with unit noise.

    User k of cell m decodes that cell's beam `stream`, by default beam k.
    """
    sinr, antennas = cp.Variable(), h.shape[-1]
    leaks, constraints = [], []

    def at_least(form, n, level):  # (row + d) form (row + d)^H >= level for all errors d
        shape = np.eye(antennas) if shapes is None else shapes[m, k, n]
        stack, multiplier = np.vstack([shape, h[m, k, n]]), cp.Variable(nonneg=True)
        ball = np.diag([1.0] * antennas + [-(eps**2)])
        corner = np.diag([0.0] * antennas + [1.0])
        constraints.append(stack @ form @ stack.conj().T + multiplier * ball - level * corner >> 0)

    for n in range(len(v)):
        if n != m:
            leaks.append(cp.Variable())  # the interference from BS n, times the SINR
            at_least(-sinr * (v[n].T @ v[n].conj()), n, -leaks[-1])
    beam = v[m, k if stream is None else stream]
    wanted = np.outer(beam, beam.conj())
    at_least(wanted - sinr * (v[m].T @ v[m].conj() - wanted), m, sinr + sum(leaks))
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
    return cp.Problem(cp.Maximize(sinr), constraints).solve(cp.CLARABEL, **tight)


def least_power_with_floors(h, eps, sinr, q, level):
    """The S-lemma relaxation for one cell `h [K, N]`, with a sensing covariance of its own."""
    users, antennas = h.shape
    matrices = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(users + 1)]
    total = sum(matrices)
    constraints = [w >> 0 for w in matrices] + [cp.real(cp.trace(x @ total)) >= level for x in q]
    ball, corner = np.diag([1.0] * antennas + [-(eps**2)]), np.diag([0.0] * antennas + [1.0])
    for row, w in zip(h, matrices, strict=False):
        stack, form = np.vstack([np.eye(antennas), row]), w * (1 + 1 / sinr) - total
        lmi = stack @ form @ stack.conj().T + cp.Variable(nonneg=True) * ball - corner
        constraints.append(lmi >> 0 if eps else cp.real(row @ form @ row.conj()) >= 1)
    return cp.Problem(cp.Minimize(cp.real(cp.trace(total))), constraints).solve(cp.CLARABEL)
