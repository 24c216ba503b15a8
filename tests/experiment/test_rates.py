"""`rate=outage` and `rate=mean` on the command line, and the keys for comparing with the books."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robustbf
from robustbf import load_run, score

SMALL = "system=m1k2n2", "batch=2", "draws=200"
GAUSSIAN = *SMALL, "error_variance=0.5", "error_exponent=0.5", "snr_db=[20,40]"
NETWORK = "channel=cell_free", "system=l4k3n2", "channel.pilots=2", "draws=20", "logger=none"


@pytest.fixture
def labels(monkeypatch):
    """For each figure: the text on its axes and in its legend, which every style shows."""
    found = {}

    def save(figure, stem):
        legends = [*figure.legends, *filter(None, (x.get_legend() for x in figure.axes))]
        texts = [text.get_text() for legend in legends for text in legend.get_texts()]
        texts += [f"{axes.get_xlabel()} {axes.get_ylabel()}" for axes in figure.axes]
        found[stem.name] = " ".join(" ".join(texts).lower().split())

    monkeypatch.setattr("robustbf.report.figures.plots.save", save)
    return found


@pytest.mark.parametrize(("rate", "words"), [("outage", "5%-outage rates"), ("mean", "mean rates")])
def test_a_run_says_its_rate_everywhere_and_opens_again(cli, labels, rate, words):
    done = cli(*GAUSSIAN, f"rate={rate}", "rate_splitting=true", "hydra.run.dir=run")
    assert done.code == 0 and "the default solver is ascent" in done.out
    assert f"WSR with {rate} rates" in done.out and words in labels["wsr"]
    assert "worst-case" not in done.out + labels["wsr"]
    run = load_run("run")
    assert run.solver == "ascent" and {row["rate"] for row in run.results} == {rate}
    assert run.error_variance[:, 0, 0, 0, 0] == pytest.approx([0.05, 0.005])
    assert score(run.problem(1), run.v[1]).rates.numpy() == pytest.approx(run.rates[1])
    for folder in ("run", "run/level_wmmse"):
        tags = EventAccumulator(folder).Reload().Tags()["scalars"]
        assert tags and all(f"_{rate}_rate/" in tag for tag in tags)
    assert cli("--config-path", "run", "hydra.run.dir=again", "logger.progress=false").code == 0
    assert load_run("again").value == pytest.approx(run.value)


def test_a_sweep_calls_missed_targets_undecided(cli, labels):
    keys = "rate=outage", "objective=min_power", "outage=0.1", "error_variance=0.01", "snr_db=20"
    sweep = "-m", "solver=ascent,rzf", "min_sinr_db=0,40", "baseline=false", "hydra.sweep.dir=sweep"
    done = cli(*SMALL, *keys, *sweep, "logger=none")
    assert done.code == 0 and "proven" not in done.out and "default solver" not in done.out
    assert all("10%-outage rate" in text for text in labels.values()) and "feasibility" in labels
    assert "undecided" in labels["summary"] and "shared start" not in labels["summary"]
    table = " ".join(Path("sweep/summary.tex").read_text().split())
    assert r"10\%-outage rates" in table and "undecided (0/2)" in table and "ε" not in table
    assert {
        row["rate"] for row in read_csv("sweep/summary.csv") + read_csv("sweep/paired.csv")
    } == {"outage"}


def test_a_sweep_of_the_rate_keeps_them_apart(cli, labels):
    keys = "error_variance=0.01", "snr_db=10", "baseline=false", "logger=none", "solver=rzf"
    assert (
        cli(*SMALL, *keys, "-m", "rate=worst_case,outage,mean", "hydra.sweep.dir=sweep").code == 0
    )
    values = {row["rate"]: float(row["value_mean"]) for row in read_csv("sweep/summary.csv")}
    assert len(values) == 3 and values["outage"] < values["mean"]
    assert "monte carlo" not in labels["summary"]
    for name in ("summary", "user_rates"):
        assert all(f"{rate} rates" in labels[name] for rate in ("worst-case", "outage", "mean"))


def test_too_few_draws_for_the_outage_are_named(cli, no_figures):
    keys = *SMALL, "rate=outage", "error_variance=0.01", "snr_db=10", "logger=none", "solver=rzf"
    assert "200 draws cannot show an outage of 0.001" in cli(*keys, "outage=0.001").out


def test_an_experiment_may_give_the_rate_as_a_key(cli, no_figures):
    Path("mine.yaml").write_text(
        "# @package _global_\nrate: mean\nerror_variance: 0.1\nsnr_db: 0\n"
    )
    assert cli(*SMALL, "experiment=mine.yaml", "logger=none", "hydra.run.dir=run").code == 0
    assert (load_run("run").rate, load_run("run").solver) == ("mean", "ascent")


@pytest.mark.parametrize("mode", ["outage", "tuned"])
def test_a_radius_follows_the_variance_of_each_snr(cli, no_figures, mode):
    done = cli(*GAUSSIAN, f"eps_mode={mode}", "solver=ascent", "logger=none", "hydra.run.dir=run")
    run = load_run("run")
    assert ("rate=outage" in done.out) == (mode == "tuned")
    for index, variance in enumerate([0.05, 0.005]):
        problem, rows = run.problem(index), run.results[2 * index :][:2]
        shares = np.reshape([row.get("eps_scale", 1) for row in rows], (2, 1, 1, 1))
        radius = robustbf.outage_radius(problem, variance, 0.05).numpy()
        assert problem.eps.numpy() == pytest.approx(shares * radius)
        assert score(problem, run.v[index]).value.numpy() == pytest.approx(run.value[index])


def test_the_books_clusters_and_hardening_bound(cli, undrawn):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def design(problem):\n"
        "    p = problem.numpy()\n"
        "    np.savez('seen', gain=p.gain, pilots=p.pilots)\n"
        "    v = (p.h[:, :, :, 0].conj() / p.gain[:, :, :, 0].repeat(2, -1) ** 0.5) / 20\n"
        "    return (np.exp(1j * np.arange(len(v))) * v.T).T * p.serving.repeat(2, -1)\n"
    )
    keys = "cluster=pilots", "channel.fixed_positions=true", "rate=mean", "baseline=false"
    assert cli(*NETWORK, *keys, "solver=mine.py:design", "hydra.run.dir=run").code == 0
    run, seen = load_run("run"), np.load("seen.npz")
    gain, pilots = seen["gain"][0, 0, :, 0], seen["pilots"][0, 0]
    for user, site in np.ndindex(gain.shape):
        strongest = gain[user, site] in (gain[user].max(), gain[pilots == pilots[user], site].max())
        assert run.serving[0, 0, user, site] == strongest
    v = run.v[0, :, 0] * np.exp(-1j * np.arange(8))[:, None, None]  # each beam's phase is free
    gains = run.true_h[:, 0, :, 0] @ v.swapaxes(1, 2)
    signal = abs(np.einsum("bkk->k", gains) / 8) ** 2
    sinr = signal / ((abs(gains) ** 2).mean(0).sum(1) - signal + run.noise[0, 0])
    assert run.results[0]["hardening_value"] == pytest.approx(np.log2(1 + sinr).sum())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["rate=outage"], "rate=outage needs error_variance="),
        (["rate=mean", "error_variance=1", "eps=0.1"], "rate=mean takes no eps=0.1"),
        (["rate=outage", "channel=cellular", "eps_mode=tuned"], "takes no eps_mode=tuned"),
        (["rate=outage", "error_variance=1", "solver=blrbf"], "'blrbf' does not support rate"),
        (["rate=outage", "error_variance=1", "certify=true"], "rate 'outage'"),
        (["error_exponent=1", "error_variance=1", "power=1"], "error_exponent needs"),
        (["cluster=pilots", "system=l2k2n2"], "cluster=pilots needs channel=cell_free"),
    ],
)
def test_refusals(cli, keys, message):
    done = cli(*keys, "batch=1", "hydra.run.dir=run")
    assert done.code == 1 and message in done.err
