"""The Hydra application, with short refusals and a summary after a sweep."""

import contextlib
import logging
import os
import signal
import sys
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from robustbf.base.refusals import InputError
from robustbf.experiment.command.arguments import for_hydra
from robustbf.experiment.command.composition import register
from robustbf.experiment.command.messages import (
    JobFailedError,
    JobInterruptedError,
    SweepRefusedError,
    explained,
)
from robustbf.experiment.config.usage import CONFIG_DIR
from robustbf.experiment.inputs.notes import mixed_versions
from robustbf.experiment.run.folder import log
from robustbf.experiment.run.loggers import Console
from robustbf.experiment.run.runner import Place, run_job
from robustbf.experiment.run.signals import handled, stoppable
from robustbf.experiment.sweep import planning
from robustbf.experiment.sweep.launcher import Sweep, job_threads, report_failure, stop_flag
from robustbf.files.text import tolerate_any_text
from robustbf.report.summary import summarise

register()  # on import, so that a launcher's workers get it too

INTERRUPTED = 130, "Interrupted."


class SweepWatcher(Callback):
    """Hands a sweep to `main`. Hydra skips `on_multirun_end` when a job fails."""

    sweeps: ClassVar[list[Sweep]] = []  # empty in a launcher's worker
    plot_style: ClassVar[str | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.sweeps.append(Sweep(config))
        SweepWatcher.plot_style = config.get("plot_style")
        planning.register()


def _log_to_console() -> None:
    log.handlers, log.propagate, log.disabled = [Console(logging.INFO)], False, False
    log.setLevel(logging.DEBUG)


@hydra.main(version_base="1.3", config_path=str(CONFIG_DIR), config_name="config")
def application(config: DictConfig) -> float:
    """One job. Returns its mean objective, for a sweeper such as Optuna's."""
    settings = HydraConfig.get()
    tolerate_any_text()  # a launcher's worker has not been through `main`
    _log_to_console()
    place = Place(
        folder=Path(settings.runtime.output_dir),
        inputs=Path(settings.runtime.cwd) if settings.job.chdir else Path.cwd(),
        overridden=[override.partition("=")[0] for override in settings.overrides.task],
        in_sweep=settings.mode == RunMode.MULTIRUN,
    )
    in_worker = place.in_sweep and "BasicLauncher" not in settings.launcher._target_
    flag = None
    if place.in_sweep:
        launcher = os.getpid() if SweepWatcher.sweeps else os.getppid()
        flag = stop_flag(place.inputs / settings.sweep.dir, launcher)
    try:
        with job_threads(settings.launcher if place.in_sweep else None), stoppable(flag) as stop:
            return run_job(config, place, stop)
    except KeyboardInterrupt:
        if in_worker and not SweepWatcher.sweeps:
            raise JobInterruptedError from None
        raise
    except Exception as error:
        message = explained(error)
        if not place.in_sweep:
            _leave(1, message)  # or Hydra would add a line of its own
        report_failure(place.folder, message.removeprefix("Error: "))
        raise JobFailedError(message) from None


def _leave(code: int, message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(code)


def _launch() -> tuple[int, str]:
    """The exit code and its message."""
    try:
        application()
    except (KeyboardInterrupt, JobInterruptedError):
        return INTERRUPTED
    except Exception as error:
        if isinstance(error, SweepRefusedError) and SweepWatcher.sweeps:
            SweepWatcher.sweeps.pop().close()  # there is nothing to summarise
        return 1, explained(error)
    finally:
        for sweep in SweepWatcher.sweeps:
            sweep.close()
    return 0, ""


def run() -> None:
    """Run the command line, and exit if that does not succeed."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra hands errors on, and they are sorted here
    sys.argv[1:] = for_hydra(sys.argv[1:])
    SweepWatcher.sweeps.clear()
    code, message = INTERRUPTED
    with (
        contextlib.suppress(KeyboardInterrupt),
        handled(signal.default_int_handler, signal.SIGTERM),
    ):
        outcome = _launch()
        for sweep in SweepWatcher.sweeps:
            outcome = INTERRUPTED if sweep.stopped else outcome
            try:
                tables = summarise(sweep.folder, sweep.plot, sweep.plot_x, SweepWatcher.plot_style)
                print("", tables, *mixed_versions(sweep.folder), sep="\n", flush=True)
            except (InputError, OSError) as error:
                outcome = outcome if outcome[0] else (1, explained(error))
        code, message = outcome
    if code:
        _leave(code, message)
