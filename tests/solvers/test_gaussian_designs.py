"""`ascent` and the baselines, for the outage and the mean rate."""

import numpy as np
import pytest
import torch
from helpers import assert_within_limits, gaussian
from scipy import optimize, stats

import robustbf
from robustbf import InputError, Problem, Status, rayleigh, score, solve

both_rates = pytest.mark.parametrize("rate", ["outage", "mean"])
WANG = {"noise": 0.1, "rate": "outage", "error_variance": 0.002, "outage": 0.1, "power": 1000.0}
WANG |= {"objective": "min_power", "min_sinr_db": 7}


def polished(problem, v):
    """What SciPy reaches from these beams, for max-min or least power, on one realization."""

    def found(x):
        return score(problem, x[1:].view(complex).reshape(problem.shape))

    power, level = (v.abs() ** 2).sum().item(), problem.objective == "max_min"
    rules = [
        lambda x: (
            found(x).rates.numpy().ravel() - (x[0] if level else problem.min_rate.max().item())
        )
    ]
    rules.append(lambda x: 1 - (x[1:] ** 2).sum() / problem.power.sum().item())
    cost = (lambda x: -x[0]) if level else (lambda x: (x[1:] ** 2).sum() / power)
    first = np.r_[score(problem, v).rates.min().item(), v.numpy().view(float).ravel()]
    constraints = [{"type": "ineq", "fun": rule} for rule in rules]
    end = optimize.minimize(cost, first, constraints=constraints, options={"maxiter": 15})
    assert all(np.min(rule(end.x)) > -1e-4 for rule in rules)
    return found(end.x).value.item()


@both_rates
@pytest.mark.parametrize(
    "goal", [{"objective": "max_min"}, {"objective": "min_power", "min_rate": 2}]
)
def test_scipy_finds_no_more_from_the_result(rate, goal):
    problem = Problem(
        rayleigh(1, 1, 2, 2, seed=3), power=100.0, rate=rate, error_variance=0.03, **goal
    )
    found = solve(problem)
    assert found.status_names == ["converged"] and found.bound is None and found.delta is None
    assert polished(problem, found.v) == pytest.approx(found.value.item(), rel=1e-3)


@pytest.mark.parametrize("solver", ["ascent", "bernstein", "sphere"])
def test_one_user_takes_the_power_of_a_closed_form(solver):
    h = rayleigh(3, 1, 1, 4)
    gain, variance, rarity = (abs(h) ** 2).sum(-1).ravel(), WANG["error_variance"], np.log(10)
    # `solve` keeps to the span of the channel, where Bernstein's bound has one dimension.
    least = {
        "ascent": stats.ncx2.ppf(0.1, 2, 2 * gain / variance) * variance / 2,
        "bernstein": gain + variance - np.sqrt(2 * rarity * (variance**2 + 2 * variance * gain)),
        "sphere": (np.sqrt(gain) - np.sqrt(stats.gamma.isf(0.1, 4) * variance)) ** 2,
    }
    found = solve(Problem(h, **WANG), solver)
    np.testing.assert_allclose(found.value, 0.1 * 10**0.7 / least[solver], rtol=2e-4)


def test_least_power_beats_the_literature_and_keeps_the_outage():
    problem = Problem(rayleigh(12, 1, 3, 3, seed=1), **WANG)
    ours, *theirs = (solve(problem, name) for name in ("ascent", "bernstein", "sphere"))
    assert (ours.status == Status.CONVERGED).all()
    drawn = robustbf.simulate(problem, ours.v, draws=20_000).rates
    assert ((drawn < problem.min_rate).double().mean(0) - 0.1).abs().max() < 0.01
    for found in theirs:
        met = found.status == Status.CONVERGED
        assert 8 < met.sum() < 12 and not found.v[~met].any()
        assert (found.status[~met] == Status.INFEASIBLE).all()
        assert (found.value > 1.03 * ours.value)[met].all()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_bernstein_equals_the_program_as_the_paper_states_it():
    cvxpy = pytest.importorskip("cvxpy")
    shape = gaussian(np.random.default_rng(0), 3, 3) / 2
    problem = Problem(rayleigh(1, 2, 1, 3, seed=2), error_shape=shape, **WANG)
    h, root, rarity = problem.h[0, :, 0].numpy(), np.sqrt(0.002) * shape, np.log(10)
    w = [cvxpy.Variable((3, 3), hermitian=True) for _ in range(2)]
    rules = [x >> 0 for x in w]
    for u in range(2):
        a, y = [w[n] / 10**0.7 if n == u else -w[n] for n in range(2)], cvxpy.Variable(nonneg=True)
        squares = [root @ x @ root.conj().T for x in a]
        parts = [cvxpy.vec(x, "F") for x in squares]
        parts += [np.sqrt(2) * root @ x @ h[u, n].conj() for n, x in enumerate(a)]
        mean = sum(cvxpy.trace(squares[n]) + h[u, n] @ a[n] @ h[u, n].conj() for n in range(2))
        spread = np.sqrt(2 * rarity) * cvxpy.norm(cvxpy.hstack(parts)) + rarity * y
        rules += [cvxpy.real(mean) - 0.1 >= spread, *(y * np.eye(3) + x >> 0 for x in squares)]
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.real(sum(map(cvxpy.trace, w)))), rules).solve(
        "CLARABEL"
    )
    assert solve(problem, "bernstein").value.item() == pytest.approx(least, rel=1e-3)


