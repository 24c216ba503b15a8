"""Floors, sensing streams and a user's constraints: their scores, their checks, their refusals."""

import pickle

import numpy as np
import pytest
import torch
from helpers import gaussian, rayleigh_problem
from hypothesis import given
from hypothesis import strategies as st

from robustbf import InputError, Problem, certify, score, simulate, solve, steering, toward

Q = toward([-30, 20], 4)
ERRORS = {
    "ball": {"eps": 0.1},
    "ellipsoid": {"eps": 0.1, "error_shape": np.diag([1, 0.5, 0.2, 1])},
    "access points": {"eps": 0.1, "access_points": 2},
    "outage": {"rate": "outage", "error_variance": 0.01},
    "mean": {"rate": "mean", "error_variance": 0.01},
}


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("errors", ERRORS)
def test_a_sensing_beam_is_heard_like_that_of_an_absent_user(errors, split, backend):
    rng, parts = np.random.default_rng(0), ERRORS[errors] | {"rate_splitting": split}
    h, v = gaussian(rng, 2, 2, 4, 2, 4), gaussian(rng, 2, 2, 4 + split, 4)
    padded = Problem(h, weights=[1, 1, 0, 0], **parts)
    order = [0, 1, *[4] * split, 2, 3]  # the common beam comes before the sensing ones
    problem, beams = Problem(h[:, :, :2], sensing_streams=2, **parts), v[:, :, order]
    found, expected = score(problem, beams), score(padded, v)
    torch.testing.assert_close(found.rates, expected.rates[..., :2], rtol=1e-5, atol=1e-9)
    found, expected = (simulate(*x, 0.0, draws=1).value for x in ((problem, beams), (padded, v)))
    torch.testing.assert_close(found, expected)


@given(st.integers(0, 2**32), st.integers(1, 4), st.sampled_from([np.complex64, np.complex128]))
def test_the_solvers_floors_are_the_callers(seed, rank, precision):
    rng = np.random.default_rng(seed)
    rows, v = gaussian(rng, 2, 2, 3, rank, 4), gaussian(rng, 2, 2, 4, 4)
    q, level = (rows.conj().swapaxes(-1, -2) @ rows).astype(precision), 10 ** rng.uniform(-3, 3, 3)
    parts = {"rate_splitting": True, "sensing_streams": 1, "floors": (q, level)}
    problem = Problem(gaussian(rng, 2, 2, 2, 2, 4), power=[1e4, 0.1], **parts)
    gains = np.einsum("bmki,bmlij,bmkj->bml", v.conj(), q, v).real
    np.testing.assert_allclose(problem.gains(v), gains, rtol=1e-11)
    shares = problem.for_solvers().floors.shares(problem.scaled_beams(torch.tensor(v)))
    np.testing.assert_allclose(shares, gains / level, rtol=1e-11)


def test_a_beam_along_the_conjugate_steering_row_gains_its_power():
    rows = steering([30, 0], 4)
    np.testing.assert_allclose(rows[0] * 2, [1, 1j, -1, -1j], atol=1e-15)
    problem = Problem(np.ones((1, 1, 1, 1, 4)), floors=(toward([30, 0], 4), 1.0))
    np.testing.assert_allclose(
        problem.gains(3 * rows[0].conj().view(1, 1, 1, 4)), [[[9, 0]]], atol=1e-12
    )


def test_anyones_beams_are_checked_and_what_they_miss_is_named():
    def quiet(v, problem):
        return v[:, 0, :, 0].abs().square().sum(1, keepdim=True) - 2

    q = torch.eye(2).diag_embed()  # a floor for each antenna
    problem = Problem(
        np.ones((4, 1, 1, 1, 2)), power=9, floors=(q, 1.0), constraints=quiet, sensing_streams=1
    )
    v = np.zeros((4, 1, 2, 2), np.float32)
    v[:, 0, 0, 0], v[:, 0, 1, 1] = [2**0.5 + 1e-7, 1.2, 2, 1], [1 - 1e-7, 0.5, 1, 3]
    found = solve(problem, lambda _: v)
    assert found.status_names == ["given", "infeasible", "infeasible", "over_budget"]
    floor, rule = "floor 1 of BS 0 (a gain of 0.25, below 1)", "constraint 0 of quiet (2, above 0)"
    assert pickle.loads(pickle.dumps(found)).missed == ["", floor, rule, ""]
    baseline = solve(problem, "mrt")
    assert not baseline.v[:, :, 1].any() and set(baseline.status_names) == {"infeasible"}


