"""What a run and a sweep say about the start."""

from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from robustbf import load_run, solve

pytestmark = pytest.mark.usefixtures("no_figures")


def curve(folder, tag):
    return {x.step: x.value for x in EventAccumulator(str(folder)).Reload().Scalars(tag)}


def test_the_start_wmmse_and_the_bound_are_level_lines_and_leave_with_their_run(cli):
    run = [*TINY, "logger=tensorboard", "hydra.run.dir=run"]
    assert cli(*run, "objective=max_min", "solver.start=random").code == 0
    rows, tag = read_csv("run/results.csv"), "0_max_min/snr_10dB"
    iterates = curve("run", tag)
    for name, column in {"start": "start_value", "wmmse": "wmmse_value", "bound": "bound"}.items():
        level = curve(f"run/level_{name}", tag)
        assert min(level) == 0 and max(level) == max(iterates) > 0
        np.testing.assert_allclose(
            [*level.values()], np.mean([float(x[column]) for x in rows]), 1e-6
        )
    assert cli(*run, "overwrite=true").code == 0
    assert sorted(x.name for x in Path("run").glob("level_*")) == ["level_start", "level_wmmse"]
    assert len([*Path("run").glob("level_*/events*")]) == 2


def test_the_start_value_is_that_of_the_starting_beams(cli):
    done = cli(*TINY, "snr_db=[0,20]", "solver.start=rzf", "hydra.run.dir=run")
    run = load_run("run")
    expected = np.concatenate([solve(run.problem(i), "rzf").value for i in range(2)])
    np.testing.assert_allclose([row["start_value"] for row in run.results], expected)
    assert "start_value" in done.out and "shared start" not in done.out


def test_solvers_that_return_the_shared_start_are_one_in_the_summary(cli):
    solvers = "solver=ascent,blrbf,blrbf_from_random,rzf"
    done = cli("-m", *TINY, solvers, "objective=max_min", "eps=0.02", "hydra.sweep.dir=sweep")
    assert "The result is the shared start" in done.out and "blrbf start=random" in done.out
    head = next(x for x in Path("sweep/summary.tex").read_text().splitlines() if "RZF" in x)
    assert head.count("Shared start (Ascent, BLRBF)") == 1 and head.count("Ascent") == 1
    counts = [(row["solver"], row["shared_start"]) for row in read_csv("sweep/summary.csv")]
    assert sorted(counts) == [("ascent", "3"), ("blrbf", ""), ("blrbf", "3"), ("rzf", "")]


def test_a_given_start_that_is_returned_at_half_of_the_points_is_named(cli):
    given = "solver.start=random", "solver.starts=1,8", "objective=max_min", "eps=0.02"
    done = cli("-m", *TINY, "solver=ascent,blrbf", *given, "hydra.sweep.dir=sweep")
    assert "blrbf in 3 of 6" in done.out
    assert "BLRBF (shared start in 3 of 6)" in Path("sweep/summary.tex").read_text()


def test_the_shared_start_is_credited_to_the_variant_that_returns_it(cli):
    given = "solver.start=random", "solver.starts=1,8", "objective=max_min", "eps=0.02"
    done = cli("-m", *TINY, "snr_db=0,10", "solver=ascent,blrbf", *given, "hydra.sweep.dir=sweep")
    assert "blrbf in 6 of 6 (random start, starts=8)" in done.out
    table = Path("sweep/summary.tex").read_text()
    assert "Shared start (Ascent, BLRBF), random start, starts=8" in table
    assert "BLRBF, random start, starts=1" in table


def test_the_winner_of_a_race_is_not_passed_off_as_a_random_start(cli):
    solvers = "solver=ascent_from_random,blrbf_from_random"
    done = cli("-m", *TINY, solvers, "solver.starts=8", "hydra.sweep.dir=sweep")
    table = Path("sweep/summary.tex").read_text()
    assert "The start is the winner of a race of 8 starts" in done.out
    assert "BLRBF (race of 8 starts), random start" in table
    assert "Race winner" in table and "Random start" not in table
    assert {row["race_starts"] for row in read_csv(next(Path("sweep").glob("*/results.csv")))} == {
        "8"
    }


def test_a_race_is_counted_for_the_column_that_had_it(cli):
    cli("-m", *TINY, "solver=ascent", "solver.starts=null,8", "hydra.sweep.dir=sweep")
    assert "race of 8 starts for Ascent (starts=8)" in Path("sweep/summary.tex").read_text()


def test_beams_that_a_solver_falls_back_on_are_not_credited_to_it(cli):
    posed = "objective=max_min", "eps=0.01", "snr_db=40", "system=m2k2n4", "batch=4"
    done = cli("-m", *posed, "solver.start=wmmse", "logger=none", "hydra.sweep.dir=sweep")
    run = load_run(next(Path("sweep").glob("blrbf*")))
    lent = np.isclose(run.value[0], solve(run.problem(0), "blrbf").value, rtol=1e-12, atol=0)
    assert lent.any() and [row["fell_back"] for row in run.results] == [*lent]
    assert f"shared start for blrbf in {lent.sum()} of 4 (start=wmmse)" in done.out
    assert "fell back" in Path("sweep/summary.tex").read_text()
