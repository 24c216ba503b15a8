"""Times the work that users wait for, on any release: a line names the work, a line answers."""

import sys
import time
from collections.abc import Callable
from typing import Any

import torch

from robustbf import Problem, cell_free, rayleigh, solve

ALONE = 32  # realizations that are solved one by one


def batch(count: int, *size: int, **parts: Any) -> list[Problem]:
    return [Problem(rayleigh(count, *size), 0.1, 100.0, **parts)]


def one_by_one(*size: int, **parts: Any) -> list[Problem]:
    (whole,) = batch(ALONE, *size, **parts)
    return [whole.select(slice(row, row + 1)) for row in range(ALONE)]


def textbook(count: int, users: int) -> list[Problem]:
    return [cell_free(1, count, users, 4, cluster=10).problem(1.0, objective="max_min")]


EFFICIENCY: dict[str, Any] = {"objective": "energy_efficiency", "circuit_power": 10.0}
WORK: dict[str, tuple[str, Callable[[], list[Problem]]]] = {
    "sum-rate alone": ("ascent", lambda: one_by_one(3, 3, 4)),
    "max-min alone": ("ascent", lambda: one_by_one(2, 2, 4, objective="max_min")),
    "blrbf 1024": ("blrbf", lambda: batch(1024, 3, 3, 4)),
    "blrbf 512": ("blrbf", lambda: batch(512, 3, 3, 4)),
    "blrbf 32": ("blrbf", lambda: batch(32, 3, 3, 4)),
    "efficiency": ("ascent", lambda: batch(256, 2, 2, 4, **EFFICIENCY)),
    "large proof": ("ascent", lambda: batch(1, 16, 10, 100, objective="max_min")),
    "small cell-free": ("ascent", lambda: textbook(10, 2)),
    "cell-free": ("ascent", lambda: textbook(100, 40)),
}

if __name__ == "__main__":
    for line in sys.stdin:
        solver, make = WORK[line.strip()]
        problems = make()
        began = time.perf_counter()
        values = torch.cat([solve(problem, solver).value for problem in problems])
        print((time.perf_counter() - began) / len(values), values.mean().item(), flush=True)
