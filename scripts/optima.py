"""`make optima`: how far `ascent` and `blrbf` end below the best of many random starts."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf import Problem, Solution, solve, steering, toward
from robustbf.report.tables.text import table

RIVALS = 100
Arguments = dict[str, Any]


def families(rng: np.random.Generator, batch: int) -> dict[str, Arguments]:
    def fading(cells: int, users: int, antennas: int) -> NDArray:
        return gaussian(rng, batch, cells, users, cells, antennas)

    def line_of_sight(cells: int, users: int, antennas: int) -> NDArray:
        angles = rng.uniform(-1, 1, (batch, cells, users, cells, 1))
        return np.exp(1j * np.pi * np.sin(angles) * np.arange(antennas))

    def with_path_loss(h: NDArray, span_db: float, share: float) -> Arguments:
        """Own links over `span_db`, others up to 30 dB below, and errors of that `share`."""
        below = rng.uniform(0, 30, h.shape[:4]) * (1 - np.eye(h.shape[1])[:, None])
        h = h * 10 ** ((rng.uniform(0, span_db, (*h.shape[:3], 1)) - below)[..., None] / 20)
        return {"h": h, "eps": share * np.linalg.norm(h, axis=-1)}

    fair, crowd = {"objective": "proportional"}, {"eps": 0.02, "power": 1e4}
    axis = fading(1, 3, 4)[..., None, :]
    axis /= np.linalg.norm(axis, axis=-1, keepdims=True)
    ellipsoid = {"eps": 3.5, "error_shape": axis.conj().swapaxes(-1, -2) * axis + 0.02 * np.eye(4)}
    return {
        "targets, m1k6n4": {"h": fading(1, 6, 4), "min_rate": 0.25} | crowd,
        "proportional, m1k6n4": {"h": fading(1, 6, 4)} | crowd | fair,
        "targets, path loss, m2k4n3": with_path_loss(fading(2, 4, 3), 30, 0.02)
        | {"power": 100, "min_rate": 0.2},
        "targets, line of sight, m1k6n4": with_path_loss(line_of_sight(1, 6, 4), 20, 0.01)
        | {"power": 1e3, "min_rate": 0.2},
        "proportional, line of sight, m1k6n6": with_path_loss(line_of_sight(1, 6, 6), 20, 0.01)
        | {"power": 1e3}
        | fair,
        "sum-rate, unequal budgets, m3k4n4": with_path_loss(line_of_sight(3, 4, 4), 40, 0.05)
        | {"power": 10 ** rng.uniform(-1, 5, (batch, 3))},
        "sum-rate, long ellipsoids, m1k3n4": {"h": fading(1, 3, 4), "power": 50} | ellipsoid,
    }


def gaussian_families(rng: np.random.Generator, batch: int) -> dict[str, Arguments]:
    def links(cells: int, users: int, antennas: int, span_db: float, share: float) -> Arguments:
        """Gains over `span_db`, with cross links 10 dB below, and errors of that `share`."""
        gain = 10 ** -rng.uniform(0, span_db / 10, (batch, cells, users, cells))
        gain *= 1 + 9 * np.eye(cells)[:, None]
        h = gaussian(rng, *gain.shape, antennas) * np.sqrt(gain)[..., None]
        return {"h": h, "error_variance": share * gain, "power": 1e3}

    narrow = gaussian(rng, batch, 1, 4, 1, 4, 1) @ gaussian(rng, batch, 1, 4, 1, 1, 4) / 2
    flat = links(1, 4, 4, 10, 0.3) | {"error_shape": narrow, "power": 300}
    posed = {
        "sum-rate, path loss, m3k2n4": links(3, 2, 4, 30, 0.05),
        "sum-rate, unequal budgets, m3k2n2": links(3, 2, 2, 10, 0.02) | {"power": [1e3, 10, 100]},
        "sum-rate, m1k6n3": links(1, 6, 3, 10, 0.03),
        "max-min, path loss, m3k2n4": links(3, 2, 4, 30, 0.05) | {"objective": "max_min"},
        "sum-rate, errors of rank 1, m1k4n4": flat,
        "max-min, errors of rank 1, m1k4n4": flat | {"objective": "max_min"},
        "proportional, errors of rank 1, m1k4n4": flat | {"objective": "proportional"},
    }
    rates = "outage", "mean"
    return {f"{name}, {x}": parts | {"rate": x} for name, parts in posed.items() for x in rates}


def design_families(rng: np.random.Generator, batch: int) -> dict[str, Arguments]:
    def losses(*shape: int) -> NDArray:
        """Amplitudes over 20 dB."""
        return 10 ** -rng.random((batch, *shape))

    def reflected(cells: int, users: int, antennas: int, elements: int, direct: float) -> Arguments:
        links = cells, users, cells
        h = direct * gaussian(rng, batch, *links, antennas) * losses(*links, 1)
        away = gaussian(rng, batch, cells, users, 1, elements, 1) * losses(cells, users, 1, 1, 1)
        cascaded = 0.1 * away * gaussian(rng, batch, 1, 1, cells, elements, antennas)
        eps = 0.02 * np.linalg.norm(h, axis=-1)
        xi = 0.02 * np.linalg.norm(cascaded, axis=(-2, -1))
        return {"h": h, "eps": eps, "cascaded": cascaded, "cascaded_eps": xi, "power": 100}

    def hybrid(cells: int, users: int, antennas: int, chains: int) -> Arguments:
        h = gaussian(rng, batch, cells, users, cells, antennas) * losses(cells, users, cells, 1)
        return {"h": h, "eps": 0.03 * np.linalg.norm(h, axis=-1), "power": 30, "rf_chains": chains}

    def movable(positions: Tensor, gains: Tensor, sines: Tensor) -> Tensor:
        phases = 2j * np.pi * sines[..., None] * positions[:, None, None]
        return (gains[..., None] * phases.exp()).sum(2)[:, None, :, None]

    fair, low = {"objective": "max_min"}, 2.0 * np.arange(4)
    paths = {
        "gains": gaussian(rng, batch, 3, 5) * losses(3, 1),
        "sines": rng.uniform(-1, 1, (batch, 3, 5)),
    }
    moving = {"h": movable, "variables": np.tile(low, (batch, 1)), "bounds": (low, low + 1.5)}
    return {
        "surface, sum-rate, m1k4n4e64": reflected(1, 4, 4, 64, 0.3),
        "surface, no direct path, max-min, m1k4n4e64": reflected(1, 4, 4, 64, 0) | fair,
        "surface, sum-rate, m1k8n3e32": reflected(1, 8, 3, 32, 0.3),
        "surface, unequal budgets, m3k2n3e48": reflected(3, 2, 3, 48, 0.5)
        | {"power": [1e3, 10, 100]},
        "4 chains, max-min, m1k4n16": hybrid(1, 4, 16, 4) | fair,
        "3 chains, sum-rate, m2k3n8": hybrid(2, 3, 8, 3),
        "movable antennas, sum-rate, m1k3n4": moving | {"data": paths, "eps": 0.05, "power": 100},
    }


def sensing_families(rng: np.random.Generator, batch: int) -> dict[str, Arguments]:
    def links(cells: int, users: int, antennas: int, share: float, **parts: Any) -> Arguments:
        """Gains over 20 dB, and floors that take that `share` of each budget for three targets."""
        h = gaussian(rng, batch, cells, users, cells, antennas)
        h = h * 10 ** -rng.random((*h.shape[:4], 1))
        power = np.broadcast_to(parts.pop("power", 300.0), cells)
        q = toward(rng.uniform(-60, 60, (batch, cells, 3)), antennas)
        posed = {
            "h": h,
            "eps": 0.03 * np.linalg.norm(h, axis=-1),
            "power": power,
            "sensing_streams": 3,
        }
        return posed | {"floors": (q, share * power[:, None] / 3)} | parts

    def spread(v: Tensor, problem: Problem) -> Tensor:
        """At most twice the least Cramer-Rao bound of an extended target."""
        values = torch.linalg.eigvalsh(v.mH @ v).clamp(min=0)
        return (1 / values).sum(-1) - 2 * v.shape[-1] ** 2 / problem.power

    in_sight = 6**0.5 * steering(rng.uniform(-60, 60, (batch, 1, 4, 1)), 6)
    return {
        "sum-rate, m1k4n8": links(1, 4, 8, 0.8),
        "sum-rate, m1k8n4": links(1, 8, 4, 0.8),
        "sum-rate, line of sight, m1k4n6": links(1, 4, 6, 0.8) | {"h": in_sight, "eps": 0.1},
        "sum-rate, unequal budgets, m3k2n4": links(3, 2, 4, 0.5, power=[1e3, 10, 100]),
        "max-min, no sensing stream, m1k2n8": links(
            1, 2, 8, 0.8, objective="max_min", sensing_streams=0
        ),
        "sum-rate, Cramer-Rao bound, m1k6n4": links(
            1, 6, 4, 0, constraints=spread, sensing_streams=4
        ),
    }


def gaussian(rng: np.random.Generator, *shape: int) -> NDArray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def values(solution: Solution) -> NDArray:
    """A missed target loses all."""
    return np.where(np.array(solution.status_names) == "infeasible", 0, solution.value.numpy())


def best_of_random_starts(problem: Problem, rng: np.random.Generator) -> NDArray:
    """Gaussian beams, with amplitudes over 40 dB, that `ascent` climbs to their ends."""
    best, shape = np.zeros(len(problem.h)), problem.shape
    for _ in range(RIVALS):
        v = gaussian(rng, *shape) * 100 ** -rng.random((*shape[:3], 1))
        v *= np.sqrt(problem.power.numpy() / (abs(v) ** 2).sum((2, 3)))[..., None, None]
        start = v if problem.design is None else (v, problem.design.random(rng))
        best = np.maximum(best, values(solve(problem, "ascent", start=start)))
    return best


def timed(work: Callable[[], Solution]) -> tuple[NDArray, float]:
    began = time.perf_counter()
    return values(work()), time.perf_counter() - began


def line(problem: Problem, rng: np.random.Generator) -> dict[str, str]:
    rivals = best_of_random_starts(problem, rng)
    solve(problem, "ascent", starts=1)  # compiles what the first timed run would have to
    found = {
        "starts=1": timed(lambda: solve(problem, "ascent", starts=1)),
        "ascent": timed(lambda: solve(problem, "ascent")),
        "default solver": timed(lambda: solve(problem)),
        "starts=128": timed(lambda: solve(problem, "ascent", starts=128)),
        "starts=400": timed(lambda: solve(problem, "ascent", starts=400)),
    }
    results = {name: value for name, (value, _) in found.items()} | {"random starts": rivals}
    best = np.max([*results.values()], 0)
    losses = {name: 100 - 100 * x[best > 0] / best[best > 0] for name, x in results.items()}
    cells = {name: f"{x.mean():.1f} / {x.max():.1f}" for name, x in losses.items()}
    return cells | {"time, 128 over 1": f"{found['starts=128'][1] / found['starts=1'][1]:.1f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=48)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--gaussian", action="store_true", help="the outage and the mean rate")
    parser.add_argument("--designs", action="store_true", help="surfaces, chains and positions")
    parser.add_argument("--sensing", action="store_true", help="floors and constraints")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    kinds = gaussian_families if arguments.gaussian else families
    kinds = design_families if arguments.designs else kinds
    posed = (sensing_families if arguments.sensing else kinds)(rng, arguments.batch)
    print("Loss against the best beams that any column found, in percent: mean / worst")
    print(table([{"problem": name} | line(Problem(**x), rng) for name, x in posed.items()]))


if __name__ == "__main__":
    main()
