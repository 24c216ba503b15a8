"""Whatever ends a job early, its best beams are saved or the cause is told."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, RUN, TINY, launch, wait_until

from robustbf import load_run
from robustbf.experiment.own_code.dependencies import Dependencies
from robustbf.experiment.run.signals import POLL_SECONDS, handled, stoppable

ENDLESS = [*TINY, "solver.max_iterations=10000000", "solver.tolerance=0", "logger=tensorboard"]
SWEEP = ["-m", *ENDLESS, "hydra.sweep.dir=sweep"]


def under_way(folder):
    return sum(path.stat().st_size > 8000 for path in folder.glob("sweep/*/events*"))


def assert_saved(folder, count):
    runs = [load_run(path) for path in folder.glob("sweep/*/solution.npz")]
    assert len(runs) == count
    for run in runs:
        assert {row["status"] for row in run.results} == {"interrupted"}
        assert (run.wsr >= run.history[0] - 1e-9).all() and run.iterations.min() > 0


@pytest.mark.parametrize(
    ("number", "send", "eps"),
    [(signal.SIGINT, os.killpg, "0.1"), (signal.SIGTERM, os.kill, "0.1,0.2,0.3")],
    ids=["Ctrl-C, with an idle worker", "SIGTERM, with a waiting job"],
)
def test_joblib_workers_save_before_they_stop(tmp_path, number, send, eps):
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    with launch(*SWEEP, f"eps={eps}", *launcher, cwd=tmp_path) as process:
        running = min(2, len(eps.split(",")))
        wait_until(lambda: under_way(tmp_path) == running, process)
        send(process.pid, number)
        output = process.communicate(timeout=120)[0]
    assert process.returncode == 130 and "Traceback" not in output
    assert_saved(tmp_path, running)


def test_slurms_warning_saves_and_a_failure_is_told_while_others_run(tmp_path):
    with launch(*SWEEP, "eps=0.1,-1", "hydra/launcher=submitit_local", cwd=tmp_path) as process:
        assert any("failed: eps must be" in line for line in process.stdout)
        wait_until(lambda: under_way(tmp_path), process)
        (events,) = tmp_path.glob("sweep/*/events*")
        for number in (signal.SIGTERM, signal.SIGUSR2):  # as in a preemption
            os.kill(int(events.suffix[1:]), number)  # the file is named after its writer
        # submitit then starts the job again, as it does after a preemption.
        wait_until(lambda: any(tmp_path.glob("sweep/*/wsr.pdf")), process)
    assert_saved(tmp_path, 1)


def test_under_submitit_sigterm_is_left_to_it_so_that_the_job_is_requeued():
    heard = []
    with (
        handled(lambda number, _: heard.append(number), signal.SIGTERM, signal.SIGUSR2),
        pytest.raises(KeyboardInterrupt),
        stoppable(),
    ):
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGUSR2)
    assert heard == [signal.SIGTERM, signal.SIGUSR2]


def test_sigterm_while_saving_loses_nothing(cli, undrawn, tmp_path, monkeypatch):
    def disturbed(*arguments, **arrays):
        signal.raise_signal(signal.SIGTERM)
        savez(*arguments, **arrays)

    savez = np.savez
    monkeypatch.setattr(np, "savez", disturbed)
    assert cli(*TINY, "solver=mrt", "hydra.run.dir=run").code == 130
    assert len(load_run("run").results) == 3
    assert json.loads((tmp_path / "run/run.json").read_text())["state"] == "finished"


def test_a_failed_job_is_told_before_the_next_one_runs(cli, no_figures, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    out = cli("-m", *TINY, "solver=mrt", "eps=-1,0.1").out
    assert out.index("failed: eps must be") < out.index("Finished")


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_FSIZE")
def test_a_full_disk_gets_one_line(cli, tmp_path):
    import resource

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    assert cli(*TINY).code == 0  # fills the caches of kernels and fonts
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "preexec_fn": no_room}
    done = subprocess.run([*RUN, *TINY, "logger=tensorboard"], **options)
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        f"Error: the disk is full ({os.strerror(errno.EFBIG)}). Free some space, and run again"
    ]


def test_a_repeated_sigterm_stops_code_that_swallowed_the_first(monkeypatch):
    monkeypatch.setattr("robustbf.experiment.run.signals.GRACE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt), stoppable():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("it ran on")


def stored_files(folder):
    paths = (x for x in folder.rglob("*") if x.is_file() and x.name not in ("run.log", ".lock"))
    return {path.name: path.read_bytes() for path in paths}


REPLACED = [*TINY, "solver=mrt", "logger=tensorboard", "hydra.run.dir=run", "overwrite=true"]


@pytest.mark.parametrize("full_at", ["numpy.savez", "robustbf.experiment.run.runner.run_figure"])
def test_a_full_disk_leaves_the_run_that_was_to_be_overwritten(
    cli, no_figures, tmp_path, monkeypatch, full_at
):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert cli(*REPLACED, "save_mat=true").code == 0
    before = stored_files(tmp_path / "run")
    with monkeypatch.context() as patch:
        patch.setattr(full_at, no_room)
        assert "the disk is full" in cli(*REPLACED, "batch=2").err
    assert stored_files(tmp_path / "run") == before
    assert cli(*REPLACED, "batch=2").code == 0
    after = stored_files(tmp_path / "run")
    assert len(after) == len(before) - 1 and not set(after.values()) & set(before.values())


@pytest.mark.parametrize("moved", range(3))
def test_a_kill_between_two_moves_leaves_the_new_run_whole(tmp_path, monkeypatch, moved):
    old, new = (load_run(ROOT / f"tests/data/run_format_{x}") for x in (1, 2))
    old.save(tmp_path)
    left, replace = iter(range(moved)), Path.replace

    def move(path, target):
        if target.parent == tmp_path and next(left, None) is None:
            raise SystemExit
        return replace(path, target)

    with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
        patch.setattr(Path, "replace", move)
        new.save(tmp_path)
    found = load_run(tmp_path)
    assert found.results == new.results != old.results and np.array_equal(found.v, new.v)


def test_watching_for_a_stop_is_no_dependency_of_the_users_function(tmp_path):
    dependencies = Dependencies()
    with stoppable(tmp_path / "flag"), dependencies.watching():
        time.sleep(3 * POLL_SECONDS)
    assert not dependencies.questions.files
