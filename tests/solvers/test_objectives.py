"""Objectives, targets and power limits, against conic programs and closed forms."""

import re

import numpy as np
import pytest
import torch
from conic import socp_power
from helpers import (
    ONE_STEP,
    ROOT,
    assert_within_limits,
    by_steps,
    gaussian,
    posed_for,
    rayleigh_problem,
)

import robustbf
from robustbf import SOLVERS, InputError, Problem, score, solve, worst_case
from robustbf.solvers.registry import unsupported

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SHARE = {"ascent": 0.995, "sdr": 0.995, "blrbf": 0.98, "bladrbf": 0.97}


def protected(antennas, budget):
    """A limit on the interference at one receiver."""
    g = gaussian(np.random.default_rng(0), antennas)
    return np.outer(g.conj(), g), budget


LIMITS = {
    "budget": {},
    "antennas": {"antenna_power": [1, 2, 3, 4, 0.5, 0.1]},
    "protected": {"limits": protected(6, 0.01)},
}


@pytest.mark.parametrize("limit", LIMITS)
def test_least_power_and_max_min_against_a_conic_program(limit):
    """N > MK, where a projection onto the channels would lose under the limits."""
    problem = rayleigh_problem(1, (2, 2, 6), 0, 10, weights=[1, 2], **LIMITS[limit])
    least = socp_power(problem, 1.5)
    for solver in ("ascent", "blrbf", "sdr"):
        thrifty = by_steps(problem.replace(objective="min_power", min_rate=1.5), solver, "rzf")
        assert least * (1 - 1e-5) <= thrifty.value <= least / SHARE[solver]
        assert thrifty.value.item() == pytest.approx(thrifty.v.abs().square().sum().item())
        assert (thrifty.rates >= 1.5).all()
        fair = by_steps(problem.replace(objective="max_min"), solver, "rzf")
        assert fair.value.item() == pytest.approx((fair.rates / problem.weights).min().item())
        assert socp_power(problem, fair.value.item() / SHARE[solver] * np.array([1, 2])) == np.inf
        assert_within_limits(problem, thrifty.v)
        assert_within_limits(problem, fair.v)


@pytest.mark.parametrize("objective", ["max_min", "min_power"])
def test_under_errors_every_solver_keeps_up_with_the_relaxation(objective):
    problem = rayleigh_problem(2, (2, 2, 3), snr_db=15, objective=objective, min_rate=0.7)
    best = solve(problem, "sdr").value
    for solver in ("ascent", "blrbf", "bladrbf"):
        found = by_steps(problem, solver, "rzf")
        assert (found.rates >= 0.7).all()
        if solver != "ascent":  # beams that miss a target in the end are replaced by the proof's
            torch.testing.assert_close(found.history[-2], best, rtol=0.1, atol=0)
        ratio = found.value / best if objective == "max_min" else best / found.value
        assert SHARE[solver] <= ratio.min() and ratio.max() <= 1.002


@pytest.mark.parametrize("solver", ["ascent", "blrbf", "search"])
def test_one_user_with_antenna_limits_has_a_closed_form(solver):
    """Each antenna sends its most, in phase, while the errors are small."""
    h, each = np.array([1, 2j, -0.5, 1 + 1j]), np.array([1.0, 0.5, 2.0, 0.1])
    expected = np.log2(1 + (abs(h) @ each**0.5 - 0.1 * each.sum() ** 0.5) ** 2)
    problem = Problem(h.reshape(1, 1, 1, 1, 4), 0.1, 1e6, antenna_power=each)
    assert by_steps(problem, solver).wsr.item() == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_sums_over_orthogonal_users_against_brute_force(solver):
    h, split = np.diag([2.0, 0.7]).reshape(1, 1, 2, 1, 2), np.linspace(1e-4, 3 - 1e-4, 20001)
    rates = np.log2(1 + np.stack([4 * split, 0.49 * (3 - split)]))
    problem = Problem(h, power=3.0, weights=[3, 1])
    fair = by_steps(problem.replace(objective="proportional"), solver)
    assert fair.value.item() == pytest.approx((rates[0] ** 0.75 * rates[1] ** 0.25).max(), rel=1e-3)
    floored = solve(problem.replace(min_rate=[0, 0.8]), solver, start="wmmse")
    assert floored.rates[0, 0, 1] >= 0.8
    assert floored.value.item() == pytest.approx(
        (3 * rates[0] + rates[1])[rates[1] >= 0.8].max(), rel=3e-3
    )


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_no_user_is_lost_in_a_crowd(solver):
    problem = rayleigh_problem(6, (3, 3, 4), snr_db=10, min_rate=0.25)
    found = solve(problem, solver, starts=1)
    assert (found.wsr > found.history[0]).all()
    assert (worst_case(problem, found.v).rates >= 0.25).all()
    assert (
        found.wsr > solve(problem.replace(objective="proportional"), "ascent", starts=1).wsr
    ).all()


