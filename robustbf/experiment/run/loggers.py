"""What shows a run while it is going: log lines and a progress bar."""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator

from tqdm import tqdm

from robustbf.api.solution import Progress
from robustbf.experiment.run.stopwatch import begins_batch
from robustbf.optimise.status import Status
from robustbf.problem import objective_kind


class Console(logging.Handler):
    """Prints log lines above the progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(self.format(record), file=sys.stdout)
        sys.stdout.flush()


class ProgressBar:
    """Counts realizations; one that is still running counts by its share of the iteration limit.

    Without a `total` it shows the iteration alone, as for a function, whose end is not known.
    """

    def __init__(self, label: str, total: int | None, objective: str, targets: bool) -> None:
        self.name, self.targets = "WSR" if objective_kind(objective).linear else objective, targets
        layout = "{desc}: " + "{percentage:3.0f}%|{bar}| " * bool(total) + "{elapsed}{postfix}"
        self.bar = tqdm(desc=label, total=total, bar_format=layout, mininterval=0.2, miniters=0)
        self.previous: Progress | None = None
        self.earlier_rows = 0  # of the batches that tuning has solved

    def __call__(self, progress: Progress) -> None:
        if self.previous and begins_batch(progress, self.previous):
            self.earlier_rows += self.previous.rows.stop
        self.previous, reached = progress, self.earlier_rows + progress.rows.stop
        if self.bar.total:
            self.bar.total = max(self.bar.total, reached)
        running = int((progress.status == Status.RUNNING).sum())
        done = (progress.iteration + progress.partial) / max(1, progress.max_iterations)
        self.bar.set_postfix_str(self._summary(progress), refresh=False)
        self.bar.update(reached - running * (1 - done) - self.bar.n)

    def _summary(self, progress: Progress) -> str:
        values, parts = progress.value[progress.feasible], [f"iteration {progress.iteration}"]
        if self.targets:
            parts.append(f"{len(values)} of {len(progress.value)} feasible")
        if len(values):
            parts.append(f"mean {self.name} {values.mean():.5g}")
        return ", ".join(parts)

    def close(self) -> None:
        self.bar.close()


@contextlib.contextmanager
def if_slow(message: str, seconds: float = 10) -> Iterator[None]:
    """Log the `message` if the work, which has no bar of its own, takes more than `seconds`."""
    timer = threading.Timer(seconds, logging.getLogger("robustbf").info, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
