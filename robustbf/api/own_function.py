"""A user's function as a solver: the beams that it returns or yields are scored as they are."""

import re
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from robustbf.api.kept_variables import as_sent
from robustbf.api.scores import score
from robustbf.api.solution import Interrupted, Progress, Solution, named
from robustbf.base.batch import map_tensors
from robustbf.base.checks import unrepeated
from robustbf.base.clock import counted
from robustbf.base.refusals import InputError
from robustbf.optimise.status import Status
from robustbf.problem import Point, Problem
from robustbf.problem.own_code import name_of

BUDGET_SLACK = 1e-6  # what saving beams in single precision may add to a load, or take of a rate
KEPT_VARIABLES = "kept_variables"  # a diagnostic

DTYPE_HINT = (
    "robustbf: problem.h is complex128, and the problem's other tensors are float64. Cast what "
    "goes into a float32 network, as in torch.view_as_real(problem.h).float() or "
    "problem.h.to(torch.complex64), or call network.double(). Beams may have any precision."
)
NUMPY_HINT = (
    "robustbf: the problem holds torch tensors. For a function in NumPy, begin with "
    "`problem = problem.numpy()`, which has the same names. For one in torch, convert your own "
    "arrays with torch.as_tensor. Beams may be of either kind."
)
# torch and NumPy have no exception types just for these mistakes, so the messages tell them apart.
MISTAKES = TypeError, AttributeError, RuntimeError, ValueError
DTYPE_MESSAGE = re.compile(
    r"same (d|scalar )?type|(expected|got|found).*(dtype|scalar type)|(input|weight|bias) (d)?type"
    r"|mixed dtype|(not implemented for|not supported for|does not support).*complex"
    r"|must have the type torch",
    re.IGNORECASE,
)
NUMPY_MESSAGE = re.compile(
    r"numpy|ndarray|size of Tensor object|'torch\.\w+' as a data type"
    r"|'Tensor' object has no attribute '(astype|copy|conjugate|tobytes)'"
    r"|keyword argument '(axis|out)'|got \(.*\b(axis|out)=|'dim' must be int, not NoneType"
    r"|transpose\(\) (received|missing|takes)|step must be greater than zero",
    re.IGNORECASE,
)


def solve_with(
    problem: Problem,
    function: Callable[..., Any],
    settings: dict[str, Any],
    callback: Callable[[Progress], None] | None,
) -> Solution:
    """The last beams of `function(problem, **settings)`, with the value of each as the history."""
    name = name_of(function)
    problem.check_constraints(solving=False)
    values: list[Tensor] = []
    last = None
    try:
        with closing(_on_a_copy(function, problem, settings)) as all_beams:
            for step, beams in all_beams:
                last = _scored(problem, beams, f"the beams of {name}", step)
                values[step:] = [last.value]
                if callback:
                    wsr, status, value = last.wsr.clone(), last.status.clone(), last.value.clone()
                    rows = slice(0, len(wsr))
                    met = ~problem.falls_short(last.v, last.rates, BUDGET_SLACK)
                    callback(Progress(rows, step, 0, wsr, status, {}, value, feasible=met))
    except KeyboardInterrupt as interrupt:
        if last is None and isinstance(interrupt, Interrupted):
            # From a `solve` inside the function, whose scores may be those of another problem.
            if interrupt.solution.v.shape != problem.shape:
                raise KeyboardInterrupt from None
            last = _scored(problem, interrupt.solution, f"the beams of {name}", 0)
        if last is None:
            raise
        status = torch.where(last.status == Status.OVER_BUDGET, last.status, Status.INTERRUPTED)
        last = named(problem, replace(last, status=status), BUDGET_SLACK)
        raise Interrupted(_with_history(last, values)) from None
    if last is None:
        raise InputError(f"{name} must return or yield beams, and it yielded none")
    return named(problem, _with_history(last, values), BUDGET_SLACK)


