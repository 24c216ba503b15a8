"""Access points on the command line and from files."""

import numpy as np
import pytest
import scipy.io
from helpers import gaussian, plain_sinr, read_csv

from robustbf import load_run, read_beams, read_channels, worst_case

pytestmark = pytest.mark.usefixtures("undrawn")

QUICK = "logger=none", "baseline=false", "solver=mrt"
RUN = *QUICK, "batch=2", "hydra.run.dir=run"


def test_several_bss_with_relative_radii_and_equal_antennas(cli):
    keys = "snr_db=[0,10]", "eps_mode=relative", "antenna_power=equal", "cluster=2"
    done = cli(*RUN, "system=m2k2n6", "system.access_points=3", *keys, "save_mat=true")
    assert done.code == 0 and "3 access point(s) of 2 antenna(s), and 2 of them" in done.out
    run = load_run("run")
    norms = np.linalg.norm(run.h.reshape(2, 2, 2, 2, 3, 2), axis=-1)
    np.testing.assert_allclose(run.eps, 0.1 * norms)
    snr = 20 * np.log10(norms)
    assert f"{snr.min():.1f} to {snr.max() + 10:.1f} dB" in done.out
    own = np.einsum("bmkml->bmkl", norms)
    assert (run.serving == (own > own.min(-1, keepdims=True))).all()
    assert run.access_points == 3 and run.results[0]["system"] == "m2l3k2n2"
    assert run.power.shape == (2, 2, 2, 3) and np.allclose(run.power[1], 10)
    assert run.antenna_power.shape == (2, 2, 2, 6) and np.allclose(run.antenna_power[1], 5)
    problem = run.problem(1)
    assert problem.load(run.v[1]).max() <= 1 + 1e-9
    np.testing.assert_allclose(worst_case(problem, run.v[1]).rates, run.rates[1], rtol=1e-9)


def test_every_array_from_a_file_with_an_axis_ap(cli):
    rng = np.random.default_rng(0)  # 3 realizations, 2 users, 4 access points, 2 antennas
    h, true, shape = gaussian(rng, 2, 4, 2, 3), gaussian(rng, 2, 4, 2, 3), gaussian(rng, 4, 2, 2)
    eps, power, serving = rng.uniform(0, 0.1, (4, 2)), rng.uniform(1, 2, 4), np.eye(4, 2) == 0
    v = 0.1 * gaussian(rng, 2, 4, 2, 3) * serving[..., None]
    arrays = {"H": h, "T": true, "S": shape, "E": eps, "P": power, "D": serving, "W": v}
    scipy.io.savemat("x.mat", arrays)
    axes = "antenna ap user batch"
    done = cli(
        *RUN,
        *("channel=file", "channel.path=x.mat", "channel.key=H", f"channel.axes='{axes}'"),
        *("channel.true_key=T", "channel.conjugate=true", "power=x.mat:P", "min_rate=0.001"),
        *("eps=x.mat:E:ap user", "error_variance=x.mat:E:ap user", "serving=x.mat:D:ap user"),
        *("error_shape=x.mat:S:ap row column", "antenna_power=x.mat:P:_ ap"),
        f"solver=x.mat:W:{axes}",
    )
    assert done.code == 0 and "no effect" not in done.out, done.err
    run = load_run("run")
    problem = run.problem().numpy()
    np.testing.assert_array_equal(problem.h[:, 0, :, 0], h.T.conj().reshape(3, 2, 8)[:2])
    np.testing.assert_array_equal(run.v[0, :, 0], v.T.reshape(3, 2, 8)[:2])
    for found, given in (
        (problem.eps[1, 0, :, 0], eps.T),
        (problem.power[1, 0], power),
        (problem.antenna_power[1, 0], power.repeat(2)),
        (problem.serving[1, 0], serving.T),
        (problem.error_shape[1, 0, 1, 0], shape),
        (read_beams("x.mat", (3, 1, 2, 8), "W", axes)[:2], run.v[0]),
        (read_channels("x.mat", "T", axes, conjugate=True)[:2], run.true_h),
    ):
        np.testing.assert_array_equal(found, given)
    rates = np.log2(1 + plain_sinr(run.true_h, run.v[0], 1))
    np.testing.assert_allclose(run.true_rates[0], rates)
    assert [row["true_value"] for row in run.results] == pytest.approx(rates.sum((1, 2)))
    assert [row["true_feasible"] for row in run.results] == list((rates >= 0.001).all((1, 2)))


