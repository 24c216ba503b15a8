"""What watches a solver: the stopwatch, the progress bar and TensorBoard."""

import torch

from robustbf.engine.solution import Progress, Status
from robustbf.experiment.stopwatch import Stopwatch


def report(rows, iteration):
    value = torch.ones(rows.stop - rows.start)
    return Progress(rows, iteration, 2, value, torch.full_like(value, Status.RUNNING), {})


def test_seconds_are_those_of_the_whole_batch_without_its_loggers():
    now = [0.0]
    stopwatch = Stopwatch([lambda _: now.append(now[-1] + 100)], clock=lambda: now[-1])
    for rows, last in ((slice(0, 2), 2), (slice(2, 4), 1), (slice(2, 4), 0)):
        for iteration in range(last + 1):
            now.append(now[-1] + 1)
            stopwatch(report(rows, iteration))
    assert stopwatch.seconds_until([0, 1, 2]) == [3, 5, 6] and stopwatch.seconds == 6
