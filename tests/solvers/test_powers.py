"""Where the powers decide: the levels of the BSs, protected receivers, and the closed forms."""

import itertools

import families
import numpy as np
import pytest
import torch
from helpers import by_steps, plain_sinr, rayleigh_problem

from robustbf import Problem, solve


@pytest.mark.parametrize(("solver", "share"), [("search", 0.999), ("ascent", 0.99)])
def test_three_links_with_unequal_budgets_against_brute_force(solver, share):
    rng, power = np.random.default_rng(2), np.array([5, 5, 0.05])
    gain = rng.uniform(0.5, 1, (48, 3, 3)) * np.where(np.eye(3), 100, 1)
    weights = rng.uniform(0.05, 1, (48, 3))
    levels = np.array(list(itertools.product([0, *np.geomspace(1e-3, 1, 25)], repeat=3))) * power
    signal = np.einsum("bii,pi->bpi", gain, levels)
    rates = np.log2(1 + signal / (np.einsum("bij,pj->bpi", gain, levels) - signal + 0.05))
    best = (rates * weights[:, None]).sum(-1).max(-1)
    problem = Problem(gain[:, :, None, :, None] ** 0.5, 0, power, 0.05, weights[..., None])
    assert (solve(problem, solver).wsr.numpy() >= share * best).all()


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_a_protected_receiver_costs_no_more_than_a_null_toward_it(solver):
    g, q = families.receivers(np.random.default_rng(0), 8, 1, 1, 6)
    problem = rayleigh_problem(8, (1, 3, 6), limits=(q, 0.01))
    basis = torch.from_numpy(np.linalg.svd(g)[2][:, :, None, 1:].conj().swapaxes(-1, -2))
    nulled = solve(problem.replace(h=problem.h @ basis, limits=None), "ascent")
    share = 0.995 if solver == "ascent" else 0.985
    assert (by_steps(problem, solver, "rzf").wsr >= share * nulled.wsr).all()


@pytest.mark.parametrize("solver", ["mrt", "rzf", "zf"])
@pytest.mark.parametrize("objective", ["max_min", "min_power", "proportional", "wsr"])
def test_a_closed_form_keeps_its_directions_and_gets_the_best_powers(solver, objective):
    plain = rayleigh_problem(1, (1, 2, 4), 0, 10, weights=[1, 2])
    directions = solve(plain, solver).v.numpy()
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    found = solve(plain.replace(objective=objective, min_rate=[1.2, 0.5]), solver)
    along = abs((found.v.numpy() * directions.conj()).sum(-1))
    np.testing.assert_allclose(along, found.v.norm(dim=-1), rtol=1e-9)

    shares, totals = np.meshgrid(np.linspace(1e-3, 1 - 1e-3, 500), np.geomspace(0.1, 10, 700))
    powers = np.stack([shares * totals, (1 - shares) * totals], -1).reshape(-1, 1, 2, 1)
    h = np.broadcast_to(plain.h.numpy(), (len(powers), *plain.h.shape[1:]))
    rates = np.log2(1 + plain_sinr(h, powers**0.5 * directions, 1))[:, 0]
    values = {
        "max_min": (rates / [1, 2]).min(1),
        "min_power": -totals.ravel(),
        "proportional": (rates ** [1 / 3, 2 / 3]).prod(1),
        "wsr": rates @ [1, 2],
    }[objective]
    best = abs(values[(rates >= [1.2, 0.5]).all(1)].max())
    assert found.status_names == ["converged"]
    assert found.value.item() == pytest.approx(best, rel=1e-2)  # the spacing of the grid


@pytest.mark.parametrize("solver", ["ascent", "search"])
def test_the_sum_rate_avoids_the_long_axis_of_an_ellipsoid(solver):
    problem = Problem(np.reshape([1, 0.8], (1, 1, 1, 1, 2)), 2, 100, error_shape=np.diag([1, 0]))
    assert solve(problem, solver).wsr.item() == pytest.approx(np.log2(65), rel=1e-3)
    problem = rayleigh_problem(3, (1, 2, 4), eps=1, error_shape=np.diag([1.5, 0.05, 0.05, 0.05]))
    fair = solve(problem.replace(objective="max_min"), "ascent")
    assert (solve(problem, solver).wsr >= 0.999 * fair.wsr).all()
