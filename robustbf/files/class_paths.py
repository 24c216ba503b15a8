"""The names under which pickles find our classes, wherever the code has moved to.

A pickle stores the module and the name of a class. New ones say `robustbf.Problem`. Older ones
name the file that held the class, and those paths are kept alive here.
"""

import importlib
import sys
from dataclasses import MISSING, fields, is_dataclass
from types import ModuleType
from typing import Any

# Released pickles name these. Never remove a line.
OLD_PATHS = {
    "robustbf.bounds.certificate": ["Certificate"],
    "robustbf.engine.solution": ["Interrupted", "Progress", "Solution", "Status"],
    "robustbf.errors": ["InputError"],
    "robustbf.files.runs": ["Run"],
    "robustbf.problem": ["Problem"],
    "robustbf.problem.problem": ["Problem"],
    "robustbf.runs": ["Run"],
    "robustbf.scoring.exact": ["WorstCase"],
    "robustbf.scoring.gaussian": ["Simulation"],
    "robustbf.solvers.solution": ["Interrupted", "Progress", "Solution", "Status"],
    "robustbf.tuning": ["Tuned"],
}


def publish(exports: dict[str, Any]) -> None:
    """Give the classes among the package's `exports` their public path, and keep their old ones."""
    for item in exports.values():
        if isinstance(item, type):
            item.__module__ = "robustbf"
            if is_dataclass(item):
                item.__setstate__ = _restore  # type: ignore[attr-defined]
    for path, names in OLD_PATHS.items():
        module = _module(path)
        for name in names:
            vars(module).setdefault(name, exports[name])


def _module(path: str) -> ModuleType:
    """The module at `path`, or an empty one in its place if it has gone."""
    try:
        return importlib.import_module(path)
    except ModuleNotFoundError as error:
        if not f"{path}.".startswith(f"{error.name}."):
            raise
    parent, _, name = path.rpartition(".")
    sys.modules[path] = ModuleType(path)
    vars(_module(parent)).setdefault(name, sys.modules[path])
    return sys.modules[path]


def _restore(self: Any, state: dict[str, Any]) -> None:
    """Unpickle a dataclass. Fields that came later are filled in as for a new instance."""
    later = [item for item in fields(self) if item.name not in state]
    vars(self).update(state)
    for item in later:
        if item.default_factory is not MISSING:
            vars(self)[item.name] = item.default_factory()
        elif item.default is not MISSING:
            vars(self)[item.name] = item.default
    if later and hasattr(self, "__post_init__"):
        self.__post_init__()
