"""`certify`: how far any beams can be from the global optimum."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from robustbf.api.scores import worst_case
from robustbf.api.solution import Solution
from robustbf.base.class_paths import publish
from robustbf.base.defaults import GAP, TIME_LIMIT
from robustbf.base.layout import into_budget
from robustbf.base.refusals import InputError, check_number
from robustbf.optimise.ascent import climbed
from robustbf.optimise.method import BEYOND_DATA
from robustbf.optimise.status import Status
from robustbf.problem import OBJECTIVES, Problem, Scaled
from robustbf.problem.inference import outside_inference
from robustbf.problem.objectives import MinPower
from robustbf.problem.objectives.base import Bound
from robustbf.problem.problem import check_problem
from robustbf.proofs.branching import direct
from robustbf.proofs.branching.boxes import BranchAndBound
from robustbf.proofs.branching.incumbent import Incumbent
from robustbf.proofs.branching.utility import Utility
from robustbf.proofs.duality.proof import prove
from robustbf.proofs.gap import AIM, bound_and_gap
from robustbf.proofs.relaxation.cones import PRECISE, ROUGH, has_clarabel, import_clarabel
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Relaxation, too_large
from robustbf.solvers.starts.balanced import proven_start, revived
from robustbf.solvers.starts.choice import robust_start
from robustbf.solvers.starts.ties import untied
from robustbf.uncertainty import Dual

ACCURACY = {True: ROUGH, False: PRECISE}  # of a conic solve, with and without branching


@publish
@dataclass(frozen=True)
class Certificate:
    """The result of `certify`, in the caller's units. All but `v` are `[B]`."""

    bound: Tensor  # on the objective; -inf, or inf for least power, if no beams meet the targets
    v: Tensor  # the best beams seen, the given ones among them
    value: Tensor  # their objective
    gap: Tensor  # |bound - value| / value; inf while no beams are known that meet the targets
    status: Tensor  # `Status` codes: why it stopped
    solves: Tensor  # of the relaxation

    @property
    def status_names(self) -> list[str]:
        return [Status(code).name.lower() for code in self.status.tolist()]


def check_certifiable(problem: Problem, gap: float, time_limit: float) -> None:
    check_number("gap", gap, float, 0)
    check_number("time_limit", time_limit, float, 0)
    if problem.objective_kind.bound is None:
        raise InputError(
            f"certify has no bound for objective '{problem.objective_name}'. It has one for "
            + ", ".join(name for name, kind in OBJECTIVES.items() if kind.bound)
        )
    if problem.design:
        raise InputError(
            f"certify does not support {problem.design.name}: a bound for fixed variables is none "
            "for the joint problem. For the beams alone, take problem.at(variables)"
        )
    if problem.rate_splitting:
        raise InputError(
            "certify does not support rate_splitting: its bounds hold only for beams with no "
            "common stream"
        )
    if beyond := [x for x in problem.features() if x in BEYOND_DATA]:
        raise InputError(
            f"certify does not support {' or '.join(beyond)}. Solver 'sdr' bounds max-min and "
            "least power with floors and sensing streams"
        )
    if not issubclass(problem.error_model, Dual):
        named = [x for x in problem.features() if x in ("receive_antennas", "access_points")]
        raise InputError(
            "certify needs users with one receive antenna and one bounded error for each BS: it "
            f"does not support {' or '.join(named) or problem.error_model.name}"
        )
    if problem.objective_kind.bound is not Bound.DUALITY:
        import_clarabel(f"certify for objective '{problem.objective}'")


@outside_inference
def certify(
    problem: Problem,
    solution: Any,
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    *,
    progress: bool | None = None,
    callback: Callable[[int, int, float], None] | None = None,
) -> Certificate:
    """A bound on the objective that no beams can beat, for users with one antenna.

    It holds whatever the status, and whatever the conic solver does. Ctrl-C returns the bounds so
    far. docs/methods/certificates.md has the method.

    Args:
        problem: the batch.
        solution: a `Solution`, or beams. Those over a limit are first scaled into it.
        gap: stop once the bound is within this share of the best beams' value.
        time_limit: seconds for each realization.
        progress: show a bar with the gap; by default, on a terminal.
        callback: called with the realization, its solves so far, and its gap.
    """
    check_problem(problem)
    check_certifiable(problem, gap, time_limit)
    problem = problem.detach()
    beams = solution.v if isinstance(solution, Solution) else solution
    given = problem.check_beams(beams, "solution")
    excess = problem.load(given).clamp(min=1).sqrt()
    given = given.detach() / excess.view(*excess.shape, *[1] * (given.dim() - 2))
    worst_case(problem, given)  # it refuses a problem that overflows
    layout = "certify: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    hidden = None if progress is None else not progress
    bar = tqdm(total=len(given), bar_format=layout, disable=hidden, miniters=0)

    def report(row: int, incumbent: Incumbent) -> None:
        bar.set_postfix_str(f"realization {row}, gap {incumbent.gap:.2%}", refresh=False)
        bar.update(row - bar.n)
        if callback:
            callback(row, incumbent.solves, incumbent.gap)

    outcomes: list[Outcome] = []
    with bar, torch.no_grad():
        stopped = False
        while len(outcomes) < len(given):  # after Ctrl-C, the rest get their cheap bounds
            rows, case = slice(len(outcomes), len(outcomes) + 1), None
            try:
                case = Case(problem.select(rows), given[rows], time_limit)
                told = partial(report, rows.start)
                status = Status.INTERRUPTED if stopped else case.run(gap, told)
                outcomes.append(case.outcome(status))
            except KeyboardInterrupt:
                if stopped:
                    raise
                stopped = True
                if case and len(outcomes) == rows.start:
                    outcomes.append(case.outcome(Status.INTERRUPTED))
        bar.update(len(given) - bar.n)
    return _gathered(problem, outcomes)


