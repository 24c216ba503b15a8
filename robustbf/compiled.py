"""Compiled CPU kernels: when they are used, and how they are built and called.

Every kernel has a plain torch twin, which is the reference and the path for other devices.
"""

import inspect
import logging
import os
import threading
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

_lock = threading.Lock()  # Numba's fallback thread pool aborts on concurrent calls
_process = os.getpid()  # GNU OpenMP's threads do not survive a fork


def enabled(tensor: Tensor) -> bool:
    """Whether work on `tensor` goes to a kernel. ROBUSTBF_KERNELS=0 turns them all off."""
    return tensor.device.type == "cpu" and os.environ.get("ROBUSTBF_KERNELS") != "0"


def _compile(*, reorder: bool = False, **options: bool) -> Callable[[Callable[..., Any]], Any]:
    import numba

    # No "nnan" or "ninf": a realization that overflows must come out as NaN.
    # Reordering is opt-in: the hard case adds a gap of 1e-15 to a difference that is exactly 0.
    fastmath = {"contract", "nsz", *["reassoc"] * reorder}
    return numba.njit(
        fastmath=fastmath, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options
    )


def piece(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return _compile(no_cpython_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `piece` of plain sums, which may be reordered to vectorise, and is worth inlining."""
    return _compile(reorder=True, no_cpython_wrapper=True, forceinline=True)(function)


def _announcing(name: str) -> AbstractContextManager[object]:
    """Logs a line if the call inside has to compile, which would otherwise look like a hang."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                logging.getLogger("robustbf").info("Compiling %s, once for this install", name)

        def on_end(self, _: object) -> None:
            pass

    notice: AbstractContextManager[object] = event.install_listener("numba:compile", Notice())
    return notice


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile `function(threads, *arguments)`, a loop over realizations that fills its outputs.

    The result takes tensors for arrays, and uses as many threads as torch does.
    """
    import numba

    # Numba's cache watches the kernel's own file alone. Name the entry after its pieces' too.
    pieces = [f.py_func for f in function.__globals__.values() if hasattr(f, "py_func")]
    files = sorted({__file__, *(inspect.getfile(f) for f in pieces)})
    function.__qualname__ += f"_{zlib.crc32(b''.join(Path(f).read_bytes() for f in files)):x}"
    compiled = _compile(parallel=True, cache=True)(function)

    def call(*arguments: Tensor | float) -> None:
        arrays = [
            a.detach().resolve_conj().contiguous().numpy() if isinstance(a, Tensor) else a
            for a in arguments
        ]
        allowed = torch.get_num_threads()
        threads = min(allowed, numba.config.NUMBA_NUM_THREADS) if os.getpid() == _process else 1
        with _lock, nullcontext() if compiled.overloads else _announcing(function.__module__):
            numba.set_num_threads(threads)
            compiled(threads, *arrays)
        if torch.get_num_threads() != allowed:  # starting Numba's pool resets OpenMP's count
            torch.set_num_threads(allowed)

    return call
