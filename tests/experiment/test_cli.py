import json
import shutil
import signal

import numpy as np
import pytest
import scipy.io
import scipy.stats
from helpers import ROOT, TINY, launch, plain_wsr, save_mat73, wait_until
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robustbf
from robustbf import Problem, load_run, solve
from robustbf.experiment.run.folder import claimed

HERE = "hydra.run.dir=run"


def test_the_main_job(cli, tmp_path):
    done = cli("system=m2k2n2", "batch=4", "snr_db=[0,20]", "seed=3", "save_mat=true")
    assert done.code == 0 and "100%" in done.err
    (folder,) = tmp_path.glob("outputs/*/*")
    run = load_run(folder)
    direct = solve(Problem(robustbf.rayleigh(4, 2, 2, 2, seed=3), 0.1, 100.0))
    np.testing.assert_allclose(run.wsr[1], direct.wsr)
    np.testing.assert_allclose(robustbf.worst_case(run.problem(1), run.v[1]).wsr, run.wsr[1])
    assert [row["wsr"] for row in run.results] == run.wsr.ravel().tolist()
    assert [row["nominal_wsr"] for row in run.results[4:]] == pytest.approx(
        plain_wsr(run.problem(1), run.v[1])
    )
    low, high = scipy.stats.t.interval(0.95, 3, run.wsr[1].mean(), scipy.stats.sem(run.wsr[1]))
    assert f"{run.wsr[1].mean():.3f} +/- {(high - low) / 2:.3f}" in done.out
    assert np.array_equal(scipy.io.loadmat(folder / "solution.mat")["v"], run.v)
    assert {"wsr.png", "wsr.pdf", "config.yaml"} <= {path.name for path in folder.iterdir()}
    assert "torch" in json.loads((folder / "run.json").read_text())["versions"]

    assert run.history_seconds.shape == run.history_steps.shape
    assert (np.diff(run.history_seconds, prepend=0) > 0).all()

    events = EventAccumulator(str(folder)).Reload()
    curve = events.Scalars("wsr/snr_20dB")
    assert [point.step for point in curve] == run.history_steps.tolist()
    assert [point.value for point in curve] == pytest.approx(run.history[:, 1].mean(1))
    assert {"active_cuts/snr_0dB", "lower_level_residual/snr_0dB"} <= set(events.Tags()["scalars"])
    assert list(events.PluginTagToContent("hparams")) == ["_hparams_/session_start_info"]
    assert sorted(events.Tags()["scalars"])[:2] == ["0_rate/snr_0dB", "0_rate/snr_0dB/wmmse"]
    baseline = np.mean([row["wmmse_wsr"] for row in run.results[4:]])
    assert events.Scalars("0_rate/snr_20dB/wmmse")[-1].value == pytest.approx(baseline)


def test_the_table_says_who_is_served_and_how_the_baseline_ended(cli, undrawn):
    np.save("h.npy", np.diag([2.0, 2.0, 0.01, 5.0]).reshape(1, 1, 4, 1, 4))
    job = "channel=file", "channel.path=h.npy", "eps=0", "power=2", "logger=none", "overwrite=true"
    done = cli(*job, HERE, "weights=[1,1,1,0]")
    (row,) = load_run("run").results
    assert (row["served"], row["least_rate"], row["wmmse_status"]) == (2, 0, "converged")
    assert "2.0 of 3" in done.out and "WMMSE status" in done.out
    cli(*job, HERE, "weights=[1,1,0,0]")
    assert load_run("run").results[0]["least_rate"] == pytest.approx(np.log2(5), rel=1e-2)


def test_chunks_give_the_same_run_and_their_own_curves(cli, no_figures, tmp_path):
    for folder, budget in (("whole", 512), ("chunked", 0.1)):
        options = f"hydra.run.dir={folder}", f"memory_mb={budget}", "solver=ascent"
        assert cli("system=m2k2n2", "batch=3", "snr_db=[0,20]", *options).code == 0
    assert load_run("whole").results == load_run("chunked").results
    tags = EventAccumulator("chunked").Reload().Tags()["scalars"]
    assert "wsr/snr_20dB/chunk_2" in tags


def test_bladrbf_shows_its_nodes(cli, undrawn):
    graph = "solver.graph=[[0,1],[1,0]]"
    assert (
        cli(
            *TINY, HERE, "logger=tensorboard", "solver=bladrbf", graph, "solver.max_iterations=20"
        ).code
        == 0
    )
    groups = {tag.split("/")[0] for tag in EventAccumulator("run").Reload().Tags()["scalars"]}
    assert {"node_0_wsr", "node_1_wsr", "disagreement", "messages"} <= groups