def _polished(problem: Scaled, v: Tensor) -> Tensor:
    return climbed(problem, untied(problem, revived(problem, v))).v


class Outcome(NamedTuple):
    v: Tensor
    bound: float
    status: Status
    solves: int


class Case:
    """One realization, from its cheap bound to the end of its search."""

    def __init__(self, problem: Problem, v: Tensor, seconds: float) -> None:
        self.problem, v = problem, problem.scaled_beams(v)
        self.scaled, self.basis = problem.scaled().reduced()
        self.instance, bound = Instance.of(self.scaled, 0), problem.objective_kind.bound
        terms = Utility(self.instance.weights, logarithmic=bound is Bound.SUM_OF_LOGS)
        self.utility = None if bound is Bound.DUALITY else terms
        v = v if self.basis is None else v @ self.basis.mH
        self.incumbent = Incumbent(self.scaled, v, self._solo_bound(), seconds, _polished)

    def _solo_bound(self) -> float:
        """The optimum if there were no interference."""
        instance, sign = self.instance, self.scaled.goal.objective.sign
        needed = instance.solo_power(instance.targets)
        if (needed > 1).any():
            return -sign * math.inf
        if self.utility:
            return self.utility.value(self.utility.water_filling(instance))
        return instance.solo_merit() if sign > 0 else float(instance.cost @ needed)

    def run(self, gap: float, report: Callable[[Incumbent], None]) -> Status:
        scaled, incumbent = self.scaled, self.incumbent
        incumbent.on_change = partial(report, incumbent)
        if incumbent.seconds_left > 0:
            self._by_duality(gap)
        if self.utility is None and (incumbent.gap <= gap or incumbent.seconds_left <= 0):
            return self._status(gap, Status.TIME_LIMIT)
        beyond_reach = too_large(*scaled.h.shape[1:])
        if beyond_reach and self.utility:
            return self._status(gap, Status.TOO_LARGE)
        incumbent.polish(incumbent.best.v)  # good beams close boxes
        if self.utility:
            incumbent.polish(robust_start(scaled)[0])
        incumbent.on_change()
        able = has_clarabel() and not beyond_reach
        if able and incumbent.gap > gap and incumbent.seconds_left > 0:
            relaxation = Relaxation(self.instance, ACCURACY[bool(self.utility)])
            with np.errstate(all="ignore"):  # what is not finite proves nothing, and is passed over
                if self.utility:
                    BranchAndBound(relaxation, self.utility, incumbent, gap).run()
                elif scaled.goal.objective.sign > 0:
                    direct.least_rate(relaxation, incumbent, gap)
                else:
                    direct.least_power(relaxation, incumbent)
        return self._status(gap, Status.TIME_LIMIT if incumbent.seconds_left <= 0 else Status.LOOSE)

    def _by_duality(self, gap: float) -> None:
        """The bound for max-min or least power. For the others, it can refute the targets."""
        scaled, incumbent = self.scaled, self.incumbent
        if self.utility is None:
            proof = proven_start(scaled, gap, incumbent.deadline)
            incumbent.keep(proof.best)
            incumbent.tighten(float(proof.bound))
        elif incumbent.merit < 0:
            least = scaled.posed_as(MinPower())
            if prove(least, AIM * gap, incumbent.deadline).bound.isinf():
                incumbent.tighten(-math.inf)

    def _status(self, gap: float, otherwise: Status) -> Status:
        if math.isinf(self.incumbent.bound):
            return Status.INFEASIBLE
        return Status.CONVERGED if self.incumbent.gap <= gap else otherwise

    def outcome(self, status: Status) -> Outcome:
        v = self.incumbent.best.v
        v = self.problem.unscaled_beams(into_budget(v if self.basis is None else v @ self.basis))
        return Outcome(v, self.incumbent.bound, status, self.incumbent.solves)


def _gathered(problem: Problem, outcomes: list[Outcome]) -> Certificate:
    beams, bounds, statuses, solves = zip(*outcomes, strict=True)
    if Status.TOO_LARGE in statuses:
        message = "certify: the relaxation is too large, so the bound leaves out all interference"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    v, sign = torch.cat(beams), problem.objective_kind.sign
    worst = worst_case(problem, v)
    met = ~problem.misses(worst.rates)
    bound, gap = bound_and_gap(worst.value, worst.value.new_tensor(bounds), sign, met)
    counts = (torch.tensor(x, device=v.device) for x in (statuses, solves))
    return Certificate(bound, v, worst.value, gap, *counts)
