"""What every solver promises, whatever its method."""

import numpy as np
import pytest
import torch
from helpers import BRIEF, ONE_STEP, WORST_CASE_SOLVERS, assert_sound, posed_for, rayleigh_problem
from hypothesis import given, settings
from hypothesis import strategies as st

import robustbf
from robustbf import SOLVERS, Interrupted, Problem, Status, solve
from robustbf.solvers.blrbf import method as blrbf

every_solver = pytest.mark.parametrize("solver", WORST_CASE_SOLVERS)


def brief(problem, solver, **more):
    return solve(posed_for(solver, problem), solver, **BRIEF.get(solver, {}), **more)


@every_solver
def test_a_result_is_sound_and_independent_of_its_batch(solver):
    problem = rayleigh_problem(3)
    together = brief(problem, solver)
    assert_sound(posed_for(solver, problem), together)
    assert together.history.shape == (len(together.history_steps), 3)
    assert together.history_steps[-1] == together.iterations.max()
    chunked = brief(problem, solver, memory_mb=1e-3)  # one realization at a time
    for name in ("v", "wsr", "status", "iterations", "history", "history_steps"):
        torch.testing.assert_close(getattr(chunked, name), getattr(together, name))


@every_solver
def test_a_failure_is_marked_and_spares_the_rest(solver):
    h = robustbf.rayleigh(3, 2, 2, 2)
    healthy = brief(Problem(h[::2], 0.1, 100.0), solver)
    h[1] *= 1e200
    solution = brief(Problem(h, 0.1, 100.0), solver)
    assert solution.status_names[1] == "numerical_failure"
    assert solution.wsr.isfinite().all() and solution.v.isfinite().all()
    torch.testing.assert_close(solution.wsr[::2], healthy.wsr)


def hard_problem(seed):
    """One batch: zero links, no links, twins, zero weights, -30 and 80 dB, links 100 dB apart."""
    rng = np.random.default_rng(seed)
    h = robustbf.rayleigh(8, 2, 2, 2, seed)
    eps, power, weights = np.full(h.shape[:4], 0.1), np.full((8, 2), 100.0), np.ones((8, 2, 2))
    h[0, 0, 0], h[0, :, :, 1], h[1] = 0, 0, 0
    h[2, :, 1] = h[2, :, 0]
    weights[3, 0], weights[4] = 0, 0
    power[5], power[6], power[7] = 1e-3, 1e8, 1e10
    loss = rng.permutation(np.logspace(-5, 0, 8)).reshape(2, 2, 2)
    h[7], eps[7] = h[7] * loss[..., None], 0.1 * loss
    return Problem(h, eps * rng.integers(0, 2), power, 1.0, weights)


def assert_solved(problem, solver):
    more = {"max_iterations": 60} if solver == "bladrbf" else {}
    solution = brief(problem, solver, **more)
    assert_sound(posed_for(solver, problem), solution)
    assert solver == "sdp" or "numerical_failure" not in solution.status_names


@every_solver
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_hard_but_ordinary_problems(solver, seed):
    assert_solved(hard_problem(seed), solver)


@every_solver
def test_a_crowded_cell_and_a_single_link(solver):
    assert_solved(rayleigh_problem(3, (1, 3, 2)), solver)
    assert_solved(rayleigh_problem(1, (1, 1, 1)), solver)


def test_nan_in_a_step_keeps_the_last_good_beams(monkeypatch):
    step = blrbf.primal_dual_step

    def poisoned(problem, state, settings):
        step(problem, state, settings)
        if len(state.v) == 3:
            state.v[1] = torch.nan

    problem = rayleigh_problem(3)
    clean = solve(problem)
    monkeypatch.setattr(blrbf, "primal_dual_step", poisoned)
    solution = solve(problem)
    assert solution.status[1] == Status.NUMERICAL_FAILURE
    assert solution.wsr[1] == pytest.approx(clean.history[0, 1])
    assert torch.equal(solution.wsr[::2], clean.wsr[::2])


def test_the_best_iterate_is_returned_and_realizations_stop_apart():
    solution = solve(rayleigh_problem(8))
    torch.testing.assert_close(solution.wsr, solution.history.amax(0))
    assert len(solution.iterations.unique()) > 1
    assert solve(rayleigh_problem(), max_iterations=3).status_names == ["iteration_limit"] * 4


def test_ctrl_c_carries_the_best_beams_so_far():
    def callback(progress):
        if progress.iteration == 6:
            raise KeyboardInterrupt

    problem = rayleigh_problem(2)
    with pytest.raises(Interrupted) as caught:
        solve(problem, callback=callback, memory_mb=1e-3)
    solution = caught.value.solution
    assert_sound(problem, solution)
    assert solution.status_names == ["interrupted"] * 2
    assert solution.wsr[0] == solve(problem, max_iterations=6).wsr[0]
    assert solution.wsr[1] == solve(problem, "mrt").wsr[1]  # its chunk had not begun


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name not in ONE_STEP])
def test_any_iterative_solver_takes_a_start(solver):
    problem = rayleigh_problem(2, (2, 1, 5))  # more antennas than users, so it is reduced
    problem, full = posed_for(solver, problem), solve(problem, "rzf")
    first = solve(problem, "rzf")
    for start, v in (
        ("rzf", first.v),
        (first, first.v),
        (full.v.numpy(), full.v),
        (3 * full.v, full.v),
    ):
        torch.testing.assert_close(solve(problem, solver, start=start, max_iterations=0).v, v)


def test_solving_works_without_autograd_in_the_caller():
    expected = solve(rayleigh_problem(2)).wsr
    with torch.inference_mode():
        assert torch.equal(solve(rayleigh_problem(2)).wsr, expected)


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        ("simplex", {}, "solver must be one of blrbf"),
        ("blrbf", {"kpre": 2}, "no setting 'kpre'.*k_pre"),
        ("blrbf", {"k_pre": 0}, "k_pre must be an integer of at least 1"),
        ("blrbf", {"k_pre": 1.5}, "k_pre must be an integer"),
        ("ascent", {"smoothing": float("nan")}, "smoothing must be a finite number"),
        ("search", {"memory_mb": 0}, "memory_mb"),
        ("mrt", {"start": "rzf"}, "start needs an iterative solver"),
        ("ascent", {"start": np.ones(3)}, "start must have shape"),
    ],
)
def test_bad_settings_are_named(solver, arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(rayleigh_problem(), solver, **arguments)
