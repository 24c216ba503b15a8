"""Monte Carlo under Gaussian errors, and the radii that follow from an outage."""

import numpy as np
import pytest
import scipy.stats
import torch
from helpers import gaussian, plain_mimo_rates, rayleigh_problem
from scipy.optimize import brentq

from robustbf import (
    InputError,
    Problem,
    nominal_wsr,
    outage_radius,
    simulate,
    solve,
    tune_radius,
    worst_case,
)

SHAPE = gaussian(np.random.default_rng(0), 3, 2) @ gaussian(np.random.default_rng(1), 2, 3) / 4
KINDS = {"balls": {}, "ellipsoids": {"error_shape": SHAPE}, "two antennas": {"receive": 2}}


@pytest.mark.parametrize("shape", [None, SHAPE])
def test_one_user_has_a_noncentral_chi_square(shape):
    problem = rayleigh_problem(1, (1, 1, 3), snr_db=10, noise=2.0, error_shape=shape)
    v = solve(problem, "mrt").v.numpy().ravel()
    spread = 0.3 * np.linalg.norm(v if shape is None else shape @ v) ** 2 / 2
    found = simulate(problem, v.reshape(problem.shape), 0.3, draws=20_000)
    law = scipy.stats.ncx2(2, abs(problem.h.numpy().ravel() @ v) ** 2 / spread, scale=spread / 2.0)
    assert scipy.stats.kstest(2 ** found.value.numpy().ravel() - 1, law.cdf).pvalue > 0.01


def test_several_antennas_against_a_plain_monte_carlo():
    problem, rng = rayleigh_problem(1, (2, 1, 3), receive=2), np.random.default_rng(1)
    v, variance = solve(problem, "rzf").v, np.array([0.2, 0.01])
    errors = gaussian(rng, 4000, *problem.h.shape[1:]) * np.sqrt(variance / 2)[:, None, None]
    plain = plain_mimo_rates(problem.h.numpy() + errors, v.expand(4000, -1, -1, -1, -1))
    found = simulate(problem, v, variance, draws=4000).rates[:, 0]
    for m in range(2):
        assert scipy.stats.ks_2samp(found[:, m, 0], plain[:, m, 0]).pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_result_whatever_the_chunks(kind):
    problem = rayleigh_problem(3, (2, 2, 3), **KINDS[kind])
    v = solve(problem, "rzf").v
    whole = simulate(problem, v, 0.1, 50)
    assert whole.rates.shape == (50, 3, 2, 2) and whole.value.shape == (50, 3)
    for memory_mb in (1e-6, 0.05, 0.4):
        torch.testing.assert_close(
            simulate(problem, v, 0.1, 50, memory_mb=memory_mb).rates, whole.rates
        )
    assert not torch.equal(simulate(problem, v, 0.1, 50, seed=1).rates, whole.rates)
    torch.testing.assert_close(simulate(problem, v, 0, 1).value[0], nominal_wsr(problem, v))


@pytest.mark.parametrize("kind", KINDS)
def test_the_outage_radius_keeps_its_promise(kind):
    problem = rayleigh_problem(2, (2, 1, 3), **KINDS[kind])
    problem = problem.replace(eps=outage_radius(problem, 0.01, 0.2))
    found = solve(problem, "ascent")
    assert (found.rates > 0).any()
    assert (
        (simulate(problem, found.v, 0.01, 4000).rates < found.rates).double().mean(0) <= 0.2
    ).all()


def test_the_outage_is_shared_among_the_uncertain_links():
    problem = rayleigh_problem(1, (3, 1, 4))
    radius = outage_radius(problem, [0.5, 0, 2], 0.1)[0, 0, 0].numpy()
    held = scipy.stats.chi2.cdf(2 * radius[::2] ** 2 / [0.5, 2], 8)
    assert radius[1] == 0 and held.prod() == pytest.approx(0.9)


