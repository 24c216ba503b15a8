"""The solvers under rate splitting."""

import numpy as np
import pytest
import torch
from helpers import assert_within_limits, by_steps, rayleigh_problem

from robustbf import (
    InputError,
    Interrupted,
    Problem,
    Status,
    certify,
    solve,
    tune_radius,
    worst_case,
)
from robustbf.optimise.ascent import climbed
from robustbf.solvers.starts import splitting


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_two_users_of_one_antenna_reach_the_capacity_of_superposition_coding(solver):
    """The weak user's message is the common stream. Errors only shorten each gain."""
    problem = Problem(
        np.array([3.0, 1.0]).reshape(1, 1, 2, 1, 1),
        0.2,
        100.0,
        objective="max_min",
        rate_splitting=True,
    )
    strong, weak, private = 2.8**2, 0.8**2, np.geomspace(1e-3, 100, 10**5)
    best = np.minimum(strong * private, weak * (100 - private) / (1 + weak * private)).max()
    even = np.full(problem.shape, 5.0)
    value = by_steps(problem, solver, even).value.item()
    assert value == pytest.approx(np.log2(1 + best), rel=1e-3)
    least = problem.replace(objective="min_power", min_sinr_db=10 * np.log10(best), power=1e3)
    assert by_steps(least, solver, 3 * even).value.item() == pytest.approx(100, rel=1e-2)


def test_the_rate_grows_with_the_snr_only_with_a_common_stream():
    """Ten times the power gives the common stream log2(10) bits more, shared by three users."""
    problems = [rayleigh_problem(4, (1, 3, 3), 0.15, x, objective="max_min") for x in (50, 60)]
    low, high = (solve(x.replace(rate_splitting=True), "ascent").value for x in problems)
    np.testing.assert_allclose(high - low, np.log2(10) / 3, rtol=0.15)
    low, high = (solve(x, "ascent").value for x in problems)
    assert (high - low < 0.1).all()


CASES = {
    "crowded sum-rate": {"size": (3, 3, 2), "snr_db": 10},
    "targets": {"min_rate": 2.5, "weights": [1, 2, 3]},
    "least power": {"objective": "min_power", "min_rate": 1.0},
    "efficiency": {"objective": "energy_efficiency", "circuit_power": 500.0},
    "function": {
        "objective": lambda rates, v, p: rates.sqrt().sum((1, 2)) - v[:, 0, -1].norm(dim=1) / 100
    },
    "limits": {"objective": "proportional", "antenna_power": 200.0, "limits": (np.ones((3, 3)), 0)},
    "ellipsoids": {"objective": "max_min", "error_shape": np.diag([2, 1, 0])},
}


@pytest.mark.parametrize(
    ("solver", "case"),
    [*(("ascent", x) for x in CASES), ("blrbf", "crowded sum-rate"), ("blrbf", "targets")],
)
def test_no_result_is_below_that_without_splitting(solver, case):
    problem = rayleigh_problem(
        2, **{"size": (1, 3, 3), "snr_db": 30} | CASES[case], rate_splitting=True
    )
    found = solve(problem, solver, starts=1)
    plain = problem.without_splitting()
    if case == "function":
        plain = plain.replace(objective=lambda rates, v, p: rates.sqrt().sum((1, 2)))
    plain, sign = solve(plain, solver, starts=1), problem.objective_kind.sign
    assert_within_limits(problem.replace(limits=None), found.v)
    assert (problem.load(found.v) <= 1 + 1e-9).all() and found.bound is None and found.gap is None
    met = plain.status != Status.INFEASIBLE
    assert (sign * (found.value - plain.value) >= -1e-9 * plain.value)[met].all()
    assert (found.status != Status.INFEASIBLE).all() and not problem.misses(found.rates).any()
    assert case in ("crowded sum-rate", "efficiency") or (found.common_rate > 0.01).any()
    torch.testing.assert_close(found.rates, worst_case(problem, found.v).rates)


def test_the_common_stream_comes_from_the_access_points_that_serve_a_user():
    serving = np.array([[1, 1, 0, 0], [0, 1, 1, 0]])
    parts = {"access_points": 4, "serving": serving, "rate_splitting": True}
    problem = rayleigh_problem(1, (1, 2, 4), 0.1, 30, **parts)
    found = solve(problem, "ascent")
    assert np.array_equal(found.v[0, 0] != 0, [*serving, [1, 1, 1, 0]])
    assert problem.load(found.v) <= 1 + 1e-9
    assert found.value > solve(problem.without_splitting(), "ascent").value
    assert problem.load(found.v + torch.tensor([0, 0, 1e-6])[:, None]) == torch.inf


def test_the_compiled_steps_are_those_of_torch(monkeypatch):
    problem = rayleigh_problem(2, (2, 2, 4), objective="max_min", rate_splitting=True)
    plain = problem.without_splitting()
    scaled, found = problem.scaled(), []
    start = splitting._starts(scaled, plain.scaled_beams(solve(plain, "rzf").v))[1]
    for kernels in "10":
        monkeypatch.setenv("ROBUSTBF_KERNELS", kernels)
        found.append(climbed(scaled, start.clone(), 6).v)
    torch.testing.assert_close(*found, rtol=0, atol=1e-4)
    assert (found[0] - start).abs().max() > 1e-2


@pytest.mark.parametrize("solver", ["wmmse", "rzf", "sum_rate", "sdr"])
def test_a_baseline_sends_no_common_stream_and_gives_no_bound(solver):
    problem = rayleigh_problem(2, (1, 2, 2), objective="max_min", rate_splitting=True)
    found, plain = solve(problem, solver), solve(problem.without_splitting(), solver)
    assert torch.equal(found.v[:, :, :2], plain.v) and not found.v[:, :, 2].any()
    assert found.bound is None and not found.common_rate.any()
    with pytest.raises(InputError, match="certify does not support rate_splitting"):
        certify(problem, found)


def test_nominal_splits_for_the_estimates():
    problem = rayleigh_problem(2, (1, 3, 2), objective="max_min", rate_splitting=True)
    found, exact = solve(problem, "nominal"), problem.replace(eps=0)
    assert (found.common_rate > 0).all()
    torch.testing.assert_close(worst_case(exact, found.v).value, solve(exact, "ascent").value)


def test_a_given_start_is_kept_or_gets_a_common_stream():
    problem = rayleigh_problem(2, (1, 3, 3), snr_db=40, objective="max_min", rate_splitting=True)
    best = solve(problem, "ascent")
    again = solve(problem, "ascent", start=best, max_iterations=0)
    torch.testing.assert_close(again.value, best.value)
    torch.testing.assert_close(
        solve(problem, "ascent", start="rzf").value, best.value, rtol=0.01, atol=0
    )


def test_an_interrupt_keeps_the_result_without_splitting():
    problem = rayleigh_problem(2, (1, 3, 3), objective="max_min", rate_splitting=True)

    def stop(progress):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        solve(problem, "ascent", callback=stop)
    plain = solve(problem.without_splitting(), "ascent")
    torch.testing.assert_close(caught.value.solution.value, plain.value)


def test_a_tuned_radius_gains_from_splitting():
    problem = rayleigh_problem(2, (1, 3, 2), snr_db=30, objective="max_min", rate_splitting=True)
    split, plain = (tune_radius(x, 0.01, draws=200) for x in (problem, problem.without_splitting()))
    assert (split.diagnostics["mc_quantile"] > 1.5 * plain.diagnostics["mc_quantile"]).all()
    torch.testing.assert_close(
        split.shares, worst_case(problem.replace(eps=split.eps), split.v).shares
    )
