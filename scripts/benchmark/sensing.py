"""Floors beside the semidefinite relaxation, and what the other problems with sensing cost."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from benchmark.measure import Case, measure
from robustbf import Problem, rayleigh, steering, toward

SIZE, ANGLES, SHARED = (1, 3, 8), (-50, -20, 10, 45), 32
LEAST_POWER: dict[str, Any] = {"objective": "min_power", "min_sinr_db": 8}


def with_floors(
    batch: int, *size: int, eps: float = 0.15, level: float = 2, own: bool = False, **parts: Any
) -> Problem:
    """With `own`, the floors are a user's constraints."""
    cells, users, antennas = size
    rows = steering(ANGLES, antennas)

    def rules(v: Tensor, problem: Problem) -> Tensor:
        return level - (v @ rows.T).abs().square().sum(2).flatten(1)

    parts |= {"constraints": rules} if own else {"floors": (toward(ANGLES, antennas), level)}
    h, streams = rayleigh(batch, cells, users, antennas), min(len(ANGLES), antennas)
    return Problem(h, eps, 100.0, sensing_streams=streams, **parts)


def _case(batch: int, size: tuple[int, int, int] = SIZE, **parts: Any) -> Case:
    return Case("ascent", size, batch, network=partial(with_floors, **parts))


def _against_relaxation() -> dict[str, float]:
    cases = {
        "least power": _case(1024, **LEAST_POWER),
        "least power, eps = 0": _case(1024, eps=0, **LEAST_POWER),
        "max-min": _case(1024, level=15, objective="max_min"),
    }
    figures = {}
    for name, case in cases.items():
        ours = {solver: replace(case, solver=solver) for solver in ("ascent", "blrbf")}
        theirs, *found = measure(replace(case, solver="sdr", batch=SHARED), *ours.values())
        figures[f"{name}: ms each for sdr"] = 1e3 * theirs.seconds
        for solver, x in zip(ours, found, strict=True):
            ratios = np.divide(x.value[:SHARED], theirs.value)
            figures[f"{name}: time of sdr over {solver}"] = theirs.seconds / x.seconds
            figures[f"{name}: least value of {solver} over sdr"] = ratios.min()
            figures[f"{name}: largest value of {solver} over sdr"] = ratios.max()
    return figures


def _others() -> dict[str, float]:
    cases = {
        "least power, floors as constraints": _case(32, own=True, **LEAST_POWER),
        "least power, m1k8n64": _case(32, (1, 8, 64), **LEAST_POWER),
        "sum-rate": _case(32, level=15),
        "sum-rate, m1k8n64": _case(8, (1, 8, 64), level=15),
        "sum-rate, outage rates": _case(8, eps=0, level=15, rate="outage", error_variance=0.002),
    }
    found = measure(*cases.values())
    return {f"{name}: ms each": 1e3 * x.seconds for name, x in zip(cases, found, strict=True)}


def sensing() -> dict[str, float]:
    return _against_relaxation() | _others()
