"""The base of the solvers that share the default start, and its race."""

from typing import TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, take, write
from robustbf.optimise.method import AnyState, Racing
from robustbf.optimise.race import race
from robustbf.problem import Point, Scaled
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.choice import WIDTH, has_poor_optima, robust_start
from robustbf.solvers.starts.random import outsiders
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.rivals import challenged

RACE_STARTS, FELL_BACK = "race_starts", "fell_back"  # diagnostics
RacingSettings = TypeVar("RacingSettings", bound=Racing)


class SharedStart(ProvingMethod[RacingSettings, AnyState]):
    widths: Tensor | None = None  # [B]: the starts in each realization's race, or 0 without one

    @property
    def races(self) -> bool:
        """Whether the settings ask for a race, which then also takes in a given start."""
        return (self.settings.starts or 1) > 1

    def first_point(self, problem: Scaled, start: Tensor | None) -> tuple[Point, Tensor]:
        """Where the iterations begin, and `[B]` whether a local ascent has already ended there."""
        self.widths = torch.zeros_like(problem.weights[:, 0], dtype=torch.long)
        v, doubtful = self._first_beams(problem, start)
        racing = torch.full_like(doubtful, self.races)
        if self.settings.starts is None and start is None:
            racing = doubtful | has_poor_optima(problem)
        point = self._raced(problem, v, racing.nonzero()[:, 0])
        self.widths = self.widths.masked_fill(racing, self.settings.starts or WIDTH)
        return point, racing | (splitting.applies(problem) and start is None and not problem.design)

    def report(self, problem: Scaled, v: Tensor) -> dict[str, Tensor]:
        """What the method's own steps get no credit for. A figure that is all 0 is left out."""
        found = {RACE_STARTS: self.widths}
        if self.referee and self.from_given:
            found[FELL_BACK] = (v == self.referee.proof.best.v).flatten(1).all(1).long()
        return {name: x for name, x in found.items() if x is not None and x.any()}

    def _first_beams(self, problem: Scaled, start: Tensor | None) -> tuple[Tensor, Tensor]:
        """As `robust_start`, or the given start with a beam for each user that needs one."""
        self.prove(problem)
        fixed, none = problem.fixed(), torch.zeros_like(problem.weights[:, 0], dtype=torch.bool)
        if splitting.applies(problem):
            unsplit = type(self)(self.settings)
            unsplit.from_given, unsplit.from_random = self.from_given, self.from_random
            v = splitting.first_beams(fixed, start, unsplit, self.interim)
            self.widths = self.widths if unsplit.widths is None else unsplit.widths
            return v, none
        if start is not None:
            return revived(fixed, start, everyone=self.from_random), none
        if self.referee:
            return self.referee.proof.best.v.clone(), none
        v, doubtful = robust_start(problem.for_starts(), self.interim)
        return v if problem.model is None else challenged(fixed, revived(fixed, v))[0], doubtful

    def _raced(self, problem: Scaled, v: Tensor, rows: Tensor) -> Point:
        """The start `v`, but in those `rows` the winner of its race against random starts."""
        if not len(rows):
            return Point(v, problem.variables)

        def report(beams: Tensor, done: float) -> None:
            self.interim(v.index_put((rows,), beams), done)

        self.interim(v, 0.0)
        part, point = take(problem, rows), map_tensors(Tensor.clone, Point(v, problem.variables))
        draw = splitting.outsiders if splitting.applies(part) else outsiders
        field = draw(part, (self.settings.starts or WIDTH) - 1)
        write(point, rows, race(part, [v[rows]], field, interim=report, given=self.from_given))
        return point
