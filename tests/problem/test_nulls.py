"""Deep limits and nulls, measured on the protected receiver's own channel."""

import families
import numpy as np
import pytest
import torch
from helpers import by_steps, rayleigh_problem

from robustbf import Problem, certify, solve

G, Q = families.receivers(np.random.default_rng(0), 6)


def leak(solution, g=G):
    return (abs(solution.v.numpy() @ g) ** 2).sum((1, 2))


def in_the_null_space(problem, g=G):
    """The same problem without the limit, in one antenna less."""
    basis = torch.from_numpy(np.linalg.svd(g[None])[2][1:].conj().T)
    return problem.replace(h=problem.h @ basis, limits=None)


@pytest.mark.parametrize("objective", ["wsr", "max_min", "min_power"])
@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_a_null_costs_one_antenna(objective, solver):
    parts = {"objective": objective, "min_rate": 2 * (objective == "min_power")}
    problem = rayleigh_problem(3, (1, 3, 6), limits=(Q, 0), **parts)
    found = by_steps(problem, solver, "rzf")
    assert (leak(found) < 1e-24).all() and (problem.load(found.v) <= 1 + 1e-9).all()
    expected = solve(in_the_null_space(problem), "ascent").value
    torch.testing.assert_close(found.value, expected, rtol=5e-3, atol=0)


@pytest.mark.parametrize("solver", ["ascent", "sdr", "rzf", "wmmse", "nominal"])
def test_a_null_holds_beside_antenna_limits(solver):
    problem = rayleigh_problem(1, (1, 2, 6), objective="max_min", limits=(Q, 0), antenna_power=10)
    found = solve(problem, solver)
    assert leak(found) < 1e-24 and (found.v.abs().square().sum(2) <= 10 * (1 + 1e-9)).all()
    assert found.value <= certify(problem, found).bound


def test_given_beams_are_held_to_a_null():
    problem = rayleigh_problem(1, (1, 3, 6), limits=(Q, 0))
    kept, free = solve(problem, "rzf").v, solve(problem.replace(limits=None), "rzf").v
    statuses = [solve(problem, lambda _, v=v: v).status_names for v in (kept.cfloat(), 1e-3 * free)]
    assert statuses == [["given"], ["over_budget"]]


def test_a_user_in_the_null_gets_nothing():
    problem = rayleigh_problem(1, (1, 2, 6), objective="max_min", limits=(Q, 0))
    problem.h[0, 0, 0, 0] = torch.from_numpy(G)
    found = solve(problem, "ascent")
    assert found.status_names == ["converged"] and found.bound < 1e-20


@pytest.mark.parametrize(
    ("precision", "budget"), [(np.complex64, 1e-7), (np.complex128, 1e-16), (np.complex128, 1e-30)]
)
@pytest.mark.parametrize("objective", ["wsr", "max_min"])
def test_a_budget_below_the_rounding_of_q_is_kept_and_flagged(precision, budget, objective):
    g = G.astype(precision)
    with pytest.warns(RuntimeWarning, match="near the rounding"):
        limits = np.outer(g.conj(), g), budget
        problem = rayleigh_problem(2, (1, 3, 6), limits=limits, objective=objective)
    found = solve(problem, "ascent")
    assert (leak(found, g) <= max(budget, 1e-26)).all()
    expected = solve(in_the_null_space(problem, g.astype(complex)), "ascent").value
    torch.testing.assert_close(found.value, expected, rtol=5e-3, atol=0)


@pytest.mark.filterwarnings("error")
def test_a_diagonal_q_keeps_its_smallest_entry():
    q = torch.diag(torch.tensor([1.0, 1e-9]))
    found = solve(Problem(np.array([0, 1.0]).reshape(1, 1, 1, 1, 2), limits=(q, 1e-10)), "ascent")
    assert found.v.abs().square().sum().item() == pytest.approx(0.1, rel=1e-3)


def test_two_nulls_in_one_direction_are_one_in_single_precision():
    g = G[:2].astype(np.complex64)
    q = np.stack([np.outer(x.conj(), x) for x in (g, np.float32(0.3) * g)])
    problem = rayleigh_problem(1, (1, 1, 2), limits=(q, 0), objective="max_min")
    expected = solve(in_the_null_space(problem, g.astype(complex)), "ascent").value
    torch.testing.assert_close(solve(problem, "ascent").value, expected, rtol=1e-4, atol=0)


def test_a_sector_in_single_precision_does_not_leak():
    """Its eigenvalues fade into the rounding, so the smallest are no zeros."""
    rays = np.exp(1j * np.pi * np.sin(np.linspace(-0.17, 0.17, 50))[:, None] * np.arange(8))
    q = rays.conj().T @ rays / 50
    with pytest.warns(RuntimeWarning, match="double precision"):
        problem = rayleigh_problem(2, (1, 3, 8), snr_db=30, limits=(q.astype(np.complex64), 2e-3))
    v = solve(problem, "ascent").v.numpy()
    assert ((abs(v @ rays.T) ** 2).mean(-1).sum((1, 2)) <= 2e-3).all()
