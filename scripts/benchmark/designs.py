"""A surface beside the usual alternation, its growth with the elements, and the other designs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmark.measure import ALTERNATING, Case, measure
from robustbf import Problem, rayleigh, surface

SIZE, ELEMENTS, SHARED = (1, 4, 4), 100, 32


def on_surface(
    batch: int, *size: int, elements: int = ELEMENTS, dbm: float = 20, **parts: Any
) -> Problem:
    cells, users, antennas = size
    drop = surface(batch, cells, users, antennas, elements, power=10 ** (dbm / 10 - 3))
    return drop.problem(**parts)


def on_chains(batch: int, cells: int, users: int, antennas: int, **parts: Any) -> Problem:
    h = rayleigh(batch, cells, users, antennas)
    return Problem(h, 0.1, 10.0, rf_chains=min(users, antennas), **parts)


def _case(batch: int, network: Any = on_surface, size: Any = SIZE, **parts: Any) -> Case:
    return Case("ascent", size, batch, network=partial(network, **parts))


def _against_alternation() -> dict[str, float]:
    """On exact channels, since the alternation knows no errors. 20 dBm is the scenario's own."""
    figures = {}
    for dbm in (20, 10, 0):
        case = _case(256, dbm=dbm)
        single = replace(case, settings={"starts": 1})
        *ours, theirs = measure(case, single, replace(case, solver=ALTERNATING, batch=SHARED))
        figures[f"{dbm} dBm, alternation: ms each"] = 1e3 * theirs.seconds
        for name, found in zip(("ascent", "ascent with starts=1"), ours, strict=True):
            title, rate = f"{dbm} dBm, {name}", float(np.mean(found.value[:SHARED]))
            figures[f"{title}: time of the alternation over that"] = theirs.seconds / found.seconds
            figures[f"{title}: rate over the alternation's"] = rate / float(np.mean(theirs.value))
    return figures


def _growth() -> dict[str, float]:
    few, many = measure(*(_case(32, elements=x, error=0.02) for x in (ELEMENTS, 10 * ELEMENTS)))
    return {
        "100 elements with errors: ms each": 1e3 * few.seconds,
        "100 elements with errors: working MB": few.working_mb,
        "10 times the elements: time over that": many.seconds / few.seconds,
        "10 times the elements: memory over that": many.working_mb / few.working_mb,
    }


def _others() -> dict[str, float]:
    cases = {
        "100 elements, max-min": _case(32, error=0.02, objective="max_min"),
        "100 elements, outage rates": _case(32, error=0.02, rate="outage"),
        "100 elements, 2 bits": _case(32, error=0.02, phase_bits=2),
        "m1k4n32, 4 chains": _case(32, on_chains, (1, 4, 32)),
        "m1k4n32, 4 chains, 2 bits": _case(32, on_chains, (1, 4, 32), phase_bits=2),
    }
    found = measure(*cases.values())
    return {f"{name}: ms each": 1e3 * x.seconds for name, x in zip(cases, found, strict=True)}


def designs() -> dict[str, float]:
    return _against_alternation() | _growth() | _others()
