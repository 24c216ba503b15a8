"""`solve`: from the caller's problem to scaled chunks, through the loop, and back."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from robustbf.api.kept_variables import keeping
from robustbf.api.own_function import BUDGET_SLACK as BUDGET_SLACK
from robustbf.api.own_function import point_of, solve_with
from robustbf.api.scores import UNSET, scores_of, unchecked
from robustbf.api.solution import Interrupted, Progress, Solution, named
from robustbf.base.batch import choose, map_tensors
from robustbf.base.clock import aside
from robustbf.base.cores import serially
from robustbf.base.defaults import MEMORY_MB
from robustbf.base.layout import abs2, into_budget
from robustbf.base.refusals import InputError, check_number
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import Iterative, Method, Proving
from robustbf.optimise.status import ORDINARY, Status
from robustbf.problem import Point, Problem, Scaled
from robustbf.problem.inference import outside_inference
from robustbf.problem.problem import check_problem
from robustbf.proofs.duality.descent import working_entries
from robustbf.proofs.gap import bound_and_gap, no_bound
from robustbf.solvers.registry import (
    DATA_ALONE,
    KEEP_VARIABLES,
    NO_COMMON_STREAM,
    SOLVERS,
    check_support,
    default_solver,
    make_method,
)
from robustbf.solvers.starts.choice import plain_beams, side_by_side
from robustbf.solvers.starts.random import RANDOM, gaussian_beams

LARGEST_REALIZATION_MB = 4096  # one realization may pass a smaller budget, up to this


def solve(
    problem: Problem,
    solver: str | Callable[..., Any] | None = None,
    *,
    start: Any = None,
    memory_mb: float = MEMORY_MB,
    callback: Callable[[Progress], None] | None = None,
    **settings: Any,
) -> Solution:
    """Find beams for every realization of `problem`, and rate them by `score`.

    Args:
        problem: the batch to solve. Realizations never affect one another.
        solver: a name from `SOLVERS`. docs/solvers.md says how to choose. By default it is "blrbf",
            or "ascent" for a problem that that refuses. Or a function of your own, from a copy of
            `problem` and the settings to beams, which are scored as they are. If it yields beams,
            each is scored for the `history`, and the last are the result. For a problem with a
            design it gives `(v, variables)`.
        start: where an iterative solver begins: `[B, M, K, N]` beams (scaled down if over the
            budget), a `Solution`, a solver to run first, or "random" for seeded random beams.
            With a design it may be `(v, variables)`.
        memory_mb: working memory, beside the problem and the solution themselves. A batch that
            needs more is solved in chunks, with the same results.
        callback: called with a `Progress` each time the iterates are scored.
        **settings: the solver's own settings, such as `max_iterations` or `k_pre`.

    Raises:
        ValueError: an unknown solver or setting, a value out of range, or a problem that the solver
            does not support.
        Interrupted: on Ctrl-C. It is a `KeyboardInterrupt` that holds the best beams so far.

    Example:
        >>> problem = Problem(torch.ones(1, 1, 1, 1, 4), eps=1.0, power=3.0)
        >>> round(solve(problem, "blrbf").wsr.item(), 9)  # log2(1 + 3 (2 - 1)^2)
        2.0
    """
    check_problem(problem)
    problem, solver = problem.detach(), default_solver(problem) if solver is None else solver
    if callable(solver):
        if start is not None:
            raise InputError("start needs one of our iterative solvers, and not a function")
        with aside():
            return solve_with(problem, solver, settings, callback)
    method, size, first = plan(problem, solver, settings, memory_mb)
    if start is not None and not isinstance(method.settings, Iterative):
        raise InputError(f"start needs an iterative solver, and '{solver}' takes no start")
    if isinstance(start, str) and start not in (RANDOM, *SOLVERS):
        raise InputError(f"start must be one of {RANDOM}, {', '.join(SOLVERS)}, found {start!r}")
    if (isinstance(start, str) and start != RANDOM) or callable(start):
        start = solve(problem, start, memory_mb=memory_mb)
    if start is not None and not isinstance(start, str):
        start = point_of(problem, start, "start")
    variables = start.variables if isinstance(start, Point) else None

    def solved(fixed: Problem, last: bool = True) -> Solution:
        ready = first if len(problem.h) == 1 and problem.design is None else None
        given = fixed, size, solver, settings, start, callback if last else None, ready
        return serially(partial(_in_chunks, *given), fixed.is_small(size))

    try:
        if problem.design is None or solver not in KEEP_VARIABLES:
            return named(problem, solved(problem))
        return named(problem, keeping(problem, solved, variables))
    except Interrupted as interrupt:
        interrupt.solution = named(problem, interrupt.solution)
        raise


@outside_inference
@torch.no_grad()
def _in_chunks(
    problem: Problem,
    size: int,
    solver: str,
    settings: dict[str, Any],
    start: Point | str | None,
    callback: Callable[[Progress], None] | None,
    ready: Scaled | None,
) -> Solution:
    results, interrupted = Results(problem), False
    for first in range(0, len(problem.h), size):
        rows = slice(first, min(first + size, len(problem.h)))
        chunk = None
        while True:  # Ctrl-C may come at any point, and the chunk is then closed as it stands
            try:
                chunk = chunk or Chunk(problem, rows, solver, settings, start, ready)
                lean = not (callback or chunk.loop.method.needs_autograd(chunk.scaled))
                with torch.inference_mode() if lean else contextlib.nullcontext():
                    if not interrupted:
                        chunk.run(callback)
                    v = chunk.close()
                    with aside():
                        values = chunk.scored(v)
                results.add(rows, values, chunk.loop)
                break
            except KeyboardInterrupt:
                if interrupted:
                    raise
                interrupted = True
    if interrupted:
        raise Interrupted(results.solution())
    return results.solution()


class Chunk:
    """Some realizations in the form that a method works on, and the way back."""

    def __init__(
        self,
        problem: Problem,
        rows: slice,
        solver: str,
        settings: dict[str, Any],
        start: Point | str | None,
        ready: Scaled | None,
    ) -> None:
        """`ready` is the problem `for_solvers`, if that is at hand."""
        self.rows, method = rows, make_method(solver, settings)
        self.part = problem if ready else problem.select(rows)
        self.posed = _as_posed(self.part, solver)
        self.streams = {"common": self.posed.rate_splitting, "sensing": solver not in DATA_ALONE}
        variables = map_tensors(lambda x: x[rows], getattr(start, "variables", None))
        whole = ready or self.posed.for_solvers(variables)
        self.scaled, self.basis = whole.reduced()
        plain = self.posed is self.part and self.scaled is whole and whole.only_data
        self.for_score = whole if plain and whole.design is None else None
        method.from_given, method.from_random = start is not None, isinstance(start, str)
        self.start = gaussian_beams(self.scaled) if method.from_random else None
        if isinstance(start, Point):
            given = start.v[rows][:, :, self.part.places(**self.streams)]
            given = into_budget(self.posed.scaled_beams(given))
            given = given.contiguous()
            self.start = given if self.basis is None else given @ self.basis.mH
        if self.start is not None and self.scaled.design and variables is None:
            point = self.scaled.sending(self.start)
            self.scaled, self.start = self.scaled.starting_at(point.variables), point.v
        method.take(_as_posed(problem, solver), rows)
        self.loop = Loop(method, self.scaled)

    def run(self, callback: Callable[[Progress], None] | None) -> None:
        loop = self.loop
        loop.run(self.start, callback and partial(self._report, callback))
        with aside():
            loop.metrics |= loop.method.report(self.scaled, loop.v)

    def _report(self, callback: Callable[[Progress], None], iteration: int, done: float) -> None:
        loop, limit = self.loop, self.loop.schedule.max_iterations
        metrics = {name: value.clone() for name, value in loop.metrics.items()}
        wsr, status, value = loop.wsr.clone(), loop.status.clone(), loop.value.clone()
        feasible = loop.feasible.clone()
        if self.part.has_requirements and not self.posed.has_requirements:
            feasible &= ~self.part.falls_short(self._beams())
        found = Progress(self.rows, iteration, limit, wsr, status, metrics, value, done, feasible)
        serially(partial(callback, found), False)

    def close(self) -> Tensor:
        """The beams so far, in the caller's units."""
        loop = self.loop
        if (loop.status == Status.RUNNING).any():
            loop.abandon(plain_beams(self.scaled) if self.start is None else self.start)
        in_range = abs2(self.scaled.h).flatten(1).amax(1) < self.scaled.errors.largest_gain
        loop.status[~in_range] = Status.NUMERICAL_FAILURE
        return self._beams()

    def scored(self, v: Tensor) -> dict[str, Tensor]:
        """The fields of a `Solution` for those beams, which are scored in the caller's units."""
        part, loop = self.part, self.loop
        variables = map_tensors(part.design.into, loop.variables) if part.design else None
        worst = unchecked(part.at(variables), v, self.for_score)
        good = worst.wsr.isfinite()
        if worst.delta is not None:
            good &= worst.delta.flatten(1).sum(1).isfinite()
        # Zero beams have a worst case of exactly 0, whatever overflowed.
        scored = {"v": v, **scores_of(worst)}
        values = scored if good.all() else map_tensors(lambda x: choose(good, x, 0), scored)
        status, missed = loop.status, part.falls_short(values["v"], values["rates"])
        ordinary = torch.isin(status, status.new_tensor(ORDINARY))
        bound = loop.method.bound(loop.problem)
        if bound is not None and isinstance(loop.schedule, Proving) and not part.rate_splitting:
            sign = loop.problem.goal.objective.sign
            bound = torch.where(good, bound, no_bound(sign))
            values["bound"], values["gap"] = bound_and_gap(values["value"], bound, sign, ~missed)
            proven = values["gap"] <= (loop.schedule.gap or 0)  # in the caller's units
            status = torch.where((status == Status.CONVERGED) & ~proven, Status.LOOSE, status)
            status = torch.where(ordinary & proven, Status.CONVERGED, status)
        ordinary |= (status == Status.TIME_LIMIT) & part.has_requirements
        status = torch.where(ordinary & missed, Status.INFEASIBLE, status)
        values["status"] = torch.where(good, status, Status.NUMERICAL_FAILURE)
        values["iterations"] = loop.iterations
        chosen = {"variables": variables, "digital": part.digital(values["v"], variables)}
        values |= {name: x for name, x in chosen.items() if x is not None}
        return values

    def _beams(self) -> Tensor:
        v = self.loop.v if self.basis is None else self.loop.v @ self.basis
        return self.part.widened(self.posed.unscaled_beams(into_budget(v)), **self.streams)


