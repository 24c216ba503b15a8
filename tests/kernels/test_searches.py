"""The kernels that run a whole search, against the same search step by step in plain torch."""

import pytest
import torch
from helpers import rayleigh_problem

from robustbf import cell_free, solve
from robustbf.optimise import slices
from robustbf.optimise.power_control import controlled
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.descent import Descent
from robustbf.solvers.starts import sets
from robustbf.solvers.starts.linear import mrt, rzf
from robustbf.solvers.starts.set_search import explore

BALANCED = [
    {"objective": "max_min"},
    {"objective": "max_min", "weights": [1, 0, 3], "min_rate": [0.5, 0, 0], "antenna_power": 2},
    {"objective": "min_power", "min_rate": 0.3, "error_shape": torch.ones(4, 4).tril()},
    {"objective": "min_power", "min_rate": 9, "limits": (torch.ones(4, 4), 1.0)},
]


@pytest.mark.parametrize("size", [(1, 1, 2), (1, 7, 3), (3, 3, 4), (5, 2, 2)])
def test_the_search_over_sets_ends_at_the_same_beams(size):
    problem = rayleigh_problem(6, size).scaled()
    movable = torch.arange(size[0] * size[1]).expand(6, -1) != 2
    seed, score = ~movable, sets.Scorer(problem, sets.leak_variance(problem), 0)
    *_, pool = explore(score, seed[:, None], movable, 3, 1)
    found = sets.best_sets(problem, 0, seed, movable, 3, 1, 3)
    torch.testing.assert_close(found, sets.finalists(score, pool, 3))


@pytest.mark.parametrize("parts", BALANCED)
def test_the_dual_takes_the_same_steps(parts, monkeypatch):
    def descended():
        descent = Descent.begin(problem, Alone.of(problem))
        descent.step(problem, 7)
        return descent.at.value, descent.at.short, descent.at.y, descent.length, descent.cost

    problem = rayleigh_problem(3, (2, 3, 4), snr_db=10, **parts).scaled()
    fast = descended()
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    torch.testing.assert_close(fast, descended(), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("parts", [*BALANCED, {"objective": "max_min", "access_points": 2}])
def test_power_control_ends_at_the_same_powers(parts, monkeypatch):
    problem = rayleigh_problem(3, (2, 3, 4), eps=0.05, snr_db=10, **parts).scaled()
    fast = controlled(problem, rzf(problem))
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain = controlled(problem, rzf(problem))
    torch.testing.assert_close(vars(fast), vars(plain), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("splitting", [False, True])
def test_the_slopes_for_access_points_are_autograds(splitting, monkeypatch):
    def slopes():
        v = start.clone().requires_grad_()
        rates = problem.streams.smoothed(problem, v, torch.full((2,), 0.01).double(), None)
        return rates.detach(), torch.autograd.grad((rates * rates.detach().sqrt()).sum(), v)[0]

    shape = torch.tensor([[1, 0.5j], [0, 0.4]])
    parts = {"access_points": 2, "error_shape": shape, "rate_splitting": splitting}
    problem = rayleigh_problem(2, (2, 2, 4), snr_db=10, **parts).scaled()
    start = torch.randn(problem.shape, dtype=torch.cdouble, generator=torch.manual_seed(0)) / 4
    start[:, 0, 0, :2] = 0  # a block that carries nothing yet still has a slope
    fast = slopes()
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    torch.testing.assert_close(fast, slopes(), rtol=1e-3, atol=1e-3)


def test_a_signal_that_errors_can_cancel_has_the_rate_0_whatever_the_memory_held():
    problem = cell_free(8, 4, 3, 2, cluster=2, pilots=2).problem(9.0).select([7] * 64).scaled()
    torch.full((2**12, 64), torch.nan).clone()
    rates = problem.errors.rates(problem, mrt(problem), None)
    assert (rates == 0).any() and (rates == rates[0]).all()


@pytest.mark.parametrize(
    "settings",
    [{}, {"stages": 1}, {"stage_iterations": 15}, {"max_iterations": 30}, {"score_every": 7}],
)
def test_a_brief_ascent_is_the_same_in_one_call_as_under_a_callback(settings):
    problem = rayleigh_problem(3, (3, 3, 4), weights=[1, 2, 0])
    watched = solve(problem, "ascent", callback=lambda _: None, **settings)
    found = solve(problem, "ascent", **settings)
    torch.testing.assert_close(vars(found), vars(watched), rtol=1e-12, atol=0)
    assert not any(x.is_inference() for x in vars(found).values() if torch.is_tensor(x))


@pytest.mark.parametrize(
    "parts", [{}, {"min_rate": 0.5}, {"rate_splitting": True}, {"rf_chains": 2}, {"receive": 2}]
)
def test_blrbf_is_the_same_in_slices(parts, monkeypatch):
    problem, settings = rayleigh_problem(5, (2, 2, 3), **parts), {"starts": 1, "max_iterations": 8}
    whole = solve(problem, "blrbf", **settings)
    monkeypatch.setattr(slices, "LEAST_ENTRIES", 1)
    monkeypatch.setattr(slices, "usable_threads", lambda: 3)
    monkeypatch.setattr("robustbf.kernels.threads.usable_threads", lambda: 3)
    torch.testing.assert_close(vars(solve(problem, "blrbf", **settings)), vars(whole))