def test_a_function_that_leaves_its_clusters_is_marked(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def design(problem):\n    return 0.01 * problem.h[..., 0, :]"
    )
    keys = "system=l3k2n1", "power=[1,2,3]", "serving=[[1,0,1],[0,1,1]]"
    done = cli(*RUN, *keys, "solver=mine.py:design")
    assert "sends to a user that it may not serve" in done.out
    assert "one value for each access point" in done.out
    assert {row["status"] for row in load_run("run").results} == {"over_budget"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("system=m1k2n4 system.access_points=3", "must divide the N = 4"),
        ("system=l0k2n2", "system.access_points must be"),
        ("system=l2k2n2r2", "several receive antennas"),
        ("system=l2k2n2 serving=[[1,0],[0,0]]", "no access point to user 1"),
        ("system=l2k2n2 cluster=3", "cluster must be from 1 to the 2"),
        ("system=l2k2n2 cluster=1 serving=1", "exclude each other"),
        ("system=m1k2n2 cluster=1", "cluster needs access points"),
        ("system=m2l2k2n1 power=[1,2]", "also fits [batch cell]"),
        ("system=l3k3n1 eps=[0.1,0.2,0.3]", "also fits [batch cell user bs]"),
        ("system=m2l2k2n1 eps=[[0,1],[0,1],[0,1],[0,1]]", "also fits [batch cell user bs]"),
        ("system=l2k3n1 power=two.npy", "also fits [batch cell]"),
        ("system=l2k2n2 certify=true", "does not support access_points"),
        ("system=l2k2n2 solver=sdp", "does not support access_points"),
        ("system=l2k2n3 solver=x.npz:h solver.axes=[batch,user,antenna,ap]", "for 3 access point"),
        ("FILE channel.key=h system.access_points=3", "the axis ap of x.npz has length 2"),
        ("FILE channel.key=h channel.true_key=short", "the shape of the estimates"),
        ("FILE channel.key=h channel.true_key=none", "channel.true_key=none is not"),
    ],
)
def test_refusals(cli, keys, said):
    np.save("two.npy", [1, 2])
    np.savez("x.npz", h=np.ones((2, 2, 2, 3), complex), short=np.ones((1, 2, 2, 3), complex))
    file = "channel=file channel.path=x.npz channel.axes=[batch,user,ap,antenna]"
    done = cli(*RUN, *keys.replace("FILE", file).split())
    assert done.code == 1 and said in done.err and "Traceback" not in done.err


def test_other_access_points_and_clusters_are_never_pooled(cli):
    sweep = "-m", *QUICK, "batch=1", "snr_db=10", "system=m1k2n4", "hydra.sweep.dir=sweep"
    np.save("serving.npy", [[1, 1], [0, 1]])
    assert cli(*sweep, "system.access_points=null,2").code == 0
    sweep += ("system.access_points=2",)
    assert cli(*sweep, "cluster=1").code == cli(*sweep, "serving=serving.npy").code == 0
    rows = read_csv("sweep/summary.csv")
    assert sorted(row["system"] for row in rows) == ["l2k2n2"] * 3 + ["m1k2n4"]
    assert len({row["wsr_mean"] for row in rows}) == 4

    np.save("serving.npy", [[1, 0], [1, 1]])
    assert "on other input files" in cli(*sweep, "serving=serving.npy").err
    assert "different versions" in cli(*sweep, "serving=serving.npy", "solver=rzf").out
