"""WMMSE is run to its end, and no solver rests on a saddle."""

import numpy as np
import pytest
import torch
from helpers import rayleigh_problem

import robustbf
from robustbf import Problem, nominal_wsr, solve


def with_path_loss():
    h = robustbf.rayleigh(4, 3, 4, 8)
    h *= 10 ** np.random.default_rng(0).uniform(-1, 2.5, h.shape[:4])[..., None]
    return Problem(h, 0.1 * np.linalg.norm(h, axis=-1))


@pytest.mark.parametrize(
    "problem", [rayleigh_problem(8, (3, 3, 4), eps, 40) for eps in (0, 0.1)] + [with_path_loss()]
)
def test_wmmse_is_not_stopped_early(problem):
    default = solve(problem, "wmmse")
    for settings in ({}, {"extrapolate": False}):
        long = solve(problem, "wmmse", max_iterations=5000, tolerance=0.0, **settings)
        assert default.wsr.mean() >= 0.99 * long.wsr.mean()
        assert nominal_wsr(problem, default.v).mean() >= 0.99 * nominal_wsr(problem, long.v).mean()


def test_extrapolation_never_loses_rate(backend):
    history = solve(
        rayleigh_problem(4, eps=0, snr_db=40),
        "wmmse",
        start="mrt",
        score_every=1,
        max_iterations=30,
    ).history
    assert (history.diff(dim=0) >= -1e-6).all()


@pytest.mark.parametrize("snr_db", [10, 30])
@pytest.mark.parametrize("kind", ["same", "rotated", "rounded"])
def test_twin_users(kind, snr_db):
    h = robustbf.rayleigh(8, 1, 3, 4)
    twin = {"same": h, "rotated": 1j * h, "rounded": h.astype(np.complex64)}[kind]
    h[:, :, 1] = twin[:, :, 0]
    problem = Problem(h, 0.1, 10 ** (snr_db / 10))
    best = solve(problem, "search").wsr.mean()
    for solver, share in {"blrbf": 0.99, "ascent": 0.99, "wmmse": 0.97}.items():
        assert solve(problem, solver).wsr.mean() >= share * best
        assert solve(problem, solver, start="rzf").wsr.mean() >= 0.97 * best


@pytest.mark.parametrize("solver", ["wmmse", "ascent", "blrbf"])
def test_line_of_sight_users_at_mirrored_angles(solver):
    h = np.exp(1j * np.outer([-0.02, 0.02], np.arange(4))).reshape(1, 1, 2, 1, 4)
    alone = torch.tensor([np.log2(1 + 10 * 4)])
    start = {"start": "mrt"} if solver == "blrbf" else {}  # a saddle, which its steps must leave
    found = solve(Problem(h, power=10.0), solver, **start)
    torch.testing.assert_close(found.wsr, alone, rtol=1e-3, atol=0)
