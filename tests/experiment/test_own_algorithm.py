import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from helpers import RUN, TINY, rayleigh_problem, read_csv

from robustbf import InputError, load_run, solve

pytestmark = pytest.mark.usefixtures("undrawn")

SWEEP = ["-m", *TINY, "hydra.sweep.dir=sweep"]
MINE = """
import robustbf

def design(problem, scale=1.0):
    return scale * robustbf.solve(problem, "rzf").v.numpy()

def broken(problem):
    return open("absent.txt")

def wrong(problem):
    return problem.h

def nan(problem):
    return design(problem, float("nan"))
"""
RZF = solve(rayleigh_problem(3, snr_db=10), "rzf")


@pytest.fixture
def mine(cli):
    Path("mine.py").write_text(MINE)


def test_a_function_is_scored_like_our_solvers():
    def design(problem, scale):
        v = solve(problem, "rzf").v
        problem.h.mul_(100), problem.eps.zero_()  # no use
        return (v * torch.tensor(scale).view(3, 1, 1, 1)).requires_grad_()

    solution = solve(rayleigh_problem(3, snr_db=10), design, scale=[1, 1, 2])
    assert solution.status_names == ["given", "given", "over_budget"]
    assert torch.equal(solution.wsr[:2], RZF.wsr[:2]) and not solution.v.requires_grad
    with pytest.raises(InputError, match=r"the beams of <lambda> must have shape"):
        solve(rayleigh_problem(), lambda problem: problem.h)


def test_functions_and_files_stand_in_a_sweep(cli, mine, tmp_path):
    (tmp_path / "my_package").mkdir()
    (tmp_path / "my_package/module.py").write_text(MINE)
    scipy.io.savemat("beams.mat", {"W": RZF.v.numpy()})
    names = ["beams.mat", "mine.py:design", "my_package.module:design", "rzf"]
    done = cli(*SWEEP, f"solver={','.join(names)}")
    rows = read_csv("sweep/summary.csv")
    assert done.code == 0 and [row["solver"] for row in rows] == names
    assert [float(row["wsr_mean"]) for row in rows] == pytest.approx([RZF.wsr.mean().item()] * 4)
    assert all(json.loads(p.read_text())["seconds"] > 0 for p in tmp_path.glob("sweep/*/run.json"))


def test_under_joblib_with_a_label_failures_and_a_narrow_console(cli, no_figures, mine, tmp_path):
    solvers = f"solver=blrbf,{tmp_path}/mine.py:design"
    job = "-m", *TINY, "label=Mine (\u03b5)", "logger=progress"
    cli(*job, solvers, "hydra.sweep.dir=basic")
    command = [*RUN, *job, f"{solvers},mine.py:broken", "eps=-1,0.1", "hydra/launcher=joblib"]
    narrow = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    done = subprocess.run([*command, "hydra.sweep.dir=sweep"], capture_output=True, **narrow)
    assert done.returncode == 1 and 'mine.py", line 8, in broken' in done.stderr
    assert "Error: eps must be" in done.stderr and "Mine (\\u03b5): mean" in done.stdout
    assert [row["solver"] for row in read_csv("sweep/summary.csv")] == ["Mine (\u03b5)", "blrbf"]
    assert read_csv("sweep/summary.csv") == read_csv("basic/summary.csv")


def test_a_checkpoint_and_a_label_go_to_the_function_alone(cli, no_figures, tmp_path):
    net = "def net(problem, ckpt): return design(problem, numpy.load(ckpt).item())"
    Path("net.py").write_text(f"{MINE}\nimport numpy\n{net}")
    np.save("w.npy", 1.0)
    job = *SWEEP, "solver=net.py:net,mrt", "+solver.ckpt=w.npy", "label=Net"
    cli(*SWEEP, "solver=mrt")
    done = cli(*job)
    assert done.code == 0 and done.out.count("Skipped") == 1
    assert "+solver.ckpt= goes only to net.py:net" in done.out
    assert sorted(load_run(x).solver for x in tmp_path.glob("sweep/*/*.npz")) == ["Net", "mrt"]

    np.save("w.npy", 0.1)
    done = cli(*job)
    assert done.out.count("Skipped") == 1 and "w.npy has changed, so Net runs again" in done.out
    assert float(read_csv("sweep/summary.csv")[0]["wsr_mean"]) < 0.5 * RZF.wsr.mean()

    np.save("w.npy", 0.2)  # and only another of its jobs is run
    done = cli(*SWEEP, "solver=net.py:net", "+solver.ckpt=${hydra:runtime.cwd}/w.npy", "eps=0")
    assert done.code == 0 and "used different versions of w.npy" in done.out