def spent(v):
    return v.abs().square().sum((2, 3))


LEVELS = torch.arange(4.0)[:, None]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda v, problem: spent(v)[:, 0], r"must return shape \[B, C\].*found \[4\]"),
        (lambda v, problem: spent(v).T, r"must return shape \[B, C\]"),
        (lambda v, problem: spent(v).numpy(force=True), "must return a real torch tensor"),
        (lambda v, problem: spent(v) > 1, "by how much each is broken"),
        (lambda v, problem: (-spent(v)).sqrt(), "returned NaN in column 0"),
        (lambda v, problem: v[..., 0, 0].real - v[..., 0, 0].real.mean(0), "its own row alone"),
        (lambda v, problem: spent(v) + torch.rand(len(v), 1), "its own row alone"),
        (lambda v, problem: spent(v) - LEVELS[: len(v)], "its own row alone"),
        (lambda v, problem: spent(v).view(4, 2), "fails on 1 row"),
        (lambda v, problem: spent(v).detach(), "has no slopes"),
    ],
)
def test_a_bad_function_is_refused_with_the_reason(function, reason):
    with pytest.raises(InputError, match=f"constraints <lambda> .*{reason}"):
        solve(rayleigh_problem(constraints=function), "ascent")


def test_constraints_may_not_read_channels_that_a_design_moves():
    def harvested(v, problem):
        return 1 - (problem.h[:, 0, :, 0] @ v[:, 0].mT).abs().square().sum(-1)

    problem = rayleigh_problem(
        2, (1, 2, 2), cascaded=np.ones((2, 1, 2, 1, 3, 2)), constraints=harvested
    )
    with pytest.raises(InputError, match=r"depends on problem\.h"):
        solve(problem)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"floors": Q}, r"floors must be a pair \(q, level\)"),
        ({"floors": (-Q, 1)}, "q of floors must be positive semidefinite"),
        ({"floors": (Q, -1)}, "level of floors must be zero or positive"),
        ({"floors": (Q, [1, 2, 3])}, "q of floors must broadcast"),
        ({"sensing_streams": 5}, "sensing_streams must be an integer of at least 0 and at most 4"),
        ({"sensing_streams": 1, "receive": 2}, "sensing_streams does not support several receive"),
        ({"constraints": [spent]}, "constraints must be one function"),
    ],
)
def test_bad_arguments_are_named(parts, message):
    with pytest.raises(InputError, match=message):
        rayleigh_problem(size=(1, 2, 4), **parts)


def test_no_bound_for_another_problem_is_given():
    problem = rayleigh_problem(2, (1, 2, 4), objective="max_min", floors=(Q, 30.0))
    found = solve(problem, "ascent", starts=1)
    assert found.bound is found.gap is None
    with pytest.raises(InputError, match="certify does not support floors"):
        certify(problem, found)
    assert solve(problem.replace(floors=(Q, 0.0)), "ascent").gap.max() < 0.01


def test_constraints_may_not_read_variables_or_average_over_the_batch():
    def moved(x):
        return (1j * x[:, None, None, None]).exp()

    with pytest.raises(InputError, match=r"depends on problem\.variables"):
        problem = Problem(
            moved, 0.1, 10, variables=np.zeros((2, 4)), constraints=lambda v, p: p.variables - 1
        )
        solve(problem, "ascent")

    def even(v, problem):
        each = v.abs().square().sum(2).flatten(1)
        return each - 1.2 * each.mean()

    with pytest.raises(InputError, match="its own row alone"):
        solve(rayleigh_problem(3, (1, 2, 4), constraints=even), "ascent")
