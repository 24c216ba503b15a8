"""The examples in the docs run, and do what they say."""

import doctest
import re
import runpy
from dataclasses import asdict, fields

import pytest
import torch
from helpers import ROOT, TINY, rayleigh_problem

import robustbf
from robustbf import driver
from robustbf.experiment.schema import JobConfig
from robustbf.scoring import exact


def test_scoring_ones_own_beams():
    found = runpy.run_path(f"{ROOT}/docs/examples/score_beams.py")
    assert found["guaranteed"] < found["promised"] and found["improved"] > found["guaranteed"]


def test_training_a_network():
    found = runpy.run_path(f"{ROOT}/docs/examples/train_network.py")
    assert found["rates"]["untrained"] < found["rates"]["wmmse"] < found["rates"]["learned"]


def test_joint_transmission():
    found = runpy.run_path(f"{ROOT}/docs/examples/joint_transmission.py")
    assert found["spent"].max() <= found["POWER"] * (1 + 1e-12)
    assert (found["solution"].value > found["baseline"].value).all()


def test_tuning_a_surface():
    found = runpy.run_path(f"{ROOT}/docs/examples/tune_ris.py")
    assert found["after"] > 1.5 * found["before"]


@pytest.mark.parametrize("module", [exact, driver])
def test_docstring_examples(module):
    outcome = doctest.testmod(module, extraglobs={"torch": torch})
    assert outcome.attempted and not outcome.failed


def test_the_readme_example():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], names)
    assert (names["worst"].wsr - names["solution"].wsr).abs().max() < 1e-9


def test_the_readme_function_in_numpy(cli, undrawn, tmp_path):
    source = re.search(r"```py\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    (tmp_path / "mine.py").write_text(source)
    assert cli(*TINY, "solver=mine.py:design", "hydra.run.dir=run").code == 0
    run = robustbf.load_run("run")
    assert "torch." not in source and {row["status"] for row in run.results} == {"given"}
    assert run.problem().load(run.v[0]).numpy() == pytest.approx(1)


def test_the_function_that_yields():
    names = {}
    exec(
        re.search(r"```py\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.S)[1], names
    )
    solution = robustbf.solve(rayleigh_problem(2), names["climb"], steps=5)
    assert len(solution.history) == 5 and set(solution.status_names) == {"given"}
    assert solution.history[-1].sum() > solution.history[0].sum()


def test_every_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    assert not [item.name for item in fields(JobConfig) if f"`{item.name}`" not in text]


def test_every_setting_is_documented():
    text = (ROOT / "docs/solvers.md").read_text() + (ROOT / "docs/distributed.md").read_text()
    settings = {
        key for method in robustbf.SOLVERS.values() for key in asdict(method.settings_type())
    }
    assert not {key for key in settings if f"`{key}`" not in text}
