"""Curves and hyperparameters for TensorBoard, written while a run is going."""

import contextlib
import itertools
import json
import math
import os
import re
import time
from pathlib import Path
from typing import Any

import torch
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter
from torch import Tensor

from robustbf.api.solution import Progress, Solution
from robustbf.base.defaults import WORST_CASE
from robustbf.experiment.run.results import common_stream, meets_targets
from robustbf.experiment.run.stopwatch import begins_batch
from robustbf.files.records import Config, settings_of
from robustbf.problem import Problem

EVENTS = "events.out.tfevents.*"
FLUSH_SECONDS = 0.5
GAP_CURVES = 4
BASELINES = ("wmmse", "nominal")  # those that are drawn beside the objective
LEVEL_RUN = "level_{}"  # the folder of a level line


def event_files(folder: Path) -> list[str]:
    """Those of a run, as paths from its `folder`."""
    paths = *folder.glob(EVENTS), *folder.glob(f"{LEVEL_RUN.format('*')}/{EVENTS}")
    return [path.relative_to(folder).as_posix() for path in paths]


class Events:
    """What TensorBoard calls a run.

    It writes in the caller's thread: torch's writer has one of its own, where a full disk would
    end in a traceback.
    """

    def __init__(self, folder: Path, rate: str) -> None:
        folder.mkdir(exist_ok=True)
        self.slash = "/" if rate == WORST_CASE else f"_{rate}_rate/"  # it ends each tag's group
        name = EVENTS.replace("*", f"{int(time.time())}.{os.getpid()}")
        self.records, self.flushed = RecordWriter((folder / name).open("wb")), 0.0
        self.write(file_version="brain.Event:2")

    def write(self, **content: Any) -> None:
        self.records.write(Event(wall_time=time.time(), **content).SerializeToString())

    def scalars(self, values: dict[str, float], step: int) -> None:
        tags = {tag.replace("/", self.slash, 1): value for tag, value in values.items()}
        points = [Summary.Value(tag=tag, simple_value=value) for tag, value in tags.items()]
        self.write(step=step, summary=Summary(value=points))
        if time.monotonic() - self.flushed > FLUSH_SECONDS:
            self.records.flush()
            self.flushed = time.monotonic()


