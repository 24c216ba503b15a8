"""The beam update of the SDP baseline, as a parametrised cvxpy problem."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import import_extra
from robustbf.proofs.relaxation.cones import import_clarabel

OPTIONS = {
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-6),  # it stalls short of 1e-8
    "chordal_decomposition_compact": False,  # faster on these LMIs
    "max_threads": 1,  # realizations run in parallel instead
}

_compiling = threading.Lock()  # cvxpy's compiler keeps global state


def import_cvxpy() -> Any:
    import_clarabel("solver 'sdp'")
    return import_extra("cvxpy", "sdp", "solver 'sdp'")


class BeamProgram:
    """Minimise `sum over links of max over |d| <= radius of |(row + d) V - target|^2`.

    By the S-lemma, a link's term is at most `bound` if and only if, for some `multiplier`,

        [ bound - multiplier   r            0              ]
        [ r^H                  I            radius V^H     ]  >= 0,   r = row V - target.
        [ 0                    radius V     multiplier I   ]

    Without errors (`robust=False`) it is a least-squares problem, and is solved as one.
    The problem is compiled on the first solve, and later ones only fill in its parameters.
    """

    def __init__(self, cells: int, users: int, antennas: int, *, robust: bool) -> None:
        cp = self.cp = import_cvxpy()
        everyone, self.compiled = cells * users, False
        self.v = [cp.Variable((antennas, users), complex=True) for _ in range(cells)]
        self.rows = [cp.Parameter((everyone, antennas), complex=True) for _ in range(cells)]
        self.radii = cp.Parameter((cells, everyone), nonneg=True)
        self.targets = cp.Parameter(everyone, nonneg=True)
        terms, constraints = [], [cp.norm(v, "fro") <= 1 for v in self.v]
        for n, v in enumerate(self.v):
            own = np.eye(everyone)[:, n * users : (n + 1) * users]
            misses = self.rows[n] @ v - cp.diag(self.targets) @ own
            if not robust:
                terms.append(cp.sum_squares(cp.hstack([cp.real(misses), cp.imag(misses)])))
                continue
            for u in range(everyone):
                bound, multiplier = cp.Variable((1, 1)), cp.Variable()
                miss, reach = misses[u : u + 1], self.radii[n, u] * v
                lmi = [
                    [bound - multiplier, miss, np.zeros((1, antennas))],
                    [miss.H, np.eye(users), reach.H],
                    [np.zeros((antennas, 1)), reach, multiplier * np.eye(antennas)],
                ]
                constraints.append(cp.bmat(lmi) >> 0)
                terms.append(cp.sum(bound))
        self.problem = cp.Problem(cp.Minimize(cp.sum(cp.hstack(terms))), constraints)

    def solve(
        self, rows: NDArray, radii: NDArray, targets: NDArray, limit: float
    ) -> NDArray | None:
        """Beams `[M, K, N]`, or None if the conic solver fails or runs over `limit` seconds."""
        if not all(np.isfinite(x).all() for x in (rows, radii, targets)):
            return None
        for parameter, value in zip(self.rows, rows, strict=True):
            parameter.value = value
        self.radii.value, self.targets.value = radii, targets
        if not self.compiled:
            with _compiling:
                self.problem.get_problem_data(self.cp.CLARABEL, enforce_dpp=True)
            self.compiled = True
        try:
            # No warm start: it would carry scaling from one realization to the next.
            self.problem.solve(self.cp.CLARABEL, warm_start=False, time_limit=limit, **OPTIONS)
        except BaseException as error:
            # A panic in Clarabel's Rust code arrives as a BaseException that cannot be imported.
            if isinstance(error, self.cp.SolverError) or type(error).__name__ == "PanicException":
                return None
            raise
        if self.problem.status not in (self.cp.OPTIMAL, self.cp.OPTIMAL_INACCURATE):
            return None
        return np.stack([v.value.T for v in self.v])


def least_cost(cells: int, users: int, antennas: int) -> tuple[float, float]:
    """Low estimates of the seconds and the gigabytes that one solve with errors takes.

    Clarabel splits each LMI into about N dense cones of side 2 (K + 1). The constants are below
    what was measured at sizes from (3, 3, 4) to (4, 4, 16).
    """
    cones = cells * cells * users * antennas
    return 1e-7 * cones * (users + 1) ** 6, 3e-7 * cones * (users + 1) ** 4
