"""What watches a solver: the stopwatch, the progress bar and TensorBoard."""

import logging
import queue

import torch
from helpers import rayleigh_problem
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from robustbf.api.solution import Progress
from robustbf.experiment.run.loggers import ProgressBar, if_slow
from robustbf.experiment.run.stopwatch import Stopwatch
from robustbf.experiment.run.tensorboard import TensorBoard
from robustbf.optimise.status import Status


def report(rows, iteration, last=2):
    value = torch.ones(rows.stop - rows.start)
    status = torch.full_like(value, Status.CONVERGED if iteration == last else Status.RUNNING)
    return Progress(rows, iteration, 2, value, status, {})


def test_only_slow_work_is_announced(monkeypatch):
    said = queue.Queue()
    monkeypatch.setattr(logging.getLogger("robustbf"), "info", said.put)
    with if_slow("quick", 60):
        pass
    with if_slow("slow", 0):
        assert said.get(timeout=60) == "slow"
    assert said.empty()


def test_seconds_are_those_of_the_whole_batch_without_its_loggers():
    now = [0.0]
    stopwatch = Stopwatch([lambda _: now.append(now[-1] + 100)], clock=lambda: now[-1])
    for rows, last in ((slice(0, 2), 2), (slice(2, 4), 0), (slice(2, 4), 1)):
        for iteration in range(last + 1):
            now.append(now[-1] + 1)
            stopwatch(report(rows, iteration, last))
    assert stopwatch.seconds_until([0, 1, 2]) == [3, 5, 6] and stopwatch.seconds == 6


def test_a_later_batch_of_tuning_extends_the_bar_and_spares_the_curves(tmp_path):
    bar = ProgressBar("tuned", 4, "wsr", targets=False)
    board, counts = TensorBoard(tmp_path, [0, 10], rayleigh_problem(), {}), []
    for rows in (slice(0, 4), slice(0, 4), slice(0, 3)):
        for iteration in range(3):
            bar(report(rows, iteration)), board(report(rows, iteration))
            counts.append(bar.bar.n)
    bar.close(), board.close()
    assert counts == sorted(counts) and counts[-1] == bar.bar.total == 11
    curve = EventAccumulator(str(tmp_path)).Reload().Scalars("wsr/snr_10dB")
    assert [point.step for point in curve] == [0, 1, 2]
