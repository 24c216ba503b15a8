"""Rate splitting on the command line: its results, its sweeps, and beams from elsewhere."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import gaussian, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from robustbf import load_run, worst_case

pytestmark = pytest.mark.usefixtures("undrawn")

SMALL = "system=m2k2n4", "batch=2", "snr_db=10", "logger=none", "baseline=false"
SPLIT = *SMALL, "rate_splitting=true", "hydra.run.dir=run"


def assert_scores_again(run):
    for index, v in enumerate(run.v):
        worst = worst_case(run.problem(index), v)
        for name in ("value", "rates", "sinr", "common_rate", "shares", "common_delta"):
            np.testing.assert_allclose(getattr(worst, name), getattr(run, name)[index], atol=1e-6)


def test_a_file_of_beams_gives_the_rates_of_the_formula(cli):
    rng = np.random.default_rng(0)
    v = 0.2 * gaussian(rng, 2, 2, 3, 4) * np.array([0.01, 1, 2])[:, None]
    h, true = gaussian(rng, 2, 2, 2, 2, 2, 4)
    scipy.io.savemat("x.mat", {"W": v.reshape(2, 6, 4).T})
    np.savez("x.npz", h=h, t=true)
    keys = "channel=file", "channel.path=x.npz", "channel.key=h", "channel.true_key=t", "eps=0"
    keys += "channel.axes='batch cell user bs antenna'", "solver=x.mat:W:antenna user batch"
    keys += "snr_db=[10,20]", "logger=tensorboard", "baseline=true", "save_mat=true"
    done = cli(*SPLIT, *keys)
    assert done.code == 0 and "the last of each cell's 3 beams is its common one" in done.out

    def rates(channels):
        """Of the private streams `[B, M, K]`, and of the common ones `[B, M]`."""
        received = abs(np.einsum("bmkna,bnja->bmknj", channels, v)) ** 2
        own, total = np.einsum("bmkmj->bmkj", received), 1 + received.sum((3, 4))
        rest = total - own[..., -1]
        private = -np.log2(1 - np.einsum("bmkk->bmk", own[..., :-1]) / rest)
        return private, np.log2(total / rest).min(-1)

    run, (private, common) = load_run("run"), rates(h)
    assert run.rate_splitting is True and scipy.io.loadmat("run/solution.mat")["rate_splitting"]
    np.testing.assert_allclose(run.common_rate[1], common)
    np.testing.assert_allclose(run.rates[1], private + run.shares[1])
    assert_scores_again(run)
    expected = {
        "common_rate": common.sum(1),
        "common_power_share": (abs(v[:, :, -1]) ** 2).sum((1, 2)) / (abs(v) ** 2).sum((1, 2, 3)),
        "wsr": private.sum((1, 2)) + common.sum(1),
        "true_value": sum(x.reshape(2, -1).sum(1) for x in rates(true)),
        "least_rate": run.rates[1].min((1, 2)),
        "served": [4, 4],
    }
    for name, values in expected.items():
        assert [row[name] for row in run.results[2:]] == pytest.approx(values), name
    assert (private.min((1, 2)) < 1e-3 * private.max((1, 2))).all() and "wmmse_wsr" in run.results[
        0
    ]
    board = EventAccumulator("run").Reload()
    for name in ("common_rate", "common_power_share"):
        for tag in (f"{name}/snr_20dB", f"result/{name}_mean"):
            assert board.Scalars(tag)[0].value == pytest.approx(expected[name].mean())
    assert f"{expected['common_power_share'].mean():.1%}" in done.out

    assert cli(*SPLIT, *keys, "solver=run/solution.mat", "hydra.run.dir=again").code == 0
    np.testing.assert_array_equal(load_run("again").rates, run.rates)


def test_the_experiment_draws_both_curves_and_keeps_the_bound_apart(cli, monkeypatch):
    drawn = {}
    monkeypatch.setattr(
        "robustbf.report.figures.plots.save", lambda x, stem: drawn.update({stem.name: x})
    )
    keys = "batch=2", "snr_db=40", "solver=ascent,rzf", "logger=none", "hydra.sweep.dir=sweep"
    assert cli("experiment=rate_splitting", *keys).code == 0
    heights = {x.get_label(): x.get_ydata()[0] for x in drawn["summary"].axes[0].lines}
    bound = heights.pop("Bound on the optimum, without rate splitting")
    assert heights.pop("Ascent, without rate splitting") <= bound
    assert (split := heights.pop("Ascent, with rate splitting")) > bound + 1
    assert heights.pop("RZF, with rate splitting (sends no common stream)") == pytest.approx(
        heights.pop("RZF, without rate splitting")
    )
    assert not heights

    rows = read_csv("sweep/summary.csv")
    assert [row["rate_splitting"] for row in rows] == ["False", "True"] * 2
    for row in rows:
        assert row["realizations"] == "2"
        assert bool(row["common_rate_mean"]) == (row["rate_splitting"] == "True")
        assert bool(row["bound_mean"]) == (row["rate_splitting"] == "False")
    assert float(rows[1]["least_rate_mean"]) == pytest.approx(split)
    cdf = {x.get_label(): x.get_xdata() for x in drawn["user_rates"].axes[0].lines}
    assert cdf["Ascent, with rate splitting"][1:].mean() == pytest.approx(split, rel=1e-2)
    for run in map(load_run, Path("sweep").glob("ascent*")):
        assert run.rate_splitting == ("common_rate" in run.results[0]) == bool(run.shares.size)


def test_a_function_in_a_network_with_a_tuned_radius(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import robustbf\n"
        "def design(problem):\n"
        "    v = robustbf.solve(problem, 'mrt').v / 2\n"
        "    v[:, :, -1] = v.sum(2)\n"
        "    return v\n"
    )
    keys = "channel=cell_free", "system=l3k2n1", "cluster=2", "snr_db=null", "draws=50"
    assert cli(*SPLIT, *keys, "solver=mine.py:design").code == 0
    run = load_run("run")
    assert run.v.shape == (1, 2, 1, 3, 3) and run.true_rates.shape == run.rates.shape
    for row in run.results:
        assert row["status"] == "given" and row["common_power_share"] > 0 and row["mc_mean"] > 0
    assert_scores_again(run)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["certify=true"], "certify does not support rate_splitting"),
        (["system=m2k2n2r2"], "rate_splitting does not support several receive antennas"),
        (["solver=two.npy"], "has 2 beam(s) for each cell, and rate_splitting=true needs 3"),
        (["solver.start=two.npy"], "append a beam of zeros"),
        (["solver=three.npy", "rate_splitting=false"], "set rate_splitting=true"),
        (["solver=mine.py:design"], "each cell's last beam is its common one"),
        (["-m", "rate_splitting=false,true", "solver=search"], "does not support rate_splitting"),
        (["-m", "rate_splitting=false,true", "objective=max_min", "certify=true"], "certify does"),
    ],
)
def test_refusals(cli, tmp_path, keys, message):
    np.save("two.npy", np.ones((2, 2, 2, 4))), np.save("three.npy", np.ones((2, 2, 3, 4)))
    (tmp_path / "mine.py").write_text("def design(problem):\n    return problem.h[:, :, :, 0]\n")
    merged = {key.partition("=")[0]: key for key in (*SPLIT, *keys)}
    done = cli(*sorted(merged.values()), "hydra.sweep.dir=run")
    assert done.code == 1 and message in done.err and "Traceback" not in done.err
    assert not list(tmp_path.glob("run/**/solution.npz"))


def test_errors_within_the_radius_cause_no_outage_whatever_the_objective_prefers(cli):
    """This objective does not care who gets the common rate, and so its shares jump about."""
    Path("u.py").write_text("def total(rates, v, problem):\n    return rates.sum((1, 2))\n")
    v = np.array([[1, 0], [0, 1], [20, 20]])[None, None] + 0j
    np.savez("x.npz", h=np.eye(2)[None, None, :, None] + 0j, v=v)
    keys = "channel=file", "channel.path=x.npz", "channel.key=h", "solver=x.npz:v", "snr_db=30"
    keys += "objective=u.py:total", "error_variance=1e-5", "draws=200", "rate_splitting=true"
    for eps, least, most in (0.02, 0, 0), (0, 0.3, 1):
        assert cli(*keys, *SMALL[3:], f"eps={eps}", f"hydra.run.dir=run{eps}").code == 0
        assert least <= load_run(f"run{eps}").results[0]["mc_rate_outage"] <= most
