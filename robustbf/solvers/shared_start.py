"""The base of the solvers that share the default start, and its race."""

from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from robustbf.base.batch import take, written
from robustbf.base.defaults import GAP
from robustbf.optimise.ascent import LocalAscent
from robustbf.optimise.loop import Loop
from robustbf.optimise.method import AnyState, Racing
from robustbf.optimise.race import final, race
from robustbf.problem import Point, Scaled
from robustbf.proofs.duality.proof import provable, prove
from robustbf.proofs.gap import AIM
from robustbf.solvers.proving import ProvingMethod
from robustbf.solvers.starts import designs, discrete, sensing, splitting
from robustbf.solvers.starts.avoidance import avoiding
from robustbf.solvers.starts.balanced import ROUGH
from robustbf.solvers.starts.choice import (
    has_poor_optima,
    outsiders,
    race_width,
    robust_start,
    rows_in_a_race,
)
from robustbf.solvers.starts.rematch import rematched, with_best_beams
from robustbf.solvers.starts.revival import revived
from robustbf.solvers.starts.rivals import challenged

RACE_STARTS, FELL_BACK = "race_starts", "fell_back"  # diagnostics
RacingSettings = TypeVar("RacingSettings", bound=Racing)


class SharedStart(ProvingMethod[RacingSettings, AnyState]):
    widths: Tensor | None = None  # [B]: the starts in each realization's race, or 0 without one
    settled: Tensor | None = None  # [B]: with no proof, where the dual's search has converged

    @property
    def races(self) -> bool:
        """Whether the settings ask for a race, which then also takes in a given start."""
        return (self.settings.starts or 1) > 1

    def first_point(self, problem: Scaled, start: Tensor | None) -> tuple[Point, Tensor]:
        """Where the iterations begin, and `[B]` whether a local ascent has already ended there."""
        self.widths = torch.zeros_like(problem.weights[:, 0], dtype=torch.long)
        free = problem.holding(False)  # discrete variables race as free ones
        point, doubtful = self._first_point(problem, free, start)
        racing = torch.full_like(doubtful, self.races)
        if self.settings.starts is None and start is None:
            racing = doubtful | has_poor_optima(problem)
        field: list[Point] = []
        if racing.any():  # with a design, all rows race at once
            for rows in racing.nonzero()[:, 0].split(rows_in_a_race(problem, self.settings.starts)):
                point, field = self._raced(free, point, rows)
        self.widths = self.widths.masked_fill(racing, self.settings.starts or race_width(problem))
        point = point if start is not None and not self.races else avoiding(free, point, len(field))
        if discrete.applies(problem):
            point, racing = discrete.on_levels(problem, point, field), torch.ones_like(racing)
        if problem.design and racing.any():
            point = with_best_beams(problem, point)
        if sensing.applies(problem) and start is None and not isinstance(self, LocalAscent):
            # Steps without a line search creep along tight floors, so they begin at an optimum.
            point = point if racing.all() else final(problem, [point], interim=self.interim)
            racing = torch.ones_like(racing)
        return point, racing | (splitting.applies(problem) and start is None and not problem.design)

    def review(self, loop: Loop, problem: Scaled, state: AnyState, rows: Tensor, at: int) -> None:
        super().review(loop, problem, state, rows, at)
        if self.settled is not None and at == 0:
            state.finish(self.settled[rows] & (loop.merit[rows] >= 0))

    def report(self, problem: Scaled, v: Tensor) -> dict[str, Tensor]:
        """What the method's own steps get no credit for. A figure that is all 0 is left out."""
        found = {RACE_STARTS: self.widths}
        if self.referee and self.from_given:
            found[FELL_BACK] = (v == self.referee.proof.best.v).flatten(1).all(1).long()
        return {name: x for name, x in found.items() if x is not None and x.any()}

    def _first_point(
        self, problem: Scaled, free: Scaled, start: Tensor | None
    ) -> tuple[Point, Tensor]:
        """As `robust_start`, or the given start with a beam for each user that needs one."""
        self.prove(problem)
        none = torch.zeros_like(problem.weights[:, 0], dtype=torch.bool)
        if sensing.applies(problem):
            return self._beyond_data(problem, start, none)
        if splitting.applies(problem):
            unsplit = type(self)(self.settings)
            unsplit.from_given, unsplit.from_random = self.from_given, self.from_random
            point = splitting.first_point(problem, start, unsplit, self.interim)
            self.widths = self.widths if unsplit.widths is None else unsplit.widths
            return point, none
        if start is not None:
            v = revived(problem.fixed(), start, everyone=self.from_random)
            return Point(v, problem.variables), none
        if self.referee:
            return Point(self.referee.proof.best.v.clone()), none
        if provable(problem):  # but no proof is wanted
            found = prove(problem, AIM * GAP, bounded=False)
            self.settled = found.closed
            return Point(revived(problem, found.best.v)), none
        free = designs.serving(free, free.weights)
        (v, doubtful), fixed = robust_start(free.for_starts(), self.interim), free.fixed()
        v = v if problem.model is None else challenged(fixed, revived(fixed, v))[0]
        return designs.with_variables(free, v), doubtful

    def _beyond_data(
        self, problem: Scaled, start: Tensor | None, none: Tensor
    ) -> tuple[Point, Tensor]:
        """The same with requirements or sensing streams."""
        if start is None and problem.streams.decodings > 1:
            end = splitting.solved_without(problem, None, type(self)(self.settings), self.interim)
            problem, start = (
                problem.starting_at(end.variables),
                problem.streams.with_no_common(end.v),
            )
        if start is not None:
            v = sensing.completed(problem.fixed(), start, everyone=self.from_random)
            return problem.sending(v, problem.variables), none
        bare, plain = sensing.without(problem), type(self)(replace(self.settings, gap=ROUGH))
        return sensing.first_point(problem, plain._first_point(bare, bare.holding(False), None)[0])

    def _raced(self, problem: Scaled, start: Point, rows: Tensor) -> tuple[Point, list[Point]]:
        """The `start`, but in those `rows` the winner of its race. Also the random starts."""

        def report(part: Tensor | Point, done: float) -> None:
            self.interim(written(start, rows, part), done)

        self.interim(start, 0.0)
        part = take(problem.starting_at(start.variables), rows)
        field = outsiders(part, (self.settings.starts or race_width(problem)) - 1)
        favourites = sensing.favourites(part, start.v[rows])
        won = race(part, favourites, field, interim=report, given=self.from_given)
        return written(start, rows, rematched(part, won, len(field) + 1)), field
