"""Compiled CPU kernels: when they are used, and how they are built and called.

Every kernel has a plain torch twin, which is the reference and the path for other devices.
"""

import enum
import importlib
import inspect
import os
import pkgutil
import time
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustbf.base import rounding
from robustbf.base.clock import aside
from robustbf.base.forks import no_fork
from robustbf.kernels import arguments, barrier, cache, compiler, constants, threads

if TYPE_CHECKING:  # a process that only compiles has no use for torch
    from torch import Tensor

LEAST_SHARE = 1.5e-4  # seconds of work for each thread: with less, waking it takes what it saves


def enabled(tensor: "Tensor") -> bool:
    """Whether work on `tensor` goes to a kernel. ROBUSTBF_KERNELS=0 turns them all off."""
    return tensor.is_cpu and os.environ.get("ROBUSTBF_KERNELS") != "0"


def import_all() -> None:
    """Each kernel's module is otherwise imported at its first use."""
    for module in pkgutil.iter_modules([os.path.dirname(__file__)], f"{__package__}."):
        importlib.import_module(module.name)


def _compile(*, reorder: bool = False, **options: bool) -> Callable[[Callable[..., Any]], Any]:
    import numba

    # No "nnan" or "ninf": a realization that overflows must come out as NaN.
    # Reordering is opt-in: the hard case adds a gap of 1e-15 to a difference that is exactly 0.
    fastmath = {"contract", "nsz", *["reassoc"] * reorder}
    return numba.njit(
        fastmath=fastmath, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options
    )


def _callee(function: Callable[..., Any], **options: bool) -> Any:
    from numba.core.types import unliteral

    compiled = _compile(no_cpython_wrapper=True, **options)(function)
    # Numba would compile it again for each caller that passes a counter which begins at 0.
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(tuple(map(unliteral, kinds)), named)
    return compiled


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return _callee(function, _nrt=True)


def piece(function: Callable[..., Any]) -> Any:
    """Likewise, for one that allocates nothing and so needs no atomic reference counts."""
    return _callee(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `piece` of plain sums, which may be reordered to vectorise, and is worth inlining."""
    return _callee(function, reorder=True, forceinline=True, _nrt=False)


def _plain(arguments: Iterable[Any]) -> list[Any]:
    """With arrays in place of tensors, also within named tuples."""
    return [
        x.contiguous().numpy(force=True) if hasattr(x, "contiguous") else _other(x)
        for x in arguments
    ]


def _other(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return tuple.__new__(type(argument), _plain(argument))
    return int(argument) if isinstance(argument, enum.IntEnum) else argument


def _files(function: Any, found: set[str]) -> set[str]:
    """`found`, with the files of `function` and of all compiled code that it may call."""
    if inspect.getfile(function) not in found:
        found.add(inspect.getfile(function))
        for item in list(function.__globals__.values()):
            if hasattr(item, "py_func"):
                _files(item.py_func, found)
    return found


class Kernel:
    """Calls an `allocating` function `job(index, *arguments)` for each index, on several threads.

    A job is usually one realization, and fills its part of the outputs. The kernel is called as
    `KERNEL(jobs, *arguments)`, with the number of jobs, and with tensors in place of arrays.
    """

    def __init__(self, job: Any) -> None:
        from numba import types

        from robustbf.kernels import loop

        function = job.py_func
        self.module, self.names = function.__module__, [*inspect.signature(function).parameters][1:]
        self.signature = (types.int64[::1], types.Tuple(arguments.numba_types(function)[1:]))
        # Numba's cache watches the kernel's own file alone. Name the entry after its pieces' too.
        ours = {
            __file__,
            *map(inspect.getfile, (arguments, barrier, compiler, constants, loop, rounding)),
        }
        source = b"".join(Path(f).read_bytes() for f in sorted(_files(function, ours)))
        name = f"{function.__name__}_{zlib.crc32(source):x}"
        self.compiled = _compile()(loop.around(job, name))
        self.folder = cache.attach(self.compiled)
        self.job_seconds: float | None = None  # of late. It decides only how many threads work

    def compile(self) -> None:
        with no_fork:  # Numba holds its compiler's lock
            self.compiled.compile(self.signature)

    def __call__(self, jobs: int, *given: Any, **named: Any) -> None:
        values = tuple(_plain([*given, *[named[name] for name in self.names[len(given) :]]]))
        if not self.compiled.overloads:
            with aside():
                self._load()
        queue, paces = np.array([0, jobs], np.int64), []

        def work() -> None:
            began = time.perf_counter()
            if done := self.compiled(queue, values):
                paces.append((time.perf_counter() - began) / done)

        known = self.job_seconds
        shares = jobs if known is None else int(jobs * known / LEAST_SHARE)
        threads.share(work, min(jobs, shares))
        # A call may have little to do, as when few beams are wanted, so the estimate falls slowly.
        self.job_seconds = max(sum(paces) / max(1, len(paces)), (known or 0) / 2)

    def _load(self) -> None:
        """Load from the cache, which child processes fill if need be.

        Code that is compiled in this process rounds differently from cached code, and then the
        first run of an install would not match the later ones.
        """
        if self.folder and not cache.holds(self.compile):
            with cache.locked(self.folder):
                if not cache.holds(self.compile):  # unless the job that held the lock compiled it
                    cache.fill(self.module)
        self.compile()
