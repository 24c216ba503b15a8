"""Where compiled kernels are kept, and how one process compiles them for all."""

import atexit
import contextlib
import functools
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from robustbf.base.forks import no_fork
from robustbf.kernels.threads import signals_held

# Each of these modules has a `KERNEL`. Nearly every run needs all of the first, and a proof those
# of the second. Their groups are compiled side by side, and the kernels of a group share their
# pieces. Any other kernel is compiled when it is first needed.
GROUPS = [["worst_case", "ascent"], ["wmmse", "set_search", "dual_step", "primal_step"]]
FOR_PROOFS = [["descent", "uplink"], ["control"]]
BUILD = """
import sys
modules, sys.path[:] = sys.argv[1].split(), sys.argv[2:]
from robustbf.kernels.compiler import main
main(modules)
"""
_for_children: dict[str, str] = {}


@functools.cache
def _private_folder() -> str:
    """A folder that no one else can write to, since Numba's cache holds pickles."""
    if hasattr(os, "getuid"):
        lasting = Path(tempfile.gettempdir(), f"robustbf-kernels-{os.getuid()}")
        with contextlib.suppress(OSError):
            lasting.mkdir(0o700, exist_ok=True)
            found = lasting.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return str(lasting)
    folder = tempfile.mkdtemp(prefix="robustbf-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def attach(dispatcher: Any) -> Path | None:
    """Give a Numba function a cache, and return its folder; None if nothing is writable."""
    if folder := _enable(dispatcher):
        _load_quickly(dispatcher)
    return folder


def _load_quickly(dispatcher: Any) -> None:
    """Numba would first import all that it needs to compile, which takes longer than loading.

    A file that cannot be read counts as missing, so its kernel is compiled again.
    """
    with contextlib.suppress(ImportError, AttributeError):  # these names are not public
        from numba.core.runtime import rtsys

        start_allocator, read = rtsys.initialize, dispatcher._cache._load_overload

        def load(signature: Any, context: Any) -> Any:
            start_allocator(context)
            try:
                return read(signature, context)
            except PermissionError:  # Windows, while another process writes
                pass
            except Exception:  # a damaged pickle may raise anything
                dispatcher._cache.flush()  # saving would read a damaged index again

        dispatcher._cache.load_overload = load


def _enable(dispatcher: Any) -> Path | None:
    import numba

    with contextlib.suppress(RuntimeError):  # neither the install nor the home is writable
        dispatcher.enable_caching()
        return Path(dispatcher.stats.cache_path)
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _for_children["NUMBA_CACHE_DIR"] = _private_folder()
        dispatcher.enable_caching()
        return Path(dispatcher.stats.cache_path)
    except (RuntimeError, OSError):
        return None
    finally:
        numba.config.CACHE_DIR = usual


def holds(load: Callable[[], None]) -> bool:
    """Call `load`, and stop it if it begins to compile."""
    from numba.core import event

    ours = threading.get_ident()  # a listener also hears what the caller's other threads compile

    class NotCachedError(Exception):
        pass

    class Refusal(event.Listener):
        def on_start(self, _: object) -> None:
            if threading.get_ident() == ours:
                raise NotCachedError

        def on_end(self, _: object) -> None:
            pass

    refusing = event.install_listener("numba:compile", Refusal())
    # LLVM asks for the cached code through ctypes callbacks.
    with signals_held(), no_fork, contextlib.suppress(NotCachedError), refusing:
        load()
        return True
    return False


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Numba takes no lock of its own. A file system without locks only costs a second build."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(folder / "build.lock"))
        yield


def fill(module: str) -> None:
    """Compile a kernel, and those that go with it. A child's failure shows when we compile."""
    logging.getLogger("robustbf").info("Compiling the CPU kernels, once for this install.")
    options: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    options["env"] = os.environ | _for_children
    command = [sys.executable, "-c", BUILD]
    families = (
        [[f"{__package__}.{name}" for name in group] for group in family]
        for family in (GROUPS, FOR_PROOFS)
    )
    groups = next((x for x in families if any(module in group for group in x)), [[module]])
    with no_fork:  # a forked child would keep open a pipe that Popen waits on
        children = [subprocess.Popen([*command, " ".join(x), *sys.path], **options) for x in groups]
    try:
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()
            child.wait()
