"""What a ball for each access point costs, and how that grows with the network."""

import numpy as np
import torch

from benchmark.measure import Case, measure
from robustbf import Problem, cell_free

SHARE = 0.1  # of each access point's link is its radius
CLUSTER, RADIUS = 10, 1.0  # of the networks that grow, with their own ellipsoids of errors


def ball_for_each(batch: int, count: int, users: int, antennas: int) -> Problem:
    drop = cell_free(batch, count, users, antennas)
    eps = SHARE * drop.h.unflatten(-1, (count, antennas)).norm(dim=-1)
    return Problem(drop.h, eps, drop.power, drop.noise, objective="max_min", access_points=count)


def one_ball(batch: int, count: int, users: int, antennas: int) -> Problem:
    """The smallest ball around them, with the same budgets as quadratic limits."""
    each = ball_for_each(batch, count, users, antennas)
    limits = torch.eye(count).repeat_interleave(antennas, 1).diag_embed(), each.power
    eps, power = each.eps.norm(dim=-1), each.total_power
    return Problem(each.h, eps, power, each.noise, objective="max_min", limits=limits)


def textbook(batch: int, count: int, users: int, antennas: int) -> Problem:
    drop = cell_free(batch, count, users, antennas, cluster=min(CLUSTER, count))
    return drop.problem(RADIUS, objective="max_min")


def access_points() -> dict[str, float]:
    each, one = measure(
        *(Case("ascent", (16, 6, 2), 16, network=x) for x in (ball_for_each, one_ball))
    )
    figures = {
        "l16k6n2: ms each, with a ball for each access point": 1e3 * each.seconds,
        "l16k6n2: time over that with one ball": each.seconds / one.seconds,
        "l16k6n2: mean rate over that with one ball": float(
            np.mean(each.value) / np.mean(one.value)
        ),
    }
    cases = [
        Case("ascent", (count, 2 * count // 5, 4), 1, network=textbook) for count in (10, 30, 100)
    ]
    for case, found in zip(cases, measure(*cases), strict=True):
        name = "l{}k{}n{}".format(*case.size)
        figures[f"{name}: seconds"] = found.seconds
        figures[f"{name}: working MB"] = found.working_mb
        figures[f"{name}: peak MB"] = found.peak_mb
    return figures