def test_least_power_with_users_60_db_apart():
    h = robustbf.rayleigh(2, 1, 3, 4) * np.array([1, 30, 1000]).reshape(3, 1, 1)
    problem = Problem(h, power=1e4, objective="min_power", min_rate=2)
    least = [socp_power(problem, 2, row) for row in range(2)]
    np.testing.assert_allclose(solve(problem, "ascent").value, least, rtol=2e-3)


@pytest.mark.parametrize("solver", ["ascent", "sdr"])
@pytest.mark.parametrize("objective", ["max_min", "min_power"])
def test_targets_out_of_reach_get_the_closest_beams(solver, objective):
    problem = rayleigh_problem(2, snr_db=10, objective="max_min")
    best = solve(problem, "ascent").value
    targets = (best * torch.tensor([0.9, 1.3])).view(2, 1, 1)
    found = solve(problem.replace(objective=objective, min_rate=targets), solver)
    assert [name == "infeasible" for name in found.status_names] == [False, True]
    assert found.rates[1].min() >= SHARE[solver] * best[1]


@pytest.mark.parametrize("solver", ["ascent", "blrbf", "sdr"])
@pytest.mark.parametrize("objective", ["max_min", "min_power"])
def test_absent_hopeless_and_unasking_users(solver, objective):
    h = robustbf.rayleigh(3, 2, 2, 3)
    h[:2, 0, 0] = 0
    weights, targets = np.ones((3, 2, 2)), np.full((3, 2, 2), 0.3)
    weights[0, 0, 0], targets[2] = 0, 0
    problem = Problem(h, 0.1, 10.0, 1.0, weights, objective=objective, min_rate=targets)
    found = solve(problem, solver)
    assert [name == "infeasible" for name in found.status_names] == [False, True, False]
    assert "numerical_failure" not in found.status_names and found.value[0] > 0
    assert objective == "max_min" or found.value[2] == 0


def test_given_beams_are_held_to_every_limit_and_target():
    problem = rayleigh_problem(
        3, antenna_power=[[[100]], [[20]], [[100]]], min_rate=[[[0]], [[0]], [[9]]]
    )
    v = solve(rayleigh_problem(3), "rzf").v
    assert solve(problem, lambda _: v).status_names == ["given", "over_budget", "infeasible"]
    guarded = rayleigh_problem(3, limits=protected(2, 1e-3))
    assert solve(guarded, lambda _: v).status_names == ["over_budget"] * 3


def test_values_are_differentiable():
    problem = rayleigh_problem(1, snr_db=10, min_rate=0.1, weights=[1, 2])
    v = solve(problem, "rzf").v.requires_grad_()
    for objective in ("max_min", "proportional", "min_power"):
        posed = problem.replace(objective=objective)
        assert torch.autograd.gradcheck(
            lambda v, posed=posed: worst_case(posed, v).value, v, atol=1e-6
        )


def test_an_ellipsoid_is_worth_designing_for():
    shape = np.diag([1, 0.1, 0.1, 0]) @ np.linalg.qr(gaussian(np.random.default_rng(0), 4, 4))[0]
    ball = rayleigh_problem(4, (1, 2, 4), eps=0.5)
    problem = ball.replace(error_shape=shape)
    for_ball = worst_case(problem, solve(ball, "ascent").v).wsr
    for solver in ("ascent", "blrbf", "bladrbf", "search"):
        found = by_steps(problem, solver).wsr
        assert (found > for_ball).all() and found.mean() > 1.2 * for_ball.mean()
    fair = problem.replace(objective="max_min")
    torch.testing.assert_close(
        solve(fair, "ascent").value, solve(fair, "sdr").value, rtol=5e-3, atol=0
    )


