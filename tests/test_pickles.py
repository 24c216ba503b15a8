"""Pickles of every release open, whole and usable.

Each file in `data/pickles` was written by the commit that it is named after. Never write it again.
"""

import inspect
import pickle
import sys
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
import torch
from helpers import ROOT, plain_wsr

import robustbf
from robustbf import Problem, Status, solve, worst_case
from robustbf.base import class_paths

DATA = ROOT / "tests/data/pickles"


def load(name):
    if name.endswith(".pt"):
        return torch.load(DATA / name, weights_only=False)
    return pickle.loads((DATA / name).read_bytes())


@pytest.mark.parametrize(
    "name", ["0b6bd96.pkl", "0b6bd96.pt", "0d0fee8.pkl", "0d0fee8.pt", "ff39d6c.pkl"]
)
def test_a_released_pickle_is_whole_and_usable(name):
    stored = load(name)
    for kind, item in stored.items():
        assert type(item) is getattr(robustbf, kind)
        assert not is_dataclass(item) or vars(item).keys() == {x.name for x in fields(item)}
    problem, solution, run = stored["Problem"], stored["Solution"], stored["Run"]
    assert vars(problem).keys() == vars(Problem(problem.h)).keys()
    assert problem.objective == ("wsr" if "0b6bd96" in name else "max_min")
    np.testing.assert_allclose(solution.wsr, plain_wsr(problem, solution.v, solution.delta))
    again = worst_case(problem.replace(), solution.v)
    for old in (solution, stored["WorstCase"], stored["Interrupted"].solution):
        for field in ("rates", "value", "wsr_upper"):
            torch.testing.assert_close(getattr(old, field), getattr(again, field))
    torch.testing.assert_close(stored["Progress"].value, again.value)
    torch.testing.assert_close(solve(problem, "wmmse", start=solution).history[0], again.value)
    np.testing.assert_allclose(worst_case(run.problem(0), run.v[0]).rates, run.rates[0])
    assert run.rate_splitting is False and run.shares.size == 0 and solution.shares is None
    assert stored["Status"] is Status.GIVEN and solution.bound is None


def test_new_pickles_name_only_paths_that_are_kept():
    for name in robustbf.__all__:
        if isinstance(kind := getattr(robustbf, name), type):
            assert name in class_paths.OLD_PATHS[kind.__module__]
            assert f"class {name}" in inspect.getsource(kind)
    stored = load("0d0fee8.pkl")
    again = pickle.loads(pickle.dumps(stored))
    assert torch.equal(again["Interrupted"].solution.v, stored["Solution"].v)


@pytest.mark.parametrize("release", ["0b6bd96", "0d0fee8", "5d37f2c"])
def test_torch_loads_released_results_without_running_a_pickle(release):
    with torch.serialization.safe_globals([robustbf.Solution, robustbf.Problem]):
        problem, solution = torch.load(DATA / f"{release}_result.pt", weights_only=True)
    torch.testing.assert_close(worst_case(problem, solution.v).value, solution.value)


def test_a_path_outlives_its_whole_folder(monkeypatch):
    monkeypatch.setattr(class_paths, "OLD_PATHS", {"robustbf.gone.file": ["Status"]})
    class_paths.keep_old_paths()
    try:
        assert pickle.loads(b"crobustbf.gone.file\nStatus\n.") is Status
    finally:
        del sys.modules["robustbf.gone"], sys.modules["robustbf.gone.file"]


def test_a_pickled_function_is_found_and_is_no_safe_global():
    assert pickle.loads(b"crobustbf.driver\nsolve\n.") is solve
    assert all(isinstance(kind, type) for kind, _ in class_paths.former_names(vars(robustbf)))
