"""Every entry point gives the same inside `torch.inference_mode()` as outside."""

import pytest
import torch
from helpers import rayleigh_problem

from robustbf import certify, nominal_wsr, simulate, solve, tune_radius, worst_case


def own_objective():
    worth = torch.tensor([1.0, 2.0], dtype=torch.float64)  # made in the caller's mode
    return lambda rates, v, problem: (worth * problem.weights * rates.log1p()).sum((1, 2))


KINDS = {
    "efficiency": lambda: {"objective": "energy_efficiency", "circuit_power": 1.0},
    "own objective": lambda: {"objective": own_objective(), "rate_splitting": True},
    "receive antennas": lambda: {"receive": 2, "min_rate": 0.1},
    "access points": lambda: {"access_points": 2, "error_shape": torch.eye(1)},
}


def posed(kind):
    return rayleigh_problem(1, (1, 2, 2), snr_db=10, **KINDS[kind]())


def results(problem):
    solution = solve(problem, "blrbf", max_iterations=1)
    scores = worst_case(problem, solution.v).value, nominal_wsr(problem, solution.v)
    return solution.value, *scores, simulate(problem, solution.v, 0.01, draws=2).value


@pytest.mark.parametrize("kind", KINDS)
def test_solving_and_scoring(kind):
    expected = results(posed(kind))
    with torch.inference_mode():
        made_there = posed(kind)
        torch.testing.assert_close(results(made_there), expected)
    torch.testing.assert_close(results(made_there), expected)


def test_tuning_and_certifying():
    def both():
        problem = posed("efficiency")
        tuned = tune_radius(problem, 0.01, draws=20, max_iterations=1)
        return tuned.value, certify(problem.replace(objective="wsr"), tuned, gap=10).bound

    with torch.inference_mode():
        found = both()
    torch.testing.assert_close(found, both())
