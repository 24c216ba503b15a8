"""What a user's function learns of its surroundings without opening a file.

Whether a file exists, where a link leads, how old a file is and what a variable holds may each
decide which checkpoint it loads. So every such question is kept with its answer, and a result is
current only while the answers are the same. What another process reads cannot be known at all.
"""

import contextlib
import hashlib
import multiprocessing
import os
import site
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from os import access, readlink, stat  # as they are while nothing is watched
from pathlib import Path
from stat import S_IFMT
from types import FrameType
from typing import Any

LIBRARIES = tuple(
    Path(folder).absolute()
    for folder in (
        os.path.dirname(os.__file__),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[2]),  # robustbf
        *("/proc", "/sys"),
    )
)
DEVICES, SHARED_MEMORY = Path("/dev"), Path("/dev/shm")  # the latter holds ordinary files
# In `run.json` these stand before a name, among the names of files.
PRESENCE, AGE, VARIABLE = "the presence of ", "the age or size of ", "the variable "
ELSEWHERE = "what another process read"
OTHER_PROCESS = {"subprocess.Popen", "os.system", "os.fork", "os.forkpty", "os.posix_spawn"}
OTHER_PROCESS |= {"os.spawn", "os.startfile", "socket.connect", "socket.sendto"}  # audit events
# Python's own functions that look up a file's status, and tell nothing of its age or size.
ONLY_PRESENCE = {"exists", "lexists", "isfile", "isdir", "islink", "is_file", "is_dir"}
ONLY_PRESENCE |= {"is_symlink", "resolve", "realpath", "_joinrealpath"}
PATH_MODULES = {
    "os",
    "genericpath",
    "posixpath",
    "ntpath",
    "pathlib",
    "collections",
    "_collections_abc",
}
_FOLDERS = tuple(f"{folder}{os.sep}" for folder in LIBRARIES)


def is_scratch(path: Path) -> bool:
    """Whether a file that is gone from there was a temporary one."""
    return path.is_relative_to(tempfile.gettempdir()) or path.is_relative_to(SHARED_MEMORY)


def is_device(path: Path) -> bool:
    return path.is_relative_to(DEVICES) and not path.is_relative_to(SHARED_MEMORY)


def _of_file(path: Path, age: bool) -> str:
    found: list[Any] = []
    with contextlib.suppress(OSError, ValueError):
        found.append(readlink(path))
    with contextlib.suppress(OSError, ValueError):
        status = stat(path)
        found += [S_IFMT(status.st_mode), access(path, os.R_OK)]
        found += [status.st_size, status.st_mtime_ns, status.st_ctime_ns] * age
    return hashlib.sha256(ascii(found).encode()).hexdigest() if found else ""


def _of_variable(value: str | None) -> str:
    return "" if value is None else hashlib.sha256(os.fsencode(value)).hexdigest()


def answer(question: str, base: Path) -> str | None:
    """Today's answer to a stored question, or None if it is the name of a file."""
    if question == ELSEWHERE:
        return ""  # never what was stored
    if question.startswith(VARIABLE):
        return _of_variable(os.environ.get(question.removeprefix(VARIABLE)))
    for kind in (PRESENCE, AGE):
        if question.startswith(kind):
            return _of_file(base / question.removeprefix(kind), kind == AGE)
    return None


def _callers() -> Iterator[FrameType]:
    """From the code that asked, outwards."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    while frame:
        yield frame
        frame = frame.f_back


def _asker() -> tuple[set[str], FrameType | None]:
    """The functions of Python's own through which a question came, and the code that asked it."""
    through: set[str] = set()
    for frame in _callers():
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in PATH_MODULES:
            return through, frame
        through.add(frame.f_code.co_name)
    return through, None


class Questions:
    """Those of one function, each with the first answer that it got."""

    def __init__(self, package: str = "") -> None:
        self.package = package  # the function's own, which may be installed like a library
        self.files: dict[tuple[str, Path], str] = {}
        self.variables: dict[str, str] = {}
        self.elsewhere = False

    def _is_own(self, frame: FrameType | None) -> bool:
        if frame is None:
            return False
        if str(frame.f_globals.get("__name__")).partition(".")[0] == self.package:
            return True
        return not frame.f_code.co_filename.startswith((*_FOLDERS, "<frozen"))

    def _library_is_loading(self) -> bool:
        for frame in _callers():
            if self._is_own(frame) or frame.f_globals.get("__package__") == __package__:
                break
            if frame.f_code.co_name == "<module>":
                return True
        return False

    def watched(self) -> list[tuple[Any, str, Callable[..., None]]]:
        """What Python does not announce: each function's owner, its name, and whom to tell."""
        return [
            *((os, name, self._status) for name in ("stat", "lstat")),
            *((os, name, self._presence) for name in ("readlink", "access")),
            (type(os.environ), "__getitem__", self._variable),
            (multiprocessing.process.BaseProcess, "start", self._other_process),
        ]

    def audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in OTHER_PROCESS:
            self._other_process()
        elif event == "os.scandir" and not isinstance(folder := arguments[0] or ".", int):
            through, asker = _asker()
            if self._is_own(asker) and not through:  # its entries tell their age by native code
                with contextlib.suppress(OSError):
                    for name in os.listdir(os.fsdecode(folder)):
                        self._file(AGE, os.path.join(os.fsdecode(folder), name))

    def _other_process(self, *_: Any) -> None:
        compiling = any(x.f_globals.get("__package__") == "robustbf.kernels" for x in _callers())
        self.elsewhere |= not compiling and not self._library_is_loading()

    def _status(self, path: Any = None, *_: Any, dir_fd: Any = None, **options: Any) -> None:
        if dir_fd is None:
            self._file(PRESENCE if _asker()[0] & ONLY_PRESENCE else AGE, path)

    def _presence(self, path: Any = None, *_: Any, **options: Any) -> None:
        self._file(PRESENCE, path)

    def _file(self, kind: str, name: Any) -> None:
        if isinstance(name, str | bytes | os.PathLike):
            path = Path(os.path.abspath(os.fsdecode(name)))
            if (kind, path) not in self.files and not self._library_is_loading():
                self.files[kind, path] = _of_file(path, kind == AGE)

    def _variable(self, environment: Any, key: Any) -> None:
        """Libraries read many, of which only one that names a file or a folder counts."""
        if not isinstance(key, str | bytes) or (name := os.fsdecode(key)) in self.variables:
            return
        value = environment._data.get(environment.encodekey(key))  # a lookup would come here again
        through, asker = _asker()
        if self._is_own(asker) or (
            value
            and "__iter__" not in through
            and access(value, os.F_OK)
            and not self._library_is_loading()
        ):
            self.variables[name] = _of_variable(value)

    def inherit(self, earlier: "Questions") -> None:
        self.files = earlier.files | self.files
        self.variables = earlier.variables | self.variables
        self.elsewhere |= earlier.elsewhere

    def answers(
        self, counts: Callable[[Path], bool], name: Callable[[Path], str], made: Collection[Path]
    ) -> dict[str, str]:
        """For `run.json`, but for scratch files, and for what the function has `made` itself."""
        found = {
            kind + name(path): then
            for (kind, path), then in sorted(self.files.items())
            if counts(path)
            and path not in made
            and not (then and is_scratch(path) and not os.path.lexists(path))
        }
        for key, then in sorted(self.variables.items()):  # it may have set a default
            found[VARIABLE + key] = then or _of_variable(os.environ.get(key))
        return found | ({ELSEWHERE: "not known"} if self.elsewhere else {})
