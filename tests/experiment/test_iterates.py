"""A run stores which of its iterates meet their targets."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import rayleigh_problem

from robustbf import load_run, solve
from robustbf.api.solution import Interrupted
from robustbf.experiment.run.iterates import Iterates

pytestmark = pytest.mark.usefixtures("undrawn")

JOB = "system=m1k2n4", "batch=3", "snr_db=[-20,20]", "logger=none", "baseline=false"
JOB += ("hydra.run.dir=run",)


def test_each_chunk_holds_its_last_iterate_once_it_has_stopped(cli):
    posed = "min_rate=1", "objective=max_min", "memory_mb=0.001"
    assert cli(*JOB, "solver=ascent", "solver.start=mrt", *posed).code == 0
    run = load_run("run")
    assert len(set(run.iterations.ravel())) > 1 and run.history_feasible.dtype == bool
    np.testing.assert_array_equal(run.history_feasible, run.history >= 1)
    assert run.history_feasible[-1].tolist() == [[False] * 3, [True] * 3]


def test_a_function_that_yields_may_lose_its_targets_again(cli):
    Path("mine.py").write_text(
        "from robustbf import solve\n"
        "def design(problem):\n"
        "    v = solve(problem, 'wmmse').v\n"
        "    yield from (0 * v, v, 0 * v)\n"
    )
    assert cli(*JOB, "solver=mine.py:design", "min_rate=1").code == 0
    none, at_20_db = [[False] * 3] * 2, [[False] * 3, [True] * 3]
    assert load_run("run").history_feasible.tolist() == [none, at_20_db, none]


def test_iterates_over_the_budget_are_marked_and_warned_of(cli):
    Path("mine.py").write_text(
        "from robustbf import solve\n"
        "def design(problem):\n"
        "    v = solve(problem, 'mrt').v\n"
        "    yield from (30 * v, v, 3 * v, v)\n"
    )
    assert cli(*JOB, "solver=mine.py:design").code == 0
    run = load_run("run")
    assert run.history_over_budget.sum((1, 2)).tolist() == [6, 0, 6, 0]
    assert run.history_feasible.size == 0
    assert "2 of the 3 iterates before the last break a power" in Path("run/run.log").read_text()


@pytest.mark.parametrize("more", ["", "min_rate=1 eps_mode=tuned error_variance=0.01 draws=100"])
def test_it_is_empty_without_targets_and_for_a_tuned_radius(cli, more):
    assert cli(*JOB, "solver=mrt", *more.split()).code == 0
    assert load_run("run").history_feasible.size == 0


def test_nothing_is_claimed_where_a_chunk_never_began():
    iterates = Iterates()

    def stop(progress):
        iterates(progress)
        raise KeyboardInterrupt

    problem = rayleigh_problem(2).replace(min_rate=torch.tensor(0.01))
    with pytest.raises(Interrupted) as stopped:
        solve(problem, "wmmse", memory_mb=0.001, callback=stop)
    assert iterates.chunks and iterates.feasible(stopped.value.solution) is None
