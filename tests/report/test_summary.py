"""What a sweep's folder shows, read back from the figures' own objects and from the files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from helpers import ROOT, rayleigh_problem, read_csv
from matplotlib.collections import LineCollection

from robustbf import solve
from robustbf.report.summary import summarise

SWEEP = ["-m", "system=m2k2n2", "batch=3", "logger=none", "baseline=false", "hydra.sweep.dir=s"]


@pytest.fixture(autouse=True)
def no_run_figures(monkeypatch):
    monkeypatch.setattr("robustbf.experiment.run.runner.run_figure", lambda *_: None)


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


@pytest.mark.parametrize(
    ("key", "swept", "name", "label", "places"),
    [
        ("system", ["m2k2n16", "m2k2n2", "m2k2n4"], "antennas", "Antennas per BS N", [2, 4, 16]),
        ("system", ["m2k10n2", "m2k2n2"], "users", "Users per cell K", [2, 10]),
        ("power_dbm", [5, 20], "power_dbm", "Power per BS (dBm)", [5, 20]),
        ("eps", [0.1, 0], "eps", "Error radius ε", [0, 0.1]),
        ("snr_db", [10, 5], "snr_db", "SNR (dB)", [5, 10]),
    ],
)
def test_the_swept_key_is_the_axis(store, tmp_path, drawn, no_cdf, key, swept, name, label, places):
    for index, value in enumerate(swept):
        store("mrt", [1, index], **{key: value})
        store("rzf", [2, index], **{key: value})
    summarise(tmp_path)
    rows, (axes,) = read_csv(tmp_path / "summary.csv"), drawn["summary"].axes
    assert [float(row[name]) for row in rows] == places * 2
    assert axes.get_xlabel() == label and list(curves(axes)) == ["MRT", "RZF"]
    x, y = curves(axes)["RZF"].get_data()
    assert x.tolist() == places
    assert y.tolist() == [float(row["wsr_mean"]) for row in rows[len(places) :]]
    bars = [found.get_segments() for found in axes.findobj(LineCollection)]
    assert [[segment[0, 0] for segment in segments] for segments in bars] == [places] * 2


def test_another_axis_needs_no_new_run(cli, drawn, no_cdf):
    job = *SWEEP, "solver=mrt", "snr_db=[0,10]", "eps=0,0.1"
    cli(*job)
    assert cli(*job, "plot_x=eps").out.count("Skipped") == 2
    assert list(curves(drawn["summary"].axes[0])) == ["MRT, SNR = 0 dB", "MRT, SNR = 10 dB"]
    assert "plot_x=colour is no number" in cli(*job, "plot_x=colour").err


def test_pairs_and_the_users_rates(cli, drawn):
    cli(*SWEEP, "snr_db=10", "solver=wmmse,ascent")
    ours, theirs = (solve(rayleigh_problem(3, snr_db=10), name) for name in ("ascent", "wmmse"))
    (pair,) = read_csv("s/paired.csv")
    expected = scipy.stats.ttest_rel(ours.wsr, theirs.wsr).confidence_interval()
    assert (pair["solver"], pair["against"], pair["wins"]) == ("ascent", "wmmse", "3")
    assert [float(pair[f"difference_ci_{end}"]) for end in ("low", "high")] == pytest.approx(
        expected
    )
    rates, share = curves(drawn["user_rates"].axes[0])["WMMSE"].get_data()
    np.testing.assert_allclose(
        rates[1:], np.sort(np.log2(1 + theirs.sinr.numpy()).ravel()), atol=1e-12
    )
    assert share[[0, 6, -1]].tolist() == [0, 0.5, 1]


def test_beams_over_the_budget_are_marked_everywhere(cli, drawn):
    np.save("loud.npy", 3 * solve(rayleigh_problem(3, snr_db=10), "ascent").v.numpy())
    done = cli(*SWEEP, "snr_db=10", "solver=loud.npy", r"label=_a&b $x$ 5% ε")
    assert done.out.count("* Beams over the power budget") == 2
    tex = Path("s/summary.tex").read_text()
    assert r"\_a\&b $\$$x$\$$ 5\% $\varepsilon$ \\" in tex and "over the power budget" in tex
    assert read_csv("s/summary.csv")[0]["over_budget"] == "3"
    for figure in drawn.values():
        assert any("(over budget)" in label for label in curves(figure.axes[0]))
    cli(*SWEEP, "snr_db=10", "solver=mrt")
    assert read_csv("s/paired.csv")[0]["over_budget"] == "3"


def test_reports_need_no_hydra_and_no_unicode_console(tmp_path):
    shutil.copytree(ROOT / "tests/data/sweep_format_1", tmp_path / "sweep")
    (results,) = tmp_path.glob("sweep/mrt*/results.csv")
    results.write_text(results.read_text().replace("mrt", "ε"), encoding="utf-8")
    program = """
import sys
sys.modules["hydra"] = sys.modules["omegaconf"] = None
from robustbf.report.summary import main
main()
"""
    command, env = [sys.executable, "-c", program, tmp_path], {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u03b5" in subprocess.check_output(command, env=os.environ | env)
    assert {"summary.tex", "user_rates.pdf", "paired.csv"} < {p.name for p in tmp_path.iterdir()}
