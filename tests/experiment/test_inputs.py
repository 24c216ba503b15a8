"""Settings say what they do, and ordinary ways to write them work."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, read_csv

import robustbf
from robustbf import load_run
from robustbf.files.runs import read_rows, write_rows

pytestmark = pytest.mark.usefixtures("undrawn")

QUICK = ["logger=none", "solver=mrt", "batch=2", "hydra.run.dir=run"]
H = robustbf.rayleigh(2, 2, 2, 2)


def test_a_list_for_each_bs_is_not_taken_for_a_sweep_in_silence(cli):
    done = cli(*QUICK, "power_dbm=[20,30,40]", "noise_dbm=0", "eps=[0,0.05,0.1]")
    assert load_run("run").power[0, 0] == pytest.approx([0.1, 1, 10])
    assert "one value for each BS" in done.out
    assert "-m power_dbm=20,30,40" in done.out and "-m eps=0,0.05,0.1" in done.out


def test_a_file_makes_the_system_idle_and_says_so(cli, no_figures):
    np.save("h.npy", H)
    job = *QUICK, "channel=file", "channel.path=h.npy", "overwrite=true"
    assert "system.users= has no effect" in cli(*job, "system.users=3").out
    assert "no effect" not in cli(*job).out


@pytest.mark.parametrize(("scale", "eps", "cause"), [(0, 0.1, "link is 0"), (1, 1, "below 1")])
def test_zero_rates_get_advice_that_applies(cli, scale, eps, cause):
    np.save("h.npy", scale * H)
    out = cli(*QUICK, "channel=file", "channel.path=h.npy", "eps_mode=relative", f"eps={eps}").out
    assert "every rate must be zero" in out and cause in out and "eps_mode=relative" not in out


def test_the_snr_is_over_the_mean_noise(cli):
    assert cli(*QUICK, "system=m2k2n2", "snr_db=[0,10]", "noise=[1,2,3,6]").code == 0
    run = load_run("run")
    assert run.noise[0].tolist() == [[1, 2], [3, 6]]
    np.testing.assert_allclose(run.power[:, 0], [[3, 3], [30, 30]])


def test_tables_give_radii_powers_and_weights(cli):
    Path("eps.csv").write_text("0.1,0.2\n0.3,0.4\n0.5,0.6\n0.7,0.8\n")
    Path("power.csv").write_text("watts\n5\n10\n")
    Path("weights.csv").write_text("1;2,5\n3;0\n")
    files = (f"{name}={name}.csv" for name in ("eps", "power", "weights"))
    assert cli(*QUICK, "system=m2k2n2", *files).code == 0
    run = load_run("run")
    assert run.eps[1].ravel() == pytest.approx(np.arange(1, 9) / 10)
    assert run.power[0, 0].tolist() == [5, 10] and run.weights[0].tolist() == [[1, 2.5], [3, 0]]


@pytest.mark.parametrize("name", ["a,b.npy", "a\\b.npy", "it's (1), too.npy", "a\\(b.npy"])
def test_awkward_paths(cli, no_figures, tmp_path, name):
    np.save(name, H)
    np.save("plain.npy", H)
    np.save(f"eps {name}", 0.2)
    job = "logger=none", "solver=mrt", "snr_db=0", "channel=file", f"eps=eps {name}"
    assert cli(*job, f"channel.path={name}", "hydra.run.dir=x,y").code == 0
    assert np.array_equal(load_run("x,y").h, H) and load_run("x,y").eps.max() == 0.2
    assert cli("-m", *job, f"channel.path={name},plain.npy", "hydra.sweep.dir=s").code == 0
    assert len(list(tmp_path.glob("s/*/results.csv"))) == 2


@pytest.mark.parametrize("mode", [[], ["-m"]])
def test_relative_paths_where_hydra_changes_directory(cli, no_figures, tmp_path, mode):
    np.save("h.npy", H)
    job = "channel=file", "channel.path=h.npy", "snr_db=0", "hydra.sweep.dir=run"
    assert cli(*mode, *QUICK, *job, "hydra.job.chdir=true").code == 0
    (path,) = tmp_path.rglob("solution.npz")
    assert np.array_equal(load_run(path).h, H)


EXPERIMENT = "# @package _global_\n# Größe\ndefaults:\n  - override /solver: rzf\neps: 0.25\n"


def with_experiment(cli, content, *how):
    os.makedirs("mine/experiment")
    Path("mine/experiment/study.yaml").write_bytes(content)
    how = how or ("experiment=study", "--config-dir", "mine")
    return cli(*TINY, "hydra.run.dir=run", *how)


@pytest.mark.parametrize(
    "content",
    [
        *(EXPERIMENT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        f"---\n{EXPERIMENT}".encode(),
        f"# My study\n\n{EXPERIMENT}".replace("\n", "\r\n").encode(),
    ],
    ids=["mark", "utf-16", "no mark", "code page", "dashes", "comment"],
)
def test_an_experiment_as_people_save_it(cli, no_figures, content):
    assert with_experiment(cli, content).code == 0
    assert load_run("run").solver == "rzf" and load_run("run").eps.max() == 0.25


def test_an_experiment_by_its_path(cli, no_figures):
    assert (
        with_experiment(cli, EXPERIMENT.encode(), "experiment=mine/experiment/study.yaml").code == 0
    )
    assert load_run("run").solver == "rzf"


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("  - ", "\t- ", "line 4: found character"),
        ("  - ", "\t- ", "spaces, not tabs"),
        ("eps: 0.25", "solver: ascent", "- override /solver: ascent"),
        ("override /solver", "solver", "- override /solver: rzf"),
        ("  - override", "  override", "begin each line"),
        ("# @package _global_", "", "needs '# @package _global_'"),
        ("eps: 0.25", "snr: 10", "did you mean snr_db"),
        ("eps: 0.25", "eps=0.25", "key: value"),
        ("eps: 0.25", "seed: many", "seed must be an integer"),
    ],
)
def test_slips_in_an_experiment_get_their_cure(cli, old, new, cure):
    done = with_experiment(cli, EXPERIMENT.replace(old, new).encode())
    assert done.code == 1 and cure in done.err and len(done.err.splitlines()) == 1


@pytest.mark.parametrize(("label", "cell"), [("=1+1", "'=1+1"), ("2.10", "2.10")])
def test_a_label_stays_text(cli, label, cell):
    assert cli(*QUICK, "snr_db=0", "baseline=false", f"label={label}").code == 0
    run = load_run("run")
    assert run.solver == run.results[0]["solver"] == label
    assert read_csv("run/results.csv")[0]["solver"] == cell


def test_a_label_in_an_experiment_stays_text(cli):
    assert with_experiment(cli, f"{EXPERIMENT}label: 2.10".encode()).code == 0
    assert load_run("run").solver == "2.10"


def test_no_cell_is_a_formula_and_each_comes_back(tmp_path):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "'=1", "-1+1"]
    rows = [{"solver": x, "=name": -1.5} for x in [*formulas, "-3", "'quoted'", "\u03b5, 2"]]
    write_rows(tmp_path / "t.csv", rows)
    assert read_rows(tmp_path / "t.csv") == rows
    cells = read_csv(tmp_path / "t.csv")
    assert [row["solver"] for row in cells[:9]] == [*(f"'{x}" for x in formulas), "-3"]
    assert cells[0]["'=name"] == "-1.5"


def test_a_table_of_power_gains(cli):
    np.save("gains.npy", np.full((2, 1, 1, 1, 1), 20.0))
    assert cli(*QUICK, "channel=file", "channel.path=gains.npy", "channel.values=db").code == 0
    np.testing.assert_allclose(load_run("run").h, 10)


def test_a_solver_from_a_start_by_name(cli):
    named, spelled = ["solver=sdp_from_mrt"], ["solver=sdp", "solver.start=mrt"]
    assert "start: mrt" in cli(*named, "--cfg", "job").out == cli(*spelled, "--cfg", "job").out


def test_any_system_by_name(cli):
    assert cli(*QUICK, "system=m2k3n5", "snr_db=0").code == 0
    assert load_run("run").v.shape == (1, 2, 2, 3, 5)


def test_the_version_and_the_help_are_ours(cli):
    assert cli("--version").out == f"robustbf {robustbf.__version__}\n"
    text = cli("--help").out
    assert "fixes the channels" in text and "my_file.py:design" in text and "_settings" not in text


def test_doubts_about_values_and_beams_are_printed(cli):
    Path("weights.csv").write_text("1,5\n2,5\n")  # two columns, or decimal commas
    Path("v.csv").write_text("v2,v1\n1,5\n2,5\n")
    job = "system=m1k2n2", "batch=1", "logger=none", "power_dbm=30", "noise_dbm=-104"
    out = cli(*job, "solver=v.csv", "solver.axes=user antenna").out
    assert any("Warning" in line and "v.csv" in line for line in out.splitlines())
    assert "times its budget" in out and "at power = 30 dBm" in out and "134 dB," not in out
    out = cli(*QUICK, "system=m2k2n2", "weights=weights.csv").out
    assert any("Warning" in line and "weights.csv" in line for line in out.splitlines())


@pytest.mark.parametrize("mode", [(), ("-m",)])
def test_a_job_keeps_to_the_usable_cores_and_gives_the_threads_back(
    cli, no_figures, monkeypatch, mode
):
    counts = [64]
    monkeypatch.setattr("robustbf.base.cores.usable_cores", lambda: 1)
    monkeypatch.setattr("torch.get_num_threads", lambda: counts[-1])
    monkeypatch.setattr("torch.set_num_threads", counts.append)
    assert cli(*mode, *QUICK, "baseline=false").code == 0
    assert counts == [64, 1, 64]


@pytest.mark.parametrize("size", ["system.receive_antennas=3", "system.users=2", "system=m1k2n4"])
def test_a_size_splits_a_stacked_axis_and_gains_scale_both_channels(cli, size):
    h = robustbf.rayleigh(2, 1, 2, 4, receive_antennas=3)
    np.savez("h.npz", fading=h.reshape(2, 6, 4), truth=-h.reshape(2, 6, 4), gain=[4, 0.25])
    keys = (
        "path=h.npz",
        "key=fading",
        "true_key=truth",
        "gain_key=gain",
        "axes=batch user*rx antenna",
    )
    done = cli(*QUICK, "channel=file", *(f"channel.{key}" for key in keys), size, "eps=0")
    assert done.code == 0 and "Warning" not in done.out, done.err
    assert np.allclose(load_run("run").h, h * np.reshape([2, 0.5], (2, 1, 1, 1)))
    rows = read_rows(Path("run/results.csv"))
    assert [row["true_value"] for row in rows] == pytest.approx([row["value"] for row in rows])


def test_a_default_size_splits_nothing(cli):
    np.save("h.npy", H.reshape(-1)[:24].reshape(6, 4))
    done = cli(*QUICK, "channel=file", "channel.path=h.npy", "channel.axes=user*rx antenna")
    assert done.code and "user*rx:2" in done.err
    keys = "channel.path=h.npy", "channel.axes=user*rx:2 antenna", "system.receive_antennas=3"
    assert "gives rx the length 3" in cli(*QUICK, "channel=file", *keys).err


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["objective=max_min", "eps=0"], "no path reaches user 2 of cell 0"),
        (["objective=proportional", "eps=0.6"], "can cut off user 1 of cell 0"),
        (["objective=max_min", "eps=0", "weights=[1,1,0]"], None),
        (["eps=0"], None),
    ],
)
def test_a_user_who_makes_the_objective_zero_is_named(cli, keys, said):
    np.save("h.npy", [[1j, 0], [0, 0.5], [0, 0]])
    file = "channel=file", "channel.path=h.npy", "channel.axes=user antenna"
    done = cli(*QUICK, "batch=1", *file, *keys)
    assert done.code == 0 and (said in done.out if said else "of cell" not in done.out)
    assert (read_rows(Path("run/results.csv"))[0]["value"] == 0) == bool(said)