def _as_posed(problem: Problem, solver: str) -> Problem:
    """The problem that the solver works on. Its beams are scored on the caller's."""
    problem = problem.for_data_alone() if solver in DATA_ALONE else problem
    return problem.without_splitting() if solver in NO_COMMON_STREAM else problem


@outside_inference
def plan(
    problem: Problem, solver: str, settings: dict[str, Any], memory_mb: float
) -> tuple[Method, int, Scaled]:
    """Check a job before any work. Returns the method, a chunk's size and its first row."""
    method = make_method(solver, settings)
    check_support(solver, problem)
    check_number("memory_mb", memory_mb, float, 0, strict=True)
    problem.check_constraints(solving=solver not in DATA_ALONE)
    problem = _as_posed(problem, solver)
    problem = problem.at(problem.first_variables()) if solver in KEEP_VARIABLES else problem
    (batch, cells, users), antennas = problem.weights.shape, problem.shape[-1]
    one = (problem.select(slice(1)) if batch > 1 else problem).for_solvers()
    rows, reduced = cells * one.h.shape[2], one.h.shape[2] if one.reducible else antennas
    # A copy is the larger of the channels and their gains; tiny tensors cost at least 1 kB.
    copy = 16 * rows * max(reduced, one.shape[2]) + 1024
    alike = one.streams.isotropic and one.streams.decodings == 1 and not one.requirements
    metrics = cells * (1 if alike else one.shape[2])  # each beam may have its own
    matrices = 10 * metrics * reduced**2 + 6 * (2 * one.limits.q.numel() + one.bounded.entries)
    plain = one.goal.linear and not problem.min_rate.any()
    dual = one.errors.working_entries(one) or (0 if plain else working_entries(one.reduced()[0]))
    matrices += 6 * sum(x[0].numel() for x in (problem.floors or ())[:1])
    design = 4 * one.design.entries + 20 * one.design.first.numel() if one.design else 0
    once = 16 * (6 * rows * antennas + matrices + dual + design)
    needed_mb = (method.channel_copies(cells) * copy + once) / 2**20
    if needed_mb > max(memory_mb, LARGEST_REALIZATION_MB):
        raise InputError(
            f"one realization of {cells} cells, {users} users and {antennas} antennas needs about "
            f"{needed_mb:,.0f} MB with these settings, past the limit of "
            f"{max(memory_mb, LARGEST_REALIZATION_MB):,.0f} MB; a larger memory_mb lifts it"
        )
    method.check(one)
    problem.objective_kind.check_solvable(problem)
    method.take(problem, slice(0, 1))
    runs = side_by_side(one, settings.get("starts"))
    chunks = -(-batch // max(1, int(memory_mb / needed_mb / runs)))
    return method, -(-batch // chunks), one


class Results:
    """Gathers the chunks."""

    def __init__(self, problem: Problem) -> None:
        self.batch = len(problem.h)
        self.fields: dict[str, Tensor] = {}
        self.diagnostics: dict[str, Tensor] = {}
        self.histories: dict[int, dict[int, Tensor]] = {}  # by each chunk's first row
        self.score_every = 1

    def add(self, rows: slice, values: dict[str, Tensor], loop: Loop) -> None:
        for store, tensors in ((self.fields, values), (self.diagnostics, loop.metrics)):
            for name, x in tensors.items():
                if len(x) == self.batch:
                    store[name] = x.clone(memory_format=torch.contiguous_format)
                    continue
                if name not in store:
                    store[name] = x.new_zeros(self.batch, *x.shape[1:])
                store[name][rows] = x
        self.histories[rows.start] = loop.history or {0: values["value"]}
        self.score_every = loop.schedule.score_every

    def solution(self) -> Solution:
        last = max(max(history) for history in self.histories.values())
        steps = [*range(0, last, self.score_every), last]
        columns = []
        for history in self.histories.values():
            final = history[max(history)]
            columns.append(torch.stack([history.get(step, final) for step in steps]))
        fields: dict[str, Any] = {"delta": UNSET} | self.fields
        return Solution(
            **fields,
            history=torch.cat(columns, 1),
            history_steps=torch.tensor(steps, device=columns[0].device),
            diagnostics=self.diagnostics,
        )
