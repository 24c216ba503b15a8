"""Proofs that begin without covariances, and solves without a proof."""

import pytest
import torch
from helpers import assert_sound, rayleigh_problem, read_csv

from robustbf import solve
from robustbf.proofs.duality import descent

GOALS = [{"objective": "max_min"}, {"objective": "min_power", "min_rate": 0.2}]


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("size", "snr_db"), [((3, 3, 4), 20), ((1, 5, 4), 40), ((5, 4, 17), 20)])
def test_errors_without_a_covariance_prove_the_same_optimum(goal, size, snr_db, monkeypatch):
    problem = rayleigh_problem(2, size, snr_db=snr_db, **goal)
    usual = solve(problem, "ascent")
    monkeypatch.setattr(descent, "COSTLY_ENTRIES", 0)
    found, sign = solve(problem, "ascent"), problem.objective_kind.sign
    assert found.status_names == usual.status_names == ["converged"] * 2
    assert (sign * found.bound >= sign * usual.value).all()
    torch.testing.assert_close(found.value, usual.value, rtol=2e-3, atol=0)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_without_a_gap_there_is_no_bound_and_the_beams_are_as_good(goal, solver):
    problem = rayleigh_problem(8, (2, 2, 4), **goal)
    found = solve(problem, solver, gap=None)
    assert found.bound is None and found.gap is None and "loose" not in found.status_names
    assert_sound(problem, found)
    torch.testing.assert_close(found.value, solve(problem, solver).value, rtol=0.02, atol=0)


def test_without_a_gap_a_missed_target_is_not_called_proven(cli):
    job = "system=m1k2n2", "batch=2", "snr_db=0", "logger=none", "objective=min_power", "min_rate=9"
    done = cli(*job, "solver=ascent", "solver.gap=null", "baseline=false")
    assert "undecided" in done.out.lower() and "bound" not in done.out


def test_a_sweep_tells_no_gap_from_the_default(cli, undrawn):
    job = "system=m1k2n2", "batch=2", "snr_db=0", "logger=none", "objective=max_min"
    assert cli("-m", *job, "solver=ascent", "solver.gap=null,0.01", "hydra.sweep.dir=s").code == 0
    assert [row["variant"] for row in read_csv("s/summary.csv")].count("gap=none") == 1


def test_a_papers_table_calls_nothing_infeasible_without_a_proof(cli, undrawn, tmp_path):
    job = "system=m1k2n2", "batch=2", "snr_db=0", "logger=none", "objective=min_power"
    job += "solver=ascent", "solver.gap=null", "baseline=false", "hydra.sweep.dir=s"
    assert cli("-m", *job, "min_rate=0.01,9").code == 0
    table = (tmp_path / "s/summary.tex").read_text()
    assert "undecided (0/2)" in table and "infeasible (" not in table
    assert "seeks no proof" in table


def test_the_relaxation_needs_its_proof():
    with pytest.raises(ValueError, match="'sdr' needs a gap"):
        solve(rayleigh_problem(objective="max_min"), "sdr", gap=None)
