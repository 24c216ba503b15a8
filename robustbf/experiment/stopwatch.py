"""The solver's time, without that of the loggers that watch it."""

import bisect
import time
from collections.abc import Callable, Iterable

from robustbf.engine.solution import Progress


def begins_chunk(progress: Progress, previous: Progress | None) -> bool:
    """Whether a report is the first of its chunk. Tuning solves the same rows more than once."""
    if previous is None or progress.rows != previous.rows:
        return True
    if progress.iteration == previous.iteration == 0:
        return not progress.partial and not previous.partial
    return progress.iteration < previous.iteration


class Stopwatch:
    """A solver's callback. It notes when each iteration was scored, and calls the loggers."""

    def __init__(
        self,
        loggers: Iterable[Callable[[Progress], None]],
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.loggers, self.clock, self.began = list(loggers), clock, clock()
        self.chunks: list[dict[int, float]] = []  # seconds since each began, by iteration
        self.previous: Progress | None = None
        self.chunk_began = self.reported = 0.0

    @property
    def seconds(self) -> float:
        return self.clock() - self.began

    def __call__(self, progress: Progress) -> None:
        now = self.seconds
        if begins_chunk(progress, self.previous):
            self.chunks.append({})
            self.chunk_began = self.reported
        self.chunks[-1].setdefault(progress.iteration, now - self.chunk_began)
        self.previous, self.reported = progress, now
        try:
            for logger in self.loggers:
                logger(progress)
        finally:
            self.began = self.clock() - now

    def seconds_until(self, steps: Iterable[int]) -> list[float]:
        """What the whole batch took to reach each iteration. A finished chunk adds no more."""
        times = [(list(chunk), list(chunk.values())) for chunk in self.chunks]
        return [
            sum(at[min(bisect.bisect_left(scored, step), len(at) - 1)] for scored, at in times)
            for step in steps
        ]
