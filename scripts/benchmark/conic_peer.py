"""Least power on known channels in one cell, against a batched conic solver, Moreau.

Moreau gets the usual second-order cone program. Its structure is compiled once, and that is not
timed. It is also run in the span of the channels, to which our solvers reduce a problem first.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf import Problem, Status, rayleigh, solve
from robustbf.base.cores import usable_cores

SYSTEMS = {(4, 4): 1024, (4, 8): 1024, (16, 32): 64}  # K and N, and the batch
BITS, BUDGET, ROUNDS = 2, 1e3, 3
AGREEMENT = 1e-4  # of the two least powers


class ConeProgram:
    """Minimise `|v|^2`, with `Re(h_k v_k) / sqrt(SINR) >= |(h_k v_j for j != k, 1)|` for each k.

    The variables are each beam's real parts and then its imaginary parts. The budget is left out.
    """

    def __init__(self, batch: int, users: int, antennas: int) -> None:
        import moreau

        # A cone has the signal, two rows for each other beam, and the noise, which has no entries.
        rows = [
            (k, j, part)
            for k in range(users)
            for j, part in [(k, 0), *((j, part) for j in range(users) if j != k for part in (0, 1))]
        ]
        self.user, beam, self.part = np.array(rows).T
        self.factors = -np.where(self.user == beam, (2**BITS - 1) ** -0.5, 1)[:, None]
        width, cone = 2 * antennas, 2 * users
        lengths = np.tile([*[width] * (cone - 1), 0], users)
        self.costs = np.zeros((batch, users * width))
        self.offsets = np.tile(lengths == 0, (batch, 1)).astype(float)
        self.solver = moreau.CompiledSolver(
            n=users * width,
            m=users * cone,
            P_row_offsets=np.arange(users * width + 1),
            P_col_indices=np.arange(users * width),
            A_row_offsets=np.append(0, lengths.cumsum()),
            A_col_indices=(beam[:, None] * width + np.arange(width)).ravel(),
            cones=moreau.Cones(so_cone_dims=[cone] * users),
            settings=moreau.Settings(device="cpu", batch_size=batch),
        )

    def least_power(self, h: NDArray) -> NDArray:
        """`[B]`, for the channels `h [B, K, N]`."""
        parts = np.stack([np.dstack([h.real, -h.imag]), np.dstack([h.imag, h.real])], 2)
        entries = parts[:, self.user, self.part] * self.factors
        self.solver.setup(np.full_like(self.costs, 2.0), entries.reshape(len(h), -1))
        return np.square(self.solver.solve(self.costs, self.offsets).x).sum(1)

    def in_span(self, h: NDArray) -> NDArray:
        triangle = torch.linalg.qr(torch.from_numpy(h).mH, "r").R
        return self.least_power(triangle.mH.resolve_conj().numpy())


def _taking_turns(*calls: Callable[[], Any]) -> tuple[list[Any], list[float]]:
    """The result of each call, which also warms it up, and its median seconds after that."""
    results = [call() for call in calls]
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(ROUNDS):
        for call, taken in zip(calls, seconds, strict=True):
            began = time.perf_counter()
            call()
            taken.append(time.perf_counter() - began)
    return results, [statistics.median(taken) for taken in seconds]


def compare(users: int, antennas: int, batch: int) -> dict[str, float]:
    h = rayleigh(batch, 1, users, antennas, seed=0)
    problem = Problem(h, 0.0, BUDGET, objective="min_power", min_rate=BITS)
    rows = problem.h[:, 0, :, 0].numpy()
    peers = {"Moreau": ConeProgram(batch, users, antennas).least_power}
    if antennas > users:
        peers["Moreau in the span"] = ConeProgram(batch, users, users).in_span
    (ours, _, *powers), (seconds, default, *others) = _taking_turns(
        partial(solve, problem, "ascent"),
        partial(solve, problem, "blrbf"),
        *(partial(peer, rows) for peer in peers.values()),
    )
    met, theirs = (ours.status != Status.INFEASIBLE).numpy(), np.stack(powers)
    apart = np.abs(theirs / ours.value.numpy() - 1)[:, met].max()
    if not (apart < AGREEMENT and (theirs[:, ~met] > BUDGET).all()):
        raise RuntimeError(f"Moreau's least power differs from ours, by a share of {apart:.2g}")
    return {
        "ms each for ascent": 1e3 * seconds / batch,
        **{
            f"time of {name} over ascent": x / seconds
            for name, x in zip(peers, others, strict=True)
        },
        "time of Moreau over blrbf": others[0] / default,
        "largest relative difference in power": float(apart),
    }


def least_power() -> dict[str, float]:
    """Moreau takes a thread for every core, and has no setting for that. So we take as many."""
    threads = torch.get_num_threads()
    torch.set_num_threads(usable_cores())
    try:
        return {
            f"m1k{users}n{antennas}, batch {batch}: {name}": value
            for (users, antennas), batch in SYSTEMS.items()
            for name, value in compare(users, antennas, batch).items()
        }
    finally:
        torch.set_num_threads(threads)