@pytest.mark.parametrize(
    "choice",
    [f"{path.parent.name}={path.stem}" for path in sorted(ROOT.glob("configs/*/*.yaml"))],
)
def test_every_config_composes(cli, choice):
    done = cli(choice, "--cfg", "job")
    assert done.code == 0 and "eps_mode" in done.out


def test_every_solver_has_a_config():
    assert {path.stem for path in ROOT.glob("configs/solver/*")} == {*robustbf.SOLVERS, "file"}


def test_files_and_units_give_one_result(cli, no_figures):
    h = robustbf.rayleigh(2, 2, 3, 4)
    np.save("données (1).npy", h)
    save_mat73("tiny.MAT", H=1e-7 * h.conj().transpose(4, 2, 1, 3, 0))
    common = "channel=file", "logger=none", "solver=ascent"
    plain = cli(*common, "channel.path=données (1).npy", "snr_db=10", "hydra.run.dir=a")
    assert "2 realization(s), 2 cell(s), 3 user(s) per cell, 4 antenna(s)" in plain.out
    scaled = cli(
        *common,
        "channel.path=tiny.MAT",
        "channel.axes=antenna user cell bs batch",
        "channel.conjugate=true",
        *("eps=1e-8", "power_dbm=40", "noise_dbm=-110", "hydra.run.dir=b"),
    )
    assert "conjugated" in scaled.out and "per-link SNR" in scaled.out
    np.testing.assert_allclose(load_run("a").wsr, load_run("b").wsr, rtol=1e-4)


def test_per_link_parameters_from_lists_and_files(cli, undrawn):
    eps = np.arange(8).reshape(2, 2, 2) / 50
    scipy.io.savemat("setup.mat", {"radius": eps, "noise": np.array([[1.0], [2], [3], [4]])})
    given = "eps=setup.mat:radius", "noise=setup.mat:noise", "power=[5,10]", "weights=[1,2,3,0]"
    assert (
        cli("system=m2k2n2", "batch=3", "solver=wmmse", "eps_mode=relative", HERE, *given).code == 0
    )
    run = load_run("run")
    np.testing.assert_allclose(run.eps, eps * np.linalg.norm(run.h, axis=-1))
    assert run.noise[2].tolist() == [[1, 2], [3, 4]] and run.weights[1].tolist() == [[1, 2], [3, 0]]
    assert run.power[0, 1].tolist() == [5, 10]


def test_matlab_arrays_beside_matlab_channels(cli, no_figures):
    """M = K = N = B, so that no shape gives a wrong reading away."""
    h, eps = robustbf.rayleigh(3, 2, 2, 2), np.arange(24).reshape(3, 2, 2, 2) / 100
    v = solve(Problem(h, power=[1, 5]), "rzf").v.numpy()
    arrays = {"H": h.T, "E": eps.T, "P": [[1.0], [5]], "W": v.T}
    scipy.io.savemat("my (1).mat", arrays)
    job = [
        *("channel=file", "channel.path=my (1).mat", "channel.key=H", "batch=2", HERE),
        *("channel.axes=antenna bs user cell batch", "power=my (1).mat:P"),
        *("solver.start=my (1).mat:W:antenna user cell batch", "solver.max_iterations=0"),
    ]
    assert 'eps="my (1).mat:E:cell user bs"' in cli(*job, "eps=my (1).mat:E").err
    done = cli(*job, "eps=my (1).mat:E:bs user cell batch")
    assert "read as [cell] = [2]" in done.out
    run = load_run("run")
    assert np.array_equal(run.eps, eps[:2]) and run.power.tolist() == [[[1, 5], [1, 5]]]
    np.testing.assert_allclose(run.v[0], v[:2])


def test_an_eps_that_swamps_path_loss_is_pointed_out(cli, undrawn):
    np.save("h.npy", 1e-7 * robustbf.rayleigh(1, 2, 2, 2))
    done = cli("channel=file", "channel.path=h.npy", "power=1", "noise=1e-15", "solver=mrt")
    assert "every rate must be zero" in done.out and "eps_mode=relative" in done.out


