"""Which rows of a solution's history meet their targets and limits, as the solver reported."""

from collections import defaultdict
from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.api.solution import Progress, Solution
from robustbf.optimise.status import Status


class Report(NamedTuple):
    value: Tensor
    feasible: Tensor
    within_budget: Tensor


class Iterates:
    """A solver's callback, for one batch. A history has the iterates' values, and no more."""

    def __init__(self) -> None:
        # By a chunk's rows and then by iteration.
        self.chunks = defaultdict[tuple[int, int], dict[int, list[Report]]](dict)

    def __call__(self, progress: Progress) -> None:
        if not progress.partial:  # beams from within an iteration are in no history
            chunk = self.chunks[progress.rows.start, progress.rows.stop]
            within = progress.status != Status.OVER_BUDGET
            reports = chunk.setdefault(progress.iteration, [])
            reports.append(Report(progress.value, progress.feasible, within))

    def feasible(self, solution: Solution) -> Tensor | None:
        """Like `solution.history`, or None if any entry was not reported, as after Ctrl-C."""
        return self._holds("feasible", solution)

    def over_budget(self, solution: Solution) -> Tensor | None:
        """Which entries break a power limit, in the same form."""
        within = self._holds("within_budget", solution)
        return None if within is None else ~within

    def _holds(self, what: str, solution: Solution) -> Tensor | None:
        known = torch.zeros_like(solution.history, dtype=torch.bool)
        met = torch.ones_like(known)
        for (first, stop), chunk in self.chunks.items():
            final = chunk[max(chunk)]  # a chunk that has ended keeps its last iterates
            for row, step in enumerate(solution.history_steps.tolist()):
                for report in chunk.get(step, final):
                    same = report.value == solution.history[row, first:stop]
                    known[row, first:stop] |= same
                    met[row, first:stop] &= getattr(report, what) | ~same
        return met if known.all() else None
