"""What a command imports decides how soon it answers. `make bench` has the times."""

import subprocess
import sys
from dataclasses import fields

import pytest
from helpers import ROOT

import robustbf
from robustbf.base.class_paths import OLD_PATHS
from robustbf.experiment.config.schema import JobConfig
from robustbf.problem import OBJECTIVES


def imported(folder, *arguments):
    """How a fresh Python ends, and the modules that it has imported."""
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    lines = (line for line in done.stderr.splitlines() if "import time:" in line)
    return done, {line.rpartition("|")[2].strip() for line in lines}


@pytest.mark.parametrize(
    ("argument", "code", "text"),
    [
        ("--help", 0, "fixes the channels"),
        ("--version", 0, "robustbf "),
        ("snr=3", 1, "Error: snr is not a setting; did you mean snr_db=3?"),
        ("system.user=3", 1, "did you mean system.users=3?"),
    ],
)
def test_an_answer_without_a_job_imports_no_large_library(tmp_path, argument, code, text):
    done, modules = imported(tmp_path, ROOT / "scripts/run.py", argument)
    assert done.returncode == code and text in done.stdout + done.stderr
    assert "yaml" in modules and not modules & {"torch", "matplotlib", "numpy", "hydra"}
    assert not list(tmp_path.iterdir())


def test_the_default_run_imports_only_what_it_uses(tmp_path):
    done, modules = imported(tmp_path, ROOT / "scripts/run.py", "batch=1", "snr_db=10")
    assert done.returncode == 0 and {"torch", "matplotlib"} <= modules
    assert not modules & {"sympy", "h5py", "cvxpy", "scipy.sparse", "matplotlib.pyplot"}


def test_the_help_is_hydras(cli):
    assert cli("--help").out == cli("--help", "--config-name", "config").out


def test_the_help_names_every_objective():
    (key,) = (item for item in fields(JobConfig) if item.name == "objective")
    assert key.metadata["help"].split(", ")[:-1] == list(OBJECTIVES)


LAZY = """
import pickle, sys
import robustbf
assert set(robustbf.__all__) <= set(dir(robustbf)) and not hasattr(robustbf, "no_such_name")
assert "torch" not in sys.modules
assert pickle.loads(b"crobustbf\\nStatus\\n.").GIVEN
assert robustbf.solvers.registry.SOLVERS
from robustbf import *
assert set(robustbf.__all__) <= set(globals()) and robustbf.runs.Run is Run
"""


def test_the_library_is_imported_on_first_use(tmp_path):
    done, _ = imported(tmp_path, "-c", LAZY)
    assert done.returncode == 0, done.stderr[-1000:]


def test_every_old_path_gives_its_classes():
    for path, names in OLD_PATHS.items():
        __import__(path)
        assert all(getattr(sys.modules[path], x) is getattr(robustbf, x) for x in names)


KERNELS = """
import importlib, pkgutil, sys
import robustbf.kernels as kernels
for module in pkgutil.iter_modules(kernels.__path__):
    importlib.import_module(f"robustbf.kernels.{module.name}")
"""


def test_the_kernels_compile_without_torch(tmp_path):
    done, modules = imported(tmp_path, "-c", KERNELS)
    assert done.returncode == 0 and "numba" in modules and "torch" not in modules
