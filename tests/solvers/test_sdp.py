import cvxpy as cp
import pytest
import torch
from helpers import assert_sound, rayleigh_problem

from robustbf import solve, worst_case


@pytest.mark.parametrize("snr_db", [10, 30])
def test_the_bound_holds_and_blrbf_keeps_up(snr_db):
    problem = rayleigh_problem(6, snr_db=snr_db)
    sdp, blrbf = solve(problem, "sdp"), solve(problem, "blrbf")
    assert sdp.status_names == ["converged"] * 6
    assert torch.equal(sdp.history[0], blrbf.history[0])
    assert (sdp.diagnostics["bound"] <= sdp.wsr + 1e-9).all()
    assert sdp.wsr.mean() > solve(problem, "wmmse").wsr.mean()
    assert blrbf.wsr.mean() > (0.995 if snr_db == 10 else 1) * sdp.wsr.mean()


@pytest.mark.parametrize("eps", [0, 0.1])
def test_each_iteration_raises_the_bound(eps):
    bounds = []
    problem = rayleigh_problem(2, eps=eps, snr_db=10)
    options = {"start": "mrt", "max_iterations": 5}
    solve(problem, "sdp", callback=lambda p: bounds.append(p.metrics["bound"]), **options)
    assert len(bounds) == 6 and (torch.stack(bounds).diff(dim=0) > 0).all()


def test_from_matched_filters_it_owes_nothing_to_our_start(monkeypatch):
    monkeypatch.setattr("robustbf.solvers.sdp.robust_start", pytest.fail)
    problem = rayleigh_problem(1, snr_db=10)
    v = torch.einsum("bmkmn->bmkn", problem.h).conj()
    matched = worst_case(problem, v * 5**0.5 / v.norm(dim=-1, keepdim=True)).wsr
    found = solve(problem, "sdp", start="mrt", max_iterations=1)
    torch.testing.assert_close(found.history[0], matched)
    assert found.wsr > matched


def test_a_conic_failure_keeps_the_last_good_beams(monkeypatch):
    problem = rayleigh_problem(1)
    after_one = solve(problem, "sdp", start="mrt", max_iterations=1)
    real, calls = cp.Problem.solve, []

    def failing(self, *arguments, **options):
        calls.append(self)
        if len(calls) > 1:
            raise cp.SolverError("no progress")
        return real(self, *arguments, **options)

    monkeypatch.setattr(cp.Problem, "solve", failing)
    solution = solve(problem, "sdp", start="mrt")
    assert solution.status_names == ["numerical_failure"]
    torch.testing.assert_close(solution.v, after_one.v)
    assert calls[0] is calls[1]  # one compiled problem serves every iteration


def test_the_time_limit_ends_a_run():
    problem = rayleigh_problem(1)
    solution = solve(problem, "sdp", start="mrt", time_limit=0.002)
    assert solution.status_names == ["time_limit"]
    assert_sound(problem, solution)


def test_a_hopeless_size_is_not_attempted():
    problem = rayleigh_problem(1, (4, 10, 64))
    with pytest.warns(RuntimeWarning, match="time_limit=600"):
        solution = solve(problem, "sdp", start="rzf")
    assert solution.status_names == ["time_limit"] and solution.iterations == 0
    assert_sound(problem, solution)
