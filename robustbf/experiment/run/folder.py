"""A run's folder: claiming it, and its log."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from robustbf.base.refusals import InputError

log = logging.getLogger("robustbf")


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


class _RunLog(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk the next result file gives the one message; this would add a traceback."""
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)


@contextlib.contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    """Copy our log to `run.log`."""
    handler = _RunLog(folder / "run.log", encoding="utf-8")
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with contextlib.suppress(OSError):
            handler.close()