class TensorBoard:
    """Streams means over the feasible realizations of each SNR, against the iteration.

    A chart has one line for each run. So each level line is a run of its own, with the curve's tag.
    """

    def __init__(
        self, folder: Path, snr_db: list[float], problem: Problem, baselines: dict[str, Solution]
    ) -> None:
        self.problem, self.targets = problem, problem.may_miss
        self.baselines = {
            name: (solution.value, meets_targets(problem, solution))
            for name, solution in baselines.items()
            if name in BASELINES
        }
        # TensorBoard opens on the group that sorts first. A slash would end the group's name.
        objective = re.sub(r"[^\w.:-]", "_", problem.objective_name)
        plain = problem.objective_kind.linear and problem.rate == WORST_CASE
        self.first, self.levels = "0_rate" if plain else f"0_{objective}", dict[str, Events]()
        self.folder, self.events = folder, Events(folder, problem.rate)
        self.snr_db, self.batches = snr_db, 0
        self.previous: Progress | None = None
        self.chunks: dict[int, slice] = {}  # by their first row
        self.began: Progress | None = None  # the present chunk's iteration 0
        self.last_gap = 0, math.inf

    def _means(
        self, rows: slice, curves: dict[str, Tensor], met: Tensor, suffix: str = ""
    ) -> dict[str, float]:
        """By tag, for each SNR among the `rows` of a chunk, with the number that count."""
        # Each chunk counts its iterations from 0, so later ones get curves of their own.
        chunk = f"/chunk_{[*self.chunks].index(rows.start) + 1}" if rows.start else ""
        stacked, met, count = torch.stack([*curves.values()]).cpu(), met.cpu(), len(self.snr_db)
        values: dict[str, float] = {}
        for index, snr in enumerate(self.snr_db):
            own = slice((index - rows.start) % count, None, count)
            if len(met[own]):
                place, part = f"snr_{snr:g}dB{chunk}{suffix}", stacked[:, own][:, met[own]]
                tags = (f"{group}/{place}" for group in curves)
                values |= dict(zip(tags, part.mean(1).tolist(), strict=True))  # NaN of none
                if self.targets:
                    values[f"feasible/{place}"] = part.shape[1]
        return values

    def _level(self, name: str, rows: slice, value: Tensor, met: Tensor, step: int) -> None:
        if name not in self.levels:
            self.levels[name] = Events(self.folder / LEVEL_RUN.format(name), self.problem.rate)
        self.levels[name].scalars(self._means(rows, {self.first: value}, met), step)

    def __call__(self, progress: Progress) -> None:
        self.batches += begins_batch(progress, self.previous)
        self.previous, rows, step = progress, progress.rows, progress.iteration
        # Later radii of tuning have rows of no fixed SNR, and a start in the making is no curve.
        if self.batches > 1 or (progress.partial and not step):
            return
        self.chunks[rows.start], self.began = rows, self.began if step else progress
        curves = {self.first: progress.value, "wsr": progress.wsr} | progress.metrics
        values = self._means(rows, curves, progress.feasible)
        for name, (value, met) in self.baselines.items():
            values |= self._means(rows, {self.first: value[rows]}, met[rows], f"/{name}")
            self._level(name, rows, value[rows], met[rows], step)
        if self.began and progress.max_iterations:
            self._level("start", rows, self.began.value, self.began.feasible, step)
        self.events.scalars(values, step)

    def gap(self, row: int, solves: int, gap: float) -> None:
        """A certificate's gap against its solves, for the first realizations."""
        realization, index = divmod(row, len(self.snr_db))
        if realization < GAP_CURVES and math.isfinite(gap) and (row, gap) != self.last_gap:
            tag = f"gap/snr_{self.snr_db[index]:g}dB/realization_{realization}"
            self.last_gap = row, gap
            self.events.scalars({tag: gap}, solves)

    def start(self, config: Config, label: str) -> None:
        """Log the hyperparameters.

        No experiment summary goes with them. TensorBoard would take its columns from that of one
        arbitrary run, and so hide the settings of every other solver in a sweep.
        """
        flat = {
            key: value if isinstance(value, int | float | str) else json.dumps(value)
            for key, value in ({"solver": label} | settings_of(config)).items()
        }
        self.events.write(summary=hparams_pb(flat))

    def finish(
        self, solution: Solution, bound: Tensor | None, evaluation: dict[str, Tensor]
    ) -> None:
        met, last = meets_targets(self.problem, solution), int(solution.history_steps[-1])
        if bound is not None:
            for rows, step in itertools.product(self.chunks.values(), sorted({0, last})):
                self._level("bound", rows, bound[rows], met[rows], step)
        means = {"wsr_mean": solution.wsr[met].mean(), "value_mean": solution.value[met].mean()}
        common, count = common_stream(solution), len(self.snr_db)
        means |= {f"{key}_mean": x[met].double().mean() for key, x in (evaluation | common).items()}
        for index, snr in enumerate(self.snr_db if common else []):
            at_snr = {key: x[index::count][met[index::count]] for key, x in common.items()}
            final = {f"{key}/snr_{snr:g}dB": float(x.mean()) for key, x in at_snr.items()}
            self.events.scalars(final, last)
        means |= {"feasible": met.sum()} if self.targets else {}
        self.events.scalars({f"result/{name}": float(x) for name, x in means.items()}, 0)
        for events in (self.events, *self.levels.values()):
            events.records.flush()

    def close(self) -> None:
        # `finish` has told of a full disk, or an earlier error is on its way.
        for events in (self.events, *self.levels.values()):
            with contextlib.suppress(OSError):
                events.records.close()
