"""Sensing on the command line: floors, a user's constraints, what is stored and what is drawn."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

from robustbf import InputError, load_run, solve, steering, worst_case
from robustbf.report import summary
from robustbf.report.figures import plots

SMALL = "system=m1k2n4", "batch=2", "logger=none", "solver=ascent", "solver.starts=1"
RUN = *SMALL, "hydra.run.dir=run"
RULES = "def rules(v, problem):\n    return {} - v[:, 0, :, :1].abs().square().sum(1)\n"


@pytest.fixture
def drawn(monkeypatch):
    figures = {}
    monkeypatch.setattr(plots, "save", lambda figure, stem: figures.update({stem.name: figure}))
    return figures


def marks(figure, marker):
    return [line for line in figure.axes[0].lines if line.get_marker() == marker]


def test_a_run_meets_or_names_its_floors_and_draws_them(cli, drawn):
    radar = "sensing_deg=[-40,10]", "min_gain=[8,4]", "sensing_streams=2", "snr_db=[5,20]"
    done = cli(*RUN, *radar, "channel=line_of_sight", "channel.user_deg=[-10,50]")
    assert done.code == 0 and "at SNR = 5 dB, realization 0 misses floor 0 of BS 0" in done.out
    run = load_run("run")
    gains = (abs(run.v @ steering([-40, 10], 4).numpy().T) ** 2).sum(3)
    assert run.gains == pytest.approx(gains) and (gains[1] >= [8, 4]).all()
    assert [(row["feasible"], bool(row["missed"])) for row in run.results] == [(0, True)] * 2 + [
        (1, False)
    ] * 2
    assert worst_case(run.problem(1), run.v[1]).wsr.numpy() == pytest.approx(run.wsr[1])
    assert "Half or more infeasible" in str(
        [x.get_text() for x in drawn["wsr"].findobj(match=lambda x: hasattr(x, "get_text"))]
    )

    figure = drawn["beampattern"]
    pattern, (floors,), (users,) = figure.axes[0].lines[0], marks(figure, "_"), marks(figure, "^")
    assert np.interp([-40, 10], *pattern.get_data()) == pytest.approx(10 * np.log10(gains[1, 0, 0]))
    assert floors.get_ydata() == pytest.approx(10 * np.log10([8, 4]))
    assert users.get_xdata() == pytest.approx([-10, 50])

    again = *RUN[:3], *radar, "solver=run/solution.npz", "channel=line_of_sight", "min_gain=30"
    assert cli(*again, "hydra.run.dir=again").code == 0
    assert not any(row["feasible"] for row in load_run("again").results)


def test_a_user_on_the_map_is_marked_where_its_beam_points(cli, drawn):
    sharp = (
        "channel=cellular",
        "channel.angular_spread_deg=0.1",
        "system=m1k1n16",
        "eps_mode=absolute",
    )
    assert (
        cli(*sharp, "batch=1", "solver=mrt", "sensing_deg=0", "baseline=false", "logger=none").code
        == 0
    )
    degrees, gains = drawn["beampattern"].axes[0].lines[0].get_data()
    (user,) = marks(drawn["beampattern"], "^")
    assert np.sin(np.radians(user.get_xdata())) == pytest.approx(
        [np.sin(np.radians(degrees[gains.argmax()]))], abs=0.02
    )


def test_each_access_point_has_floors_of_its_own(cli, drawn):
    done = cli(*RUN, "system=l2k1n2", "snr_db=10", "sensing_deg=25", "min_gain=6", "baseline=false")
    run = load_run("run")
    gains = abs(run.v.reshape(2, 2, 2) @ steering(25, 2).numpy()) ** 2
    assert done.code == 0 and (gains >= 6).all() and len(drawn["beampattern"].axes) == 2


def test_a_sweep_follows_the_constraints_file_and_opens_without_it(cli, drawn, monkeypatch):
    sweep = (
        "-m",
        *SMALL,
        "snr_db=10",
        "constraints=mine.py:rules",
        "baseline=false",
        "hydra.sweep.dir=sweep",
    )
    for level, feasible in ((20, "0"), (6, "2")):
        Path("mine.py").write_text(RULES.format(level))
        assert cli(*sweep).code == 0
        assert read_csv("sweep/summary.csv")[0]["feasible"] == feasible
    assert "Skipped" in cli(*sweep).out
    Path("mine.py").unlink()
    monkeypatch.setattr("sys.argv", ["robustbf-summarise", "sweep"])
    summary.main()
    run = load_run(next(Path("sweep").glob("ascent*")))
    assert run.constraint_values[0] == pytest.approx(6 - (abs(run.v[0, :, 0, :, :1]) ** 2).sum(1))
    assert worst_case(run.problem(), run.v[0]).wsr.numpy() == pytest.approx(run.wsr[0])
    with pytest.raises(InputError, match=r"mine\.py:rules, and opening a run never runs code"):
        solve(run.problem())
    exec(RULES.format(6), names := {})
    assert solve(run.problem(constraints=names["rules"]), lambda _: run.v[0]).missed == ["", ""]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["min_gain=1"], "min_gain needs the targets' angles"),
        (["sensing_deg=120"], "sensing_deg must be from -90 to 90"),
        (["sensing_deg=[0,9]", "min_gain=[1,2,3]"], "To sweep, write -m min_gain=1,2,3"),
        (["sensing_deg=0", "min_gain_dbm=10"], "min_gain_dbm needs noise_dbm"),
        (["constraints=mine.py"], "must also name a function"),
        (["channel=line_of_sight", "channel.user_deg=[5]"], "system=m1k1n4"),
    ],
)
def test_refusals(cli, overrides, message):
    done = cli(*RUN, *overrides)
    assert done.code and message in done.err + done.out


def test_a_sweep_takes_a_level_for_each_angle(cli, drawn):
    radar = "sensing_deg=[-40,10]", "min_gain=[2,4]", "snr_db=10,20", "baseline=false"
    done = cli("-m", *SMALL, *radar, "hydra.sweep.dir=sweep")
    assert done.code == 0 and "misses a floor or a constraint counts as infeasible" in done.out
    assert [row["feasible"] for row in read_csv("sweep/summary.csv")] == ["2", "2"]
