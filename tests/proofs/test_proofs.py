"""Max-min and least power on hard channels: the bound holds, and each status is a fact."""

import sys

import families
import numpy as np
import pytest
import torch
from conic import socp_power
from helpers import assert_within_limits, gaussian, rayleigh_problem
from hypothesis import given, settings
from hypothesis import strategies as st

from robustbf import Interrupted, Problem, Status, certify, solve
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.bound import bound_at
from robustbf.proofs.duality.descent import Descent
from robustbf.proofs.duality.uplink import DualPoint

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
PROVING = "ascent", "blrbf", "bladrbf", "sdr"


def fair(family, batch=4, seed=0):
    return Problem(**family(np.random.default_rng(seed), batch), objective="max_min")


def with_targets(problem, rates):
    return problem.replace(objective="min_power", min_rate=rates[:, None, None] * problem.weights)


@pytest.mark.parametrize("family", families.TIGHT)
def test_targets_just_below_the_max_min_rate_are_met_and_those_above_are_refuted(family):
    problem = fair(family)
    found = solve(problem, "ascent")
    assert found.status_names == ["converged"] * 4
    torch.testing.assert_close(found.gap, found.bound / found.value - 1)
    below = solve(with_targets(problem, 0.97 * found.value), "ascent")
    assert below.status_names == ["converged"] * 4
    torch.testing.assert_close(below.gap, 1 - below.bound / below.value)
    assert max(found.gap.max(), below.gap.max()) <= 0.01
    assert (problem.load(below.v) <= 1 + 1e-9).all()
    above = solve(with_targets(problem, 1.05 * found.value), "ascent")
    assert above.status_names == ["infeasible"] * 4 and (above.bound == np.inf).all()
    assert ((above.rates / problem.weights).amin((1, 2)) >= 0.99 * found.value).all()


@st.composite
def hard_problems(draw):
    """Gains over 60 dB, budgets over 40 dB, near-parallel users, and any limits."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    cells, users, antennas = (draw(st.integers(1, most)) for most in (2, 2, 3))
    h = families.path_loss(rng, 2, cells, users, antennas, 60)
    if draw(st.booleans()):
        h[:, :, -1] = h[:, :, 0] * (1 + 0.02 * gaussian(rng, 2, cells, cells, antennas))
    power = 10 ** rng.uniform(-2, 2, (2, cells))
    parts = {"eps": families.relative(h, draw(st.sampled_from([0, 0.01, 0.1])))}
    parts["weights"] = 10 ** rng.uniform(-1, 0, (2, cells, users))
    if draw(st.booleans()):
        parts["antenna_power"] = power[..., None] * rng.uniform(0.01, 1, (2, cells, antennas))
    if depth := draw(st.sampled_from([None, 1e-1, 1e-7, "null"])):
        budget = 0 if depth == "null" else depth * power[..., None]
        parts["limits"] = families.receivers(rng, 2, cells, 1, antennas)[1], budget
    problem = Problem(h, power=power, objective="max_min", **parts)
    share = draw(st.sampled_from([None, 0.5, 0.95]))
    if share is None:
        return problem
    return with_targets(problem, (share * solve(problem, "ascent").value).clamp(min=1e-9))


@settings(max_examples=10)
@given(hard_problems())
def test_no_beams_pass_any_bound_and_converged_answers_agree(problem):
    """From a poor start, so that the solvers' own iterations give beams of their own."""
    found = [solve(problem, "ascent"), solve(problem, "sdr", max_iterations=6)]
    found += [solve(problem, name, start="mrt", max_iterations=20) for name in PROVING[:3]]
    sign = -1 if problem.objective == "min_power" else 1
    rivals = [*found, solve(problem, "rzf")]
    for proof in found:
        assert (proof.gap[proof.status == Status.CONVERGED] <= 0.01).all()
        for other in rivals:
            met = ~problem.misses(other.rates)
            assert (problem.load(other.v) <= 1 + 1e-9).all()
            assert (sign * (other.value - proof.bound) <= 1e-9 * other.value + 1e-20)[met].all()
        for other in found:
            both = (proof.status == Status.CONVERGED) & (other.status == Status.CONVERGED)
            allowed = (proof.gap * proof.value).maximum(other.gap * other.value)
            assert ((proof.value - other.value).abs() <= allowed * (1 + 1e-6) + 1e-20)[both].all()


@pytest.mark.parametrize("objective", ["max_min", "min_power"])
@pytest.mark.parametrize("noise", [1e-3, 0.1, 3])
def test_any_dual_point_gives_a_true_bound(objective, noise):
    problem = rayleigh_problem(1, (2, 2, 3), objective=objective, min_rate=0.5, antenna_power=30)
    best = solve(problem, "ascent", gap=1e-5).value
    scaled, generator = problem.select([0] * 200).scaled(), torch.Generator().manual_seed(0)
    descent = Descent.begin(scaled, Alone.of(scaled))
    for _ in range(10):
        descent.step(scaled)

    def shaken(x):
        return x * (noise * torch.randn(x.shape, dtype=x.dtype, generator=generator)).exp()

    at = descent.point(scaled)
    point = DualPoint(shaken(at.errors), shaken(at.prices), at.cost)
    levelled = torch.full((200,), objective == "max_min")
    bound = bound_at(scaled, point, shaken(descent.at.y) * (1 - noise / 4), levelled)
    assert (bound >= best).all() if objective == "max_min" else (bound <= best).all()


