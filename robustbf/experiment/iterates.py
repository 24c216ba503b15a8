"""Which rows of a solution's history meet their targets, from what the solver reported."""

from collections import defaultdict

import torch
from torch import Tensor

from robustbf.engine.solution import Progress, Solution


class Iterates:
    """A solver's callback, for one batch. A history has the iterates' values, and no more."""

    def __init__(self) -> None:
        # By a chunk's rows and then by iteration: each report's values, and which are feasible.
        self.chunks: dict[tuple[int, int], dict[int, list[tuple[Tensor, Tensor]]]] = {}

    def __call__(self, progress: Progress) -> None:
        if not progress.partial:  # beams from within an iteration are in no history
            chunk = self.chunks.setdefault(
                (progress.rows.start, progress.rows.stop), defaultdict(list)
            )
            chunk[progress.iteration].append((progress.value, progress.feasible))

    def feasible(self, solution: Solution) -> Tensor | None:
        """Like `solution.history`, or None if any entry was not reported, as after Ctrl-C."""
        known = torch.zeros_like(solution.history, dtype=torch.bool)
        met = torch.ones_like(known)
        for (first, stop), chunk in self.chunks.items():
            final = chunk[max(chunk)]  # a chunk that has ended keeps its last iterates
            for row, step in enumerate(solution.history_steps.tolist()):
                for value, feasible in chunk.get(step, final):
                    same = value == solution.history[row, first:stop]
                    known[row, first:stop] |= same
                    met[row, first:stop] &= feasible | ~same
        return met if known.all() else None
