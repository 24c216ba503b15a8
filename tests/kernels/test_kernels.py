"""The compiled kernels against their plain torch twins."""

import importlib
import itertools
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import torch
from helpers import problems_with_beams, rayleigh_problem, smoothed_sum
from hypothesis import given

from robustbf import solve
from robustbf.base.layout import power
from robustbf.kernels import cache
from robustbf.optimise.cuts import Slots
from robustbf.optimise.wmmse.runs import WMMSERuns, error_variance
from robustbf.proofs.duality.alone import Alone
from robustbf.proofs.duality.descent import Descent
from robustbf.proofs.duality.uplink import balance
from robustbf.solvers.blrbf.primal import Step, ascended
from robustbf.solvers.starts import sets
from robustbf.solvers.starts.linear import mrt
from robustbf.uncertainty.ball import multipliers


@given(problems_with_beams())
def test_rates_and_gradients_agree(case):
    problem, v = case[0].scaled(), case[1]
    torch.testing.assert_close(
        problem.errors.worst(problem, v)[0], multipliers.worst(problem, v)[0]
    )
    mu = torch.tensor([1e-2, 1e-3], dtype=torch.float64)
    rates, gradient = problem.errors.slopes(problem, v, mu, problem.weights)
    with mock.patch.dict(os.environ, ROBUSTBF_KERNELS="0"):
        value, expected = smoothed_sum(problem, v, mu, problem.weights)
    torch.testing.assert_close((problem.weights * rates).sum(-1), value)
    torch.testing.assert_close(gradient, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        ("wmmse", {"max_iterations": 20, "tolerance": 0.0}),
        ("ascent", {"max_iterations": 20, "stage_iterations": 8, "memory": 4}),
        ("blrbf", {"max_iterations": 10}),
    ],
)
def test_solvers_take_the_same_steps(solver, settings, monkeypatch):
    problem = rayleigh_problem(3, (2, 3, 4), snr_db=10)
    fast = solve(problem, solver, start="rzf", score_every=2, **settings)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain = solve(problem, solver, start="rzf", score_every=2, **settings)
    torch.testing.assert_close(fast.history, plain.history, rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("solver", "parts"),
    [
        ("ascent", {"objective": "max_min", "antenna_power": 2.0}),
        ("ascent", {"objective": "min_power", "min_rate": 0.3, "limits": (torch.ones(4, 4), 1.0)}),
        ("ascent", {"floors": (torch.ones(4, 4), [9.0, 0.0]), "sensing_streams": 2}),
        ("ascent", {"floors": (torch.eye(4), 9.0), "sensing_streams": 1, "rate_splitting": True}),
        ("wmmse", {"receive": 2}),
    ],
)
def test_also_on_other_problems(solver, parts, monkeypatch):
    problem, settings = rayleigh_problem(2, (2, 2, 4), snr_db=10, **parts), {"max_iterations": 12}
    if solver == "ascent":  # the default start would leave it nothing to do
        settings["start"] = solve(problem.replace(objective="wsr", min_rate=0), "rzf")
    fast = solve(problem, solver, score_every=2, **settings)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain = solve(problem, solver, score_every=2, **settings)
    torch.testing.assert_close(fast.history, plain.history, rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    "parts",
    [
        {"objective": "max_min", "weights": [1, 0, 3], "min_rate": [0.5, 0, 0], "antenna_power": 2},
        {"objective": "min_power", "min_rate": 0.3, "error_shape": torch.ones(4, 4).tril()},
        {"objective": "min_power", "min_rate": 0.5, "eps": 0.0},
        {"objective": "min_power", "min_rate": 9, "limits": (torch.ones(4, 4), 1.0)},
    ],
)
def test_the_dual_uplink_agrees(parts, monkeypatch):
    problem = rayleigh_problem(2, (2, 3, 4), snr_db=10, **parts).scaled()
    descent = Descent.begin(problem, Alone.of(problem))
    given = problem, descent.demands, descent.point(problem), 2 * descent.at.y, 1e-10
    fast = balance(*given)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain = balance(*given)
    fast.v, plain.v = fast.v.abs(), plain.v.abs()  # a beam's phase is free
    torch.testing.assert_close(vars(fast), vars(plain), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("size", [(1, 3, 5), (5, 2, 3), (9, 3, 2)])
@pytest.mark.parametrize("receive", [None, 2])
def test_wmmse_agrees_however_the_bss_fill_their_lanes(size, receive, monkeypatch):
    problem = rayleigh_problem(2, size, snr_db=10, receive=receive).scaled()
    served = torch.arange(size[0] * size[1]).expand(2, -1) % 4 != 1
    v = mrt(problem, served)[:, None]
    fast = WMMSERuns.at(v).advance(problem, 3, 0.0, error_variance(problem))
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain = WMMSERuns.at(v).advance(problem, 3, 0.0, error_variance(problem))
    torch.testing.assert_close((fast.v, fast.rate), (plain.v, plain.rate), rtol=1e-5, atol=1e-6)


def test_the_multipliers_take_the_same_step(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    values, multipliers, draw = torch.rand(3, 3, 40, 5, generator=generator).double()
    idle = torch.where(draw < 0.3, torch.inf, 2.0).double().index_fill(2, torch.tensor(0), 0)
    values[0, 0, 0], step = torch.nan, torch.tensor([1e-3, 1, 1e12]).double()
    fast, plain = Slots(multipliers, idle), Slots(multipliers, idle)
    fast.descend(values, step)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    plain.descend(values, step)
    torch.testing.assert_close(vars(fast), vars(plain), equal_nan=True)


@pytest.mark.parametrize("matrices", [1, 3])
def test_the_beams_take_the_same_step(matrices, monkeypatch):
    generator = torch.Generator().manual_seed(0)
    v, velocity, slope = torch.randn(3, 8, 2, 3, 4, dtype=torch.cdouble, generator=generator)
    root = torch.randn(8, 2, matrices, 4, 4, dtype=torch.cdouble, generator=generator)
    budget = power(v) * torch.tensor([1, 1.01])  # one BS is at its budget
    step = Step(slope, root.mH @ root, budget, power(velocity), power(slope)[:, 0] / 50)
    fast = ascended(v, velocity, step, 0.9)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    torch.testing.assert_close(tuple(fast), ascended(v, velocity, step, 0.9))


@pytest.mark.parametrize("steps", [0, 2])
def test_sets_get_the_same_scores(steps, monkeypatch):
    problem = rayleigh_problem(3, (2, 3, 3)).scaled()
    score = sets.Scorer(problem, sets.leak_variance(problem), steps)
    served = torch.tensor([[1, 0, 0, 1, 0, 0], [0, 1, 1, 0, 0, 1]]).bool().expand(3, 2, 6)
    wanted = torch.ones(3, 2, 7, dtype=torch.bool)
    fast = score(served, wanted)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    # The kernel's WMMSE steps meet each budget only roughly, and are then scaled into it.
    assert (fast / score(served, wanted) - 1).abs().mean() < (0.01 if steps else 1e-9)


@pytest.mark.parametrize("solver", ["search", "blrbf_paper", "bladrbf"])
def test_the_default_device_does_no_harm(solver, backend):
    problem = rayleigh_problem(1, snr_db=0)
    settings = {"max_iterations": 2} | ({"width": 2} if solver == "search" else {})
    expected = solve(problem, solver, **settings).wsr
    with torch.device("meta"):
        assert torch.equal(solve(problem, solver, **settings).wsr, expected)


def test_nor_does_it_with_floors_and_constraints(backend):
    rules = {"constraints": lambda v, problem: v[..., 0].abs().square().sum(2) - 0.6}
    problem = rayleigh_problem(
        1, snr_db=0, floors=(torch.ones(2, 2), 1), sensing_streams=1, **rules
    )
    expected = solve(problem, "ascent", starts=1, max_iterations=10).wsr
    with torch.device("meta"):
        assert torch.equal(solve(problem, "ascent", starts=1, max_iterations=10).wsr, expected)


def test_search_runs_in_plain_torch(monkeypatch):
    problem = rayleigh_problem(2, snr_db=5)
    fast = solve(problem, "search", width=2)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    torch.testing.assert_close(solve(problem, "search", width=2).wsr, fast.wsr, rtol=1e-3, atol=0)


def test_kernels_always_come_from_the_cache():
    solve(rayleigh_problem(), "search")
    for name in itertools.chain(*cache.GROUPS):
        kernel = importlib.import_module(f"robustbf.kernels.{name}").KERNEL.compiled
        assert sum(kernel.stats.cache_hits.values()) == len(kernel.overloads) == 1


def rates(seed):
    return solve(rayleigh_problem(seed=seed), "ascent").wsr.tolist()


def test_threads_and_forked_workers_may_call_the_kernels():
    expected = [rates(0), rates(1)]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(rates, [0, 1])) == expected
    with multiprocessing.get_context("fork").Pool(1, torch.set_num_threads, (1,)) as pool:
        assert pool.map_async(rates, [0, 1]).get(60) == expected