def test_a_tuned_radius_beats_no_radius_and_the_safe_one():
    problem = rayleigh_problem(6, (1, 3, 3), 0, 30, objective="max_min")

    def quantile(v):
        return simulate(problem, v, 0.05, seed=7).value.quantile(0.05, 0).mean().item()

    tuned, safe = tune_radius(problem, 0.05), outage_radius(problem, 0.05, 0.05)
    for eps in (0, safe):
        assert quantile(tuned.v) > 1.05 * quantile(solve(problem.replace(eps=eps), "ascent").v)
    assert tuned.diagnostics["mc_quantile"].mean().item() == pytest.approx(
        quantile(tuned.v), rel=0.03
    )
    torch.testing.assert_close(tuned.eps, safe * tuned.diagnostics["eps_scale"].view(-1, 1, 1, 1))
    torch.testing.assert_close(
        tuned.value, worst_case(problem.replace(eps=tuned.eps), tuned.v).value
    )
    assert (
        tune_radius(problem, 0.05, None).diagnostics["mc_mean"].mean()
        > tuned.diagnostics["mc_mean"].mean()
    )


def test_tuning_least_power_meets_the_outage():
    problem = rayleigh_problem(4, (1, 2, 4), 0, 30, objective="min_power", min_rate=1)
    tuned = tune_radius(problem, 0.02, 0.1)
    assert (tuned.diagnostics["mc_outage"] < 0.13).all()
    assert (
        tuned.value < solve(problem.replace(eps=outage_radius(problem, 0.02, 0.1)), "ascent").value
    ).all()


def test_wmmse_gains_from_knowing_the_variance():
    problem = rayleigh_problem(16, (2, 2, 4), snr_db=30)
    plain, aware = solve(problem, "wmmse"), solve(problem, "wmmse_aware", variance=0.05)
    means = [simulate(problem, found.v, 0.05).value.mean() for found in (plain, aware)]
    assert means[1] > 1.05 * means[0]
    each = torch.tensor([0.0, 0.05]).double().repeat(8).view(16, 1, 1, 1)
    mixed = solve(problem, "wmmse_aware", variance=each, memory_mb=0.1)
    torch.testing.assert_close(mixed.wsr, torch.where(each.ravel() > 0, aware.wsr, plain.wsr))


def test_wmmse_aware_minimises_the_mean_mse_of_shaped_errors():
    """One update, against plain WMMSE formulas averaged over errors with the right covariance."""
    rng, variance, noise = np.random.default_rng(0), 0.05, 0.5
    shape = gaussian(rng, 2, 2, 2, 3, 3) * [[2], [0.3], [0]]
    problem = rayleigh_problem(1, (2, 2, 3), snr_db=10, noise=noise, error_shape=shape)
    v = solve(problem, "rzf").v[0].numpy()
    options = {"start": v[None], "max_iterations": 1, "extrapolate": False}
    found = solve(problem, "wmmse_aware", variance=variance, **options).v[0]

    draws = []  # e = +-c times each unit vector, on one link at a time
    for cell, axis, sign in np.ndindex(2, 3, 2):
        h = problem.h[0].numpy().copy()
        h[:, :, cell] += (-1) ** sign * np.sqrt(6 * variance) * shape[:, :, cell, axis]
        draws.append(h)
    h = np.stack(draws)
    gains = np.einsum("dmkna,nla->dmknl", h, v)
    signal = np.einsum("dmkmk->dmk", gains).mean(0)
    equaliser = signal / ((abs(gains) ** 2).sum((3, 4)).mean(0) + noise)
    weight = 1 / (1 - (equaliser.conj() * signal).real)
    matrix = np.einsum("mk,dmkna,dmknc->nac", weight * abs(equaliser) ** 2, h.conj(), h) / len(h)
    pull = (weight * equaliser)[..., None] * np.einsum("mkma->mka", h.mean(0)).conj()
    for cell in range(2):

        def beams(ridge, cell=cell):
            return np.linalg.solve(matrix[cell] + ridge * np.eye(3), pull[cell].T).T

        def excess(ridge):
            return (abs(beams(ridge)) ** 2).sum() - 10

        ridge = brentq(excess, 0, 100) if excess(0) > 0 else 0
        np.testing.assert_allclose(found[cell], beams(ridge), atol=1e-7)


