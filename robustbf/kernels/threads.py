"""Kernels beside a caller's own threads, forks and Numba code.

A forked child has only the thread that forked it, so a lock that another thread held stays held,
and a pool of threads has no workers. Our own lock is renewed in the child. Numba's and Python's
cannot be, so a fork waits until we are out of them.
"""

import contextlib
import ctypes
import importlib
import multiprocessing
import os
import re
import sys
import threading
from collections.abc import Iterator

import torch

from robustbf.cores import usable_threads

IMPORTED_LATE = re.compile(r"numba|filelock|robustbf\.kernels\.\w+")  # in the course of a solve
OMP_PAUSE_SOFT = 1

no_fork = threading.RLock()  # a fork in another thread waits for it
_one_kernel = threading.Lock()  # Numba's fallback thread pool aborts on concurrent calls
_forked = False


@contextlib.contextmanager
def borrowed() -> Iterator[int]:
    """Numba's threads for one kernel call, and how many they are. Every setting is put back."""
    import numba

    torch_threads = torch.get_num_threads()
    # Numba ends a forked child that uses the parent's OpenMP pool.
    count = 1 if _forked else min(usable_threads(), numba.config.NUMBA_NUM_THREADS)
    with _one_kernel:
        with no_fork:
            start_method = multiprocessing.get_start_method(allow_none=True)
            numba_threads = numba.get_num_threads()  # the first call starts Numba's pool,
            if start_method is None:  # which fixes the start method
                multiprocessing.set_start_method(None, force=True)
            if torch.get_num_threads() != torch_threads:  # and resets OpenMP's count
                torch.set_num_threads(torch_threads)
            numba.set_num_threads(count)
        try:
            yield count
        finally:
            with no_fork:
                numba.set_num_threads(numba_threads)


def _before_fork() -> None:
    no_fork.acquire()
    for name in filter(IMPORTED_LATE.fullmatch, list(sys.modules)):
        if sys.modules.get(name):
            importlib.import_module(name)  # waits for a thread that is importing it
    if sys.platform == "linux" and torch.get_num_threads() > 1:
        # The child's torch would wait for GNU OpenMP's idle threads. They restart when needed.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(torch._C.__file__).omp_pause_resource_all(OMP_PAUSE_SOFT)


def _in_child() -> None:
    global _one_kernel, _forked
    _one_kernel, _forked = threading.Lock(), True
    no_fork.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=no_fork.release, after_in_child=_in_child
    )
