"""Beams under floors, sensing streams and a user's constraints, against independent optima."""

import numpy as np
import pytest
import torch
from conic import least_power_with_floors
from helpers import gaussian, rayleigh_problem

from robustbf import Problem, score, solve, steering, toward, tune_radius

Q = toward([-40, 0, 35], 4)


def close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=share)


def as_constraints(problem, scale):
    q, level = problem.floors[0][0, 0], problem.floors[1][0, 0]

    def rules(v, problem):
        return scale * (level - torch.einsum("bmki,lij,bmkj->bl", v.conj(), q, v).real)

    return problem.replace(floors=None, constraints=rules)


def assert_met(problem, found):
    assert found.missed == [""] * len(found.v) and "infeasible" not in found.status_names
    assert (problem.load(found.v, found.variables) <= 1 + 1e-9).all()
    v, (q, level) = found.v.flatten(2, -2), problem.floors
    assert (torch.einsum("bmki,bmlij,bmkj->bml", v.conj(), q, v).real >= level).all()
    assert (score(problem, found.v, found.variables).rates >= problem.targets()).all()


@pytest.mark.parametrize(("eps", "level"), [(0.1, 3.0), (0.0, 3000.0)])
def test_least_power_is_that_of_the_semidefinite_program(eps, level):
    parts = {"objective": "min_power", "min_sinr_db": 10 * np.log10(4), "sensing_streams": 3}
    problem = rayleigh_problem(2, (1, 2, 4), eps, 45, floors=(Q, level), **parts)
    best = [
        least_power_with_floors(h[0, :, 0].numpy(), eps, 4, Q.numpy(), level) for h in problem.h
    ]
    for solver in ("ascent", "blrbf", "sdr"):
        assert_met(problem, found := solve(problem, solver))
        close(found.value, best, 5e-3)
    close(found.bound, best, 1e-4)
    assert (found.bound <= found.value).all() and set(found.status_names) == {"converged"}
    for solver, scale in (("ascent", 1e-9), ("blrbf", 1e6)):
        assert_met(problem, found := solve(as_constraints(problem, scale), solver, starts=1))
        close(found.value, best, 1e-2)


def test_the_cutting_planes_meet_floors_on_their_own():
    parts = {"objective": "min_power", "min_sinr_db": 6, "sensing_streams": 3}
    problem = rayleigh_problem(2, (1, 2, 4), floors=(Q, 3.0), **parts)
    assert_met(problem, found := solve(problem, "blrbf", start="random"))
    close(found.value, solve(problem, "ascent").value, 0.02)


@pytest.mark.parametrize("solver", ["ascent", "sdr"])
def test_one_user_beside_an_orthogonal_target_keeps_what_the_floor_leaves(solver, backend):
    h = 2 * steering(30, 4).view(1, 1, 1, 1, 4)
    problem = Problem(h, 0, 10, objective="max_min", floors=(toward(0, 4), 7.0), sensing_streams=1)
    assert_met(problem, found := solve(problem, solver))
    close(found.value, np.log2(1 + 4 * 3), 2e-3)


@pytest.mark.parametrize("solver", ["ascent", "sdr"])
def test_power_transfer_alone_takes_the_top_eigenvector(solver):
    rows = gaussian(np.random.default_rng(0), 3, 4)
    q = rows.conj().T @ rows
    problem = rayleigh_problem(2, (1, 1, 4), objective="min_power", floors=(q, 5.0))
    assert_met(problem, found := solve(problem, solver))
    close(found.value, 5 / np.linalg.eigvalsh(q)[-1], 2e-3)


def test_max_min_ends_just_below_its_bound_at_a_high_snr_and_with_unequal_budgets():
    parts = {
        "objective": "max_min",
        "sensing_streams": 2,
        "floors": (toward([-30, 20], 3), [[3e3], [3.0]]),
    }
    problem = rayleigh_problem(1, (2, 1, 3), 0.003, **parts).replace(power=[1e4, 10])
    ours, relaxed = solve(problem, "ascent"), solve(problem, "sdr")
    assert_met(problem, ours)
    assert_met(problem, relaxed)
    assert (
        relaxed.status_names == ["converged"] and 0.995 * relaxed.bound < ours.value < relaxed.bound
    )


@pytest.mark.parametrize("solver", ["ascent", "blrbf", "sdr"])
def test_floors_are_missed_just_where_they_are_out_of_reach(solver):
    """Two orthogonal targets can have half of the budget each."""
    floors = toward([0, 30], 4), torch.tensor([49.0, 51.0]).view(2, 1, 1)
    problem = rayleigh_problem(2, (1, 1, 4), objective="max_min", floors=floors, sensing_streams=2)
    found = solve(problem, solver, max_iterations=100)
    assert [x == "infeasible" for x in found.status_names] == [False, True]
    assert found.missed[0] == "" and "of BS 0 (a gain of " in found.missed[1]
    close(problem.gains(found.v)[1], 50, 0.02)
    if solver == "sdr":
        assert found.bound[1] == -torch.inf