FEATURES = {
    "wsr": {"objective": "wsr"},
    "max_min": {"objective": "max_min"},
    "proportional": {"objective": "proportional"},
    "min_power": {"objective": "min_power", "min_rate": 0.1},
    "energy_efficiency": {"objective": "energy_efficiency", "circuit_power": 1.0},
    "function": {"objective": lambda rates, v, problem: rates.sum((1, 2))},
    "min_rate": {"min_rate": 0.1},
    "antenna_power": {"antenna_power": 20.0},
    "limits": {"limits": protected(2, 5.0)},
    "error_shape": {"error_shape": np.diag([1, 0.5])},
    "receive_antennas": {"receive": 2},
    "access_points": {"access_points": 2},
    "rate_splitting": {"rate_splitting": True},
    "floors": {"floors": (np.eye(2), 1.0)},
    "sensing_streams": {"sensing_streams": 1},
    "constraints": {"constraints": lambda v, problem: 1 - v.abs().square().sum((2, 3))},
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_table_of_what_each_solver_supports(solver):
    lines = (
        (ROOT / "docs/solvers.md").read_text().partition("## What each supports")[2].splitlines()
    )
    header, _, *rows = [line.split("|")[1:-1] for line in lines[:20] if line.startswith("|")]
    (row,) = [row for row in rows if f"`{solver}`" in row[0]]
    marks = {
        re.sub("[` ]", "", name): x.strip() for name, x in zip(header[1:], row[1:], strict=True)
    }
    assert marks.keys() == FEATURES.keys() | {"worst_case", "outage", "mean"}
    rates = {rate: marks.pop(rate) for rate in ("worst_case", "outage", "mean")}
    usual = FEATURES[next(name for name in marks if marks[name])]

    def posed(rate, parts):
        errors = {} if rate == "worst_case" else {"eps": 0, "error_variance": 0.01}
        return rayleigh_problem(1, rate=rate, **errors, **usual | parts)

    for rate, mark in rates.items():
        assert bool(mark) != bool(unsupported(solver, posed(rate, {})))
    settings = {"max_iterations": 2} if solver not in ONE_STEP else {}
    for feature, mark in marks.items():
        if feature == "receive_antennas" and not rates["worst_case"]:
            assert not mark
            continue
        problem = posed(next(rate for rate in rates if rates[rate]), FEATURES[feature])
        if mark:
            problem = posed_for(solver, problem) if solver == "zf" else problem
            found = solve(problem, solver, **settings)
            assert_within_limits(problem, found.v)
            torch.testing.assert_close(found.value, score(problem, found.v).value)
        else:
            with pytest.raises(
                InputError, match=f"'{solver}' does not support .*{feature}.*ascent"
            ):
                solve(problem, solver)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"objective": "min_power"}, "needs a min_rate"),
        ({"objective": "sum"}, "objective must be one of"),
        ({"min_rate": -1}, "min_rate must be zero or positive"),
        ({"antenna_power": [1, 2, 3]}, r"antenna_power must broadcast to \[B, M, N\]"),
        ({"limits": (np.diag([1, -1]), 1)}, "q of limits must be positive semidefinite"),
        ({"limits": ([[1, 1], [0, 1]], 1)}, "Hermitian"),
        ({"limits": (np.eye(2), -1)}, "budget of limits must be zero or positive"),
        ({"limits": np.eye(2)}, "a pair"),
        ({"error_shape": np.eye(3)}, "error_shape must end in"),
        ({"error_shape": np.eye(2), "receive": 2}, "error_shape needs users with one receive"),
        ({"streams": 3, "receive": 4}, "streams must be at most"),
        ({"streams": 2}, "streams must be at most"),
    ],
)
def test_bad_parts_are_named(parts, message):
    with pytest.raises(InputError, match=message):
        rayleigh_problem(**parts)
