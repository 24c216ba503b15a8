"""What a sweep needs of its launcher: shared cores, a stop that saves, and prompt failures."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig

from robustbf.base.cores import usable_cores, usable_threads
from robustbf.base.refusals import InputError
from robustbf.experiment.run.signals import handled, polling
from robustbf.files.records import RECORD, read_record


def share_threads(launcher: DictConfig) -> None:
    """Parallel jobs that each took every core would slow one another down."""
    cores = usable_cores()
    if "n_jobs" in launcher:  # joblib counts back from -1, which is all cores
        jobs = launcher.n_jobs if launcher.n_jobs > 0 else cores + 1 + launcher.n_jobs
        torch.set_num_threads(max(1, cores // max(1, jobs)))
    elif "cpus_per_task" in launcher:
        torch.set_num_threads(min(cores, launcher.cpus_per_task or 1))
    else:
        torch.set_num_threads(usable_threads())


@contextlib.contextmanager
def job_threads(launcher: DictConfig | None) -> Iterator[None]:
    """Around one job; a single run has no launcher. A program that called us keeps its count."""
    before = torch.get_num_threads()
    try:
        share_threads(launcher or DictConfig({}))
        yield
    finally:
        torch.set_num_threads(before)


def stop_flag(folder: Path, parent: int) -> Path:
    """The file by which the process `parent` asks its workers to save and stop."""
    return folder / f".stop-{parent}"


def report_failure(folder: Path, message: str) -> None:
    print(f"Job {folder.name} failed: {message}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _deaf_idle_workers() -> Iterator[None]:
    """A worker that a signal ends while it is idle makes joblib kill those that are saving."""
    import joblib.parallel

    def deafen() -> None:  # local, so that it is sent whole and a worker imports nothing for it
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    usual = joblib.parallel.BACKENDS["loky"]
    joblib.register_parallel_backend(
        "loky", partial(joblib.parallel.LokyBackend, initializer=deafen)
    )
    try:
        yield
    finally:
        joblib.register_parallel_backend("loky", usual)


class Sweep(contextlib.ExitStack):
    """Watches over a sweep from the process that launched it."""

    def __init__(self, config: DictConfig) -> None:
        super().__init__()
        self.folder, self.stopped = Path(config.hydra.sweep.dir), False
        self.flag = stop_flag(self.folder.absolute(), os.getpid())
        # They change no result, so a job that is skipped has not stored them.
        self.plot, self.plot_x = config.get("plot"), config.get("plot_x")
        if "n_jobs" in config.hydra.launcher:
            self.enter_context(_deaf_idle_workers())
            self.enter_context(handled(self._stop, signal.SIGINT, signal.SIGTERM))
            self.callback(self.flag.unlink, missing_ok=True)
        elif "submitit_folder" in config.hydra.launcher:  # its jobs print into files
            self.seen = self._stamps()
            self.enter_context(polling(self._report_failures, 1))

    def _stop(self, number: int, _: Any) -> None:
        """joblib would kill its workers on a `KeyboardInterrupt`, so that takes a second Ctrl-C."""
        if self.stopped and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.stopped = True
        try:
            self.flag.touch()
        except OSError:
            raise KeyboardInterrupt from None

    def _stamps(self) -> set[tuple[Path, int]]:
        return {(path.parent, path.stat().st_mtime_ns) for path in self.folder.glob(f"*/{RECORD}")}

    def _report_failures(self) -> None:
        with contextlib.suppress(OSError, InputError):
            for folder, stamp in self._stamps() - self.seen:
                self.seen.add((folder, stamp))
                if (record := read_record(folder)).get("state") == "failed":
                    report_failure(folder, record["error"])
