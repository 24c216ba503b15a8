"""Runs on the textbook networks: what they solve, report and store."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, plain_sinr, read_csv
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robustbf
from robustbf import load_run, simulate, worst_case

QUICK = "logger=none", "baseline=false", "solver=rzf", "batch=2", "draws=100"
CELL_FREE = "channel=cell_free", "system=l4k3n2", *QUICK


@pytest.fixture(autouse=True)
def figures(monkeypatch):
    """By their names, and not rendered."""
    found = {}
    monkeypatch.setattr(
        "robustbf.report.figures.plots.save", lambda x, at: found.update({at.name: x})
    )
    return found


@pytest.mark.parametrize("name", ["cellular", "cell_free"])
def test_the_keys_are_the_keywords_of_the_model(name):
    keys = OmegaConf.load(ROOT / f"configs/channel/{name}.yaml").channel
    declared = inspect.signature(getattr(robustbf, name)).parameters.values()
    keywords = {x.name: x.default for x in declared if x.kind is x.KEYWORD_ONLY}
    own = {key: x for key, x in keywords.items() if key not in ("cluster", "max_entries")}
    assert dict(keys) == own | {"name": name}


def test_a_run_reports_its_guarantee_its_outage_and_the_truth(cli, figures):
    keys = "cluster=2", "channel.pilots=2", "objective=max_min", "logger=tensorboard"
    done = cli(*CELL_FREE, *keys, "hydra.run.dir=run")
    assert done.code == 0 and "map" in figures, done.err
    for words in ("least guaranteed rate", "value outage", "true_value", "contaminated"):
        assert words in done.out
    run, drop = load_run("run"), robustbf.cell_free(2, 4, 3, 2, cluster=2, pilots=2)
    problem, v = run.problem(), run.v[0]
    assert run.results[0]["eps_mode"] == "tuned" and run.results[0]["system"] == "l4k3n2"
    for name in ("h", "power", "noise", "error_shape", "serving"):
        assert torch.equal(getattr(problem, name), getattr(drop.problem(0), name))
    assert np.array_equal(run.site_positions, drop.sites) and tuple(run.area) == drop.area

    def column(name):
        return [row[name] for row in run.results]

    worst, draws = worst_case(problem, v), simulate(problem, v, 1, 100)
    assert column("value") == pytest.approx(worst.value.tolist())
    short = {"value": draws.value < worst.value}
    short["rate"] = (draws.rates < worst.rates).flatten(2).any(-1)
    for name, missed in short.items():
        assert column(f"mc_{name}_outage") == pytest.approx(missed.double().mean(0).tolist())
    true = np.log2(1 + plain_sinr(drop.true_h, v, drop.noise)).min((1, 2))
    assert column("true_value") == pytest.approx(true) == run.true_value[0]
    (logged,) = EventAccumulator("run").Reload().Scalars("result/true_value_mean")
    assert logged.value == pytest.approx(true.mean())


def test_the_outage_radius_keeps_its_promise_and_the_budget_can_be_set(cli):
    keys = "system=m2k1n4", "eps_mode=outage", "power_dbm=30", "channel.pilots=2"
    assert cli("channel=cellular", *QUICK, *keys, "hydra.run.dir=run").code == 0
    run = load_run("run")
    assert np.allclose(run.power, 1) and run.access_points is None and run.rates.any()
    assert all(row["mc_rate_outage"] <= 0.05 for row in run.results)


def test_a_sweep_compares_on_the_true_channels_and_resumes(cli, figures):
    keys = [key for key in CELL_FREE if key != "solver=rzf"]
    sweep = "-m", *keys, "hydra.sweep.dir=sweep", "channel.pilots=1,3"
    done = cli(*sweep, "solver=mrt,wmmse_aware", "solver.max_iterations=3")
    assert done.code == 0 and "tuned its own radius" in done.out, done.err
    assert "on the true channels" in Path("sweep/summary.tex").read_text()
    rows = read_csv("sweep/summary.csv")
    assert [row["realizations"] for row in rows] == ["2"] * 4
    assert all(row["mc_value_outage_mean"] and row["mc_rate_outage_mean"] for row in rows)
    true, pair = [float(row["true_value_mean"]) for row in rows], read_csv("sweep/paired.csv")[0]
    assert pair["solver"] == "wmmse_aware"
    assert float(pair["difference_mean"]) == pytest.approx(true[2] - true[0])
    assert pair["true_difference_mean"] == pair["difference_mean"]
    assert "on the true channels" in figures["summary"].axes[0].get_ylabel()
    for name in ("true_rates", "user_rates"):
        assert figures[name].axes[0].lines[0].get_xdata()[1:].sum() / 2 == pytest.approx(true[0])
    assert cli(*sweep, "solver=mrt").out.count("Skipped") == 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("snr_db=10", "takes no snr_db"),
        ("error_variance=0.01", "brings its own errors"),
        ("eps_mode=relative", "takes no eps_mode=relative"),
        ("system=m2k2n2", "such as system=l16k6n2"),
        ("channel=cellular", "has no access points"),
        ("channel.pilots=0", "channel=cell_free: pilots must be"),
    ],
)
def test_refusals(cli, keys, said):
    done = cli(*CELL_FREE, *keys.split(), "hydra.run.dir=run")
    assert done.code == 1 and said in done.err and "Traceback" not in done.err
