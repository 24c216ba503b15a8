import json
import runpy
import sys

import numpy as np
import pytest
from helpers import ROOT, TINY, read_csv
from matplotlib.image import imread

import robustbf
from robustbf.report.figures.plots import save

SWEEP = ["-m", *TINY, "hydra.sweep.dir=sweep"]


def summary(folder):
    return read_csv(folder / "summary.csv")


def test_a_sweep_is_summarised(cli, tmp_path):
    (tmp_path / "my look.mplstyle").write_text("figure.facecolor: red\nsavefig.dpi: 50")
    style = "plot_style=my look.mplstyle", "hydra.job.chdir=true"
    done = cli(*SWEEP, "snr_db=0,10", "solver=mrt,wmmse", *style)
    rows = summary(tmp_path / "sweep")
    assert done.code == 0
    for figure in (tmp_path / "sweep/summary.png", next(tmp_path.glob("sweep/*/wsr.png"))):
        assert imread(figure)[0, 0].tolist() == [1, 0, 0, 1]
    assert [(r["solver"], r["snr_db"]) for r in rows] == [
        (s, x) for s in ("mrt", "wmmse") for x in ("0", "10")
    ]
    wsr = robustbf.solve(robustbf.Problem(robustbf.rayleigh(3, 2, 2, 2), 0.1, 10.0), "wmmse").wsr
    wsr = wsr.numpy()
    assert float(rows[3]["wsr_mean"]) == pytest.approx(wsr.mean())
    assert float(rows[3]["wsr_ci95"]) == pytest.approx(4.30265 * wsr.std(ddof=1) / 3**0.5, rel=1e-5)


def test_a_failed_job_fails_the_sweep_and_spares_the_rest(cli, undrawn, tmp_path):
    done = cli(*SWEEP, "solver=mrt", "eps=-1,0.1")
    assert done.code == 1 and "Traceback" not in done.err
    assert [row["eps"] for row in summary(tmp_path / "sweep")] == ["0.1"]
    (log,) = tmp_path.glob("sweep/*eps-1*/run.log")
    assert "eps must be zero or positive" in log.read_text()
    assert cli(*SWEEP, "solver=mrt", "eps=0.1").code == 0  # an old failure is not this sweep's


def test_seeds_are_pooled_and_other_settings_kept_apart(cli, no_figures, tmp_path):
    cli(*SWEEP, "solver=wmmse", "solver.max_iterations=1,50", "seed=0,1")
    cli(*SWEEP, "solver=wmmse", "solver.max_iterations=1", "batch=2")  # channels seen before
    rows = [(row["variant"], row["realizations"]) for row in summary(tmp_path / "sweep")]
    assert rows == [("max_iterations=1", "6"), ("max_iterations=50", "6")]


def test_a_files_channels_count_once(cli, no_figures, tmp_path):
    np.save("h.npy", robustbf.rayleigh(4, 2, 2, 2))
    cli(*SWEEP, "solver=mrt", "channel=file", "channel.path=h.npy", "batch=2,4")
    assert [row["realizations"] for row in summary(tmp_path / "sweep")] == ["4"]


def test_a_changed_input_file_is_not_skipped(cli, no_figures):
    job = *SWEEP, "solver=mrt", "channel=file", "channel.path=h.npy"
    np.save("h.npy", robustbf.rayleigh(3, 2, 2, 2))
    assert cli(*job).code == 0 and "Skipped" in cli(*job).out
    np.save("h.npy", robustbf.rayleigh(3, 2, 2, 2, seed=1))
    done = cli(*job)
    assert done.code == 1 and "other input files" in done.err


def test_a_killed_sweep_resumes(cli, killed, no_figures, tmp_path):
    job = *SWEEP, "eps=0.01,0.02,0.03"  # one finishes, one is cut short, and one never begins
    killed(*job, spared=1)
    records = tmp_path.glob("sweep/*/run.json")
    finished = [p.parent for p in records if json.loads(p.read_text())["state"] == "finished"]
    stamps = {folder: (folder / "solution.npz").stat().st_mtime_ns for folder in finished}
    assert len(stamps) == 1
    done = cli(*job)
    assert done.code == 0 and done.out.count("Skipped") == len(stamps)
    assert all((folder / "solution.npz").stat().st_mtime_ns == at for folder, at in stamps.items())
    assert len(summary(tmp_path / "sweep")) == 3


def test_submitit_gives_the_numbers_of_the_basic_launcher(cli, no_figures, tmp_path):
    cli("-m", *TINY, "hydra.sweep.dir=basic")
    done = cli(*SWEEP, "eps=-1,0.1", "hydra/launcher=submitit_local")
    assert done.code == 1 and "Error: eps must be" in done.err
    assert summary(tmp_path / "sweep") == summary(tmp_path / "basic")


def test_the_convergence_experiment(cli, tmp_path, monkeypatch):
    def only_the_summary(figure, stem):
        if stem.name == "summary":
            save(figure, stem)

    monkeypatch.setattr("robustbf.report.figures.plots.save", only_the_summary)
    options = "batch=2", "solver.max_iterations=30", "hydra.sweep.dir=sweep"
    assert cli("experiment=paper_convergence", *options).code == 0
    assert [row["solver"] for row in summary(tmp_path / "sweep")] == ["bladrbf", "blrbf"]
    assert (tmp_path / "sweep/summary.pdf").read_bytes().startswith(b"%PDF")


def test_any_folder_of_runs_can_be_summarised(cli, undrawn, tmp_path, monkeypatch, capsys):
    for solver in ("mrt", "rzf"):
        cli(*TINY, f"solver={solver}")
    (tmp_path / "outputs/damaged").mkdir()
    (tmp_path / "outputs/damaged/run.json").write_text("{")
    monkeypatch.setattr(sys, "argv", ["summarise.py", "outputs"])
    runpy.run_path(f"{ROOT}/scripts/summarise.py", run_name="__main__")
    assert "Left out: outputs/damaged" in capsys.readouterr().out
    assert [row["solver"] for row in summary(tmp_path / "outputs")] == ["mrt", "rzf"]
