"""Runs, sweeps and configs of the releases keep their meaning.

Those in `data/*_format_1` are from 0b6bd96, and those in `data/*_format_2` from 0d0fee8, less the
figures and logs. `data/run_format_3` is a cell-free run, and `data/sweep_format_3` is from
ff39d6c. `data/sweep_format_4` is from 5d37f2c. Never write them again.
`tests/test_released.py` has more of the first.
"""

import json
import os
import shutil
import time

import numpy as np
import pytest
from helpers import ROOT, read_csv
from omegaconf import OmegaConf

from robustbf import load_run, solve, worst_case
from robustbf.experiment.command.composition import folder_name
from robustbf.files.records import read_record
from robustbf.files.revisions import METHODS, by_earlier_method

pytestmark = pytest.mark.usefixtures("undrawn")

DATA = ROOT / "tests/data"
TEXTBOOK = DATA / "sweep_format_1/wmmse_eps0.1_557bc1ad66"


def test_a_sweep_of_format_2_resumes(cli, tmp_path):
    shutil.copytree(DATA / "sweep_format_2", tmp_path, dirs_exist_ok=True)
    os.utime("scale.txt", (0, 0))
    before = read_csv("sweep/summary.csv")
    job = "-m", "system=m1k2n2", "batch=2", "logger=none", "snr_db=10", "objective=max_min"
    job += "label=Mine", "hydra.sweep.dir=sweep"
    done = cli(*job, "solver=mine.py:design,wmmse,ascent,sdr,wmmse_aware")
    assert done.code == 0 and done.out.count("Skipped") == 5 and "textbook" not in done.out
    assert len(list(tmp_path.glob("sweep/*/run.json"))) == 5
    after = {row["solver"]: row for row in read_csv("sweep/summary.csv")}
    assert all(row.items() <= after[row["solver"]].items() for row in before)
    assert done.out.count("Warning") == 1 and "run(s) of ascent, sdr were made by an" in done.out
    assert done.out.count("before by an earlier method") == 2
    assert [name for name, row in after.items() if row["solver.earlier_method"]] == [
        "ascent",
        "sdr",
    ]

    # It stored no hash of the file that the function reads.
    os.utime("scale.txt", (time.time() + 60,) * 2)
    assert "scale.txt has changed" in cli(*job, "solver=mine.py:design").out


def test_an_earlier_method_is_not_pooled_and_can_be_replaced(cli, tmp_path):
    (old,) = DATA.glob("sweep_format_2/sweep/ascent_*")
    record = shutil.copytree(old, tmp_path / "sweep" / old.name) / "run.json"
    job = "-m", "system=m1k2n2", "batch=2", "logger=none", "snr_db=10", "objective=max_min"
    job += "label=Mine", "solver=ascent", "hydra.sweep.dir=sweep"
    assert "with overwrite=true" in cli(*job, "seed=0,1").out
    rows = read_csv("sweep/summary.csv")
    assert sorted(row["variant"] for row in rows) == ["", "earlier_method=True"]
    assert (tmp_path / "sweep/summary.tex").read_text().count("earlier method") == 1

    assert "earlier method" not in cli(*job, "overwrite=true").out
    assert json.loads(record.read_text())["methods"] == METHODS
    assert [row["realizations"] for row in read_csv("sweep/summary.csv")] == ["4"]


@pytest.mark.parametrize(
    ("solver", "keys", "targets", "earlier"),
    [
        ({"name": "rzf"}, {}, False, False),
        ({"name": "rzf"}, {}, True, True),
        ({"name": "blrbf"}, {"objective": "proportional"}, False, True),
        ({"name": "wmmse"}, {"objective": "max_min"}, True, False),
        ({"name": "wmmse", "start": "mrt"}, {"objective": "max_min"}, False, True),
        ({"name": "ascent"}, {"eps_mode": "tuned"}, False, False),
        ({"name": "mine.py:design"}, {"eps_mode": "tuned"}, True, True),
    ],
)
def test_which_stored_runs_are_of_an_earlier_method(solver, keys, targets, earlier):
    record = {"config": {"solver": solver, **keys}}
    assert by_earlier_method(record, targets) is earlier
    assert not by_earlier_method(record | {"methods": METHODS}, targets)


