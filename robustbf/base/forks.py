"""Lets a forked child solve. The package imports this file at once, and it imports no torch.

A forked child has only the thread that forked it, so a lock that another thread held stays held,
and a pool of threads has no workers. Numba's and Python's locks cannot be renewed, so a fork waits
until we are out of them.
"""

import contextlib
import importlib
import os
import re
import sys
import threading

from robustbf.base.cores import openmp

IMPORTED_LATE = re.compile(r"numba|filelock|robustbf\.[\w.]+")  # on first use
OMP_PAUSE_SOFT = 1

no_fork = threading.RLock()  # a fork in another thread waits for it


def _before_fork() -> None:
    no_fork.acquire()
    for name in filter(IMPORTED_LATE.fullmatch, list(sys.modules)):
        if sys.modules.get(name):
            importlib.import_module(name)  # waits for a thread that is importing it
    # The child's torch would wait for GNU OpenMP's idle threads. They restart when needed.
    if library := openmp():
        with contextlib.suppress(AttributeError):
            library.omp_pause_resource_all(OMP_PAUSE_SOFT)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=no_fork.release, after_in_child=no_fork.release
    )
