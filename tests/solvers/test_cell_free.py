"""The solvers with access points."""

import numpy as np
import pytest
import torch
from helpers import by_steps, gaussian

from robustbf import (
    InputError,
    Problem,
    cell_free,
    certify,
    nominal_wsr,
    solve,
    tune_radius,
    worst_case,
)


def network(cells=1, users=3, count=4, size=2, batch=2, share=0.1, **parts):
    """Gains over 40 dB, budgets over 10 dB, and each user's weakest access point left out."""
    rng, links = np.random.default_rng(0), (batch, cells, users, cells, count)
    h = gaussian(rng, *links, size) * 10 ** rng.uniform(-0.5, 1.5, (*links, 1))
    norms = np.linalg.norm(h, axis=-1)
    own = np.einsum("bmkml->bmkl", norms)
    parts = {"serving": own > own.min(-1, keepdims=True), "access_points": count} | parts
    power = 10 ** rng.uniform(0, 1, (batch, cells, count))
    return Problem(h.reshape(*links[:4], -1), share * norms, power, **parts)


def assert_allowed(problem, v):
    spent = v.unflatten(-1, (problem.access_points, -1)).abs().square().sum(-1)
    assert not spent[~problem.serving].any()
    assert (spent.sum(2) <= problem.power * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    "solver", ["blrbf", "bladrbf", "nominal", "mrt", "rzf", "zf", "wmmse", "wmmse_aware"]
)
def test_the_beams_keep_the_clusters_and_the_budgets(solver):
    problem = network(cells=2, users=2, objective="max_min")
    settings = {"max_iterations": 20} if "rbf" in solver or "mmse" in solver else {}
    found = solve(problem, solver, **settings)
    assert_allowed(problem, found.v)
    assert (found.wsr > 0).all() and found.bound is None
    torch.testing.assert_close(found.value, worst_case(problem, found.v).value)


@pytest.mark.parametrize("solver", ["ascent", "wmmse"])
def test_one_user_gets_full_power_from_each_access_point_that_helps(solver):
    problem = network(users=1, share=0.1 * (solver == "ascent"))
    norms = problem.h.unflatten(-1, (4, 2)).norm(dim=-1)
    signal = (norms - problem.eps)[:, :, :, 0] * problem.serving * problem.power[:, :, None].sqrt()
    best = (1 + signal.sum(-1).square()).log2().flatten()
    torch.testing.assert_close(solve(problem, solver).wsr, best, rtol=5e-4, atol=0)


@pytest.mark.parametrize(
    "goal", [{"objective": "max_min"}, {"objective": "min_power", "min_rate": 2}]
)
def test_access_points_that_serve_apart_reach_the_proven_optimum_of_cells(goal):
    rng = np.random.default_rng(1)
    h = gaussian(rng, 3, 2, 2, 2, 4) * 10 ** rng.uniform(-0.5, 0.5, (3, 2, 2, 2, 1))
    eps, power = 0.05 * np.linalg.norm(h, axis=-1), np.array([1000.0, 30.0])
    proven = solve(Problem(h, eps, power, **goal), "ascent", gap=1e-3)
    serving = np.repeat(np.eye(2), 2, 0)
    joint = h.reshape(3, 1, 4, 1, 8), eps.reshape(3, 1, 4, 1, 2), power
    problem = Problem(*joint, access_points=2, serving=serving, **goal)
    for solver, slack in (("ascent", 0.005), ("blrbf", 0.03)):
        found = by_steps(problem, solver, "rzf", starts=1)
        torch.testing.assert_close(found.value, proven.value, rtol=slack, atol=0)
        assert not problem.misses(found.rates).any()


def test_contaminated_pilots_and_large_errors_neither_stall_nor_lose_a_target():
    drops = cell_free(8, 4, 3, 2, cluster=2, pilots=2).problem(2.0, objective="max_min")
    problem = drops.select([5, 7])
    found = solve(problem, "ascent")
    assert (solve(problem, "ascent", start=found).value < 1.02 * found.value).all()
    # Rounding decides where the second stops, so the 1% is asked of the middle one of near copies.
    near = drops.select([7] * 9)
    near = near.replace(h=near.h * (1 + 1e-6 * torch.arange(9).view(-1, 1, 1, 1, 1)))
    first = solve(near, "ascent")
    assert (solve(near, "ascent", start=first).value / first.value).median() < 1.01
    targets = problem.replace(objective="wsr", min_rate=0.95 * found.value[:, None, None])
    assert not targets.misses(solve(targets, "blrbf", max_iterations=10).rates).any()


def test_one_access_point_is_a_plain_bs():
    h = gaussian(np.random.default_rng(0), 2, 2, 2, 2, 3)
    plain, one = (Problem(h, 0.1, 10, objective="max_min", access_points=x) for x in (None, 1))
    found = solve(one, "ascent")
    assert torch.equal(found.v, solve(plain, "ascent").v) and found.bound is not None


@pytest.mark.parametrize(
    "parts",
    [
        {"error_shape": np.diag([1, 0.3]), "min_rate": 1},
        {"objective": "proportional", "antenna_power": 1.0},
        {"objective": "energy_efficiency", "circuit_power": 1.0},
    ],
    ids=["targets and ellipsoids", "fairness and antenna limits", "efficiency"],
)
def test_the_robust_design_beats_the_baselines(parts):
    problem = network(batch=1, **parts)
    found = solve(problem, "ascent")
    assert_allowed(problem, found.v)
    assert not problem.misses(found.rates).any() and (problem.load(found.v) <= 1 + 1e-12).all()
    assert found.value > solve(problem, "rzf").value
    assert found.wsr_upper < 1.005 * found.wsr


def test_zero_forcing_nulls_within_the_clusters_or_refuses():
    problem = network()
    gains = (problem.h[:, 0, :, 0] @ solve(problem, "zf").v[:, 0].mT).abs()
    assert (gains * (1 - torch.eye(3))).max() < 1e-10 * gains.max()
    with pytest.raises(InputError, match="'zf' needs 3 antennas for each user's beam"):
        solve(problem.replace(serving=[1, 0, 0, 0]), "zf")


def test_wmmse_gains_on_its_start():
    problem = network(share=0)
    wmmse, rzf = (nominal_wsr(problem, solve(problem, x).v) for x in ("wmmse", "rzf"))
    assert (wmmse > 1.02 * rzf).all()


def test_given_beams_that_break_a_cluster_or_one_budget_are_marked():
    problem = network()
    v = solve(problem, "rzf").v
    assert solve(problem, lambda _: v).status_names == ["given"] * 2
    assert solve(problem, lambda _: 1.01 * v).status_names == ["over_budget"] * 2
    assert solve(problem, lambda _: v / 2 + 1e-9).status_names == ["over_budget"] * 2


def test_a_tuned_radius_has_an_entry_for_each_access_point():
    problem = network(batch=1, users=2)
    tuned = tune_radius(problem, problem.eps.square() / 2, draws=100, max_iterations=20)
    assert tuned.eps.shape == problem.eps.shape
    torch.testing.assert_close(tuned.wsr, worst_case(problem.replace(eps=tuned.eps), tuned.v).wsr)


def test_certify_refuses():
    problem = network(objective="max_min")
    with pytest.raises(InputError, match="does not support access_points"):
        certify(problem, np.zeros(problem.shape))
