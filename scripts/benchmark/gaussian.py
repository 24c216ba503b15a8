"""The outage and mean rates: beside `bernstein` and `tune_radius`, and on the book's network."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmark.measure import TUNED, Case, measure
from robustbf import Problem, cell_free, cellular, rayleigh

# Those of Wang, So, Chang, Ma and Chi (2014), at a target of 7 dB.
LEAST_POWER: dict[str, Any] = {"objective": "min_power", "min_sinr_db": 7, "power": 1000.0}
LEAST_POWER |= {"noise": 0.1, "error_variance": 0.002, "outage": 0.1}
PLAIN: dict[str, Any] = {"power": 100.0, "error_variance": 0.01}


def on_rayleigh(batch: int, *size: int, **parts: Any) -> Problem:
    return Problem(rayleigh(batch, *size), **parts)


def on_cell_free(batch: int, count: int, users: int, antennas: int, **parts: Any) -> Problem:
    return cell_free(batch, count, users, antennas, cluster="pilots").problem(**parts)


def on_cellular(batch: int, cells: int, users: int, antennas: int, **parts: Any) -> Problem:
    return cellular(batch, cells, users, antennas, rows=2).problem(**parts)


def _case(size: tuple[int, int, int], batch: int, network: Any, **parts: Any) -> Case:
    return Case("ascent", size, batch, network=partial(network, **parts))


def _against_bernstein() -> dict[str, float]:
    figures = {}
    for size in ((1, 3, 3), (2, 2, 4), (1, 4, 8), (1, 6, 8)):
        case = _case(size, 4096, on_rayleigh, rate="outage", **LEAST_POWER)
        ours, theirs = measure(case, replace(case, solver="bernstein", batch=64))
        name = "least power, m{}k{}n{}".format(*size)
        both = zip(ours.value, theirs.value, strict=False)
        figures[f"{name}: ms each"] = 1e3 * ours.seconds
        figures[f"{name}: time of bernstein over ascent"] = theirs.seconds / ours.seconds
        figures[f"{name}: median power over bernstein"] = np.median([x / y for x, y in both if y])
    return figures


def _against_tuning() -> dict[str, float]:
    figures = {}
    for name, size, batch, network, parts in (
        ("sum-rate, m2k2n4", (2, 2, 4), 128, on_rayleigh, PLAIN),
        ("sum-rate, m3k3n4", (3, 3, 4), 128, on_rayleigh, PLAIN),
        ("max-min, m1k4n4", (1, 4, 4), 128, on_rayleigh, PLAIN | {"objective": "max_min"}),
        ("least power, m1k4n8", (1, 4, 8), 128, on_rayleigh, LEAST_POWER),
        ("max-min, cellular m4k2n16", (4, 2, 16), 8, on_cellular, {"objective": "max_min"}),
        ("max-min, cell-free l16k6n2", (16, 6, 2), 8, on_cell_free, {"objective": "max_min"}),
        ("sum-rate, cell-free l16k6n2", (16, 6, 2), 8, on_cell_free, {}),
    ):
        for rate in ("outage", "mean"):
            case = _case(size, batch, network, rate=rate, **parts)
            ours, tuned = measure(case, replace(case, solver=TUNED))
            figures[f"{name}, {rate}: ms each"] = 1e3 * ours.seconds
            figures[f"{name}, {rate}: time of tune_radius over that"] = tuned.seconds / ours.seconds
    return figures


def _growth() -> dict[str, float]:
    """With access points, ten times the antennas are ten times as many of them."""
    figures = {}
    for name, case, more in (
        ("m2k4n8", _case((2, 4, 8), 128, on_rayleigh, **PLAIN), (2, 4, 80)),
        ("l10k6n2", _case((10, 6, 2), 64, on_cell_free), (100, 6, 2)),
    ):
        for rate in ("outage", "mean"):
            assert case.network is not None
            base = replace(case, network=partial(case.network, rate=rate, objective="max_min"))
            cases = base, replace(base, batch=10 * base.batch), replace(base, size=more)
            first, *found = measure(*cases)
            figures[f"max-min, {name}, {rate}: working MB"] = first.working_mb
            for axis, other, each in zip(("batch", "antennas"), cases[1:], found, strict=True):
                title = f"max-min, {name}, {rate}, 10 times the {axis}"
                ratio = each.seconds * other.batch / (first.seconds * base.batch)
                figures |= {f"{title}: time over that": ratio, f"{title}: MB": each.working_mb}
    return figures


def _book() -> dict[str, float]:
    figures = {}
    for objective, rate in (("max_min", "outage"), ("max_min", "mean"), ("wsr", "outage")):
        (found,) = measure(_case((100, 40, 4), 1, on_cell_free, objective=objective, rate=rate))
        figures[f"l100k40n4, {objective}, {rate}: seconds"] = found.seconds
        figures[f"l100k40n4, {objective}, {rate}: peak MB"] = found.peak_mb
    return figures


def gaussian_errors() -> dict[str, float]:
    return _against_bernstein() | _against_tuning() | _growth() | _book()