@pytest.mark.parametrize("solver", PROVING)
def test_without_errors_the_least_power_is_that_of_a_cone_program(solver):
    problem = rayleigh_problem(2, (2, 2, 4), 0, 50, objective="min_power", min_rate=9)
    least = np.array([socp_power(problem, 9, row) for row in range(2)])
    found = solve(problem, solver)
    assert found.status_names == ["converged"] * 2
    assert (found.bound.numpy() <= least * (1 + 1e-5)).all()
    # At this SINR, rounding decides whether sdr's conic solve ends 0.7% high. Its gap must say so.
    excess = np.maximum(2e-3, 1.01 * found.gap.numpy()) if solver == "sdr" else 2e-3
    assert (found.value.numpy() <= least * (1 + excess)).all()
    assert (found.value.numpy() >= least * (1 - 1e-5)).all()


@pytest.mark.parametrize("answer", [0.0, 1.0])
def test_a_failed_conic_solve_is_no_answer(answer, monkeypatch):
    problem = rayleigh_problem(1, (2, 2, 4), 0, 30, objective="min_power", min_rate=3)
    monkeypatch.setattr(
        "robustbf.proofs.relaxation.program.conic_solve",
        lambda costs, rows, *_: (answer * (costs < 10), np.zeros(len(rows))),
    )
    found = solve(problem, "sdr")
    assert found.value.item() == pytest.approx(socp_power(problem, 3), rel=2e-3)


@pytest.mark.parametrize("solver", PROVING[:3])
def test_targets_are_met_when_the_iterations_run_out(solver):
    problem = fair(families.unequal_budgets, 2)
    problem = with_targets(problem, 0.9 * solve(problem, "ascent").value)
    found = solve(problem, solver, start="mrt", max_iterations=1)
    assert not problem.misses(found.rates).any()
    undecided = solve(problem, solver, start="mrt", max_iterations=0)
    assert undecided.status_names == ["infeasible"] * 2
    assert undecided.bound.isfinite().all() and undecided.gap.isinf().all()


@pytest.mark.parametrize("objective", ["max_min", "wsr"])
def test_targets_for_some_users_may_leave_the_others_next_to_nothing(objective):
    problem = rayleigh_problem(3, (2, 2, 1), 0, 80, seed=1)
    rates = solve(problem, "ascent").rates
    posed = problem.replace(objective=objective, min_rate=0.99 * rates * (rates > 0.5))
    assert solve(posed, "ascent").status_names == ["converged"] * 3


def test_a_target_that_takes_the_whole_budget_has_converged():
    problem = Problem(np.ones((1, 1, 1, 1, 1)), objective="min_power", min_rate=1)
    assert solve(problem, "ascent", max_iterations=10).status_names == ["converged"]


def test_blrbf_gives_a_weak_bs_its_own_step():
    problem = fair(families.unequal_budgets)
    found = solve(problem, "blrbf", start="rzf", tolerance=0.0, max_iterations=300)
    assert (found.history[0] < 0.9 * found.bound).all()
    assert (found.history.amax(0) > 0.97 * found.bound).all()


def test_a_long_ellipsoid_gets_a_rate_and_an_honest_status():
    """The relaxation is not tight here, so `sdr` falls short, and no solver may claim 1%."""
    problem = fair(families.long_ellipsoid, 2)
    found = solve(problem, "ascent", max_iterations=0)
    climbed = solve(problem, "ascent", start=Alone.of(problem.scaled()).beams, gap=10.0)
    assert (found.value > 0.5).all() and (found.value >= 0.99 * climbed.value).all()
    assert ((found.gap <= 0.01) == (found.status == Status.CONVERGED)).all()
    assert found.gap.max() > 0.01 and (certify(problem, found).bound >= found.value).all()


def test_the_gap_is_a_setting_and_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    problem = rayleigh_problem(3, (2, 2, 4), snr_db=10, objective="max_min")
    assert (solve(problem, "ascent", gap=1e-4).gap <= 1e-4).all()
    assert solve(problem, "ascent", gap=0.0).status_names == ["loose"] * 3
    early = solve(problem, "blrbf", start="mrt", max_iterations=2)
    assert early.status_names == ["iteration_limit"] * 3 and (early.gap > 0.01).all()


def test_only_max_min_and_least_power_with_one_antenna_are_proven():
    fair = rayleigh_problem(1, objective="max_min")
    others = [solve(fair.replace(objective="proportional"), "ascent"), solve(fair, "nominal")]
    others.append(solve(rayleigh_problem(1, (1, 1, 2), objective="max_min", receive=2), "ascent"))
    assert all(found.bound is None and found.gap is None for found in others)


def test_an_interrupted_answer_has_a_bound_too():
    def callback(progress):
        raise KeyboardInterrupt

    problem = rayleigh_problem(2, objective="max_min")
    with pytest.raises(Interrupted) as caught:
        solve(problem, "ascent", callback=callback, memory_mb=1e-3)
    found = caught.value.solution
    assert found.status_names[1] == "interrupted" and found.bound.isfinite().all()
    assert (found.bound >= solve(problem, "ascent").value).all()
    assert_within_limits(problem, found.v)


def test_unequal_mimo_gains_without_interference_get_water_filling():
    gains = np.array([[1e3, 30.0], [1.0, 0.02]])
    h = np.zeros((1, 1, 2, 1, 2, 4))
    h[0, 0, 0, 0, :, :2], h[0, 0, 1, 0, :, 2:] = np.diag(gains[0] ** 0.5), np.diag(gains[1] ** 0.5)
    # 8 bits: the strong user fills both of its modes to one level, and so does the weak one.
    least = (np.sqrt(2**8 / gains.prod(1))[:, None] - 1 / gains).sum()
    problem = Problem(h, power=1e4, objective="min_power", min_rate=8)
    start = solve(problem, "ascent", max_iterations=0)
    assert start.value.item() == pytest.approx(least, rel=5e-3)
