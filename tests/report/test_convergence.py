import numpy as np
import pytest

from robustbf.base.refusals import InputError
from robustbf.report.run import run_figure
from robustbf.report.summary import summarise

pytestmark = pytest.mark.usefixtures("drawn", "no_cdf")

POWER = {"objective": "min_power", "min_rate": 1}


def test_the_curve_is_that_of_the_iterates(store, tmp_path, drawn):
    store("ascent", [9], history=[[8], [9], [7]])  # it keeps its best, but the fall shows
    store("mine.py:design", [3], history=[[0], [4], [3]])  # its last beams count
    store("rzf", [2])
    summarise(tmp_path, "convergence")
    assert drawn.heights() == {"Ascent": [8, 9, 7], "mine.py:design": [0, 4, 3], "RZF": [2]}
    assert drawn["summary"].axes[0].get_ylabel() == "Worst-case WSR (bit/s/Hz)"


def test_seconds_and_pooled_seeds(store, tmp_path, drawn):
    asked = {"plot": "convergence", "plot_x": "seconds"}
    run, config = store("ascent", [3, 3], history=[[1, 1], [3, 3]], seconds=[2, 6], **asked)
    store("ascent", [6], history=[[1], [4], [6]], seconds=[1, 2, 4], seed=1)
    summarise(tmp_path)
    expected = [[1, 1], [2, 2], [3, 10 / 3], [4, 4]]  # in seconds per realization
    assert drawn.curves()["Ascent"].get_xydata().tolist() == expected
    run_figure(run, tmp_path / "wsr", config=config)
    assert drawn.curves("convergence")["Ascent"].get_xydata().tolist() == [[1, 1], [3, 3]]

    summarise(tmp_path, "rate")  # the stored plot_x belongs to the stored plot
    assert drawn.heights() == {"Ascent": [4]}
    with pytest.raises(InputError, match="plot_x=seconds needs plot=convergence"):
        summarise(tmp_path, "rate", "seconds")
    store("blrbf", [2], history=[[1], [2]])
    with pytest.raises(InputError, match=r"time of each iterate, which .*run2 does not hold"):
        summarise(tmp_path)


def test_an_infeasible_iterate_counts_as_the_worst(store, tmp_path, drawn):
    history = [[1, 1, 1], [1000, 100, 1], [100, 10, 1]]
    store("ascent", [100, 10, None], history=history, **POWER)
    summarise(tmp_path, "convergence")
    assert drawn.heights() == {"Ascent, best so far (iterates may miss targets)": [30, 20]}

    path, met = tmp_path / "run0/solution.npz", [[[0, 0, 0]], [[0, 1, 0]], [[1, 1, 0]]]
    np.savez(path, **dict(np.load(path), history_feasible=np.array(met, bool)))
    summarise(tmp_path, "convergence")
    np.testing.assert_equal(drawn.heights(), {"Ascent, best so far": [np.nan, np.nan, 20]})
    assert "Half or more infeasible" in drawn.legend()

    store("ascent", [1])
    with pytest.raises(InputError, match="needs runs of one objective"):
        summarise(tmp_path, "convergence")


@pytest.mark.parametrize(
    ("over", "expected"),
    [
        ([[1, 1], [0, 0], [0, 1], [0, 0], [0, 0]], {"over-budget iterates not counted": [1, 4, 3]}),
        ([], {"iterates may be over budget": [1, 3]}),
    ],
)
def test_an_iterate_over_the_budget_does_not_count(store, tmp_path, drawn, over, expected):
    store("mine.py:design", [3, 3], history=[[8, 8], [1, 1], [2, 9], [4, 4], [3, 3]])
    path, marks = tmp_path / "run0/solution.npz", np.array(over, bool).reshape(-1, 1, 2)
    np.savez(path, **dict(np.load(path), history_over_budget=marks))
    summarise(tmp_path, "convergence")
    assert drawn.heights() == {f"mine.py:design ({note})": y for note, y in expected.items()}
