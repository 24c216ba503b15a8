"""The solver's time, in all and up to each iteration."""

import bisect
import time
from collections.abc import Callable, Iterable

import torch

from robustbf.api.solution import Progress
from robustbf.base.clock import Clock
from robustbf.optimise.status import Status


def begins_chunk(progress: Progress, previous: Progress | None) -> bool:
    """Whether a report is the first of its chunk."""
    if previous is None or progress.rows != previous.rows:
        return True
    if progress.iteration == previous.iteration:  # a long iteration reports more than once
        return not (previous.status == Status.RUNNING).any()
    return progress.iteration < previous.iteration


def begins_batch(progress: Progress, previous: Progress | None) -> bool:
    """Tuning solves one batch of radii after another, and each counts its rows from 0."""
    return progress.rows.start == 0 and begins_chunk(progress, previous)


def reader(device: torch.device) -> Callable[[], float]:
    """A GPU works through a queue, so its time is read once that is empty."""

    def read() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        return time.perf_counter()

    return read


class Stopwatch:
    """A solver's callback. It notes when each iteration was scored, and calls the loggers."""

    def __init__(
        self,
        loggers: Iterable[Callable[[Progress], None]],
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.loggers, self.clock = list(loggers), Clock(clock)
        self.chunks: list[dict[int, float]] = []  # seconds since each began, by iteration
        self.previous: Progress | None = None
        self.chunk_began = self.reported = 0.0

    @property
    def seconds(self) -> float:
        return self.clock.seconds

    def __call__(self, progress: Progress) -> None:
        now = self.seconds
        if begins_chunk(progress, self.previous):
            self.chunks.append({})
            self.chunk_began = self.reported
        if not progress.partial or progress.iteration not in self.chunks[-1]:
            self.chunks[-1][progress.iteration] = now - self.chunk_began
        self.previous, self.reported = progress, now
        with self.clock.running(False):
            for logger in self.loggers:
                logger(progress)

    def seconds_until(self, steps: Iterable[int]) -> list[float]:
        """What the whole batch took to reach each iteration. A finished chunk adds no more."""
        times = [(list(chunk), list(chunk.values())) for chunk in self.chunks]
        return [
            sum(at[min(bisect.bisect_left(scored, step), len(at) - 1)] for scored, at in times)
            for step in steps
        ]
