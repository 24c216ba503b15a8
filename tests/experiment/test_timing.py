"""A solver's time is its own. The clock here moves only where a test moves it."""

import json
from pathlib import Path

import pytest
from helpers import TINY

from robustbf import load_run
from robustbf.api import driver, own_function, tuning
from robustbf.experiment.own_code.dependencies import Dependencies
from robustbf.kernels.build import Kernel
from robustbf.optimise.loop import Loop

pytestmark = pytest.mark.usefixtures("no_figures")

TUNED = "eps_mode=tuned", "error_variance=0.01", "draws=20"
MINE = """
import time, robustbf

def blind(problem):
    time.work(len(problem.h))
    return problem.h[:, :, :, 0].conj() / 10

def robust(problem):
    return blind(problem) / (1 + problem.eps[..., :1])

def stepping(problem):
    yield blind(problem)
    yield blind(problem)
"""


@pytest.fixture
def slow(monkeypatch):
    """`slow(owner, name)` lets that function take 1000 s."""
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr("time.work", lambda s: now.__setitem__(0, now[0] + s), raising=False)

    def slowed(owner, name):
        original = getattr(owner, name)

        def call(*arguments, **options):
            now[0] += 1000
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, call)

    return slowed


def seconds(cli, *keys):
    Path("mine.py").write_text(MINE)
    done = cli(*TINY, "baseline=false", "hydra.run.dir=run", *keys)
    assert done.code == 0, done.err
    return json.loads(Path("run/run.json").read_text())["seconds"]


@pytest.mark.parametrize(
    ("name", "keys", "rows"),
    [("blind", (), 3), ("stepping", (), 6), ("blind", TUNED, 3), ("robust", TUNED, 18)],
)
def test_a_function_is_timed_without_scores_and_draws(cli, slow, name, keys, rows):
    for work in (own_function, "score"), (tuning, "simulations"), (tuning, "estimates"):
        slow(*work)
    slow(Dependencies, "opened")
    slow(own_function.Problem, "clone")
    assert seconds(cli, f"solver=mine.py:{name}", *keys) == rows
    assert load_run("run").history_seconds[-1] == rows


@pytest.mark.parametrize("solver", ["rzf", "wmmse"])
def test_a_baseline_is_timed_without_its_scores(cli, slow, solver):
    slow(driver, "unchecked")
    slow(Loop, "keep")
    assert seconds(cli, f"solver={solver}") == 0


def test_compiling_is_not_timed(cli, slow, monkeypatch):
    from robustbf.kernels.mimo import KERNEL

    class Unloaded:
        overloads = ()
        __call__ = staticmethod(KERNEL.compiled)

    KERNEL._load()
    monkeypatch.setattr(KERNEL, "compiled", Unloaded())
    monkeypatch.setattr(Kernel, "_load", lambda _: None)
    slow(Kernel, "_load")
    assert seconds(cli, "system=m1k2n2r2", "solver=ascent", "solver.max_iterations=1") == 0
