"""Requests to stop: Ctrl-C, SIGTERM, and Slurm's warning. Each lets a job save its best beams."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from os import F_OK, access  # bound now, or a look at the flag could count as the user's
from pathlib import Path
from typing import Any

WARNING = getattr(signal, "SIGUSR2", None)  # how submitit has Slurm announce the end of the time
GRACE_SECONDS = 2  # within which a second request is an echo of the first
POLL_SECONDS = 0.1


@contextlib.contextmanager
def handled(handler: Callable[[int, Any], None], *numbers: int) -> Iterator[None]:
    """Use `handler` for a while. A Ctrl-C that the shell has us ignore stays ignored."""
    previous = {}
    for number in numbers if threading.current_thread() is threading.main_thread() else ():
        if number != signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
            previous[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextlib.contextmanager
def polling(check: Callable[[], object], seconds: float = POLL_SECONDS) -> Iterator[None]:
    """Call `check` in the background, now and then, until it returns something true."""
    over = threading.Event()

    def poll() -> None:
        while not over.wait(seconds) and not check():
            pass

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class Stop:
    """Turns a request into a `KeyboardInterrupt`, unless results are being saved.

    After the first, only one that is repeated counts, since a user's code may have swallowed that.
    """

    def __init__(self) -> None:
        self.received: list[int] = []
        self.saving, self.raised_at = False, 0.0

    def __call__(self, number: int, _: Any) -> None:
        repeated = number in (signal.SIGINT, *self.received)
        again = repeated and time.monotonic() - self.raised_at > GRACE_SECONDS
        self.received.append(number)
        if not self.saving and (len(self.received) == 1 or again):
            self.raised_at = time.monotonic()
            raise KeyboardInterrupt


@contextlib.contextmanager
def stoppable(flag: Path | None = None) -> Iterator[Stop]:
    """Around one job. `flag` is a file by which a sweep stops its workers."""
    stop = Stop()
    requeue = signal.getsignal(WARNING) if WARNING else None  # submitit's handler, if any
    numbers = [signal.SIGINT, *([WARNING] if WARNING and callable(requeue) else [])]
    # A preempted job may get SIGTERM first. submitit ignores it, and requeues on the warning.
    on_term = signal.getsignal(signal.SIGTERM)
    if not (callable(requeue) and callable(on_term)) or on_term is signal.default_int_handler:
        numbers.append(signal.SIGTERM)

    def flagged() -> bool:
        if found := flag is not None and access(flag, F_OK):
            signal.raise_signal(signal.SIGTERM)
        return found

    try:
        with handled(stop, *numbers), polling(flagged):
            if flag and flag.exists():
                raise KeyboardInterrupt
            yield stop
    finally:
        if WARNING in stop.received and callable(requeue):
            requeue(stop.received[stop.received.index(WARNING)], None)
    if stop.received:
        raise KeyboardInterrupt
