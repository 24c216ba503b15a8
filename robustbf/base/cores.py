"""How many cores this process may use. In a container that is often fewer than it can see."""

import contextlib
import ctypes
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

ROOT = Path("/")  # of /proc and /sys

Result = TypeVar("Result")

_held = threading.local()  # within `serially`: the `counts` that OpenMP and MKL had before


def usable_cores() -> int:
    """The cores that this process may run on, or its cgroup's CPU quota if that is less."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (library := openmp()) and library.omp_get_proc_bind():
        seen = library.omp_get_num_procs()  # OMP_PROC_BIND has tied this thread to one of them
    return min([seen, *_quotas(ROOT)])


def usable_threads() -> int:
    """The size for a pool of threads: as many as torch uses, but no more than there are cores."""
    import torch

    if getattr(_held, "alone", False):
        return 1
    return min(_held.counts[0] if is_serial() else torch.get_num_threads(), usable_cores())


def is_serial() -> bool:
    return getattr(_held, "counts", None) is not None


def serially(work: Callable[[], Result], wanted: bool = True) -> Result:
    """Call `work`. Torch's operations stay on the calling thread, or if not `wanted` are as usual.

    A small operation gains nothing from more threads, and waits long for one whose core is busy.
    Unlike `torch.set_num_threads`, this changes nothing for any other thread.
    """
    before, alone = is_serial(), getattr(_held, "alone", False)
    try:
        _set_serial(wanted)
        return work()
    finally:
        _held.alone = alone
        try:
            _set_serial(before)
        finally:  # a Ctrl-C may have cut that short
            _set_serial(before)


def on_one_thread(work: Callable[[], None]) -> None:
    """`serially`, and no pool has any `usable_threads` to add either."""

    def alone() -> None:
        _held.alone = True
        work()

    serially(alone)


def _set_serial(wanted: bool) -> None:
    import torch

    if wanted == is_serial() or not (library := openmp()):
        return
    set_mkl = getattr(library, "MKL_Set_Num_Threads_Local", int)  # it returns the last count
    if wanted:
        _held.counts = counts = [torch.get_num_threads(), 0]
        counts[1] = set_mkl(1)
        library.omp_set_num_threads(1)
    else:
        library.omp_set_num_threads(_held.counts[0])
        set_mkl(_held.counts[1])
        _held.counts = None


def openmp() -> ctypes.CDLL | None:
    """The OpenMP library that torch runs on, if torch is loaded and it has GNU's interface."""
    path = getattr(sys.modules.get("torch._C"), "__file__", None)
    return _with_gnu_openmp(path) if path and sys.platform == "linux" else None


@functools.cache
def _with_gnu_openmp(path: str) -> ctypes.CDLL | None:
    with contextlib.suppress(OSError):
        if hasattr(found := ctypes.CDLL(path), "GOMP_parallel_start"):
            return found
    return None


@functools.cache
def _quotas(root: Path) -> tuple[int, ...]:
    """In cores, rounded up. Linux gives each as microseconds of CPU time in a period."""
    found = []
    for folder in _cgroups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, v1
            with contextlib.suppress(OSError, ValueError):  # no limit is "max" in v2, and -1 in v1
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0 and period > 0:
                    found.append(math.ceil(quota / period))
    return tuple(found)


def _cgroups(root: Path) -> Iterator[Path]:
    """The folders of this process's CPU cgroup and of those above it, whose quotas also hold.

    A container often has its own cgroup mounted as the top one, and the others then do not exist.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                for mount in {controllers, "cpu"} if controllers else {""}:
                    yield from (root / "sys/fs/cgroup" / mount / at for at in (own, *own.parents))