def test_settings_in_an_experiment_go_to_the_solvers_that_have_them(
    cli, no_figures, mine, tmp_path
):
    Path("study.yaml").write_text("# @package _global_\nsolver: {scale: 0.5, max_iterations: 0}")
    assert cli(*SWEEP, "experiment=study.yaml", "solver=mine.py:design,wmmse").code == 0
    theirs, ours = map(load_run, sorted(tmp_path.glob("sweep/*/*.npz")))
    np.testing.assert_allclose(theirs.v[0], 0.5 * RZF.v)
    assert not ours.iterations.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solver=mrt,sdp", "objective=max_min"], "'sdp' does not support objective 'max_min'"),
        (["solver=mrt,zf"], "'zf' needs 4 antennas"),
        (["solver=mrt,blrbf", "+solver.ckpt=w.npy"], "has no setting 'ckpt'"),
        (["solver=blrbf,mine.py:design", "+solver.kpre=1"], "kpre"),
        (["solver=mine.py:design,blrbf", "solver.kpre=1"], "kpre"),
        (["solver=mrt", "plot_style=fancy"], "plot_style must be"),
    ],
)
def test_a_sweep_is_refused_before_any_job_runs(cli, mine, arguments, message):
    done = cli(*SWEEP, *arguments)
    assert done.code == 1 and message in done.err and len(done.err.splitlines()) <= 2
    assert not Path("sweep").exists()


def test_a_function_that_yields_gets_a_timed_history(cli):
    Path("steps.py").write_text(
        f"{MINE}\ndef steps(problem):\n    yield design(problem, 0.1)\n    return design(problem)"
    )
    done = cli(*TINY, "solver=steps.py:steps", "logger=progress", "hydra.run.dir=run")
    run = load_run("run")
    np.testing.assert_allclose(run.history[1, 0], RZF.wsr)
    assert done.code == 0 and 0 < run.history_seconds[0] < run.history_seconds[1]
    assert "iteration 1, mean WSR" in done.err and "%" not in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solver=mine.py:wrong"], "the beams of mine.py:wrong must have shape"),
        (["solver=mine.py:nan"], "the beams of mine.py:nan must be finite"),
        (["solver=mine.py:absent"], "has no function 'absent'"),
        (["solver=mine.py:design", "+solver.alpha=1"], "cannot be called as design(problem, alpha"),
    ],
)
def test_what_a_function_gets_wrong_is_named(cli, mine, arguments, message):
    done = cli(*TINY, *arguments)
    assert done.code == 1 and message in done.err and "Traceback" not in done.err


def test_its_own_exception_keeps_its_traceback(cli, mine):
    done = cli(*TINY, "solver=mine.py:broken")
    assert done.code == 1 and "in broken" in done.err and "FileNotFoundError" in done.err


def test_it_can_be_a_start(cli, mine):
    assert cli(*TINY, "solver.start=mine.py:design", "hydra.run.dir=run").code == 0
    np.testing.assert_allclose(load_run("run").history[0, 0], RZF.wsr)


def test_changed_code_runs_again(cli, no_figures, tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text("SCALE = 1")
    (tmp_path / "mine.py").write_text(f"import neighbour_of_mine\n{MINE}")
    job = *SWEEP, "solver=mine.py:design"
    assert cli(*job).code == 0 and "Skipped" in cli(*job).out
    (tmp_path / "mine.py").write_text(f"import neighbour_of_mine\n{MINE.replace('1.0', '0.1')}")
    assert "runs again" in cli(*job).out and "Skipped" in cli(*job).out
    assert float(read_csv("sweep/summary.csv")[0]["wsr_mean"]) < 0.5 * RZF.wsr.mean()
    (tmp_path / "neighbour_of_mine.py").write_text("SCALE = 2")
    assert "runs again" in cli(*job).out


def test_the_application_returns_its_mean_objective(cli, no_figures, monkeypatch):
    from hydra.core.utils import JobReturn

    returned = []
    setter = JobReturn.return_value.setter(lambda job, value: returned.append(value))
    monkeypatch.setattr(JobReturn, "return_value", setter.getter(lambda job: None))
    for _ in range(2):  # the second time it is skipped
        cli(*SWEEP, "solver=rzf")
    assert returned == pytest.approx([RZF.wsr.mean().item()] * 2)