def test_the_published_energy_efficiency():
    """Of github.com/esabati/psmimo, at floors of 10, 14 and 20 dBm."""
    h = (
        (4 * 10 ** (-99 / 20) * steering([-30, 30], 16))
        .view(1, 1, 2, 1, 16)
        .expand(3, -1, -1, -1, -1)
    )
    floors = (
        toward([-54, -18, 18, 54], 16),
        10 ** (np.array([10, 14, 20]).reshape(3, 1, 1) / 10 - 3),
    )
    drawn = {
        "objective": "energy_efficiency",
        "circuit_power": 10**-0.44,
        "amplifier_efficiency": 0.35,
    }
    problem = Problem(h, 0, 1, 1e-11, min_sinr_db=5, floors=floors, sensing_streams=1, **drawn)
    close(solve(problem, "ascent", starts=4).value, [10.038, 8.614, 5.103], 1e-3)


def test_the_least_cramer_rao_bound_spreads_the_power_evenly():
    def accuracy(rates, v, problem):  # it raises if the sensing beams are 0
        return -torch.linalg.inv(v[:, 0].mH @ v[:, 0]).diagonal(0, 1, 2).real.sum(-1)

    problem = rayleigh_problem(2, (1, 1, 3), objective=accuracy, min_rate=1, sensing_streams=3)
    close(solve(problem, "ascent", starts=2).value, -(3**2) / 100, 1e-3)


def moved(x, h):
    return h * (1j * x[:, None, None, None]).exp()


H = gaussian(np.random.default_rng(1), 2, 1, 2, 1, 4) / 2**0.5
KINDS = {
    "proportional": {"objective": "proportional"},
    "a null": {"limits": (toward(70, 4), 0.0)},
    "antennas and targets": {"antenna_power": 26.0, "min_rate": 1.0},
    "outage": {"eps": 0, "rate": "outage", "error_variance": 0.003},
    "mean, least power": {
        "eps": 0,
        "rate": "mean",
        "error_variance": 0.01,
        "objective": "min_power",
        "min_rate": 2,
    },
    "splitting": {"rate_splitting": True, "objective": "max_min"},
    "clusters": {"access_points": 2, "power": 50, "serving": [[[[1, 1], [0, 1]]]]},
    "surface": {"cascaded": gaussian(np.random.default_rng(2), 2, 1, 2, 1, 3, 4) / 4},
    "chains": {"rf_chains": 3},
    "positions": {"h": moved, "variables": np.zeros((2, 4)), "bounds": (-1, 1), "data": {"h": H}},
    "two receive antennas": {"h": H.reshape(2, 1, 1, 1, 2, 4), "sensing_streams": 0},
}


@pytest.mark.parametrize("kind", KINDS)
def test_floors_go_with_every_kind_of_problem_and_a_lower_one_costs_less(kind):
    posed = {"h": H, "eps": 0.05, "power": 100, "sensing_streams": 1} | KINDS[kind]
    problem = Problem(**posed, floors=(Q, 24.0))
    found, easier = (
        solve(x, "ascent", starts=1) for x in (problem, problem.replace(floors=(Q, 10.0)))
    )
    assert_met(problem, found)
    if kind != "positions":  # whose free phases meet the floors at no cost
        assert (problem.gains(found.v).amin((1, 2)) < 24.1).any()
    assert (problem.objective_kind.sign * (easier.value / found.value - 1) > -0.01).all()


def test_a_given_start_gets_its_sensing_beams_and_no_chunk_changes_the_result():
    floors = toward([-50, -20, 10, 45], 4), 20.0
    problem = rayleigh_problem(3, (1, 1, 4), objective="max_min", floors=floors, sensing_streams=4)
    found = solve(problem, "ascent")
    close(solve(problem, "ascent", memory_mb=1e-3).value, found.value, 1e-3)
    assert_met(problem, again := solve(problem, "ascent", start="mrt"))
    close(again.value, found.value, 5e-3)
    close(solve(problem, "ascent", start=found).history[1], found.value, 2e-3)  # it stays there


def test_a_tuned_radius_keeps_the_floors():
    parts = {"objective": "max_min", "floors": (Q, 20.0), "sensing_streams": 3}
    problem = rayleigh_problem(1, (1, 2, 4), **parts)
    assert_met(problem, tune_radius(problem, 0.003, draws=50))
    assert tune_radius(problem, 0.003, solver="zf", draws=50).status_names == ["infeasible"]


def test_max_min_keeps_its_sensing_beams_beside_a_deep_limit_at_60_db():
    parts = {"objective": "max_min", "sensing_streams": 3, "limits": (toward(20, 4), 100.0)}
    problem = rayleigh_problem(1, (1, 2, 4), 0, 60, floors=(Q, 2e5), **parts)
    assert_met(problem, found := solve(problem, "ascent"))
    close(found.value, solve(problem, "sdr").bound, 0.01)


def test_no_iterate_of_a_baseline_that_misses_a_floor_is_called_feasible():
    problem, seen = rayleigh_problem(1, (1, 2, 4), floors=(Q, 90.0)), []
    assert solve(problem, "wmmse", callback=seen.append).status_names == ["infeasible"]
    assert seen and not any(progress.feasible.any() for progress in seen)
