"""The program of a child process that compiles kernels into the cache. It imports no torch.

Numba optimises every function and turns it into machine code, and does both again in each caller,
up to the kernel. Here only the kernel is, which halves the time. That changes Numba for the whole
process, so it is never done in the caller's. If it fails with some release of Numba, the caller
compiles in the usual way.
"""

import gc
import importlib
from typing import Any


def main(modules: list[str]) -> None:
    """Compile the `KERNEL` of each module. Pieces that they share are compiled once."""
    gc.disable()
    kernels = [importlib.import_module(name).KERNEL for name in modules]
    _finish_only({kernel.compiled.py_func.__qualname__ for kernel in kernels})
    for kernel in kernels:
        kernel.compile()


def _finish_only(names: set[str]) -> None:
    """Leave all other functions as plain LLVM code, fit to be linked but not to be called."""
    from numba.core.codegen import JITCodeLibrary as Library
    from numba.core.codegen import JITCPUCodegen
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()  # this compiles Numba's allocator, which must be finished
    optimise, emit = Library._optimize_final_module, Library._finalize_final_module

    def finish(library: Any) -> None:
        if library.name in names:
            # Numba passes a workspace as hundreds of scalars. LLVM may drop the unused ones only
            # where it knows every caller.
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            optimise(library)
            emit(library)
        library._finalized = True

    def lay_out(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout

    Library._optimize_functions = lay_out
    Library._optimize_final_module = lambda _: None
    Library._finalize_final_module = finish
    JITCPUCodegen.set_env = lambda *_: None  # it writes into the machine code's memory