@both_rates
@pytest.mark.parametrize(
    "parts",
    [
        {"min_rate": 0.3, "antenna_power": 10.0},
        {"objective": "proportional", "error_shape": np.diag([1, 0.5, 0, 1j])},
        {"objective": "energy_efficiency", "circuit_power": 5.0},
        {"objective": lambda rates, v, problem: rates.add(0.1).log().sum((1, 2))},
        {"objective": "max_min", "access_points": 2, "serving": [[1, 1], [1, 0]]},
        {"objective": "min_power", "min_rate": 1, "limits": (np.diag([1, 0, 0, 0]), 0)},
        {"objective": "max_min", "rate_splitting": True},
        {"objective": "min_power", "min_rate": 1, "rate_splitting": True},
    ],
    ids=lambda parts: "-".join(parts),
)
def test_every_kind_of_problem_beats_its_baselines(rate, parts):
    problem = Problem(rayleigh(2, 1, 2, 4), power=50.0, rate=rate, error_variance=0.05, **parts)
    found, sign = solve(problem), problem.objective_kind.sign
    assert found.status_names == ["converged"] * 2 and not problem.misses(found.rates).any()
    assert (problem.load(found.v) <= 1 + 1e-9).all()
    torch.testing.assert_close(found.value, score(problem, found.v).value)
    for other in (solve(problem, name) for name in ("nominal", "wmmse_aware", "local_mmse")):
        lead = sign * (found.value - other.value) / found.value.abs()
        assert (lead > -1e-3)[other.status != Status.INFEASIBLE].all()


@both_rates
@pytest.mark.parametrize("objective", ["wsr", "max_min"])
def test_estimates_of_zero_leave_the_errors_to_aim_at(rate, objective):
    """Each user's channel lies on an antenna of its own, so equal powers are best."""
    shapes, variance = np.eye(3)[:, None, :, None] * np.eye(3), {"error_variance": 1.0}
    parts = {"error_shape": shapes, "objective": objective, "power": 3000.0}
    problem = Problem(np.zeros((1, 1, 3, 1, 3)), rate=rate, **variance, **parts)
    best = score(problem, np.sqrt(1000) * np.eye(3)[None, None]).value
    torch.testing.assert_close(solve(problem).value, best, rtol=2e-3, atol=0)


def test_errors_in_one_direction_are_avoided_by_serving_fewer():
    rng = np.random.default_rng(0)
    shapes = gaussian(rng, 6, 1, 4, 1, 4, 1) @ gaussian(rng, 6, 1, 4, 1, 1, 4) / 4
    problem = Problem(
        rayleigh(6, 1, 4, 4), power=300.0, rate="mean", error_variance=0.3, error_shape=shapes
    )
    assert (solve(problem).value > 0.99 * solve(problem, start="random", starts=20).value).all()


def with_flat_errors(rank, **parts):
    rng = np.random.default_rng(0)
    shapes = gaussian(rng, 6, 1, 3, 1, 4, rank) @ gaussian(rng, 6, 1, 3, 1, rank, 4)
    errors = {"error_variance": 0.3, "error_shape": shapes / (4 * rank), "outage": 1e-3}
    return Problem(rayleigh(6, 1, 3, 4), rate="outage", power=1e6, **errors, **parts)


@pytest.mark.parametrize("limit", [None, 4e5])
def test_a_budget_that_does_not_bind_leaves_the_least_power(limit):
    problem = with_flat_errors(2, objective="min_power", min_rate=1, antenna_power=limit)
    found, modest = solve(problem), solve(problem.replace(power=100.0))
    assert not problem.misses(modest.rates).any()
    torch.testing.assert_close(found.value, modest.value, rtol=5e-3, atol=0)


def test_converged_under_flat_errors_is_a_local_optimum():
    problem = with_flat_errors(1, objective="proportional")
    found = solve(problem, starts=1)
    assert (found.status == Status.CONVERGED).all()
    assert (solve(problem, start=found).value < 1.02 * found.value).all()
    assert "race_starts" in solve(problem.select(slice(1))).diagnostics


