"""Energy efficiency, against closed forms, brute force and other designs."""

import numpy as np
import pytest
import torch
from helpers import assert_within_limits, by_steps, gaussian, rayleigh_problem
from scipy.special import lambertw

from robustbf import InputError, Problem, certify, solve, worst_case

EFFICIENCY = {"objective": "energy_efficiency"}


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_one_user_gets_the_power_of_the_closed_form(solver):
    """In watts, with circuit powers from far below the budget to so high that it binds."""
    h = 1e-6 * gaussian(np.random.default_rng(0), 5, 1, 1, 1, 3)
    circuit, noise, eta = np.geomspace(1e-4, 1e4, 5), 1e-13, 0.4
    problem = Problem(
        h, 2e-7, 20, noise, circuit_power=circuit[:, None], amplifier_efficiency=eta, **EFFICIENCY
    )
    gain = (np.linalg.norm(h.reshape(5, 3), axis=-1) - 2e-7) ** 2 / noise
    x = gain * eta * circuit - 1
    power = np.minimum((x / lambertw(x / np.e).real - 1) / gain, 20)
    assert power[0] < 0.01 and power[-1] == 20
    best = np.log2(1 + gain * power) / (power / eta + circuit)
    np.testing.assert_allclose(solve(problem, solver).value, best, rtol=1e-5)
    np.testing.assert_allclose(by_steps(problem, solver).value, best, rtol=1e-3)


def test_power_control_reaches_the_best_of_a_grid():
    gain = 10 ** np.random.default_rng(1).uniform(0, 4, (12, 3, 3))
    levels = np.append(0, np.geomspace(1e-4, 1, 40))
    p = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(-1, 3)
    signal = np.einsum("bmm,pm->bpm", gain, p)
    rates = np.log2(1 + signal / (1 + np.einsum("bmn,pn->bpm", gain, p) - signal))
    best = (rates.sum(-1) / (4 * p.sum(-1) + 0.3)).max(-1)
    h = np.sqrt(gain)[:, :, None, :, None]
    problem = Problem(h, circuit_power=0.1, amplifier_efficiency=0.25, **EFFICIENCY)
    found = solve(problem, "ascent").value.numpy()
    assert (found >= best * (1 - 1e-6)).all() and (found < 1.01 * best).all()


@pytest.mark.parametrize(
    "parts",
    [{}, {"min_rate": 0.7, "antenna_power": 0.5}, {"receive": 2, "batch": 1}],
    ids=["plain", "constrained", "mimo"],
)
def test_no_sum_rate_design_at_any_budget_is_more_efficient(parts):
    problem = rayleigh_problem(**{"batch": 3} | parts, size=(2, 2, 4), circuit_power=1.0)
    budgets, batch = torch.logspace(-1, 2, 7), len(problem.h)
    many = problem.select(torch.arange(batch).repeat(7))
    designs = solve(many.replace(power=budgets.repeat_interleave(batch)[:, None]), "ascent")
    rivals = worst_case(many.replace(**EFFICIENCY), designs.v)
    best = rivals.value.masked_fill(many.misses(rivals.rates), 0).view(7, batch).amax(0)
    problem = problem.replace(**EFFICIENCY)
    found = solve(problem, "ascent")
    assert (found.value >= best).all() and not problem.misses(found.rates).any()
    assert_within_limits(problem, found.v)
    spent = found.v.abs().square().flatten(1).sum(1)
    torch.testing.assert_close(found.value, found.wsr / (spent + 2))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({}, "needs circuit_power"),
        ({"circuit_power": 0}, "circuit_power must be above 0 where there are no targets"),
        ({"circuit_power": -1}, "circuit_power must be zero or positive"),
        ({"circuit_power": 1, "amplifier_efficiency": 35}, "at most 1"),
        ({"circuit_power": 1, "amplifier_efficiency": 0}, "amplifier_efficiency must be"),
    ],
)
def test_bad_parameters(parts, message):
    with pytest.raises(InputError, match=message):
        rayleigh_problem(**EFFICIENCY, **parts)


def test_it_has_no_certificate():
    with pytest.raises(InputError, match="energy_efficiency"):
        certify(rayleigh_problem(circuit_power=1, **EFFICIENCY), np.zeros((4, 2, 2, 2)))
