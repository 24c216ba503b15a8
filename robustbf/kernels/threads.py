"""The threads that run the kernels, and how they live beside a caller's threads and forks.

A forked child has only the thread that forked it, so a lock that another thread held stays held,
and a pool of threads has no workers. Our pool is renewed in the child. Numba's and Python's locks
cannot be, so a fork waits until we are out of them.
"""

import contextlib
import ctypes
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


def share(work: Callable[[], None], most: int) -> None:
    """Call `work` on up to `most` threads at once, of which this is one.

    A call must return only when there is nothing left to begin, so that none waits for a helper
    that is late.
    """
    helpers: list[Future[None]] = []
    try:
        with contextlib.suppress(RuntimeError):  # Python is exiting, or has no thread to give
            for _ in range(min(most, usable_threads()) - 1):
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
