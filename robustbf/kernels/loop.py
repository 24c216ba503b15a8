"""The compiled loop that each thread of a kernel runs: take the next job until none is left."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import types
from numba.extending import intrinsic

job: Any = None  # each kernel's copy of the loop has its own


@intrinsic
def take(_: Any, queue: Any) -> Any:
    """`queue[0]`, which is raised by 1 in the same atomic step."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        first = context.make_array(queue)(context, builder, given[0]).data
        return builder.atomic_rmw("add", first, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(queue), generate


def _loop(queue: Any, arguments: Any) -> int:
    """All threads share the `queue`: the next job and their number. Returns how many it did."""
    done = 0
    while True:  # Numba cannot type the call in a `while` condition
        index = take(queue)
        if index >= queue[1]:
            return done
        job(index, *arguments)
        done += 1


def around(job: Any, name: str) -> Callable[..., int]:
    """A copy of the loop that calls `job`, and that Numba caches under `name` beside the job.

    A closure would not do, because its key in the cache changes from one process to the next.
    """
    function = job.py_func
    code = _loop.__code__.replace(co_filename=function.__code__.co_filename, co_qualname=name)
    return FunctionType(code, {"__name__": function.__module__, "take": take, "job": job})
