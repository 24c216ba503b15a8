"""The files that a user's function reads, such as a checkpoint, so that a change to one is seen.

Python announces each file that it opens, which covers `np.load` and `torch.load`. Native code
does not. So the native readers of our own dependencies are watched by name, and any file counts
whose name stands in the function's settings or in its source.
"""

import ast
import contextlib
import functools
import glob
import hashlib
import importlib.util
import itertools
import multiprocessing
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from os import stat  # as it is while nothing is watched
from pathlib import Path
from typing import Any

import torch

from robustbf.experiment.own_code.questions import (
    LIBRARIES,
    Questions,
    answer,
    is_device,
    is_scratch,
)

Stamp = tuple[int, ...]  # changes whenever a file does; empty if there is none
UNKNOWN = "changed while in use"  # in place of a hash, and equal to none
FILE_NAME = re.compile(r"[^\n\0]*[^\n\0./\\]\.[A-Za-z]\w*")
# Formats that only native code reads. A computed name, such as f"net_{snr}.onnx", may be any.
NATIVE_FORMATS = (".onnx", ".safetensors", ".tflite", ".parquet", ".nc")
MOST_FILES = 1000  # of a folder that a setting names
NO_DATA = (".nbi", ".nbc")  # Numba's cache

_watching: list["Dependencies"] = []
_with_workers: set["Dependencies"] = set()  # of the functions that have started a process
_hashes: dict[tuple[Path, Stamp], str] = {}


def _stamp(path: Path) -> Stamp:
    try:
        found = stat(path)
    except (OSError, ValueError):
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def content_hash(path: Path) -> str:
    """Of a file's bytes or of a folder's list of names, and "" for anything else."""
    key = path, _stamp(path)
    if key not in _hashes:
        _hashes[key] = ""
        with contextlib.suppress(OSError):
            if path.is_dir():
                names = sorted(set(os.listdir(os.fsencode(path))) - {b"__pycache__"})
                _hashes[key] = hashlib.sha256(b"/".join(names)).hexdigest()
            elif path.is_file():
                with path.open("rb") as stream:
                    _hashes[key] = hashlib.file_digest(stream, "sha256").hexdigest()
    return _hashes[key]


def _note(name: Any, *, reads: bool = True, writes: bool = False) -> None:
    if _watching and isinstance(name, str | bytes | os.PathLike):
        _watching[-1].opened(Path(os.path.abspath(os.fsdecode(name))), reads, writes)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watching:
        return
    _watching[-1].questions.audit(event, arguments)
    if event == "open":
        flags = arguments[2]
        fresh = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL | os.O_APPEND)
        if flags & os.O_APPEND:  # a log, whose old contents decide nothing
            _watching[-1].appended(arguments[0])
        else:
            _note(arguments[0], reads=not fresh, writes=bool(fresh or flags & os.O_RDWR))
    elif event in ("os.listdir", "os.scandir"):  # as in a search for the latest checkpoint
        if "importlib" not in sys._getframe(1).f_code.co_filename:
            _note(arguments[0] or ".")
    elif event == "os.mkdir" and not os.path.isdir(arguments[0]):
        _watching[-1].folders.add(Path(os.path.abspath(os.fsdecode(arguments[0]))))
    elif event == "sqlite3.connect":
        _note(arguments[0])


@functools.cache
def _listen() -> None:
    sys.addaudithook(_audit)  # Python cannot remove one, and it idles while nothing is watched


def _hdf5(_: Any, name: Any = None, mode: str = "r", *rest: Any, **options: Any) -> None:
    _note(name, reads=mode in ("r", "r+", "a"), writes=mode != "r")


def _torch_script(f: Any = None, *rest: Any, **options: Any) -> None:
    _note(f)


def _torch_save(obj: Any = None, f: Any = None, *rest: Any, **options: Any) -> None:
    _note(f, reads=False, writes=True)


