"""A solver's own time. Work that is not the solver's, such as compiling, stops the clock."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar

_current: ContextVar["Clock | None"] = ContextVar("clock", default=None)


class Clock:
    def __init__(self, read: Callable[[], float] = time.perf_counter) -> None:
        self.read, self.total = read, 0.0
        self.since: float | None = read()  # None while it is stopped

    @property
    def seconds(self) -> float:
        return self.total + (0 if self.since is None else self.read() - self.since)

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Let `aside` and `counted` work this clock. Without one, they do nothing."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    @contextlib.contextmanager
    def running(self, wanted: bool) -> Iterator[None]:
        before = self.since is not None
        try:
            self._switch(wanted)
            yield
        finally:
            self._switch(before)

    def _switch(self, running: bool) -> None:
        now = self.read()
        self.total += 0 if self.since is None else now - self.since
        self.since = now if running else None


def aside(really: bool = True) -> AbstractContextManager[None]:
    """Around work that is not the solver's."""
    clock = _current.get()
    return clock.running(False) if clock and really else contextlib.nullcontext()


def counted() -> AbstractContextManager[None]:
    """Around the solver's own work, within such other work."""
    clock = _current.get()
    return clock.running(True) if clock else contextlib.nullcontext()


@contextlib.contextmanager
def entered_aside(manager: AbstractContextManager[None]) -> Iterator[None]:
    """`manager`, without the time that it takes to enter and to leave."""
    with contextlib.ExitStack() as stack:
        with aside():
            stack.enter_context(manager)
        try:
            yield
        finally:
            with aside():
                stack.close()


@contextlib.contextmanager
def untimed() -> Iterator[None]:
    """Like `aside`, and nothing within is `counted` either."""
    with aside(), Clock().timing():
        yield
