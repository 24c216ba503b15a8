"""Curves and hyperparameters for TensorBoard, written while a run is going."""

import contextlib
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

from robustbf.api.solution import Progress, Solution
from robustbf.experiment.run.results import common_stream, meets_targets
from robustbf.experiment.run.stopwatch import begins_batch
from robustbf.files.records import Config, settings_of
from robustbf.problem import Problem

EVENTS = "events.out.tfevents.*"
FLUSH_SECONDS = 0.5
GAP_CURVES = 4
LEVELS = ("wmmse", "nominal")  # the baselines that are drawn beside the objective


class TensorBoard:
    """Streams means over the feasible realizations of each SNR, against the iteration.

    It writes in the caller's thread: torch's writer has one of its own, where a full disk would
    end in a traceback.
    """

    def __init__(
        self, folder: Path, snr_db: list[float], problem: Problem, baselines: dict[str, Solution]
    ) -> None:
        self.problem, self.targets = problem, bool(problem.targets().any())
        self.levels = {
            name: (solution.value, meets_targets(problem, solution))
            for name, solution in baselines.items()
            if name in LEVELS
        }
        # TensorBoard opens on the group that sorts first. A slash would end the group's name.
        objective = re.sub(r"[^\w.:-]", "_", problem.objective_name)
        self.first = "0_rate" if problem.objective_kind.linear else f"0_{objective}"
        name = EVENTS.replace("*", f"{int(time.time())}.{os.getpid()}")
        self.records = RecordWriter((folder / name).open("wb"))
        self.snr_db, self.flushed, self.batches = snr_db, 0.0, 0
        self.previous: Progress | None = None
        self.chunks: list[int] = []
        self.last_gap = 0, math.inf
        self._write(file_version="brain.Event:2")

    def _write(self, **content: Any) -> None:
        self.records.write(Event(wall_time=time.time(), **content).SerializeToString())

    def _scalars(self, values: dict[str, float], step: int) -> None:
        points = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        self._write(step=step, summary=Summary(value=points))

    def __call__(self, progress: Progress) -> None:
        self.batches += begins_batch(progress, self.previous)
        self.previous = progress
        if self.batches > 1:  # the later radii of tuning, whose rows have no fixed SNR
            return
        first, count = progress.rows.start, len(self.snr_db)
        if first not in self.chunks:
            self.chunks.append(first)
        # Each chunk counts its iterations from 0, so later ones get curves of their own.
        chunk = f"/chunk_{len(self.chunks)}" if first else ""
        curves = {f"{self.first}/{{}}": progress.value, "wsr/{}": progress.wsr}
        curves |= {f"{name}/{{}}": curve for name, curve in progress.metrics.items()}
        groups = {"": (curves, progress.feasible)}
        for name, (value, met) in self.levels.items():
            groups[f"/{name}"] = {f"{self.first}/{{}}": value[progress.rows]}, met[progress.rows]
        values: dict[str, float] = {}
        for suffix, (named, met) in groups.items():
            stacked, met = torch.stack(list(named.values())).cpu(), met.cpu()
            for index, snr in enumerate(self.snr_db):
                rows = slice((index - first) % count, None, count)
                if len(met[rows]):
                    place, part = f"snr_{snr:g}dB{chunk}{suffix}", stacked[:, rows][:, met[rows]]
                    tags = (tag.format(place) for tag in named)
                    values |= dict(zip(tags, part.mean(1).tolist(), strict=True))  # NaN of none
                    if self.targets:
                        values[f"feasible/{place}"] = part.shape[1]
        self._stream(values, progress.iteration)

    def gap(self, row: int, solves: int, gap: float) -> None:
        """A certificate's gap against its solves, for the first realizations."""
        realization, index = divmod(row, len(self.snr_db))
        if realization < GAP_CURVES and math.isfinite(gap) and (row, gap) != self.last_gap:
            tag = f"gap/snr_{self.snr_db[index]:g}dB/realization_{realization}"
            self.last_gap = row, gap
            self._stream({tag: gap}, solves)

    def _stream(self, values: dict[str, float], step: int) -> None:
        self._scalars(values, step)
        if time.monotonic() - self.flushed > FLUSH_SECONDS:
            self.records.flush()
            self.flushed = time.monotonic()

    def start(self, config: Config, label: str) -> None:
        """Log the hyperparameters.

        No experiment summary goes with them. TensorBoard would take its columns from that of one
        arbitrary run, and so hide the settings of every other solver in a sweep.
        """
        flat = {
            key: value if isinstance(value, int | float | str) else json.dumps(value)
            for key, value in ({"solver": label} | settings_of(config)).items()
        }
        self._write(summary=hparams_pb(flat))

    def finish(self, solution: Solution, evaluation: dict[str, torch.Tensor]) -> None:
        met = meets_targets(self.problem, solution)
        means = {"wsr_mean": solution.wsr[met].mean(), "value_mean": solution.value[met].mean()}
        common, count = common_stream(solution), len(self.snr_db)
        means |= {f"{key}_mean": x[met].double().mean() for key, x in (evaluation | common).items()}
        for index, snr in enumerate(self.snr_db if common else []):
            at_snr = {key: x[index::count][met[index::count]] for key, x in common.items()}
            final = {f"{key}/snr_{snr:g}dB": float(x.mean()) for key, x in at_snr.items()}
            self._scalars(final, int(solution.history_steps[-1]))
        means |= {"feasible": met.sum()} if self.targets else {}
        self._scalars({f"result/{name}": float(x) for name, x in means.items()}, 0)
        self.records.flush()

    def close(self) -> None:
        # `finish` has told of a full disk, or an earlier error is on its way.
        with contextlib.suppress(OSError):
            self.records.close()