def test_parallel_beams_fade_together_and_so_keep_a_rare_outage():
    h = rayleigh(32, 1, 4, 4, seed=6)[21:22]
    parts = {"rate": "outage", "error_variance": 0.5, "outage": 1e-3, "power": 1e3}
    problem = Problem(h, objective="max_min", **parts)
    each = np.sqrt(250) * h[:, :, :, 0].conj() / np.linalg.norm(h, axis=-1)
    by_hand = max(score(problem, each[:, :, [k] * 4]).value.item() for k in range(4))
    assert solve(problem).value > by_hand > 0.05
    assert solve(Problem(h, objective="min_power", min_rate=by_hand, **parts)).value < 1e3


@pytest.mark.parametrize("goal", [{}, {"objective": "min_power", "min_rate": 1.3}])
def test_users_of_one_estimate_leave_the_saddle_of_parallel_beams(goal):
    """Parallel beams give two users less than 1 bit each."""
    parts = {"objective": "max_min", "rate": "mean", "error_variance": 1.0, "power": 1e3} | goal
    assert solve(Problem(np.zeros((1, 1, 2, 1, 4)), **parts)).rates.min() >= 1.3


def test_least_power_meets_what_max_min_reaches_under_tight_limits():
    parts = {"rate": "outage", "error_variance": 0.01, "antenna_power": [100, 1, 0.01, 1e-4]}
    fair = Problem(rayleigh(8, 1, 3, 4), power=100, objective="max_min", **parts)
    least = fair.replace(objective="min_power", min_rate=0.9 * solve(fair).value[:, None, None])
    assert not least.misses(solve(least, max_iterations=10).rates).any()


@pytest.mark.parametrize(
    ("solver", "parts"),
    [
        ("ascent", {}),
        ("ascent", {"objective": "wsr", "min_sinr_db": None}),
        ("bernstein", {}),
        ("sphere", {}),
    ],
)
def test_a_realization_depends_on_no_other_and_a_failure_is_marked(solver, parts):
    h = rayleigh(3, 2, 1, 2)
    healthy = solve(Problem(h[::2], **WANG | parts), solver, memory_mb=1e-3)
    h[1] *= 1e200
    found = solve(problem := Problem(h, **WANG | parts), solver)
    assert found.status_names[1] == "numerical_failure" and found.v.isfinite().all()
    torch.testing.assert_close(found.value[::2], healthy.value)
    assert_within_limits(problem, found.v)


@both_rates
def test_plain_torch_finds_the_same(monkeypatch, rate):
    problem = Problem(rayleigh(2, 1, 2, 2), **WANG | {"rate": rate})
    compiled = solve(problem)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    torch.testing.assert_close(solve(problem).value, compiled.value, rtol=3e-4, atol=0)


def test_local_mmse_is_the_formula_on_each_access_point_alone():
    drop = robustbf.cell_free(2, 3, 4, 2, pilots=2, cluster=2)
    v = solve(drop.problem(rate="mean"), "local_mmse").v.numpy().reshape(2, 4, 3, 2)
    for row, site in np.ndindex(2, 3):
        h = drop.h[row].numpy().reshape(4, 3, 2)[:, site]
        shapes, served = drop.error_shape[row, 0, :, 0, site].numpy(), drop.serving[row, 0, :, site]
        matrix = h.conj().T @ h + np.einsum("uia,uib->ab", shapes.conj(), shapes)
        matrix += np.eye(2) * drop.noise * max(1, served.sum().item()) / drop.power
        beams = np.linalg.solve(matrix, h.conj().T).T
        lengths = np.linalg.norm(h, axis=1) * served.numpy()
        powers = drop.power * lengths / max(lengths.sum(), 1e-300)
        beams *= (np.sqrt(powers) / np.linalg.norm(beams, axis=1))[:, None]
        np.testing.assert_allclose(v[row, :, site], beams, rtol=1e-6, atol=1e-12)


@both_rates
def test_what_needs_a_worst_case_refuses_by_name(rate):
    problem = Problem(rayleigh(1, 1, 2, 2), rate=rate, error_variance=0.1)
    for solver in ("blrbf", "bladrbf", "search", "sdp", "blrbf_paper"):
        with pytest.raises(InputError, match=f"'{solver}' does not support rate '{rate}'.*ascent"):
            solve(problem, solver)
    with pytest.raises(InputError, match=f"rate '{rate}'"):
        robustbf.certify(problem, solve(problem, "rzf"))
    with pytest.raises(InputError, match=f"rate '{rate}'"):
        robustbf.tune_radius(problem, 0.1)
