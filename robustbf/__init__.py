"""Robust beamforming for the multi-cell downlink, scored by guaranteed rates."""

from importlib.metadata import PackageNotFoundError, version

from robustbf.bounds.certificate import Certificate, certify
from robustbf.channels.cell_free import cell_free
from robustbf.channels.cellular import cellular
from robustbf.channels.drop import Drop
from robustbf.channels.rayleigh import rayleigh
from robustbf.driver import solve
from robustbf.engine.solution import Interrupted, Progress, Solution, Status
from robustbf.errors import InputError
from robustbf.files.beams import read_beams
from robustbf.files.channels import read_channels
from robustbf.files.class_paths import publish
from robustbf.files.runs import Run, load_run
from robustbf.problem import Problem
from robustbf.scoring.exact import WorstCase, nominal_wsr, worst_case
from robustbf.scoring.gaussian import Simulation, outage_radius, simulate
from robustbf.solvers.registry import SOLVERS
from robustbf.tuning import Tuned, tune_radius

try:
    __version__ = version("robustbf")
except PackageNotFoundError:  # imported from a clone that is not installed
    __version__ = "unknown"

__all__ = [
    "SOLVERS",
    "Certificate",
    "Drop",
    "InputError",
    "Interrupted",
    "Problem",
    "Progress",
    "Run",
    "Simulation",
    "Solution",
    "Status",
    "Tuned",
    "WorstCase",
    "cell_free",
    "cellular",
    "certify",
    "load_run",
    "nominal_wsr",
    "outage_radius",
    "rayleigh",
    "read_beams",
    "read_channels",
    "simulate",
    "solve",
    "tune_radius",
    "worst_case",
]

publish({name: globals()[name] for name in __all__})
