"""The threads that run the kernels, and how they live beside a caller's threads and signals.

Python runs signal handlers on its main thread, and ctypes only prints what a callback raises. So
that no Ctrl-C is lost, the main thread never runs a handler inside a callback.
"""

import contextlib
import ctypes
import itertools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from robustbf.base.cores import is_serial, openmp, usable_threads

CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

_pool: ThreadPoolExecutor


def _renew_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), "robustbf")  # a thread starts once it is needed


_renew_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)


def share(work: Callable[[], None], most: int) -> None:
    """Call `work` on several threads at once, of which this is one. It has work for `most`.

    A call must return only when there is nothing left to begin.
    """
    limit = os.environ.get("NUMBA_NUM_THREADS", "").strip() if most > 1 else ""
    most = min(most, int(limit)) if limit.isdecimal() else most
    if most < 2 or (count := usable_threads()) < 2:
        work()
    elif not is_serial() and (library := openmp()):
        _on_team(library, work, most, count)
    else:
        _on_pool(work, min(most, count))


def _on_team(library: ctypes.CDLL, work: Callable[[], None], most: int, count: int) -> None:
    """On torch's own threads. They spin after each operation, and would slow down any others.

    All `count` are called, since for a smaller team OpenMP would end the rest.
    """
    raised: list[BaseException] = []
    seats = itertools.count(2)

    def helper(_: int) -> None:
        try:
            if next(seats) <= most:
                work()
        except BaseException as error:
            raised.append(error)

    # Unlike GOMP_parallel, this pair leaves the caller's own part to the caller. Python runs a
    # handler only after a call, so neither of the two is made without the other.
    start, end, callback = library.GOMP_parallel_start, library.GOMP_parallel_end, CALLBACK(helper)
    try:
        start(callback, None, count)
        work()
    finally:
        end()
    if raised:
        raise raised[0]


def _on_pool(work: Callable[[], None], count: int) -> None:
    """On threads that sleep between calls. Nobody waits for one that has not begun."""
    helpers: list[Future[None]] = []
    try:
        with contextlib.suppress(RuntimeError):  # Python is exiting, or has no thread to give
            for _ in range(count - 1):
                helpers.append(_pool.submit(work))
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Run Python's handlers afterwards. For a short call of a library that has callbacks."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = signal.valid_signals() if on_main else ()
    handlers: dict[int, Any] = {n: x for n in numbers if callable(x := signal.getsignal(n))}
    came: dict[int, Any] = {}

    def run_handler(number: int) -> None:
        if number in came:
            handlers[number](number, came[number])

    with contextlib.ExitStack() as stack:
        for number in handlers:  # a handler runs only once all are back in place
            stack.callback(run_handler, number)
        for number, handler in handlers.items():
            stack.callback(signal.signal, number, handler)
            signal.signal(number, came.__setitem__)
        yield
