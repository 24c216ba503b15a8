"""A user's function, named as "my_file.py:design" or "my_package.module:design"."""

import hashlib
import importlib
import inspect
import re
import sys
import types
import weakref
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

from robustbf.base.clock import entered_aside
from robustbf.base.refusals import InputError
from robustbf.experiment.own_code.dependencies import Dependencies

FUNCTION = re.compile(r"(.+\.py|\w+(?:\.\w+)*):(\w+(?:\.\w+)*)")
_as_imported: dict[Path, str] = {}  # a module is not imported again when its file changes
_not_imported = weakref.WeakSet[types.ModuleType]()  # each is run for one function alone
_earlier: dict[Path, list[Dependencies]] = {}  # of this process's functions, by their folder


class OwnCodeError(Exception):
    """Wraps what a user's code raised, so that it is never shortened as if it were a refusal."""


def names_code(text: str) -> bool:
    """A file without a function counts too, so that its refusal can say what is missing."""
    return bool(FUNCTION.fullmatch(text)) or text.endswith(".py")


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


class OwnCode:
    """A user's function, by default a solver, and the files that its results depend on."""

    key, example, arguments = "solver", "design", "problem"

    def __init__(self, name: str, settings: dict[str, Any] | None = None) -> None:
        found, self.asked = FUNCTION.fullmatch(name), f"{self.key}={name}"
        if not found:
            raise InputError(f"{self.asked} must also name a function, as in {name}:{self.example}")
        self.__name__, (place, attribute) = name, found.groups()
        self.file = Path(place).expanduser().resolve() if place.endswith(".py") else None
        self.root = self.file.parent if self.file else Path.cwd()
        if str(self.root) not in sys.path:  # it may import its neighbours
            sys.path.append(str(self.root))
        self.attribute, self.settings = attribute, settings or {}
        self.files = Dependencies("" if self.file else place.partition(".")[0])
        self.files.add_settings(self.settings)
        self.stays_imported = self.file is None
        self.function: Any = self._run_file(self.file) if self.file else self._import(place)
        for part in attribute.split("."):
            self.function = getattr(self.function, part, None)
        if not callable(self.function):
            raise InputError(f"{self.asked}: {place} has no function '{attribute}'")
        self.family = _earlier.setdefault(self.root, [])
        self.family.append(self.files)
        if settings is not None:
            self.check(settings)
        self._take_stock()

    def takes(self, key: str) -> bool:
        try:
            inspect.signature(self.function).bind_partial("problem", **{key: None})
        except TypeError:
            return False
        except ValueError:  # a compiled function may have no signature
            pass
        return True

    def check(self, settings: dict[str, Any]) -> None:
        try:
            inspect.signature(self.function).bind(*self.arguments.split(), **settings)
        except TypeError as error:
            call = ", ".join([self.arguments, *(f"{key}=..." for key in settings)])
            raise InputError(
                f"{self.__name__} cannot be called as {self.attribute}({call}): {error}"
            ) from None
        except ValueError:
            pass

    def _guarded(self, what: str, call: Callable[[], Any]) -> Any:
        try:
            with entered_aside(self.files.watching()):
                return call()
        except (Exception, SystemExit) as error:
            raise OwnCodeError(f"{what} raised {type(error).__name__}: {error}") from error

    def _run_file(self, path: Path) -> types.ModuleType:
        """Afresh, and not from a .pyc, which misses an edit within the same second."""
        if not path.is_file():
            raise InputError(f"{self.asked}: {path} does not exist")
        module = types.ModuleType(f"own_{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        _not_imported.add(module)
        source, _as_imported[path] = path.read_bytes(), _hash(path)
        self._guarded(path.name, lambda: exec(compile(source, str(path), "exec"), vars(module)))
        return module

    def _import(self, place: str) -> types.ModuleType:
        importlib.invalidate_caches()
        try:
            module: types.ModuleType = self._guarded(place, lambda: importlib.import_module(place))
        except OwnCodeError as error:
            cause = error.__cause__
            if isinstance(cause, ModuleNotFoundError) and f"{place}.".startswith(f"{cause.name}."):
                raise InputError(f"{self.asked}: there is no module '{place}'") from None
            raise
        if module.__file__:
            self.file = Path(module.__file__).resolve()
            top = sys.modules[place.partition(".")[0]].__file__  # None for a namespace package
            self.root = Path(top or self.file).resolve().parent
        return module

    def __call__(self, *arguments: Any) -> Any:
        found = self._guarded(self.__name__, lambda: self.function(*arguments, **self.settings))
        return self._steps(found) if isinstance(found, Iterator) else found

    def _steps(self, steps: Iterator[Any]) -> Generator[Any, None, Any]:
        """The code of a function that yields runs only as its beams are asked for."""

        def advance() -> tuple[bool, Any]:
            try:
                return False, next(steps)
            except StopIteration as end:
                return True, end.value

        try:
            while True:
                returned, v = self._guarded(self.__name__, advance)
                if returned:
                    return v
                yield v
        finally:
            if inspect.isgenerator(steps):
                self._guarded(self.__name__, steps.close)

    def sources(self) -> dict[str, str]:
        """Hashes of its file, and of the modules in its folder that have been imported."""
        modules = filter(inspect.ismodule, list(sys.modules.values()))
        names = [vars(module).get("__file__") for module in modules if module not in _not_imported]
        names.append(self.file and str(self.file))
        paths = {Path(x) for x in names if isinstance(x, str) and x.startswith(str(self.root))}
        others = Path(sys.prefix), Path(__file__).parents[2]  # libraries, and robustbf
        return {
            str(path.relative_to(self.root)): _as_imported.setdefault(path, _hash(path))
            for path in sorted(paths)
            if path == self.file
            or (path.is_relative_to(self.root) and not any(map(path.is_relative_to, others)))
        }

    def _take_stock(self) -> list[Path]:
        """Add the files that it may depend on without having opened them. Returns its sources."""
        sources = [self.root / name for name in self.sources()]
        for source in sources:
            self.files.add_source(source)
        imports = (
            path.suffix == ".py" for files in self.family for path in files.stamps(self.root)
        )
        if self.stays_imported or len(sources) > 1 or any(imports):
            for earlier in self.family[: self.family.index(self.files)]:
                self.files.inherit(earlier)
        return sources

    def data(self) -> dict[str, str]:
        """Hashes of the other files that it has read."""
        return self.files.hashes(self.root, self._take_stock())

    def changes(
        self, sources: dict[str, str], data: dict[str, str] | None, when: float
    ) -> list[str]:
        """The files that differ from those of a run. One without `data` is judged by its time."""
        names = [name for name, then in sources.items() if _hash(self.root / name) != then]
        if data is None:
            return names + self.files.newer_than(self.root, when, self._take_stock())
        return names + self.files.changed(data)


class OwnObjective(OwnCode):
    """A user's objective. Its `__name__`, which a problem reports, is the text that named it."""

    key, example, arguments = "objective", "utility", "rates, v, problem"


class OwnConstraints(OwnCode):
    key, example, arguments = "constraints", "rules", "v, problem"


class OwnChannel(OwnCode):
    """A user's scenario, which gives a channel function with its variables."""

    key, example, arguments = "channel", "scenario", "batch, seed"


def load_objective(text: str) -> str | OwnObjective:
    """A config's objective as `Problem` takes it."""
    return OwnObjective(text, {}) if names_code(text) else text


def load_constraints(text: str | None) -> OwnConstraints | None:
    return None if text is None else OwnConstraints(text, {})
