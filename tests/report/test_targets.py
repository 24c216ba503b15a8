"""Results with targets: medians, feasibility, power in decibels, and proofs."""

from math import inf

import numpy as np
import pytest
import scipy.stats

from robustbf.base.refusals import InputError
from robustbf.files.runs import read_rows
from robustbf.report.data.statistics import median, share
from robustbf.report.run import run_figure, run_table, run_warnings
from robustbf.report.summary import summarise

pytestmark = pytest.mark.usefixtures("drawn", "no_cdf")

POWER = {"objective": "min_power", "min_sinr_db": 3}
WATTS = {"power_dbm": 44, "noise_dbm": -90, "snr_db": None}


def cells(text, heading):
    """The first line of the printed table that has this column, by its columns' names."""
    lines = text.splitlines()
    at = next(i for i, line in enumerate(lines) if heading in line and "--" in lines[i + 1])
    edges = np.cumsum([0, *(len(rule) + 2 for rule in lines[at + 1].split())])
    parts = [slice(*pair) for pair in zip(edges, edges[1:])]  # noqa: B905, RUF007
    return {lines[at][part].strip(): lines[at + 2][part].strip() for part in parts}


def test_a_weak_solver_moves_no_median_curve_or_pair(store, tmp_path, drawn):
    store("ascent", [1, 10, 100, 1000, None], **POWER)
    store("blrbf", [1, 10, 100, 2000, None], **POWER)
    summarise(tmp_path)
    before, (pair,) = drawn.heights(), read_rows(tmp_path / "paired.csv")
    store("rzf", [2, None, None, None, None], **POWER)
    printed = cells(summarise(tmp_path), "median total power")
    assert before == {"Ascent": [20], "BLRBF": [20]} and before.items() < drawn.heights().items()
    assert list(printed)[4:8] == ["median total power", "in dB", "feasible", "compared"]
    assert list(printed.values())[4:8] == ["100.000", "20.00", "4 of 5", "1"]
    rows = read_rows(tmp_path / "summary.csv")
    assert [row["value_median"] for row in rows] == [100, 100, inf]
    assert [row["value_mean"] for row in rows] == [1, 1, 2]
    pairs = read_rows(tmp_path / "paired.csv")
    assert pairs[0] == pair and pairs[1]["only_solver_feasible"] == 3


def test_every_solver_is_printed_against_the_baseline(store, tmp_path):
    store("nominal", [3, 3, None], **POWER)
    store("zf", [1, 1, 1], **POWER)
    shown = cells(summarise(tmp_path), "difference")
    assert list(shown.values()) == ["zf", "-2.000 +/- 0.000", "2 of 2", "1"]


@pytest.mark.parametrize(("objective", "worst"), [("min_power", inf), ("max_min", -inf)])
def test_an_infinite_median_is_called_infeasible(store, tmp_path, drawn, objective, worst):
    store("ascent", [1, 1], objective=objective, min_rate=1)
    store("ascent", [1, None], objective=objective, min_rate=2)
    assert "  infeasible  " in summarise(tmp_path)
    assert [row["value_median"] for row in read_rows(tmp_path / "summary.csv")] == [1, worst]
    assert drawn.legend() == ["Ascent", "Half or more infeasible"]
    curve, marked = drawn["summary"].axes[0].lines
    assert marked.get_xdata() == [2] and np.isnan(curve.get_ydata()[1])
    assert (marked.get_ydata()[0] - curve.get_ydata()[0]) * worst > 0


@pytest.mark.parametrize("count", [5, 6, 9, 32, 201])
def test_intervals(count):
    found = median(np.arange(count)[::-1])
    assert found.centre == (count - 1) / 2 and (found.interval is None) == (count < 6)
    if found.interval:
        low, high = found.interval
        missed = 2 * scipy.stats.binom.cdf([low, low + 1], count, 0.5)
        assert missed[0] <= 0.05 < missed[1] and low + high == count - 1
    wilson = scipy.stats.binomtest(2, count).proportion_ci(method="wilson")
    assert share(2, count).interval == pytest.approx(wilson)


def test_power_in_dbm_against_the_sinr_target(store, tmp_path, drawn):
    store("ascent", [0.01], **POWER | WATTS)
    run, config = store("ascent", [0.1], **POWER | WATTS | {"min_sinr_db": 9})
    assert "134" not in summarise(tmp_path).split("Summary")[0]
    (axes,) = drawn["summary"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "SINR target (dB)",
        "Median total power (dBm)",
    )
    assert drawn.curves()["Ascent"].get_xydata().tolist() == [[3, 10], [9, 20]]
    assert [row["value_median_dbm"] for row in read_rows(tmp_path / "summary.csv")] == [10, 20]

    run_figure(run, tmp_path / "wsr", config=config)
    assert drawn["wsr"].axes[0].get_xlabel() == "Power per BS (dBm)"
    assert drawn.curves("wsr")["Ascent"].get_xydata().tolist() == [[44, 20]]
    first = list(cells(run_table(run, 0.05, config), "in dBm").items())
    assert first[:2] == [("Power per BS (dBm)", "44"), ("median total power", "0.100")]
    unequal = run_table(run, 0.05, config | {"power_dbm": [27, 33]})
    assert cells(unequal, "in dBm")["Mean power per BS (dBm)"] == "30"


