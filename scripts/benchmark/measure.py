"""Time and peak memory of benchmark cases, each in a process of its own."""

import contextlib
import multiprocessing
import os
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmark.alternating import alternating
from benchmark.numpy_wmmse import numpy_wmmse
from robustbf import Problem, Status, rayleigh, score, solve, tune_radius, worst_case

EPS, SEED = 0.1, 0
NUMPY, TUNED, ALTERNATING = "wmmse (NumPy loop)", "tune_radius", "alternating"
ROUNDS, REPEAT_SECONDS = 3, 12  # a case is timed up to this often, until it has taken this long


@dataclass(frozen=True)
class Case:
    solver: str
    size: tuple[int, int, int]  # M, K, N
    batch: int
    environment: dict[str, str] = field(default_factory=dict)
    snr_db: float = 10
    receive: int | None = None
    parts: dict[str, Any] = field(default_factory=dict)  # further arguments of `Problem`
    drops: str | None = None  # a .npy file of channels with path loss, in place of Rayleigh's
    settings: dict[str, Any] = field(default_factory=dict)  # of the solver
    network: Callable[..., Problem] | None = None  # makes the problem, from the batch and `size`

    def problem(self) -> Problem:
        if self.network:
            return self.network(self.batch, *self.size)
        if self.drops:  # 44 dBm over noise at -92 dBm, and a relative eps of 0.2
            h = np.load(self.drops)[: self.batch]
            return Problem(h, 0.2 * np.linalg.norm(h, axis=-1), 10**1.4, 10**-12.2)
        h = rayleigh(self.batch, *self.size, seed=SEED, receive_antennas=self.receive)
        return Problem(h, EPS, 10 ** (self.snr_db / 10), **self.parts)


@dataclass(frozen=True)
class Measurement:
    value: list[float]
    seconds: float  # per realization
    peak_mb: float  # of the whole process
    working_mb: float  # what solving added to it, the solution included
    finished: bool
    gap: list[float]  # empty where nothing is proven


def _peak_mb() -> float:
    if sys.platform == "linux":  # there, getrusage would include the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _run(case: Case) -> Measurement:
    os.environ.update(case.environment)
    warnings.simplefilter("ignore", RuntimeWarning)  # the SDP's time limit shows in the table
    problem, finished, gap = case.problem(), True, []
    before, began = _peak_mb(), time.perf_counter()
    if case.solver == NUMPY:
        v = np.stack([numpy_wmmse(h, float(problem.power[0, 0])) for h in problem.h.numpy()])
        value = worst_case(problem, v).value
    elif case.solver == ALTERNATING:
        value = score(problem, *alternating(problem)).value
    elif case.solver == TUNED:  # for the errors and the rate of a Gaussian problem
        outage = float(problem.outage.max()) if problem.rate == "outage" else None
        value = tune_radius(
            problem.replace(rate="worst_case"), problem.error_variance, outage
        ).value
    else:
        solution = solve(problem, case.solver, **case.settings)
        value, finished = solution.value, not (solution.status == Status.TIME_LIMIT).any()
        gap = [] if solution.gap is None else solution.gap.tolist()
    seconds = time.perf_counter() - began
    memory = _peak_mb(), _peak_mb() - before
    return Measurement(value.tolist(), seconds / case.batch, *memory, finished, gap)


def measure(*cases: Case) -> list[Measurement]:
    """The cases take turns, so that the machine's drift cancels in their ratios."""
    with contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in cases]
        tiny = [replace(case, size=(2, 1, 2), batch=1, drops=None) for case in cases]
        warming = [pool.submit(_run, case) for pool, case in zip(pools, tiny, strict=True)]
        for future in warming:
            future.result()
        runs: list[list[Measurement]] = [[] for _ in cases]
        for _ in range(ROUNDS):
            for pool, case, found in zip(pools, cases, runs, strict=True):
                if sum(run.seconds for run in found) * case.batch < REPEAT_SECONDS:
                    found.append(pool.submit(_run, case).result())
    return [
        replace(found[0], seconds=statistics.median(x.seconds for x in found)) for found in runs
    ]
