"""The baselines that take the estimates as exact."""

import numpy as np
import pytest
import torch
from helpers import assert_sound, plain_sinr, rayleigh_problem

import robustbf
from robustbf import InputError, Interrupted, Problem, solve
from robustbf.api.driver import plan
from robustbf.solvers.ascent import Ascent


@pytest.mark.parametrize("antennas", [3, 6])  # with 6, `solve` works in a smaller basis
def test_zf_is_the_inverse_of_the_channels_to_users_with_a_weight(antennas):
    h = robustbf.rayleigh(2, 2, 2, antennas)
    h[:, 0, 1] *= 1e-13
    found = solve(Problem(h, 0.1, 6.0, 1.0, [[1, 1], [1, 0]]), "zf")
    for row, cell in np.ndindex(2, 2):
        links = h[row, :, :, cell].reshape(4, -1)[:3]
        links = links / np.linalg.norm(links, axis=1, keepdims=True)
        v = np.linalg.solve(links @ links.conj().T, links).conj()[2 * cell : 2 * cell + 2]
        v *= np.sqrt(6 / len(v)) / np.linalg.norm(v, axis=1, keepdims=True)
        np.testing.assert_allclose(found.v[row, cell, : len(v)], v, atol=1e-10)
    assert not found.v[:, 1, 1].any()


def test_zf_counts_the_users_that_a_bs_reaches_in_every_realization():
    problem = rayleigh_problem(2, (2, 2, 3), weights=[[[1, 1], [1, 0]], [[1, 1], [1, 1]]])
    with pytest.raises(InputError, match=r"'zf' needs 4 antennas.*there are 3"):
        plan(problem, "zf", {}, 1e-3)
    apart = problem.replace(h=problem.h * torch.eye(2).view(2, 1, 2, 1), eps=0)
    assert torch.equal(solve(apart, "zf").sinr > 1, apart.weights > 0)
    with pytest.raises(InputError, match=r"needs 4 antennas.*stream"):
        solve(rayleigh_problem(1, (1, 2, 3), receive=2), "zf")


def test_zf_protects_the_others_from_twins_and_wastes_nothing_on_a_dead_link():
    h = robustbf.rayleigh(2, 1, 4, 5)
    h[:, :, 1], h[:, :, 3] = 1j * h[:, :, 0], 0
    problem = Problem(h, 0, 1e8)
    found = solve(problem, "zf")
    assert_sound(problem, found)
    assert (found.sinr[:, 0, 2] > 1e6).all() and not found.v[:, 0, 3].any()
    np.testing.assert_allclose(found.sinr[:, 0, :2], 1, rtol=1e-5)


def test_zf_separates_users_with_several_antennas():
    problem = rayleigh_problem(2, (1, 2, 5), receive=2)
    heard = np.einsum("bkra,blda->bklrd", problem.h[:, 0, :, 0], solve(problem, "zf").v[:, 0])
    assert abs(heard[:, [0, 1], [1, 0]]).max() < 1e-10 < abs(heard[:, 0, 0]).min()


@pytest.mark.parametrize("objective", ["wsr", "max_min"])
def test_the_nominal_beams_owe_nothing_to_the_errors(objective):
    problem = rayleigh_problem(2, (2, 1, 3), eps=0.3, objective=objective)
    found, exact = solve(problem, "nominal"), solve(problem.replace(eps=0), "ascent")
    assert_sound(problem, found)
    torch.testing.assert_close(found.v, exact.v)
    shaped = solve(problem.replace(error_shape=np.diag([1, 2, 0])), "nominal")
    torch.testing.assert_close(shaped.v, exact.v)
    assert (found.value < exact.value).all() and torch.equal(found.status, exact.status)


def test_a_nominal_design_that_just_meets_its_target_misses_it_in_the_worst_case():
    h = robustbf.rayleigh(2, 1, 1, 3)
    problem = Problem(h, [[[[0.0]]], [[[0.1]]]], 100.0, objective="min_power", min_sinr_db=10)
    found = solve(problem, "nominal")
    np.testing.assert_allclose(found.value, 10 / (abs(h) ** 2).sum(-1).ravel(), rtol=1e-3)
    assert (plain_sinr(h, found.v, 1) >= 10).all()
    assert found.status_names == ["converged", "infeasible"]


def test_ctrl_c_keeps_the_nominal_beams_so_far(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    problem = rayleigh_problem(2)
    start = solve(problem.replace(eps=0), "ascent", max_iterations=0)
    monkeypatch.setattr(Ascent, "run_through", stop)
    with pytest.raises(Interrupted) as caught:
        solve(problem, "nominal")
    torch.testing.assert_close(caught.value.solution.v, start.v)
