"""The iterates of `blrbf`, from our start and from random beams."""

import pytest
import torch
from helpers import assert_sound, rayleigh_problem

from robustbf import InputError, Problem, Status, rayleigh, solve, worst_case


@pytest.mark.parametrize(("size", "snr_db"), [((3, 3, 4), 30), ((2, 2, 2), 30), ((1, 4, 4), 50)])
def test_the_curve_rises_from_the_default_start_and_is_that_of_the_iterates(size, snr_db):
    found = solve(rayleigh_problem(16, size, snr_db=snr_db), "blrbf")
    curve = found.history.mean(1)
    assert curve.min() > 0.98 * curve[0] and curve[-1] > 1.005 * curve[0]
    assert (found.history.diff(dim=0) < 0).any()


@pytest.mark.parametrize(
    ("solver", "size", "snr_db"),
    [("blrbf", (3, 3, 4), 10), ("blrbf", (3, 3, 4), 30), ("bladrbf", (2, 2, 2), 30)],
)
def test_from_random_beams_it_beats_wmmse(solver, size, snr_db):
    problem = rayleigh_problem(32, size, snr_db=snr_db)
    found, wmmse = solve(problem, solver, start="random"), solve(problem, "wmmse").wsr.mean()
    assert found.history[0].mean() < 0.3 * wmmse and found.wsr.mean() > 1.01 * wmmse
    assert_sound(problem, found)


def test_the_warm_up_is_scored_on_the_true_problem():
    problem = rayleigh_problem(4, (2, 2, 3), snr_db=30)
    history = solve(problem, "blrbf", start="random", max_iterations=60).history
    assert (history[30] > 2 * history[0]).all()
    for row in (0, 5, 30):  # a run that is cut short returns its best iterate, which is scored anew
        v = solve(problem, "blrbf", start="random", max_iterations=2 * row).v
        torch.testing.assert_close(history[: row + 1].amax(0), worst_case(problem, v).wsr)


def test_random_beams_are_the_same_for_every_solver_and_batch():
    problem = rayleigh_problem(3, (2, 2, 3))
    first = solve(problem, "blrbf", start="random", max_iterations=0)
    other = solve(problem.select([2]), "ascent", start="random", max_iterations=0)
    torch.testing.assert_close(first.v[2:], other.v)
    torch.testing.assert_close(first.v.abs().square().sum((2, 3)), problem.power)
    with pytest.raises(InputError, match="start must be one of random"):
        solve(problem, start="randm")


def test_a_wide_tolerance_does_not_end_the_warm_up():
    problem = rayleigh_problem(4, (2, 2, 2), snr_db=30)
    found = solve(problem, "blrbf", start="random", tolerance=0.01)
    assert found.wsr.mean() > 0.97 * solve(problem, "blrbf", start="random").wsr.mean()


@pytest.mark.parametrize(("solver", "starts"), [("ascent", 1), ("search", 0), ("blrbf", 2)])
def test_a_poor_start_is_climbed_to_the_top(solver, starts):
    """Without errors, WMMSE gains nothing at a local optimum."""
    problem = Problem(rayleigh(12, 2, 2, 4, seed=5), eps=0, power=1e4)
    settings = {"starts": starts} if starts else {"max_iterations": 1}
    found = solve(problem, solver, start="mrt", **settings)
    assert solve(problem, "wmmse", start=found).wsr.mean() < 1.005 * found.wsr.mean()


def test_a_second_ascent_with_targets_gains_no_more():
    problem = Problem(rayleigh(8, 1, 6, 4, seed=11), eps=0.1, power=1e3, min_rate=0.5)
    found = solve(problem, "ascent", start="random")
    assert (solve(problem, "ascent", start=found).value < 1.02 * found.value).all()


def test_all_solvers_score_the_same_random_beams_first():
    problem = Problem(rayleigh(2, 2, 3, 2), eps=0.2, power=1e3, objective="proportional")
    solvers = "ascent", "blrbf", "bladrbf"
    first, *others = (
        solve(problem, x, start="random", max_iterations=2).history[0] for x in solvers
    )
    assert all(other.allclose(first) for other in others)


@pytest.mark.parametrize("start", ["random", "mrt"])
def test_beams_that_stall_on_a_slope_have_not_converged(start):
    problem = Problem(rayleigh(12, 2, 2, 4, seed=5), eps=0, power=1e4)
    found = solve(problem, "blrbf", start=start)
    converged = found.status == Status.CONVERGED
    gain = solve(problem, "ascent", start=found).wsr / found.wsr
    assert converged.any() and gain[converged].max() < 1.015 < gain[~converged].max()


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_random_beams_are_never_replaced_by_those_of_the_proof(solver):
    problem = Problem(rayleigh(4, 2, 2, 4), 0.1, 1e3, objective="min_power", min_rate=2.0)
    best, found = solve(problem, solver), solve(problem, solver, start="random", max_iterations=2)
    met = best.status == Status.CONVERGED
    assert met.any() and (found.status[met] != Status.CONVERGED).all()


def test_only_from_the_default_start_do_the_steps_shrink_sooner(monkeypatch):
    problem = rayleigh_problem(4, (3, 3, 4))
    given, default = solve(problem, "blrbf", start="wmmse"), solve(problem, "blrbf")
    monkeypatch.setattr("robustbf.solvers.blrbf.planes.NEAR_SHRINKAGE", 0.6)
    assert torch.equal(solve(problem, "blrbf", start="wmmse").v, given.v)
    slower = solve(problem, "blrbf")
    assert slower.iterations.sum() > 1.3 * default.iterations.sum()
    torch.testing.assert_close(default.value, slower.value, rtol=2e-3, atol=0)
