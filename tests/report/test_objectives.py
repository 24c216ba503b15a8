"""Objectives that are no rate: their units, and values that are negative, tiny, huge or -inf."""

import numpy as np
import pytest
from helpers import read_csv

from robustbf.report.run import run_table
from robustbf.report.summary import summarise

pytestmark = [pytest.mark.usefixtures("no_cdf"), pytest.mark.filterwarnings("error")]

OWN = "mine.py:utility"


@pytest.fixture
def own(store):
    """Stores a run of a user's objective, whose rates are ordinary."""

    def write(name, values, **keys):
        keys.setdefault("objective", OWN)
        history = keys.pop("history", [values])
        return store(name, [1] * len(values), columns={"value": values}, history=history, **keys)

    return write


def tex_row(folder):
    lines = (folder / "summary.tex").read_text().splitlines()
    return lines[lines.index(r"\midrule") + 1].removesuffix(r" \\").split(" & ")[1:]


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({"circuit_power": 1}, "bit/s/Hz per unit of power"),
        ({"circuit_power": 1, "power_dbm": 30}, "bit/J/Hz"),
        ({"circuit_power_dbm": 30, "noise": 0.1}, "bit/J/Hz"),
    ],
)
def test_the_unit_of_energy_efficiency(store, drawn, tmp_path, keys, unit):
    run, config = store("ascent", [1, 2], objective="energy_efficiency", **keys)
    assert f"efficiency in {unit}," in summarise(tmp_path)
    assert f"efficiency in {unit}," in run_table(run, 0.05, config)
    assert drawn["summary"].axes[0].get_ylabel().replace("\n", " ").endswith(f"({unit})")


def test_negative_values_win_and_tie_and_have_no_ratio(own, drawn, tmp_path):
    own("ascent", [-1, -2, -3])
    own("nominal", [-2, -2, 9])
    summarise(tmp_path)
    (pair,) = read_csv(tmp_path / "paired.csv")
    assert (pair["wins"], pair["losses"], pair["relative_difference"]) == ("1", "1", "")
    assert drawn["summary"].axes[0].get_ylabel() == f"Own objective ({OWN})"


def test_tiny_values_keep_their_digits(own, drawn, tmp_path):
    own("ascent", [3e-200, 5e-200])
    own("nominal", [-1e-200, -1e-200])
    assert "4.00e-200 +/- 1.27e-199" in summarise(tmp_path)
    power = r"\times10^{-200}$"
    best = rf"\textbf{{{{\boldmath$4.00{power}}}}} $\pm$ $12.71{power}"
    assert tex_row(tmp_path) == [best, f"$-1.00{power}"]


def test_a_huge_value_leaves_the_others_their_digits(own, drawn, tmp_path):
    own("ascent", [-2.1, -2.1])
    own("blrbf", [-2.3, -2.3])
    own("nominal", [-3e200, -5e200])
    assert "-4.00e+200 +/- 1.27e+201" in summarise(tmp_path)
    huge = r"$-4.00\times10^{200}$ $\pm$ $12.71\times10^{200}$"
    assert tex_row(tmp_path) == [r"\textbf{{\boldmath$-$}2.100}", "$-$2.300", huge]


@pytest.mark.parametrize("plot", ["rate", "convergence"])
@pytest.mark.parametrize("targets", [{}, {"min_rate": 0.1}])
def test_minus_infinity_is_a_value_and_not_infeasible(own, drawn, tmp_path, plot, targets):
    own("ascent", [1, 2, 3], **targets)
    own("mrt", [-np.inf, -np.inf, 1], **targets)
    own("nominal", [-np.inf, 1, -np.inf], **targets)
    printed = summarise(tmp_path, plot)
    rows = [line for line in printed.splitlines() if line.split()[:1] == ["mrt"]]
    assert "-inf" in rows[0] and "infeasible" not in rows[0] and "nan" not in printed
    assert tex_row(tmp_path)[1].startswith(r"$-\infty$") and drawn.legend()[-1].endswith("-inf")
    pairs = {(row["solver"], row["against"]): row for row in read_csv(tmp_path / "paired.csv")}
    assert pairs["ascent", "nominal"]["difference_mean"] == "inf"
    both = pairs["nominal", "mrt"]
    assert (both["difference_mean"], both["wins"], both["losses"]) == ("", "1", "1")


def test_two_infinite_values_have_no_difference(own, drawn, tmp_path):
    own("ascent", [-np.inf, 1])
    own("nominal", [-np.inf, 1])
    summarise(tmp_path)
    (pair,) = read_csv(tmp_path / "paired.csv")
    assert (pair["difference_mean"], pair["wins"], pair["losses"]) == ("", "0", "0")


def test_two_functions_are_never_compared(own, drawn, tmp_path):
    own("ascent", [5, 6])
    own("nominal", [7, 8], objective="mine.py:other")
    summarise(tmp_path)
    assert not read_csv(tmp_path / "paired.csv")
    assert drawn["summary"].axes[0].get_ylabel() == "Worst-case WSR (bit/s/Hz)"