def test_wmmse_aware_takes_a_round_error_shape_as_a_ball():
    problem = rayleigh_problem(2, eps=0.3, snr_db=10)
    ball = solve(problem, "wmmse_aware", max_iterations=3)
    shaped = problem.replace(eps=0.1, error_shape=3 * np.eye(2))
    torch.testing.assert_close(
        solve(shaped, "wmmse_aware", max_iterations=3, memory_mb=1e-3).wsr,
        ball.wsr,
        atol=1e-4,
        rtol=0,
    )


def test_refusals():
    problem = rayleigh_problem()
    with pytest.raises(InputError, match=r"draws=10000000000 .* at most 8,388,608 draws"):
        simulate(problem, np.ones(problem.shape), 0.1, draws=10**10)
    with pytest.raises(InputError, match="draws=10000000000"):
        tune_radius(problem, 0.1, solver=pytest.fail, draws=10**10)
    with pytest.raises(InputError, match="variance must be zero or positive"):
        simulate(problem, np.ones(problem.shape), -1)
    for outage in (0, 1, -0.1, float("nan"), "0.1"):
        for function in (outage_radius, tune_radius):
            with pytest.raises(InputError, match="outage must be"):
                function(problem, 0.1, outage)


def test_least_power_is_tuned_to_the_outage():
    """One user's beam is matched whatever the radius, so the least power is a quantile."""
    problem = rayleigh_problem(3, (1, 1, 4), snr_db=30, objective="min_power", min_rate=2)
    found = tune_radius(problem, 0.2, 0.05)
    gains = problem.h.flatten(1).abs().square().sum(1).numpy()
    least = [3 / (0.1 * scipy.stats.ncx2.ppf(outage, 2, gains / 0.1)) for outage in (0.05, 0.03)]
    assert found.status_names == ["converged"] * 3
    assert (least[0] <= found.value.numpy()).all() and (found.value.numpy() <= least[1]).all()


@pytest.mark.parametrize("objective", ["min_power", "max_min"])
def test_a_missed_outage_is_infeasible(objective):
    h = np.ones((2, 1, 1, 1, 1))
    problem = Problem(h, power=[[4], [40]], objective=objective, min_rate=2)
    found = tune_radius(problem, 0.1, 0.05, draws=200)
    assert found.status_names == ["infeasible", "converged"]
    assert (found.diagnostics["mc_outage"] > 0.1).tolist() == [True, False]


@pytest.mark.parametrize("objective", ["wsr", "max_min"])
@pytest.mark.parametrize("solver", ["wmmse", "wmmse_aware", "nominal", "sum_rate", "rzf", "mrt"])
def test_a_solver_is_tuned_just_if_its_beams_depend_on_the_radius(solver, objective):
    problem, rows = rayleigh_problem(2, objective=objective), set()
    blind = torch.equal(*(solve(problem.replace(eps=eps), solver).v for eps in (0, 0.3)))
    tuned = tune_radius(
        problem, 0.02, solver=solver, draws=20, callback=lambda x: rows.add(x.rows.stop)
    )
    assert rows == {2 if blind else 12} and not (blind and tuned.eps.any())


def test_a_random_function_that_ignores_the_radius_gets_no_best_of_six():
    def design(problem):
        return torch.randn(problem.shape) * np.random.rand()

    found = []
    for run in (solve, lambda problem, solver: tune_radius(problem, 0.02, solver=solver, draws=20)):
        torch.manual_seed(0), np.random.seed(0)
        found.append(run(rayleigh_problem(), design).v)
    assert torch.equal(*found)