def test_the_nominal_design_takes_the_place_of_wmmse(store, tmp_path, drawn):
    columns = {"wmmse_value": [9] * 3, "wmmse_wsr": [9] * 3, "wmmse_mc_mean": [9] * 3}
    columns |= {"nominal_value": [10, 100, 1], "nominal_feasible": [1, 1, 0]}
    columns |= {"mc_mean": [1] * 3, "nominal_mc_mean": [7] * 3}
    run, config = store("ascent", [1, 1, 1], columns=columns, plot="feasibility", **POWER)
    printed = run_table(run, 0.05, config)
    assert cells(printed, "nominal design")["nominal design, median"] == "100.000"
    assert "nominal  7.000" in printed and "wmmse" not in printed.lower()
    run_figure(run, tmp_path / "wsr", config=config)
    assert drawn.heights("wsr") == {"Ascent": [0], "Nominal design": [20]}
    assert drawn.heights("feasibility") == {"Ascent": [1], "Nominal design": [2 / 3]}


def test_feasibility(store, tmp_path, drawn):
    store("mrt", [1, 1])
    with pytest.raises(InputError, match="plot=feasibility needs targets"):
        summarise(tmp_path, "feasibility")
    (tmp_path / "run0/run.json").unlink()
    store("ascent", [1, 1, 1, 1], eps=0, **POWER)
    proof = {"bound": [1, 1, inf, inf], "gap": [0, inf, 0, 0]}
    store("ascent", [1, None, None, None], eps=0.2, columns=proof, **POWER)
    summarise(tmp_path, "feasibility")
    assert drawn.heights() == {"Ascent": [1, 0.25], "Not proven infeasible": [0.5]}
    assert drawn.curves()["Ascent"].get_xdata().tolist() == [0, 0.2]


@pytest.mark.parametrize(("objective", "sign"), [("min_power", -1), ("max_min", 1)])
def test_one_solvers_proof_serves_all(store, tmp_path, objective, sign):
    job = {"objective": objective, "min_rate": 1}
    proof = {"bound": [10, 10 + sign, -sign * inf, 5], "gap": [0, 0.1, 0, inf]}
    proof["status"] = ["converged", "loose", "infeasible", "infeasible"]
    run, config = store("ascent", [10, 10, None, None], columns=proof, **job)
    shown = cells(run_table(run, 0.05, config), "largest gap")
    expected = {"gap": "5.00%", "largest gap": "10.00%", "proven infeasible": "1", "undecided": "1"}
    assert expected.items() < shown.items()
    loose, missed = run_warnings(run)
    assert "1 of 4 results are loose" in loose and "1 proven infeasible, 1 undecided" in missed

    store("rzf", [10 - 2 * sign, None, None, None], **job)
    store("rzf", [None] * 4, seed=1, eps=0.2, **job)  # another problem, with no proof
    printed = summarise(tmp_path)
    assert "1 result(s) of ascent are loose" in printed
    assert cells(printed, "largest gap")["largest gap"] == "10.00%"
    names = "gap_max", "proven_infeasible", "undecided", "loose"
    assert [[row[name] for name in names] for row in read_rows(tmp_path / "summary.csv")] == [
        [0.1, 1, 1, 1],
        [2 / (10 - 2 * sign), 1, 2, 0],
        ["", 0, 4, 0],
    ]


def test_the_diagnostic_of_sdp_is_no_proof(store, tmp_path, drawn):
    run, config = store("sdp", [2, 2], columns={"bound": [1, 1]})
    printed = run_table(run, 0.05, config) + summarise(tmp_path)
    assert "own bound" in printed and "gap" not in printed and len(drawn.curves()) == 1
    assert read_rows(tmp_path / "summary.csv")[0]["bound_mean"] == 1
    store("sdp", [2, 2], seed=1, columns={"bound": [3, 3], "bound_status": ["loose"] * 2})
    summarise(tmp_path)  # only half of the pooled channels have a proof
    (row,) = read_rows(tmp_path / "summary.csv")
    assert (row["realizations"], row["bound_mean"], row["gap"], row["gap_max"]) == (4, "", "", "")