@pytest.mark.parametrize(
    ("solver", "keys", "targets", "earlier"),
    [
        ({"name": "blrbf"}, {}, False, True),
        ({"name": "wmmse", "start": "bladrbf"}, {}, False, True),
        ({"name": "ascent"}, {}, False, False),
        ({"name": "ascent"}, {}, True, True),
        ({"name": "ascent"}, {"objective": "max_min"}, False, False),
        ({"name": "ascent"}, {"objective": "max_min", "system": {"receive_antennas": 2}}, 0, True),
        ({"name": "rzf"}, {"objective": "proportional"}, False, False),
    ],
)
def test_which_stored_runs_came_before_the_race(solver, keys, targets, earlier):
    record = {"config": {"solver": solver, **keys}, "methods": 3}
    assert by_earlier_method(record, targets) == earlier


@pytest.mark.parametrize(
    ("solver", "objective", "earlier"),
    [
        ("blrbf", "wsr", True),
        ("ascent", "wsr", False),
        ("ascent", "energy_efficiency", True),
        ("blrbf", "mine.py:utility", False),
    ],
)
def test_which_stored_runs_came_before_the_shorter_steps(solver, objective, earlier):
    record = {"config": {"solver": {"name": solver}, "objective": objective}, "methods": 4}
    assert by_earlier_method(record, False) == earlier


@pytest.mark.parametrize(
    ("channel", "users", "earlier"),
    [("rayleigh", 3, False), ("rayleigh", 9, True), ("file", 3, True)],
)
def test_a_stored_search_is_of_an_earlier_method_where_sets_are_many(channel, users, earlier):
    system = {"cells": 3, "users": users, "antennas": 4}
    config = {"solver": {"name": "search"}, "channel": {"name": channel}, "system": system}
    assert by_earlier_method({"config": config, "methods": 2}, False) is earlier
    assert not by_earlier_method({"config": config, "methods": METHODS}, False)


def test_a_run_of_format_2_opens_and_its_config_runs(cli):
    old = load_run(DATA / "run_format_2")
    assert old.objective == "min_power" and old.history_seconds.size == 0
    assert old.history_feasible.size == old.true_value.size == 0 and old.access_points is None
    assert old.bound.ravel().tolist() == [row["bound"] for row in old.results]
    np.testing.assert_allclose(worst_case(old.problem(1), old.v[1]).value, old.value[1])

    assert cli("--config-path", DATA / "run_format_2", "hydra.run.dir=again").code == 0
    for then, now in zip(old.results, load_run("again").results, strict=True):
        assert then.keys() <= now.keys() and then["feasible"] == now["feasible"]
        assert now["bound"] == pytest.approx(then["bound"], rel=0.02)
        if then["feasible"]:
            assert now["value"] == pytest.approx(then["value"], rel=0.02)


def test_a_wmmse_config_of_format_1_takes_textbook_updates(cli):
    assert cli("--config-path", TEXTBOOK, "hydra.run.dir=again").code == 0
    old, new = load_run(TEXTBOOK), load_run("again")
    np.testing.assert_allclose(new.wsr, old.wsr, rtol=1e-3)
    textbook, fast = (solve(old.problem(1), "wmmse", extrapolate=x) for x in (False, True))
    assert new.iterations[1].tolist() == textbook.iterations.tolist() != fast.iterations.tolist()
    assert OmegaConf.load("again/config.yaml").solver.extrapolate is False
    assert "write +plot_style=ieee" in cli("--config-path", TEXTBOOK, "plot_style=ieee").err