def test_given_beams_are_scored_and_can_be_a_start(cli, undrawn):
    assert cli(*TINY, "snr_db=[0,10]", "solver=rzf", HERE).code == 0
    first = load_run("run")
    cli(*TINY, "snr_db=[0,10]", "solver=file", "solver.path=run/solution.npz", "hydra.run.dir=a")
    np.testing.assert_allclose(load_run("a").wsr, first.wsr)
    assert {row["status"] for row in load_run("a").results} == {"given"}

    stored = "solver=file", "solver.path=run/solution.npz"
    cli(*TINY, *stored, "hydra.run.dir=one")  # beams are matched by their SNR
    np.testing.assert_allclose(load_run("one").wsr[0], first.wsr[1])
    assert "and not for [10, 20]" in cli(*TINY, *stored, "snr_db=[10,20]").err

    v = first.v[1].copy()
    v[2, 1] *= 2
    np.save("v.npy", v)
    done = cli(*TINY, "solver=file", "solver.path=v.npy", "hydra.run.dir=b")
    assert "BS 1 of realization 2 at 10 dB, with 4 times its budget" in done.out
    assert [row["status"] for row in load_run("b").results] == ["given", "given", "over_budget"]
    cli(*TINY, "solver=ascent", "solver.start=v.npy", "hydra.run.dir=c")
    np.testing.assert_allclose(load_run("c").history[0, 0], first.wsr[1])


def test_sionna_drops_are_seeded_and_have_path_loss(cli, undrawn, tmp_path):
    from robustbf.channels.sionna import sionna_channels

    assert (
        cli("experiment=sionna", "solver=wmmse", "eps=0.1", "batch=6", "hydra.sweep.dir=run").code
        == 0
    )
    (folder,) = (path.parent for path in tmp_path.glob("run/*/solution.npz"))
    h = load_run(folder).h
    assert np.array_equal(sionna_channels(1, 3, 4, 8), h[:1])
    assert not np.allclose(sionna_channels(1, 3, 4, 8, scenario="uma"), h[:1], atol=0)
    loss_db = -10 * np.log10((abs(h) ** 2).mean(-1)).mean((0, 2))
    assert loss_db.min() > 70 and loss_db.max() < 160
    assert (loss_db.argmin(1) == [0, 1, 2]).all()  # a cell's users hear their own BS best


def test_runs_in_one_second_get_a_folder_each(cli, no_figures, tmp_path, monkeypatch):
    import datetime

    import hydra.core.utils

    class Frozen(datetime.datetime):
        now = classmethod(lambda cls: cls(2030, 1, 1))

    monkeypatch.setattr(hydra.core.utils, "datetime", Frozen)
    assert [cli(*TINY, "solver=mrt").code for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.glob("outputs/2030-01-01/00-00-00*/solution.npz"))) == 2


def test_a_finished_run_is_only_replaced_on_request(cli, no_figures, tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "run").iterdir()}

    cli(*TINY, "solver=mrt", HERE)
    before = contents()
    done = cli(*TINY, "solver=rzf", HERE)
    assert done.code == 1 and "overwrite=true" in done.err and contents() == before
    assert cli(*TINY, "eps=-1", "overwrite=true", HERE).code == 1
    assert contents()["run.json"] == before["run.json"]
    with claimed(tmp_path / "run"):
        assert "another run is writing" in cli(*TINY, "overwrite=true", HERE).err
    assert cli(*TINY, "solver=rzf", "overwrite=true", HERE).code == 0
    assert load_run("run").solver == "rzf"


def test_ctrl_c_saves_the_best_beams_so_far(tmp_path):
    endless = "solver.max_iterations=10000000", "solver.tolerance=0", "logger=tensorboard"
    with launch(*TINY, HERE, *endless, cwd=tmp_path) as process:
        # Curves reach the disk while the run is going.
        wait_until(lambda: sum(p.stat().st_size for p in tmp_path.glob("run/ev*")) > 8000, process)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 130 and "Traceback" not in output
    run = load_run(tmp_path / "run")
    assert {row["status"] for row in run.results} == {"interrupted"}
    assert (run.wsr > run.history[0]).all()


def test_a_kill_while_writing_leaves_no_half_result(killed, tmp_path):
    killed(*TINY, "solver=mrt", HERE)
    assert not list(tmp_path.glob("run/solution*"))
    assert json.loads((tmp_path / "run/run.json").read_text())["state"] == "running"


def test_a_stored_run_of_format_1_opens_whole(undrawn, tmp_path):
    from robustbf.report.summary import summarise

    folder = shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "run")
    run = load_run(folder)
    assert run.v.shape == (2, 2, 2, 2, 2) and len(run.results) == 4
    np.testing.assert_allclose(robustbf.worst_case(run.problem(1), run.v[1]).wsr, run.wsr[1])
    assert f"{run.wsr[1].mean():.3f}" in summarise(tmp_path)

    np.savez(
        folder / "solution.npz", **dict(np.load(folder / "solution.npz")) | {"format_version": 99}
    )
    with pytest.raises(ValueError, match="format version 99"):
        load_run(folder)
    with pytest.raises(ValueError, match="not a run folder"):
        load_run(tmp_path)
