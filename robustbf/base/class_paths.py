"""The names under which pickles find our classes, wherever the code has moved to.

A pickle stores the module and the name of a class or function. Every path that a release has
written for a class is kept alive here.
"""

import sys
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# Pickles name these, or `robustbf` itself. Never remove a line. A module that still exists must
# keep its names.
OLD_PATHS = {
    "robustbf.api.certificate": ["Certificate"],
    "robustbf.api.scores": ["WorstCase"],
    "robustbf.api.simulation": ["Simulation"],
    "robustbf.api.solution": ["Interrupted", "Progress", "Solution"],
    "robustbf.api.tuning": ["Tuned"],
    "robustbf.base.refusals": ["InputError"],
    "robustbf.bounds.certificate": ["Certificate", "certify"],
    "robustbf.channels.drop": ["Drop"],
    "robustbf.channels.surface": ["SurfaceDrop"],
    "robustbf.driver": ["solve"],
    "robustbf.engine.solution": ["Interrupted", "Progress", "Solution", "Status"],
    "robustbf.errors": ["InputError"],
    "robustbf.files.runs": ["Run"],
    "robustbf.optimise.status": ["Status"],
    "robustbf.problem": ["Problem"],
    "robustbf.problem.problem": ["Problem"],
    "robustbf.runs": ["Run", "load_run"],
    "robustbf.scoring.exact": ["WorstCase", "nominal_wsr", "worst_case"],
    "robustbf.scoring.gaussian": ["Simulation", "outage_radius", "simulate"],
    "robustbf.solvers.driver": ["solve"],
    "robustbf.solvers.solution": ["Interrupted", "Progress", "Solution", "Status"],
    "robustbf.tuning": ["Tuned", "tune_radius"],
}


def publish(kind: Class) -> Class:
    """Decorates each class that the package exports, so that its older pickles open whole."""
    if is_dataclass(kind):
        kind.__setstate__ = _restore  # type: ignore[attr-defined]
    return kind


def former_names(classes: dict[str, Any]) -> list[tuple[Any, str]]:
    """Each of the `classes` with every full name that it has had, but for today's."""
    paths = {(path, name) for path, names in OLD_PATHS.items() for name in names}
    paths = {(path, name) for path, name in paths if isinstance(classes[name], type)}
    paths |= {("robustbf", name) for _, name in paths}
    return [(classes[x], f"{path}.{x}") for path, x in paths if path != classes[x].__module__]


def keep_old_paths() -> None:
    """Put a module in the place of each that has gone. It imports nothing until it is used."""
    for path, names in OLD_PATHS.items():
        _stand_in(path, names)


def _stand_in(path: str, names: list[str]) -> None:
    place = Path(__file__).parents[2].joinpath(*path.split("."))
    if path in sys.modules or place.is_dir() or place.with_suffix(".py").is_file():
        return

    def exported(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        return getattr(sys.modules["robustbf"], name)

    _stand_in(path.rpartition(".")[0], [])
    sys.modules[path] = ModuleType(path)
    vars(sys.modules[path]).update(__getattr__=exported)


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
