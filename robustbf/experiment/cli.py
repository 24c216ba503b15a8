"""The command line. What needs no job is answered before the libraries are imported."""

import gc
import importlib
import sys
from types import ModuleType
from typing import Any

import robustbf
from robustbf.experiment.config import usage
from robustbf.files.text import tolerate_any_text

APPLICATION = "robustbf.experiment.application"
HELP = {"--help", "-h"}
PLAIN_OPTIONS = {*HELP, "-m", "--multirun"}  # any other may bring configs with keys of their own


def _application() -> ModuleType:
    """The libraries' objects live until the end, so searching them for garbage only takes time."""
    if APPLICATION not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(APPLICATION)
        finally:
            gc.freeze()
            gc.enable()
    return importlib.import_module(APPLICATION)


def main() -> None:
    """Exits with 0, with 1 for a refusal or a failed job, and with 130 after Ctrl-C."""
    tolerate_any_text()
    arguments = sys.argv[1:]
    options = {x for x in arguments if x.startswith("-") or "hydra.searchpath" in x}
    if "--version" in options:
        print(f"robustbf {robustbf.__version__}")
    elif options <= PLAIN_OPTIONS and options & HELP:
        print(usage.help_text())
    elif options <= PLAIN_OPTIONS and (refusal := usage.mistyped(arguments)):
        print(f"Error: {refusal}", file=sys.stderr)
        sys.exit(1)
    else:
        _application().run()


def __getattr__(name: str) -> Any:
    """A user's copy of a released `config.yaml` looks for the sweep's callback here."""
    if name != "SweepWatcher":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _application().SweepWatcher
