"""Solvers that did not run on the same channels are never ranked in silence."""

from dataclasses import replace

import pytest
from helpers import read_csv

from robustbf.report.summary import summarise

pytestmark = pytest.mark.usefixtures("no_cdf")


@pytest.mark.parametrize("changed", [None, "h", "eps", "weights", "power"])
def test_a_file_that_changed_between_two_solvers(store, tmp_path, drawn, changed):
    store("mrt", [1, 2], channel={"name": "file"})
    run, _ = store("zf", [3, 4], channel={"name": "file"})
    if changed:
        array = getattr(run, changed).copy()
        array.flat[-1] *= 2  # the first realization stays
        replace(run, **{changed: array}).save(tmp_path / "run1")
    printed, tex = summarise(tmp_path), (tmp_path / "summary.tex").read_text()
    said = "different versions" in printed, "(channels differ)" in tex, "textbf" not in tex
    assert said == (bool(changed),) * 3
    assert drawn.legend()[0] == "MRT" + " (channels differ)" * bool(changed)
    assert read_csv(tmp_path / "paired.csv")[0]["realizations"] == ("1" if changed else "2")


def test_more_seeds_for_one_solver(store, tmp_path, drawn):
    store("mrt", [1, 2], columns={"bound": [5, 7], "gap": [4, 2.5]})
    store("zf", [3, 4])
    store("zf", [3, 4], seed=1)
    assert "(mrt on 2, zf on 4; 2 in common)" in summarise(tmp_path)
    tex = (tmp_path / "summary.tex").read_text()
    assert "textbf" not in tex and "6.000 (for MRT)" in tex
    assert [row["channels_differ"] for row in read_csv(tmp_path / "summary.csv")] == ["True"] * 2
