"""The feasibility phase, in which the solvers seek beams that meet the targets."""

import pytest
from helpers import rayleigh_problem

from robustbf import solve


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_users_that_the_start_has_switched_off_do_not_block_the_targets(solver):
    problem = rayleigh_problem(16, (2, 3, 4), snr_db=20, min_rate=[2, 0, 0])
    start = solve(problem, "mrt")
    assert "infeasible" in start.status_names  # there, all power goes to the users with a target
    found = solve(problem, solver, start=start)
    assert not {"infeasible", "numerical_failure"} & set(found.status_names)
