"""Objectives, limits, MIMO, certificates and Gaussian errors, from the command line to files."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import torch
from helpers import TINY, assert_within_limits, plain_wsr, rayleigh_problem, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robustbf
from robustbf import load_run, outage_radius, simulate, solve, worst_case

JOB = [*TINY, "solver=ascent", "hydra.run.dir=run"]
SWEEP = ["-m", *TINY, "hydra.sweep.dir=s"]


def column(run, name):
    return [row[name] for row in run.results]


@pytest.mark.parametrize(
    "overrides",
    [
        ["objective=max_min", "antenna_power=equal", "snr_db=[0,10]"],
        ["objective=min_power", "min_rate=[0.1,0.2]", "antenna_power_dbm=[35,37]"],
        ["objective=proportional", "error_shape=[1,0.5]"],
        ["system=m2k2n3r2", "system.streams=1", "eps_mode=relative"],
        ["error_variance=0.05", "eps_mode=tuned", "snr_db=[0,20]", "draws=100"],
    ],
    ids=lambda overrides: overrides[0],
)
def test_a_run_folder_holds_the_whole_problem(cli, undrawn, overrides):
    assert cli(*JOB, *overrides, "save_mat=true", "logger=default").code == 0
    run = load_run("run")
    for index, v in enumerate(run.v):
        worst = worst_case(run.problem(index), v)
        for name in ("value", "rates", "wsr_upper"):
            np.testing.assert_allclose(getattr(worst, name), getattr(run, name)[index])
        assert_within_limits(run.problem(index), v)
    assert column(run, "value") == run.value.ravel().tolist()
    assert np.array_equal(scipy.io.loadmat("run/solution.mat")["v"], run.v)
    first = min(EventAccumulator("run").Reload().Tags()["scalars"])
    assert first.startswith("0_rate" if run.objective == "wsr" else f"0_{run.objective}")
    assert ("antenna" in str(overrides)) == (run.problem().antenna_power is not None)


def test_an_infeasible_result_is_in_no_mean(cli, undrawn):
    problem = rayleigh_problem(3, snr_db=10, objective="max_min")
    target = solve(problem, "ascent").value.sort().values[:2].mean().item()
    job = "objective=min_power", f"min_rate={target}"
    done, run = cli(*JOB, *job, "logger=default"), load_run("run")
    solved = run.value[run.status != robustbf.Status.INFEASIBLE]
    assert len(solved) == 2 and "2 of 3" in done.out and f"{solved.mean():.3f} +/-" in done.out
    events = EventAccumulator("run").Reload()
    last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
    assert last["result/feasible"] == last["feasible/snr_10dB"] == 2
    assert last["result/value_mean"] == pytest.approx(solved.mean())
    assert last["0_min_power/snr_10dB"] == pytest.approx(solved.mean(), rel=0.01)
    assert f"2 of 3 feasible, mean min_power {last['0_min_power/snr_10dB']:.5g}" in done.err
    for name in ("wmmse", "nominal"):
        theirs = [row[f"{name}_value"] for row in run.results if row[f"{name}_feasible"]]
        level = pytest.approx(np.mean(theirs or np.nan), nan_ok=True)
        assert last[f"0_min_power/snr_10dB/{name}"] == level
        assert last[f"feasible/snr_10dB/{name}"] == len(theirs)

    v = run.v[0] * 1.001
    v[np.flatnonzero(run.status[0] == 0)[0]] = 0  # a rival that fails one more
    np.save("v.npy", v)
    assert cli(*SWEEP, *job, "solver=ascent,v.npy,nominal").code == 0
    ours, nominal, theirs = read_csv("s/summary.csv")
    assert [(row["feasible"], row["compared"]) for row in (ours, nominal, theirs)] == [
        ("2", "1"),
        ("0", "0"),
        ("1", "1"),
    ]
    assert float(ours["value_mean"]) == pytest.approx(solved[1]) and nominal["value_mean"] == ""
    (pair,) = read_csv("s/paired.csv")
    assert (pair["solver"], pair["realizations"], pair["wins"]) == ("ascent", "1", "1")


def test_nothing_feasible_is_an_ordinary_result(cli):
    assert cli(*SWEEP, "solver=ascent", "min_rate=50,60").code == 0
    assert [row["status"] for row in read_csv("s/summary.csv")] == ["3 infeasible"] * 2


def test_mimo_files_go_in_and_out(cli, undrawn):
    h = robustbf.rayleigh(2, 2, 1, 3, receive_antennas=2)
    scipy.io.savemat("h.mat", {"H": h[:, :, 0].transpose(3, 4, 1, 2, 0)})
    job = "channel=file", "channel.path=h.mat", "channel.axes=rx antenna user bs batch", "snr_db=10"
    done = cli(*job, "logger=none", "save_mat=true", "hydra.run.dir=a")
    assert "guaranteed WSR" in done.out and "worst-case WSR" not in done.out
    first = load_run("a")
    assert np.array_equal(first.h, h) and first.v.shape == (1, 2, 2, 1, 2, 3)
    again = "channel=file", "channel.path=a/solution.mat", "solver=a/solution.mat", "snr_db=10"
    assert cli(*again, "hydra.run.dir=b").code == 0
    np.testing.assert_allclose(column(load_run("b"), "wsr_upper"), column(first, "wsr_upper"))


def test_a_bound_reaches_the_table_the_summary_and_tensorboard(cli, undrawn, tmp_path):
    job = *SWEEP, "batch=2", "snr_db=0", "logger=tensorboard"
    assert cli(*job, "solver=mrt").code == 0
    done = cli(*job, "solver=sdp", "certify=true")
    assert done.code == 0 and "own bound" in done.out
    (folder,) = tmp_path.glob("s/sdp*")
    run, (mrt, sdp) = load_run(folder), read_csv("s/summary.csv")
    assert column(run, "bound") == run.bound.ravel().tolist() and (run.bound >= run.wsr).all()
    assert (np.array(column(run, "own_bound")) <= run.wsr + 1e-9).all()
    assert float(mrt["gap"]) == pytest.approx(run.bound.mean() / float(mrt["wsr_mean"]) - 1)
    assert float(sdp["gap"]) < 0.02
    assert column(run, "gap") == pytest.approx((run.bound / run.wsr - 1).ravel())
    gaps = EventAccumulator(str(folder)).Reload().Scalars("gap/snr_0dB/realization_0")
    assert gaps[0].value > 0.01 >= gaps[-1].value


def test_a_solvers_proof_is_stored_and_a_certificate_can_only_tighten_it(cli, undrawn, monkeypatch):
    def proving(*arguments, **settings):
        found = solve(*arguments, **settings)
        gap = torch.tensor([1e-9, torch.inf])[: len(found.v)].double()
        return replace(found, bound=found.value * (1 + gap), gap=gap)

    job = *JOB, "batch=2", "objective=max_min", "baseline=false", "overwrite=true"
    cli(*job, "objective=wsr", "batch=1", "solver=sdp", "solver.max_iterations=1")
    run = load_run("run")
    assert "bound" in run.results[0] and "gap" not in run.results[0] and not run.bound.size

    monkeypatch.setattr("robustbf.experiment.run.job.solve", proving)
    assert cli(*job).code == 0
    run = load_run("run")
    assert column(run, "gap") == pytest.approx([1e-9, np.inf]) and run.bound[0, 1] == np.inf
    assert cli(*job, "certify=true", "certify_time_limit=0").code == 0
    both = load_run("run")
    assert both.bound[0, 0] <= run.bound[0, 0] and both.value[0, 1] < both.bound[0, 1] < np.inf
    assert column(both, "gap") == pytest.approx((both.bound / both.value - 1)[0], abs=1e-12)


def test_other_objectives_get_the_non_robust_design_as_a_baseline(cli, undrawn):
    errors = "error_variance=0.01", "draws=10", "error_shape=[1,0.5]"
    assert cli(*JOB, "objective=max_min", *errors).code == 0
    run = load_run("run")
    baseline = solve(run.problem(), "nominal")
    assert column(run, "nominal_value") == pytest.approx(baseline.value.tolist())
    assert column(run, "nominal_design_wsr") == pytest.approx(baseline.wsr.tolist())
    assert column(run, "nominal_wsr") == pytest.approx(plain_wsr(run.problem(), run.v[0]))
    others = {"nominal_status", "nominal_feasible", "nominal_mc_mean", "wmmse_aware_mc_mean"}
    assert others | {"wmmse_value"} <= run.results[0].keys()


def test_targets_as_sinrs(cli, undrawn, tmp_path):
    np.save("targets.npy", [[0, -10], [-3, 0]])
    done = cli(*SWEEP, "solver=mrt", "baseline=false", "min_sinr_db=0,[-inf,0],targets.npy")
    rates = {tuple(load_run(x).min_rate[0].round(2).flat) for x in tmp_path.glob("s/*/*.npz")}
    assert done.code == 0 and rates == {(1,) * 4, (0, 1, 0, 1), (1, 0.14, 0.59, 1)}


def test_a_tuned_radius_gets_no_warning_about_the_largest_one(cli, undrawn):
    done = cli(*JOB, "error_variance=2", "eps_mode=tuned", "draws=20", "baseline=false")
    assert done.code == 0 and "must be zero" not in done.out
    assert (load_run("run").eps > np.linalg.norm(load_run("run").h, axis=-1)).all()


def test_gaussian_errors(cli, undrawn):
    done = cli(*JOB, "error_variance=0.01", "eps_mode=outage", "outage=0.1", "draws=200")
    run = load_run("run")
    assert "Monte Carlo" in done.out and "10% quantile" in done.out
    np.testing.assert_allclose(run.eps, outage_radius(run.problem(), 0.01, 0.1))
    beams = {"": run.v[0], "wmmse_aware_": solve(run.problem(), "wmmse_aware", variance=0.01).v}
    for prefix, v in beams.items():
        values = simulate(run.problem(), v, 0.01, 200).value.numpy()
        np.testing.assert_allclose(column(run, f"{prefix}mc_mean"), values.mean(0))
        assert ((values < column(run, f"{prefix}mc_quantile")).mean(0) <= 0.1).all()


@pytest.mark.parametrize(
    ("name", "swept"),
    [
        ("least_power", "min_rate=0.1,0.2"),
        ("fairness", "min_rate=0.1,0.2"),
        ("mimo", "snr_db=[0,10]"),
        ("choosing_eps", "eps=0,0.3"),
        ("energy_efficiency", "power_dbm=10,40"),
    ],
)
def test_the_ready_experiments(cli, undrawn, name, swept):
    done = cli(
        f"experiment={name}", swept, "solver=ascent", "batch=2", "logger=none", "hydra.sweep.dir=s"
    )
    assert done.code == 0 and len(read_csv("s/summary.csv")) == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["objective=min_power"], "needs a min_rate"),
        (["objective=max_min", "solver=sdp"], "'sdp' does not support objective 'max_min'"),
        (["system.streams=2"], "streams must be at most"),
        (["system=m2k2n2r2", "certify=true"], "certify needs users with one receive antenna"),
        (["system=m2k2n2r2", "error_shape=1"], "error_shape needs"),
        (["error_shape=[1,2,3]"], "error_shape must end in"),
        (["eps_mode=tuned"], "needs error_variance"),
        (["error_variance=-1"], "error_variance must be zero or positive"),
        (["outage=1"], "outage must be"),
        (["min_rate=1", "min_sinr_db=0"], "min_rate and min_sinr_db exclude each other"),
        (["plot_style=absent.mplstyle"], "absent.mplstyle"),
    ],
)
def test_refusals(cli, overrides, message):
    done = cli(*JOB, *overrides)
    assert done.code == 1 and message in done.err and "Traceback" not in done.err
