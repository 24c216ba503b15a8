"""Designs on the command line: the scenario, files, a user's code, and what is stored."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from helpers import ROOT, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from robustbf import InputError, load_run, score, solve, surface, worst_case
from robustbf.report.figures import plots

pytestmark = pytest.mark.usefixtures("undrawn")

SMALL = "batch=2", "logger=none", "hydra.run.dir=run"
DRAWN = "channel=surface", "system=m1k2n2e8", *SMALL
QUICK = "solver=ascent", "solver.starts=1"


def test_the_scenario_is_the_librarys_and_its_curve_is_the_joint_one(cli):
    done = cli(*DRAWN, "solver.starts=1", "logger=tensorboard")
    assert done.code == 0 and "WMMSE keeps random phases" in done.out
    run, problem = load_run("run"), surface(2, 1, 2, 2, 8).problem(0.02)
    assert run.results[0]["system"] == "m1k2n2e8" and not run.bound.size
    for found in (
        score(problem, run.v[0], run.variables[0]),
        score(run.problem(joint=True), run.v[0], run.variables[0]),
        worst_case(run.problem(), run.v[0]),
    ):
        assert found.wsr.numpy() == pytest.approx(run.wsr[0], rel=1e-9)
    assert [row["wmmse_wsr"] for row in run.results] == pytest.approx(solve(problem, "wmmse").wsr)
    events = EventAccumulator("run").Reload()
    (tag,) = (x for x in events.Tags()["scalars"] if x.startswith("0_rate") and x.endswith("dB"))
    curve = [event.value for event in events.Scalars(tag)]
    assert curve[0] < curve[-1] == pytest.approx(run.wsr.mean(), rel=2e-3)

    assert cli(*DRAWN[:-1], "solver=run/solution.npz", "hydra.run.dir=again").code == 0
    assert load_run("again").wsr == pytest.approx(run.wsr, rel=1e-9)


def test_gaussian_errors_of_the_scenario_are_shares_and_keep_their_outage(cli):
    assert cli(*DRAWN, *QUICK, "rate=outage", "error_variance=0.01", "draws=8000").code == 0
    run, problem = load_run("run"), surface(2, 1, 2, 2, 8).problem(0.1, rate="outage")
    assert score(problem, run.v[0], run.variables[0]).wsr == pytest.approx(run.wsr[0], rel=1e-9)
    assert score(run.problem(), run.v[0]).wsr == pytest.approx(run.wsr[0], rel=1e-9)
    assert [row["mc_user_outage"] for row in run.results] == pytest.approx([0.05] * 2, abs=0.01)


def test_a_sweep_over_chains_stores_the_digital_beams_and_names_the_baselines_phases(cli):
    job = "-m", "system=m1k2n4", "snr_db=[0,10]", "batch=2", "logger=none", "baseline=false"
    job += "rf_chains=2,3", "phase_bits=3", "solver=rzf", "hydra.sweep.dir=sweep"
    assert cli(*job).code == 0 and cli(*job).out.count("Skipped") == 2
    assert "RZF, phases of its beams" in Path("sweep/summary.tex").read_text()
    assert {row["rf_chains"] for row in read_csv("sweep/summary.csv")} == {"2", "3"}
    for run in map(load_run, Path("sweep").glob("rzf*")):
        assert run.digital @ np.exp(1j * run.variables) == pytest.approx(run.v)
        assert (run.problem(1, joint=True).load(run.v[1], run.variables[1]) < 1 + 1e-9).all()


def test_a_run_of_a_channel_function_opens_without_it(cli):
    shutil.copy(ROOT / "docs/examples/movable_antennas.py", "mine.py")
    assert cli("channel=mine.py:scenario", "snr_db=[0,20]", *SMALL, *QUICK).code == 0
    Path("mine.py").unlink()
    run = load_run("run")
    assert run.variables.shape == (2, 2, 4)
    for snr in range(2):
        found = score(run.problem(snr), run.v[snr], run.variables[snr])
        assert found.wsr == pytest.approx(run.wsr[snr], rel=1e-9)
    with pytest.raises(InputError, match="never runs code"):
        run.problem(joint=True)


DROP = surface(2, 2, 2, 3, 4, surfaces=2)
D, G, R, C = (x.numpy() for x in (DROP.h, DROP.to_surface, DROP.from_surface, DROP.cascaded))
FILE = "channel=file", "channel.path=h.mat", "power=0.1", "noise=1e-14", "eps=0", "solver=mrt"
DIRECT = "channel.key=D", "channel.axes=antenna bs user cell batch"
LINKS = "channel.to_surface_key=G", "channel.to_surface_axes=antenna element bs batch"
LINKS += "channel.from_surface_key=R", "channel.from_surface_axes=element user batch"


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [
        ({"D": D.T, "G": G.T, "R": R.reshape(2, 4, 4).T}, (*DIRECT, *LINKS)),
        (
            {"D": D.T.conj(), "G": G.T, "R": R.reshape(2, 4, 4).T.conj()},
            (*DIRECT, *LINKS, "channel.conjugate=true", "channel.to_surface_conjugate=false"),
        ),
        (
            {"C": C.reshape(2, 4, 2, 2, 2, 3)},
            (
                *("channel.blocked=true", "channel.cascaded_key=C"),
                "channel.cascaded_axes=batch user bs surface element antenna",
            ),
        ),
    ],
)
def test_a_file_brings_a_surface(cli, arrays, keys):
    scipy.io.savemat("h.mat", arrays)
    assert cli(*FILE, *keys, *SMALL, "baseline=false").code == 0
    run = load_run("run")
    np.testing.assert_allclose(run.cascaded, C, rtol=1e-12)
    np.testing.assert_array_equal(run.h, D * ("D" in arrays))


@pytest.mark.parametrize("complex_phases", [False, True])
def test_a_file_brings_beams_and_phases(cli, complex_phases):
    problem = surface(2, 1, 2, 2, 8).problem(0.02)
    phases = torch.linspace(-3, 3, 16).double().view(2, 8)
    found = solve(problem.at(phases), "rzf")
    stored = (1j * phases).exp() if complex_phases else phases
    scipy.io.savemat("w.mat", {"W": found.v[:, 0].numpy().T, "theta": stored.numpy().T})
    job = (
        *DRAWN,
        "solver=w.mat:W:antenna user batch",
        "solver.variables_key=theta",
        "baseline=false",
    )
    assert "Name the file's axes" in cli(*job).err
    assert cli(*job, "solver.variables_axes=element batch").code == 0
    assert load_run("run").wsr[0] == pytest.approx(found.wsr, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("channel=surface", "system=m1k2n2"), "needs a system with elements"),
        (("system=m1k2n2e8",), "needs channel=surface"),
        ((*DRAWN, "snr_db=10"), "takes no snr_db"),
        ((*DRAWN, "eps_mode=tuned", "error_variance=0.1"), "tuned does not support a surface"),
        ((*DRAWN, "certify=true"), "certify does not support a surface"),
        ((*DRAWN, "solver=search"), "'search' does not support a surface"),
        (("cascaded_eps=0.1",), "need a surface"),
        ((*FILE, *DIRECT, *LINKS[:2]), "or else both"),
        ((*FILE, *DIRECT, *LINKS, "channel.conjugate=true"), "to_surface_conjugate"),
        ((*FILE, *DIRECT, *LINKS[:3]), "needs its axes"),
        (
            (*FILE, *DIRECT, *LINKS[:3], "channel.from_surface_axes=element batch user"),
            "same batch",
        ),
    ],
)
def test_refusals(cli, arguments, message):
    scipy.io.savemat("h.mat", {"D": D.T, "G": G.T, "R": R.reshape(2, 4, 4).T})
    done = cli(*arguments)
    assert done.code == 1 and message in done.err and "Traceback" not in done.err


def test_an_edited_channel_function_is_not_compared_with_its_old_runs(cli):
    source = (ROOT / "docs/examples/movable_antennas.py").read_text()
    Path("mine.py").write_text(source)
    job = "-m", "channel=mine.py:scenario", "+channel.room=1", "snr_db=10", *SMALL[:2]
    job += "baseline=false", "hydra.sweep.dir=sweep"
    assert cli(*job, "solver=mrt,zf").code == 0
    Path("mine.py").write_text(source.replace("low + room)", "low + room / 2)"))
    done = cli(*job, "solver=zf")
    assert done.code == 0 and "mine.py has changed" in done.out
    codes = [row["channel.code"] for row in read_csv("sweep/summary.csv")]
    assert codes == [f"mine.py:scenario (version {x})" for x in (1, 2)]


def test_a_digital_array_is_a_level_line_beside_the_chains(cli, monkeypatch):
    drawn = {}
    monkeypatch.setattr(plots, "draw", lambda stem, x, *_, **__: drawn.setdefault(stem.name, x))
    job = "-m", "channel=cellular", "system=m1k2n4", "rate=mean", "draws=10", *SMALL[:2]
    job += "rf_chains=null,2,3", "solver=rzf", "baseline=false", "hydra.sweep.dir=sweep"
    assert cli(*job).code == 0
    main = {
        curve.label.removesuffix(", mean rates"): curve
        for curve in drawn["summary"]
        if not curve.aside
    }
    assert main.keys() == {"RZF, phases of its beams", "RZF, fully digital"}
    level = main["RZF, fully digital"]
    assert level.x == [2, 3] and level.y[0] == level.y[1]
    assert "digital &" in Path("sweep/summary.tex").read_text()


def test_signs_are_phase_shifts_and_beams_alone_are_labelled(cli):
    signs = np.array([[1.0, -1.0] * 4] * 2)
    found = solve(surface(2, 1, 2, 2, 8).problem(0.02).at(np.angle(signs)), "rzf")
    np.savez("w.npz", v=found.v, signs=signs)
    job = *DRAWN, "solver=w.npz:v", "baseline=false", "overwrite=true"
    assert cli(*job, "solver.variables_key=signs").code == 0
    assert load_run("run").wsr[0] == pytest.approx(found.wsr, rel=1e-9)
    assert "w.npz, random phases" in cli(*job).out
    again = "channel=file", "channel.path=run/solution.npz", "solver=mrt", "logger=none"
    assert "which are not read" in cli(*again, "snr_db=150", "eps=0").out
