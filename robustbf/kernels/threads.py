"""The threads that run the kernels, and how they live beside a caller's threads and forks.

A forked child has only the thread that forked it, so a lock that another thread held stays held,
and a pool of threads has no workers. Our pool is renewed in the child. Numba's and Python's locks
cannot be, so a fork waits until we are out of them.
"""

import contextlib
import ctypes
import functools
import importlib
import os
import re
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from robustbf.cores import usable_threads

IMPORTED_LATE = re.compile(r"numba|filelock|robustbf\.[\w.]+")  # on first use
OMP_PAUSE_SOFT = 1

no_fork = threading.RLock()  # a fork in another thread waits for it


def _new_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "robustbf")  # a thread starts once it is needed


_pool = _new_pool()


@functools.cache
def _openmp() -> ctypes.CDLL | None:
    """The OpenMP library that torch runs on, where it has GNU's interface."""
    import torch

    with contextlib.suppress(OSError):
        if sys.platform == "linux" and hasattr(
            found := ctypes.CDLL(torch._C.__file__), "GOMP_parallel"
        ):
            return found
    return None


def share(work: Callable[[], None], most: int) -> None:
    """Call `work` on several threads at once, of which this is one. It has work for `most`.

    A call must return only when there is nothing left to begin.
    """
    if most < 2 or (count := usable_threads()) < 2:
        work()
    elif openmp := _openmp():
        _on_team(openmp, work, count)  # for a smaller team, OpenMP would end the other threads
    else:
        _on_pool(work, min(most, count))


def _on_team(openmp: ctypes.CDLL, work: Callable[[], None], count: int) -> None:
    """On torch's own threads. They spin after each operation, and would slow down any others."""
    raised: list[BaseException] = []
    finished = False

    def member(_: int) -> None:
        nonlocal finished
        try:
            work()
            finished = True
        except BaseException as error:  # ctypes would only print it
            raised.append(error)

    openmp.GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(member), None, count, 0)
    if raised:
        raise raised[0]
    if not finished:  # a signal's exception struck before the `try` of a team of one
        work()


def _on_pool(work: Callable[[], None], count: int) -> None:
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


def _before_fork() -> None:
    no_fork.acquire()
    for name in filter(IMPORTED_LATE.fullmatch, list(sys.modules)):
        if sys.modules.get(name):
            importlib.import_module(name)  # waits for a thread that is importing it
    torch = sys.modules.get("torch")
    if sys.platform == "linux" and torch and torch.get_num_threads() > 1:
        # The child's torch would wait for GNU OpenMP's idle threads. They restart when needed.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(torch._C.__file__).omp_pause_resource_all(OMP_PAUSE_SOFT)


def _in_child() -> None:
    global _pool
    _pool = _new_pool()
    no_fork.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=no_fork.release, after_in_child=_in_child
    )