def test_a_stored_textbook_result_is_not_taken_for_an_extrapolated_one(cli, tmp_path):
    stored = shutil.copytree(TEXTBOOK, tmp_path / "sweep" / TEXTBOOK.name) / "solution.npz"
    job = "-m", "system=m2k2n2", "batch=2", "snr_db=[0,20]", "logger=none", "solver=wmmse"
    done = cli(*job, "seed=0,1", "hydra.sweep.dir=sweep")
    assert done.out.count("Skipped") == 1 and "is textbook WMMSE" in done.out
    rows = read_csv("sweep/summary.csv")
    assert [row["realizations"] for row in rows] == ["2"] * 4
    assert sum("extrapolate=False" in row["variant"] for row in rows) == 2

    done = cli(*job, "solver.extrapolate=true", "hydra.sweep.dir=sweep")
    assert done.code == 0 and "Skipped" not in done.out
    counts = {(row["variant"], row["realizations"]) for row in read_csv("sweep/summary.csv")}
    assert sorted(count for _, count in counts) == ["2", "4"]
    assert stored.read_bytes() == (TEXTBOOK / "solution.npz").read_bytes()


def test_a_numbered_folder_does_not_stand_for_another_config(cli, no_figures):
    job = "-m", "--config-path", TEXTBOOK, "hydra.sweep.dir=sweep"
    assert cli(*job, "solver.max_iterations=1").code == 0
    done = cli(*job, "solver.max_iterations=2")
    assert done.code == 1 and "a finished run of another config" in done.err


def test_a_run_of_format_3_opens_and_its_config_keeps_its_folder_and_its_drops(cli):
    stored = DATA / "run_format_3"
    old = load_run(stored)
    assert old.access_points == 3 and (old.serving.sum(-1) == 2).all()
    np.testing.assert_allclose(worst_case(old.problem(), old.v[0]).value, old.value[0], atol=1e-3)
    assert old.true_value.ravel().tolist() == [row["true_value"] for row in old.results]
    assert folder_name(read_record(stored)["config"]) == "rzf_eps0.1_5d273d7728"

    assert cli("--config-path", stored, "hydra.run.dir=again").code == 0
    new = load_run("again")
    for name in ("h", "true_h", "eps", "power", "serving", "site_positions", "user_positions"):
        np.testing.assert_allclose(getattr(new, name), getattr(old, name), rtol=1e-6)


def test_a_sweep_of_format_3_resumes_and_gains_rate_splitting(cli):
    before = read_csv(shutil.copytree(DATA / "sweep_format_3", "sweep") + "/summary.csv")
    job = "-m", "system=m1k2n2", "batch=2", "logger=none", "snr_db=10", "objective=max_min"
    job += "baseline=false", "solver=rzf", "hydra.sweep.dir=sweep"
    done = cli(*job, "rate_splitting=false,true")
    assert done.code == 0 and done.out.count("Skipped") == 1 and "Warning" not in done.out
    *unsplit, split = read_csv("sweep/summary.csv")
    for then, now in zip(before, unsplit, strict=True):
        assert (then | {"variant": "rate_splitting=False"}).items() <= now.items()
    assert float(split["value_mean"]) == pytest.approx(float(before[1]["value_mean"]), rel=1e-3)
    assert float(split["common_rate_mean"]) == 0 and split["bound_mean"] == ""


def test_a_sweep_of_format_4_opens_resumes_and_stays_a_worst_case(cli):
    (before,) = read_csv(shutil.copytree(DATA / "sweep_format_4", "sweep") + "/summary.csv")
    old = load_run(*(DATA / "sweep_format_4").glob("ascent_*"))
    assert old.rate == "worst_case" and old.shares.sum() > 0
    np.testing.assert_allclose(worst_case(old.problem(), old.v[0]).value, old.value[0])

    job = "-m", "system=m1k3n2", "batch=2", "logger=none", "snr_db=10", "objective=max_min"
    job += "baseline=false", "solver=ascent", "rate_splitting=true", "error_variance=0.01"
    done = cli(*job, "draws=100", "hydra.sweep.dir=sweep")
    assert done.code == 0 and done.out.count("Skipped") == 1
    (after,) = read_csv("sweep/summary.csv")
    assert all(after[name] == before[name] for name in before if name.endswith("_mean"))
