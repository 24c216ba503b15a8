"""The rates that solvers reach, against closed forms, brute force and one another."""

import itertools

import numpy as np
import pytest
import torch
from benchmark.numpy_wmmse import numpy_wmmse
from helpers import WORST_CASE_SOLVERS, by_steps, plain_sinr, posed_for, rayleigh_problem

import robustbf
from robustbf import Problem, nominal_wsr, solve, worst_case


@pytest.mark.parametrize("solver", [name for name in WORST_CASE_SOLVERS if name != "blrbf_paper"])
def test_one_user_reaches_the_closed_form(solver):
    h = robustbf.rayleigh(2, 1, 1, 4)
    expected = np.log2(1 + 50 * (np.linalg.norm(h, axis=-1).ravel() - 0.3) ** 2 / 2)
    found = solve(posed_for(solver, Problem(h, 0.3, 50.0, 2.0)), solver)
    np.testing.assert_allclose(found.wsr, expected, rtol=1e-9)


@pytest.mark.parametrize("solver", ["blrbf", "bladrbf", "ascent", "sdp"])
def test_the_iterations_themselves_find_the_closed_form(solver):
    problem = rayleigh_problem(2, (1, 2, 2), snr_db=0)
    alone = Problem(problem.h, 0.1, weights=[1, 0])
    expected = torch.log2(1 + (problem.h[:, 0, 0, 0].norm(dim=-1) - 0.1) ** 2)
    solution = solve(alone, solver, start=solve(problem, "rzf"))
    assert (solution.history[0] < 0.9 * expected).all()
    torch.testing.assert_close(solution.wsr, expected, rtol=1e-3, atol=0)


def test_rzf_nulls_every_other_user_at_high_snr():
    problem = rayleigh_problem(2, (2, 2, 6), snr_db=90)
    v = solve(problem, "rzf").v
    assert (plain_sinr(problem.h, v, 0) > 1e12).all()


def test_wmmse_matches_a_plain_numpy_wmmse():
    problem = rayleigh_problem(4, (3, 3, 4), snr_db=10)
    theirs = np.stack([numpy_wmmse(h, 10.0) for h in problem.h.numpy()])
    ours = solve(problem, "wmmse").v
    torch.testing.assert_close(
        nominal_wsr(problem, ours), nominal_wsr(problem, theirs), rtol=1e-4, atol=0
    )


def test_wmmse_water_fills_over_orthogonal_users():
    gains = np.array([4.0, 1.0, 0.1])
    h = np.diag(np.sqrt(gains)).reshape(1, 1, 3, 1, 3)
    v = solve(Problem(h, power=2.0), "wmmse", tolerance=1e-12).v
    np.testing.assert_allclose(v.abs().square().sum(-1).ravel(), [1.375, 0.625, 0], atol=1e-4)


def test_wmmse_ignores_eps():
    beams = [solve(rayleigh_problem(eps=eps), "wmmse").v for eps in (0, 0.2)]
    assert torch.equal(*beams)


def test_blrbf_is_level_with_wmmse_without_errors():
    problem = rayleigh_problem(8, (3, 3, 4), eps=0)
    wmmse = solve(problem, "wmmse").wsr
    assert (solve(problem).wsr >= wmmse - 1e-9).all()
    assert by_steps(problem, "blrbf").wsr.mean() >= 0.98 * wmmse.mean()


@pytest.mark.parametrize("size", [(3, 3, 4), (2, 4, 16)])
def test_the_ranking_of_the_solvers(size):
    problem = rayleigh_problem(8, size, seed=3)
    wmmse, blrbf, ascent, search = (
        solve(problem, n) for n in ("wmmse", "blrbf", "ascent", "search")
    )
    start = blrbf.history[0]
    assert (start >= wmmse.wsr - 1e-7).all()
    assert (blrbf.wsr - start).mean() > 0.8 * (ascent.wsr - start).mean() > 0
    assert (search.wsr >= ascent.wsr).all()


def test_stored_cuts_matter_when_rounds_are_rare():
    problem = rayleigh_problem(16, (3, 3, 4))
    pool, newest = (solve(problem, k_pre=5, max_cuts=n, max_iterations=100) for n in (None, 1))
    assert pool.wsr.mean() > newest.wsr.mean()
    assert (pool.diagnostics["active_cuts"] >= (pool.rates > 0).sum((1, 2))).all()


def test_ascent_ends_where_no_small_move_gains():
    problem = rayleigh_problem(4, snr_db=10)
    solution, generator = solve(problem, "ascent"), torch.Generator().manual_seed(0)
    for _ in range(100):
        v = solution.v + 0.03 * torch.randn(
            problem.shape, dtype=torch.complex128, generator=generator
        )
        v = v / (v.flatten(2).norm(dim=-1) / 10**0.5).clamp(min=1)[..., None, None]
        assert (worst_case(problem, v).wsr <= solution.wsr + 1e-3).all()


def test_search_matches_brute_force_power_control():
    """With one antenna and one user in each cell, the worst case has a closed form."""
    h = robustbf.rayleigh(24, 4, 1, 1, seed=5)
    size, own = abs(h[:, :, 0, :, 0]), np.eye(4, dtype=bool)
    gain = np.where(own, (size - 0.1).clip(0), size + 0.1) ** 2
    levels = np.array(list(itertools.product([0, 0.01, 0.03, 0.1, 0.3, 0.6, 1], repeat=4)))
    signal = np.einsum("bii,pi->bpi", gain, levels)
    interference = np.einsum("bij,pj->bpi", gain * ~own, levels)
    best = np.log2(1 + signal / (interference + 0.01)).sum(-1).max(-1)
    found = solve(Problem(h, 0.1, 1.0, 0.01), "search").wsr.numpy()
    assert (found >= best - 1e-3).all()


def test_more_antennas_than_users_lose_nothing():
    narrow = rayleigh_problem(3, (2, 2, 4))
    rotation = torch.linalg.qr(torch.tensor(robustbf.rayleigh(1, 1, 30, 4)[0, 0, :, 0])).Q
    wide = Problem(narrow.h @ rotation.mH, 0.1, 100.0)
    torch.testing.assert_close(
        solve(wide, "ascent").wsr, solve(narrow, "ascent").wsr, rtol=1e-3, atol=0
    )


@pytest.mark.parametrize("solver", ["wmmse", "blrbf", "search"])
def test_units_and_the_scale_of_the_weights_do_not_matter(solver):
    problem = rayleigh_problem(snr_db=10)
    other = Problem(problem.h * 1e-7, 1e-8, 40.0, 4e-14, 1e-3)
    torch.testing.assert_close(
        1e3 * solve(other, solver).wsr, solve(problem, solver).wsr, rtol=1e-3, atol=0
    )


def test_the_printed_algorithm_improves_but_overstates_its_rate():
    solution = solve(rayleigh_problem(4, snr_db=20), "blrbf_paper", max_iterations=600)
    assert solution.wsr.mean() > 2 * solution.history[0].mean()
    assert solution.diagnostics["own_objective"].mean() > solution.wsr.mean()
    torch.testing.assert_close(solution.wsr, solution.history[-1])  # its last beams, not its best
