"""`certify` beside its plain rival: bisection of boxes of rates, with feasibility tests alone."""

import heapq
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf import Problem, certify, rayleigh, solve
from robustbf.api.certificate import ACCURACY
from robustbf.base.defaults import GAP
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Relaxation
from robustbf.proofs.relaxation.proof import Proof

BATCH = 10


def bisect(problem: Problem, best: float) -> int:
    """The solves that close one realization of unit weights to `GAP`, given its `best` WSR.

    It has the same relaxation, threads and known beams as `certify`, and also raises each box's
    lower corner to what the best value demands. A box's bound is its upper corner.
    """
    instance = Instance.of(problem.scaled(), 0)
    relaxation, enough = Relaxation(instance, ACCURACY[True]), best * np.log(2) * (1 + GAP)
    top = np.log1p(instance.solo_gains)
    boxes, solves = [(-top.sum(), 0, 0 * top, top, False)], 0

    def empty(low: NDArray) -> bool:
        floors = np.expm1(low)
        return Proof.of(instance, relaxation.least_power(floors, 60)).refutes(floors)

    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        count = 0
        while boxes:
            wave = []
            for _ in range(min(len(boxes), 16)):
                _, _, low, high, tested = heapq.heappop(boxes)
                raised = np.maximum(low, enough - high.sum() + high)
                known = not raised.any() or (tested and (raised == low).all())
                wave.append((raised, high, None if known else pool.submit(empty, raised)))
            for low, high, test in wave:
                solves += test is not None
                if test is not None and test.result():
                    continue
                user, below, above = (high - low).argmax(), high.copy(), low.copy()
                below[user] = above[user] = (low[user] + high[user]) / 2
                for corner, ceiling, tested in ((low, below, True), (above, high, False)):
                    if ceiling.sum() > enough:
                        count += 1
                        heapq.heappush(boxes, (-ceiling.sum(), count, corner, ceiling, tested))
    return solves


def certificates() -> dict[str, float]:
    """Means for each realization of m2k2n2 at 10 dB. The two take turns."""
    problem, totals = Problem(rayleigh(BATCH, 2, 2, 2), 0.1, 10.0), np.zeros(4)
    for row in range(BATCH):
        one = problem.select(slice(row, row + 1))
        solution, began = solve(one, "search"), time.perf_counter()
        found, between = certify(one, solution, progress=False), time.perf_counter()
        solves = bisect(one, found.value.item())
        totals += found.solves.item(), between - began, solves, time.perf_counter() - between
    ours, seconds, theirs, their_seconds = totals / BATCH
    return {
        "certify, m2k2n2: solves to a gap of 1%": ours,
        "certify, m2k2n2: seconds to a gap of 1%": seconds,
        "plain bisection of boxes: solves": theirs,
        "plain bisection of boxes: seconds": their_seconds,
        "time of plain bisection over certify": their_seconds / seconds,
    }
