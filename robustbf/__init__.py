"""Robust beamforming for the multi-cell downlink, scored by guaranteed rates."""

import sys
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import TYPE_CHECKING

from robustbf.base import forks  # noqa: F401
from robustbf.base.class_paths import keep_old_paths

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
    "SurfaceDrop",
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
    "score",
    "simulate",
    "solve",
    "steering",
    "surface",
    "toward",
    "tune_radius",
    "worst_case",
]

if TYPE_CHECKING:
    from robustbf.exports import *
else:

    def __getattr__(name: str) -> object:
        """Import the library on first use, so that `--help` need not wait for torch."""
        path = f"robustbf.{name}"
        if name in __all__:
            exports = import_module("robustbf.exports")
            globals().update({each: getattr(exports, each) for each in __all__})
        elif path in sys.modules or (name.isidentifier() and find_spec(path)):
            import_module("robustbf.exports")  # and with it the modules within this one
            globals()[name] = import_module(path)
        if name not in globals():
            raise AttributeError(f"module 'robustbf' has no attribute {name!r}")
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


keep_old_paths()
