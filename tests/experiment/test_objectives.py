"""Energy efficiency and a user's own objective, from the command line to the stored run."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from robustbf import InputError, load_run, worst_case
from robustbf.report.summary import summarise

pytestmark = pytest.mark.usefixtures("undrawn")

RUN = [*TINY, "hydra.run.dir=run"]
SWEEP = ["-m", *TINY, "baseline=false", "hydra.sweep.dir=sweep"]
WATTS = ["system=m2k2n2", "batch=3", "logger=none", "power_dbm=30", "noise_dbm=20"]
MINE = """
import numpy as np

OFFSET = float(np.load("offset.npy"))

def utility(rates, v, problem):
    return rates.sum((1, 2)) - OFFSET

def falling(rates, v, problem):
    return -rates.sum((1, 2))

def broken(rates, v, problem):
    return {}["key"]

def short(rates):
    return rates.sum((1, 2))
"""


@pytest.fixture
def mine(cli):
    Path("mine.py").write_text(MINE)
    np.save("offset.npy", 100.0)


def test_energy_efficiency_in_dbm_is_in_bit_per_joule(cli):
    keys = "objective=energy_efficiency", "circuit_power_dbm=[20,30]", "amplifier_efficiency=0.5"
    done = cli(*WATTS, *keys, "solver=sum_rate", "baseline=false", "hydra.run.dir=run")
    assert done.code == 0 and "energy efficiency in bit/J/Hz" in done.out
    run = load_run("run")
    watts = 2 * (abs(run.v) ** 2).sum((2, 3, 4)) + 1.1
    assert run.value == pytest.approx(run.wsr / watts)
    assert worst_case(run.problem(), run.v[0]).value.numpy() == pytest.approx(run.value[0])
    with np.load("run/solution.npz") as stored:
        assert stored["format_version"] == 7
        assert stored["circuit_power"] == pytest.approx(np.tile([0.1, 1], (3, 1)))


def test_a_circuit_power_from_a_file_follows_its_realization(cli, no_figures):
    circuit = np.arange(1.0, 7).reshape(3, 2)
    np.save("circuit.npy", circuit)
    job = *SWEEP, "snr_db=[0,10]", "objective=energy_efficiency", "circuit_power=circuit.npy"
    assert "bit/s/Hz per unit of power" in cli(*job, "solver=wmmse").out
    run = load_run(next(Path("sweep").glob("wmmse*")))
    assert np.array_equal(run.problem(1).circuit_power, circuit)
    assert run.value == pytest.approx(run.wsr / ((abs(run.v) ** 2).sum((2, 3, 4)) + circuit.sum(1)))
    np.save("circuit.npy", 2 * circuit)
    done = cli(*job, "solver=wmmse", "seed=0,1")
    assert "on other input files" in done.err
    assert [row["realizations"] for row in read_csv("sweep/summary.csv")] == ["3"] * 4
    assert "files behind circuit_power=circuit.npy changed" in done.out


def test_an_argument_that_the_objective_ignores_gets_a_note(cli, no_figures):
    done = cli(*RUN, "solver=mrt", "baseline=false", "circuit_power=1")
    assert done.code == 0 and "circuit_power= has no effect with objective=wsr" in done.out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("objective=energy_efficiency", "circuit_power"),
        ("noise=1 circuit_power=1 circuit_power_dbm=0", "exclude each other"),
        ("circuit_power_dbm=30", "circuit_power_dbm needs noise_dbm"),
        ("amplifier_efficiency=35", "amplifier_efficiency must be at most 1"),
        ("objective=energy_efficiency circuit_power=1 certify=true", "certify"),
        ("objective=utility", "or my_file.py:utility, found 'utility'"),
        ("objective=mine.py", "must also name a function, as in mine.py:utility"),
        ("objective=absent.py:utility", "absent.py does not exist"),
        ("objective=mine.py:absent", "has no function 'absent'"),
        ("objective=mine.py:short", "cannot be called as short(rates, v, problem)"),
        ("objective=mine.py:falling", "objective mine.py:falling falls when a rate rises"),
        ("objective=mine.py:utility certify=true", "certify"),
        ("objective=mine.py:utility solver=search", "does not support"),
    ],
)
def test_refusals(cli, mine, keys, words):
    done = cli(*RUN, *keys.split())
    assert done.code == 1 and words in done.err and len(done.err.splitlines()) == 1
    assert not Path("run/solution.npz").exists()


def test_what_the_function_raises_is_shown_with_its_line(cli, mine):
    done = cli(*RUN, "objective=mine.py:broken")
    assert done.code == 1 and 'return {}["key"]' in done.err
    assert done.err.endswith("Error: mine.py:broken raised KeyError: 'key'\n")


def test_a_run_opens_without_running_its_objective(cli, mine):
    name = "=a {0} $x$.py"
    Path("mine.py").rename(name)
    keys = "solver=ascent", "solver.max_iterations=3", "baseline=false", "logger=default"
    assert cli(*RUN, *keys, f"objective={name}:utility").code == 0
    utility = runpy.run_path(name)["utility"]
    assert "0__a__0___x_.py:utility/snr_10dB" in EventAccumulator("run").Reload().Tags()["scalars"]
    assert read_csv("run/results.csv")[0]["objective"] == f"'{name}:utility"
    for spoil in (lambda: Path(name).write_text("open('mark', 'w')"), Path(name).unlink):
        spoil()
        run = load_run("run")
        assert f"as given by {name}:utility" in summarise(Path("run"))
        with pytest.raises(InputError, match=r"run.problem\(objective=function\)"):
            run.problem()
    assert not Path("mark").exists() and run.objective == f"{name}:utility"
    value = worst_case(run.problem(objective=utility), run.v[0]).value.numpy()
    assert value == pytest.approx(run.value[0]) and value == pytest.approx(run.wsr[0] - 100)


def test_beams_over_the_budget_are_scored_by_the_function(cli, mine, no_figures):
    np.save("loud.npy", np.full((3, 2, 2, 2), 5.0))
    done = cli(*RUN, "objective=mine.py:utility", "solver=loud.npy", "baseline=false")
    assert done.code == 0 and "with 10 times its budget" in done.out


def test_an_edited_objective_is_neither_resumed_nor_paired(cli, mine, no_figures):
    Path("beams.py").write_text("def design(problem):\n    return problem.h[:, :, :, 0] / 9")
    job = *SWEEP, "objective=mine.py:utility"
    assert cli(*job, "solver=wmmse,beams.py:design").code == 0
    Path("beams.py").write_text("def design(problem):\n    return problem.h[:, :, :, 0] / 10")
    done = cli(*job, "solver=wmmse,beams.py:design")
    assert done.out.count("Skipped") == 1 and len(read_csv("sweep/paired.csv")) == 1

    np.save("offset.npy", 50.0)
    done = cli(*job, "solver=wmmse")
    assert "offset.npy has changed" in done.out and "never pooled or paired" in done.out
    assert not read_csv("sweep/paired.csv") and done.out.count("Warning") == 1
    variants = [row["variant"] for row in read_csv("sweep/summary.csv")]
    assert variants == [f"objective=mine.py:utility (version {n})" for n in (1, 2)]

    Path("mine.py").write_text(MINE.replace("- OFFSET", "+ OFFSET"))
    done = cli(*job, "solver=wmmse,beams.py:design")
    assert "Skipped" not in done.out and "version" not in done.out
    assert all(float(row["value_mean"]) > 50 for row in read_csv("sweep/summary.csv"))
    record = json.loads(next(Path("sweep").glob("wmmse*/run.json")).read_text())
    assert record["objective_files"].keys() == {"mine.py", "offset.npy"}


def test_a_sweep_with_a_missing_function_runs_nothing(cli, mine):
    done = cli(*SWEEP, "solver=mrt,rzf", "objective=wsr,mine.py:absent")
    assert done.code == 1 and done.err.count("has no function") == 1
    assert not list(Path("sweep").glob("*/run.json"))
