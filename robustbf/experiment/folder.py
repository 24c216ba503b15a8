"""A run's folder: claiming it, its log, and the record of how the run ended."""

import contextlib
import json
import logging
import platform
import signal
import threading
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from robustbf.channels.files import reading
from robustbf.errors import InputError
from robustbf.runs import FORMAT_VERSION, atomic, check_format

RECORD = "run.json"
LIBRARIES = ("robustbf", "torch", "numpy", "scipy", "numba", "hydra-core", "tensorboard", "h5py")
LIBRARIES_OF_EXTRAS = ("cvxpy", "clarabel", "ray", "sionna-no-rt")

log = logging.getLogger("robustbf")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in (*LIBRARIES, *LIBRARIES_OF_EXTRAS):
        with contextlib.suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def read_record(folder: Path) -> dict[str, Any]:
    """`run.json`, or {} if there is none."""
    path = folder / RECORD
    if not path.exists():
        return {}
    with reading(path):
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        check_format(record["format_version"], path)
    return record


def write_record(folder: Path, state: str, **details: Any) -> None:
    """`state` is running, finished, interrupted or failed. "finished" is written last of all."""
    with atomic(folder / RECORD, "w") as stream:
        record = {"format_version": FORMAT_VERSION, "state": state, **details}
        json.dump({**record, "versions": versions()}, stream, indent=2)


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The system frees the lock if we are killed."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error})") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    """Copy our log to `run.log`."""
    handler = logging.FileHandler(folder / "run.log", encoding="utf-8")
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Let a Ctrl-C wait until the results are on disk."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: arrived.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if arrived:
        raise KeyboardInterrupt