def _on_a_copy(
    function: Callable[..., Any], problem: Problem, settings: dict[str, Any]
) -> Generator[tuple[int, Any], None, None]:
    """Its beams, numbered. It gets a copy, so that it cannot change what it is scored on.

    In a large copy, links share their matrices. If it writes to those, it begins again on a copy in
    which they do not.
    """
    own = problem.clone()
    pairs = zip(own.matrices(), problem.matrices(), strict=True)
    shared = [
        (unrepeated(x, 2), unrepeated(y, 2)) for x, y in pairs if unrepeated(x).shape != x.shape
    ]
    try:
        with closing(_all_beams(function, own, settings)) as all_beams:
            for numbered in _numbered(all_beams):
                if not all(torch.equal(*pair) for pair in shared):
                    break
                yield numbered
            else:
                return
    except Exception as error:
        if not (shared and "refers to a single memory location" in str(error)):
            raise
    with closing(_all_beams(function, problem.with_own_matrices(), settings)) as all_beams:
        yield from _numbered(all_beams)


def _numbered(all_beams: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    """The function runs, and is timed, only while its next beams are asked for."""
    steps = enumerate(all_beams)
    while True:
        with counted():
            step = next(steps, None)
        if step is None:
            return
        yield step


def _all_beams(
    function: Callable[..., Any], problem: Problem, settings: dict[str, Any]
) -> Generator[Any, None, None]:
    """What the function yields, and then what it returns."""
    try:
        found = function(problem, **settings)
        if not isinstance(found, Iterator):
            yield found
        elif (returned := (yield from found)) is not None:  # type: ignore[func-returns-value]
            yield returned
    except Exception as error:
        _add_hint(error)
        raise


def _add_hint(error: BaseException) -> None:
    """Name the mend for the two usual first mistakes, on the error that began the chain."""
    while error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, InputError) or not isinstance(error, MISTAKES):
        return
    for pattern, hint in ((NUMPY_MESSAGE, NUMPY_HINT), (DTYPE_MESSAGE, DTYPE_HINT)):
        if pattern.search(str(error)):
            if hint not in getattr(error, "__notes__", ()):
                error.add_note(hint)
            return


def point_of(problem: Problem, given: Any, name: str) -> Point:
    """A copy of a caller's beams, `Solution` or `(v, variables)`. It may go on changing its own."""
    v, variables = (given.v, given.variables) if isinstance(given, Solution) else (given, None)
    if problem.design and isinstance(given, tuple) and len(given) == 2:
        v, variables = given
    point = Point(problem.check_beams(v, name))
    if problem.design and variables is not None:
        point.variables = problem.check_variables(variables, f"the variables beside {name}")
    return map_tensors(lambda x: x.detach().clone(), point)


def _scored(problem: Problem, given: Any, name: str, step: int) -> Solution:
    point = point_of(problem, given, name)
    figures = {}
    if problem.design and point.variables is None:
        kept = "they get the first ones"
        if not problem.design.moves_channels:
            kept = "their phases become the chains, and the nearest beams of those are scored"
        message = f"{name} came without variables, so as for a baseline {kept}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        point = as_sent(problem, point.v)
        figures[KEPT_VARIABLES] = torch.ones_like(problem.weights[:, 0, 0])
    v, variables = point.v, point.variables
    worst = score(problem.at(variables).detach(), v)
    short = problem.falls_short(v, worst.rates, BUDGET_SLACK)
    status = torch.where(short, Status.INFEASIBLE, Status.GIVEN)
    status[(problem.load(v, variables) > 1 + BUDGET_SLACK).any(1)] = Status.OVER_BUDGET
    steps = torch.full_like(status, step)
    return Solution(
        v=v,
        **vars(worst),
        status=status,
        iterations=steps,
        history=worst.value[None],
        history_steps=steps[:1],
        diagnostics=figures,
        variables=variables,
        digital=problem.digital(v, variables),
    )


def _with_history(last: Solution, values: list[Tensor]) -> Solution:
    step = int(last.iterations[0])  # Ctrl-C may have come before `values` got the last one
    history = torch.stack([*values[:step], last.value])
    steps = torch.arange(step + 1, device=history.device)
    return replace(last, history=history, history_steps=steps)
