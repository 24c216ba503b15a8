"""Tables and figures where the outage chose the radius."""

import json
import re
from math import inf

import pytest

from robustbf.files.runs import read_rows
from robustbf.report.run import run_table, run_warnings
from robustbf.report.summary import summarise

TUNED = {"eps_mode": "tuned", "outage": 0.05}
POWER = {"objective": "min_power", "min_rate": 1}
PROVEN = {"bound": [inf, 2], "gap": [0, 0]}


@pytest.mark.parametrize(
    ("measure", "said"),
    [("true_value", "WSR on the true channels"), ("mc_quantile", "5% quantile of the WSR")],
)
def test_solvers_are_ranked_by_what_they_reach_under_the_errors(
    store, tmp_path, drawn, measure, said
):
    store("rzf", [57, 58], columns={measure: [39, 40]}, **TUNED)
    store("ascent", [40, 42], columns={measure: [41, 42]}, **TUNED)
    printed, tex = summarise(tmp_path), (tmp_path / "summary.tex").read_text()
    (pair,) = read_rows(tmp_path / "paired.csv")
    assert (pair["solver"], pair["difference_mean"], pair["wins"]) == ("ascent", 2, 2)
    assert pair["measure"] == measure and "2 of 2" in printed and said in printed
    assert r"\textbf{41.500}" in tex and "57.5" not in tex and said.replace("%", r"\%") in tex
    assert drawn.heights() == {"Ascent": [41.5], "RZF": [39.5]}
    assert "no ranking" in drawn["user_rates"].axes[0].get_xlabel()  # these runs store no rates


def test_power_compares_at_any_radius(store, tmp_path, drawn):
    for solver, power in (("ascent", 1), ("zf", 10)):
        store(solver, [power], columns={"mc_quantile": [power]}, **TUNED, **POWER)
    assert "no fair comparison" not in summarise(tmp_path)
    assert r"\textbf{0.00}" in (tmp_path / "summary.tex").read_text()


@pytest.mark.parametrize("plot", ["rate", "feasibility"])
def test_a_tuned_radius_proves_nothing_about_the_outage(store, tmp_path, drawn, plot):
    run, config = store("ascent", [None, 2], columns=PROVEN, **TUNED, **POWER)
    texts = summarise(tmp_path, plot), run_table(run, 0.05, config), *run_warnings(run, config)
    assert all("undecided" in text for text in texts)
    said = " ".join([*texts, (tmp_path / "summary.tex").read_text(), *drawn.legend()]).lower()
    assert "proven infeasible" not in said and "bound" not in said
    (row,) = read_rows(tmp_path / "summary.csv")
    assert (row["proven_infeasible"], row["undecided"]) == (0, 1)


@pytest.mark.parametrize("plot", ["rate", "feasibility"])
def test_a_proof_for_the_outage_radius_names_its_ball(store, tmp_path, drawn, plot):
    columns = {"bound": [inf, 2, 2], "gap": [0] * 3}
    run, config = store("ascent", [None, 2, 2], columns=columns, eps_mode="outage", **POWER)
    for text in summarise(tmp_path, plot), run_table(run, 0.05, config), *run_warnings(run, config):
        assert "proven infeasible in the outage ball" in text
    assert "Bound in the outage ball" in (tmp_path / "summary.tex").read_text()
    assert drawn.legend()[1].endswith("in the outage ball")


def test_a_sweep_of_the_modes(cli, drawn, tmp_path):
    job = "system=m1k2n2", "batch=3", "snr_db=20", "error_variance=0.05", "draws=200"
    sweep = "-m", "solver=rzf,mrt", "eps_mode=absolute,outage,tuned", "hydra.sweep.dir=sweep"
    done = cli(*sweep, *job, "baseline=false", "logger=none")
    assert done.code == 0, done.err
    ours = [line for line in done.out.splitlines() if "HYDRA" not in line and "sweep" not in line]
    assert max(map(len, ours)) <= 120
    (axes,) = drawn["user_rates"].axes
    assert "5% quantile" in axes.get_xlabel()
    rates = {line.get_label(): line.get_xdata().tolist() for line in axes.lines}
    # Its beams are the same whatever the radius, and so is what the errors leave of their rates.
    assert rates["RZF, tuned ε"] == rates["RZF, ε from the outage"] == rates["RZF, ε = 0.1"]
    assert "eps" not in (tmp_path / "sweep/summary.tex").read_text().replace("varepsilon", "")


def test_a_time_that_holds_the_scoring_is_marked(store, tmp_path, drawn):
    store("rzf", [1, 2], **TUNED)
    (path,) = tmp_path.rglob("run.json")
    record = json.loads(path.read_text())
    del record["own_time"]
    path.write_text(json.dumps(record))
    store("ascent", [1, 2], **TUNED)
    printed, tex = summarise(tmp_path), (tmp_path / "summary.tex").read_text()
    (marked,) = [line for line in printed.splitlines() if re.search(r"< \d", line)]
    assert "rzf" in marked and len(re.findall(r"\$<\$ \d", tex)) == 1
    assert "earlier release" in printed and "earlier release" in tex


@pytest.mark.parametrize(
    ("mode", "missed", "meaning"),
    [("tuned", "undecided", "keep the outage and"), ("outage", "infeasible", "in the outage ball")],
)
def test_a_papers_table_says_what_a_missed_target_means(
    store, tmp_path, drawn, mode, missed, meaning
):
    store("ascent", [None, None, 2], eps_mode=mode, outage=0.05, **POWER)
    summarise(tmp_path)
    tex = (tmp_path / "summary.tex").read_text()
    notes = " ".join(re.findall(r"footnotesize (.*)\} ", tex))
    assert f"{missed} (1/3)" in tex and meaning in notes and "outage 0.05" in notes
    assert f"Half or more {missed}" in drawn.legend()


@pytest.mark.parametrize("mode", ["tuned", "outage"])
def test_a_tuned_guarantee_gives_no_gain(store, mode):
    run, config = store("ascent", [3, 3], columns={"wmmse_wsr": [2, 2]}, eps_mode=mode)
    assert ("+50.0%" in run_table(run, 0.05, config)) == (mode == "outage")