@contextlib.contextmanager
def _announced(owner: Any, name: str, announce: Callable[..., None]) -> Iterator[None]:
    original = getattr(owner, name)

    @functools.wraps(original)
    def call(*arguments: Any, **options: Any) -> Any:
        if _watching:  # a module may have kept this, by importing it by name
            announce(*arguments, **options)
        return original(*arguments, **options)

    abilities = os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks
    listed = [each for each in (*abilities, os.supports_effective_ids) if original in each]
    for each in listed:  # shutil looks there
        each.add(call)
    setattr(owner, name, call)
    try:
        yield
    finally:
        setattr(owner, name, original)
        for each in listed:
            each.discard(call)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _literals(source: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return []
    found = (node.value for node in nodes if isinstance(node, ast.Constant))
    return [text for text in found if isinstance(text, str) and 0 < len(text) < 256]


def _is_input(path: Path, stamp: Stamp | None, root: Path) -> bool:
    """Caches, devices, scratch files and libraries are not, but for the package at `root`."""
    if "__pycache__" in path.parts or path.suffix in NO_DATA or is_device(path):
        return False
    if stamp != () and not _stamp(path) and is_scratch(path):
        return False
    if any(map(path.is_relative_to, LIBRARIES)):
        return path.is_relative_to(root) and any(map(root.is_relative_to, LIBRARIES))
    return True


class Dependencies:
    """The files behind one function's beams, each as it was when the function first met it."""

    def __init__(self, package: str = "") -> None:
        import h5py

        self.questions = Questions(package)
        self.native: tuple[tuple[Any, str, Callable[..., None]], ...] = (
            (h5py.File, "__init__", _hdf5),
            (torch.jit, "load", _torch_script),
            (torch, "save", _torch_save),
            *self.questions.watched(),
        )
        self.base = Path.cwd()
        self.read: dict[Path, Stamp] = {}
        self.named: dict[Path, Stamp] = {}
        self.in_settings: set[Path] = set()
        self.written: set[Path] = set()
        self.created: set[Path] = set()
        self.folders: set[Path] = set()  # that it has made

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Around the user's code."""
        _listen()
        with contextlib.ExitStack() as stack:
            for owner, name, announce in self.native:
                stack.enter_context(_announced(owner, name, announce))
            _watching.append(self)
            stack.callback(_watching.pop)
            yield
        if self.questions.elsewhere:
            _with_workers.add(self)
        elif _with_workers and multiprocessing.active_children():  # a pool may serve it too
            self.questions.elsewhere = True

    def opened(self, path: Path, reads: bool, writes: bool) -> None:
        if path.parent.name == "__pycache__":  # it stands for its source
            with contextlib.suppress(ValueError):
                self.opened(Path(importlib.util.source_from_cache(path)), reads, False)
        elif reads and path not in self.written and path not in self.read:
            self.read[path] = _stamp(path)
        if writes and path not in self.written:
            self.written.add(path)
            if not _stamp(path):  # a later job may load it instead of training
                self.created.add(path)

    def appended(self, name: Any) -> None:
        if isinstance(name, str | bytes | os.PathLike):
            self.written.add(Path(os.path.abspath(os.fsdecode(name))))

    def add_settings(self, settings: dict[str, Any]) -> None:
        """The files that settings name, and those in a folder that one names."""
        for text in filter(None, _texts(settings)):
            path = self.base / os.path.expanduser(text)
            path = Path(os.path.normpath(path))
            if os.path.isfile(path):
                self.in_settings.add(path)
            elif os.path.isdir(path) and not self.base.is_relative_to(path):
                inside = (each for each in path.rglob("*") if each.is_file())
                self.in_settings.update(itertools.islice(inside, MOST_FILES))
        self.named |= {path: _stamp(path) for path in self.in_settings}

    def add_source(self, source: Path) -> None:
        """The files that its text names: beside it, in the working folder, or in one it names."""
        texts = {os.path.expanduser(text) for text in _literals(source) if "\0" not in text}
        folders = {self.base, source.parent}
        named = {
            top / x for top in folders for text in texts for x in (text, os.path.dirname(text))
        }
        folders |= set(filter(os.path.isdir, named))
        for folder, text in itertools.product(folders, texts):
            found = [folder / text] if FILE_NAME.fullmatch(text) else []
            if text.endswith(NATIVE_FORMATS):
                found += folder.glob(f"*{glob.escape(os.path.basename(text))}")
            for path in (Path(os.path.normpath(x)) for x in found if os.path.isfile(x)):
                self.named.setdefault(path, _stamp(path))

    def inherit(self, earlier: "Dependencies") -> None:
        """A module that stays imported may still hold what it read for an earlier job."""
        self.questions.inherit(earlier.questions)
        for path, stamp in earlier.read.items():
            if path not in earlier.in_settings and path not in earlier.written:
                self.read.setdefault(path, stamp)

    def stamps(self, root: Path) -> dict[Path, Stamp | None]:
        """Each file as the function met it, or None if the function has written to it."""
        found: dict[Path, Stamp | None] = {
            path: stamp for path, stamp in self.named.items() if path not in self.written
        }
        found |= {path: None if path in self.written else x for path, x in self.read.items()}
        found |= {path: None for path in self.created if _stamp(path)}
        return {path: stamp for path, stamp in found.items() if _is_input(path, stamp, root)}

    def hashes(self, root: Path, leaving: Iterable[Path] = ()) -> dict[str, str]:
        """For `run.json`. Names below the working folder are relative, so that it can be moved."""
        stamps = self.stamps(root)
        files = {
            self._name(path): content_hash(path)
            if stamps[path] in (None, _stamp(path))
            else UNKNOWN
            for path in sorted(stamps.keys() - set(leaving))
        }

        def counts(path: Path) -> bool:
            return not self.base.is_relative_to(path) and _is_input(path, (), root)

        return files | self.questions.answers(counts, self._name, self.written | self.folders)

    def _name(self, path: Path) -> str:
        return str(path.relative_to(self.base) if path.is_relative_to(self.base) else path)

    def changed(self, hashes: dict[str, str]) -> list[str]:
        def now(name: str) -> str:
            found = answer(name, self.base)
            return content_hash(self.base / name) if found is None else found

        return [name for name, then in hashes.items() if now(name) != then]

    def newer_than(self, root: Path, seconds: float, leaving: Iterable[Path] = ()) -> list[str]:
        """For a run that stored no hashes, of the files that are known before the function runs."""
        paths = sorted(self.stamps(root).keys() - set(leaving))
        return [self._name(x) for x in paths if x.is_file() and x.stat().st_mtime > seconds]
