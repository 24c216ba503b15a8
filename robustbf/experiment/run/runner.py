"""One job in its folder: skip it or solve it, log it while it runs, and save it."""

import contextlib
import signal
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from robustbf.api.solution import Interrupted, Progress
from robustbf.base.refusals import InputError
from robustbf.experiment.command.composition import folder_name
from robustbf.experiment.command.messages import explained, refusal
from robustbf.experiment.config.validation import checked
from robustbf.experiment.inputs.study import digest
from robustbf.experiment.own_code.questions import ELSEWHERE
from robustbf.experiment.run.evaluation import evaluate
from robustbf.experiment.run.folder import claimed, log, logging_to
from robustbf.experiment.run.iterates import Iterates
from robustbf.experiment.run.job import Job
from robustbf.experiment.run.loggers import ProgressBar
from robustbf.experiment.run.results import Outcome, tightest_bound, to_run
from robustbf.experiment.run.signals import Stop
from robustbf.experiment.run.stopwatch import Stopwatch, reader
from robustbf.experiment.run.tensorboard import TensorBoard, event_files
from robustbf.files.records import RECORD, Config, as_meant, is_textbook, read_record, write_record
from robustbf.files.revisions import by_earlier_method
from robustbf.files.runs import Run, read_rows
from robustbf.files.writing import atomic, replacing, settle
from robustbf.optimise.status import Status
from robustbf.report.data.statistics import completed, mean_objective
from robustbf.report.figures.beampattern import draw_beampattern
from robustbf.report.figures.network_map import draw_map
from robustbf.report.run import run_figure, run_table, run_warnings


@dataclass(frozen=True)
class Place:
    """How Hydra has placed a job."""

    folder: Path
    inputs: Path  # what relative paths start from, also where Hydra has left that directory
    overridden: list[str]  # the keys on the command line
    in_sweep: bool


def run_job(composed: DictConfig, place: Place, stop: Stop) -> float:
    """Returns the mean objective. In a sweep, a job that has finished is skipped."""
    folder = place.folder
    with claimed(folder):
        settle(folder, RECORD)
        earlier = read_record(folder)
        kept = earlier.get("state") == "finished" and composed.get("overwrite") is not True
        if kept and not place.in_sweep:
            raise InputError(
                f"{folder} holds a finished run; choose another, or add overwrite=true"
            )
        resolved: Any = OmegaConf.to_container(composed, resolve=True)
        stored = as_meant(resolved)
        with logging_to(folder):
            try:
                with contextlib.chdir(place.inputs):
                    job = Job(checked(stored), place.overridden)
                if kept and _is_current(job, stored, earlier, place):
                    old = by_earlier_method(earlier, bool(job.study.problem.targets().any()))
                    how = " by an earlier method" * old
                    log.info("Skipped, finished before%s: %s", how, folder)
                else:
                    _execute(job, stored, folder, stop)
            except Exception as error:
                log.debug(explained(error))  # in run.log alone
                with contextlib.suppress(OSError):  # a full disk is told once
                    if read_record(folder).get("state") in (None, "running", "failed"):
                        reason = refusal(error) or str(error)
                        write_record(folder, "failed", error=reason, config=stored)
                raise
        return mean_objective(completed(read_rows(folder / "results.csv")))


def _is_current(job: Job, stored: Config, earlier: dict[str, Any], place: Place) -> bool:
    """Whether the finished run in the job's folder can stand for it."""
    folder, cure = place.folder, "choose another folder, or add overwrite=true"
    asked = any(key.lstrip("+") == "solver.extrapolate" for key in place.overridden)
    if is_textbook(stored, earlier["config"]) and not asked:
        log.warning(
            "Warning: this stored run is textbook WMMSE, as with solver.extrapolate=false. "
            "For the extrapolated one beside it, add solver.extrapolate=true."
        )
    elif folder_name(earlier["config"]) != folder_name(stored):
        raise InputError(f"{folder} holds a finished run of another config; {cure}")
    if earlier["inputs"] != job.inputs:
        raise InputError(
            f"{folder} holds a finished run of this config on other input files; {cure}"
        )
    if changed := job.changed_files(earlier, (folder / RECORD).stat().st_mtime):
        if changed[0] == ELSEWHERE:
            log.info(
                "%s uses another process, whose files are not seen, so it runs again.", job.label
            )
        else:
            log.info("%s has changed, so %s runs again.", changed[0], job.label)
        write_record(folder, "running", config=stored)  # no summary may use it any more
    return not changed


def _solve(job: Job, stored: Config, folder: Path, stop: Stop) -> Outcome:
    """The solution may be an interrupted one."""
    job.warm_up()
    problem = job.study.problem
    targets, iterates = problem.may_miss, Iterates()
    baselines = {} if job.tuned else job.baselines(problem)  # a tuned radius is not known yet
    with contextlib.ExitStack() as stack:
        loggers: list[Callable[[Progress], None]] = []
        # Tuning solves batches of other radii, whose rows are not those of its solution.
        if (targets or not job.iterates) and not job.tuned:
            loggers.append(iterates)
        board = bar = None
        if job.config.logger.tensorboard:
            board = TensorBoard(folder, job.study.snr_db, problem, baselines)
            stack.enter_context(contextlib.closing(board)).start(stored, job.label)
            loggers.append(board)
        if job.config.logger.progress and (job.iterates or job.yields):
            total = job.rows if job.iterates else None
            bar = ProgressBar(job.label, total, problem.objective_name, targets)
            loggers.append(stack.enter_context(contextlib.closing(bar)))

        stopwatch, certificate = Stopwatch(loggers, reader(problem.h.device)), None
        try:
            with stopwatch.clock.timing():
                solution = job.solve(stopwatch)
        except Interrupted as interrupt:
            solution = interrupt.solution
            stop.received.append(signal.SIGINT)
        seconds = stopwatch.seconds
        if bar:
            bar.close()
        if job.config.certify and not stop.received:
            try:
                certificate = job.certify(solution, board.gap if board else None)
            except KeyboardInterrupt:  # outside its search; the beams are still saved
                stop.received.append(signal.SIGINT)
        stop.saving = True
        problem = job.problem_of(solution)
        baselines = job.baselines(problem) if job.tuned else baselines
        evaluation = evaluate(job, problem, solution)
        if board:
            bound = None if job.tuned else tightest_bound(problem, solution, certificate)
            board.finish(solution, bound, evaluation.columns)
    times = stopwatch.seconds_until(solution.history_steps.tolist())
    met = iterates.feasible(solution) if targets else None
    over = None if job.iterates else iterates.over_budget(solution)
    return Outcome(solution, baselines, certificate, seconds, times, met, over, evaluation)


def _save(job: Job, outcome: Outcome, stored: Config, folder: Path) -> Run:
    cut_short = outcome.interrupted or (job.config.certify and not outcome.certificate)
    state, run = "interrupted" if cut_short else "finished", to_run(job, outcome)
    with atomic(folder / "config.yaml", "w") as stream:
        stream.write(OmegaConf.to_yaml(stored))
    run.save(folder, mat=job.config.save_mat)
    run_figure(run, folder / "wsr", job.plot_style, stored)
    if run.area.size:
        draw_map(run, folder / "map", job.plot_style)
    if run.sensing_deg.size:
        draw_beampattern(run, folder / "beampattern", job.plot_style, stored)
    hashes = {"inputs": job.inputs, "channels": digest(run.h[0]), **job.own_files()}
    write_record(folder, state, seconds=outcome.seconds, **hashes, config=stored)
    return run


def _execute(job: Job, stored: Config, folder: Path, stop: Stop) -> None:
    for note in job.notes:
        log.info(note)
    if not read_record(folder):
        write_record(folder, "running", config=stored)
    # An earlier run stays whole, with its curves, until this one is.
    replaces = (folder / "solution.npz").exists()
    earlier = event_files(folder) + [path.name for path in folder.glob(".*.partial")]
    for name in () if replaces else earlier:
        (folder / name).unlink()
    obsolete = [RECORD, "solution.mat", *earlier]
    obsolete += [f"{name}.{kind}" for name in ("map", "beampattern") for kind in ("png", "pdf")]
    with replacing(folder, obsolete, RECORD) if replaces else nullcontext(folder) as place:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", RuntimeWarning)
            outcome = _solve(job, stored, place, stop)
        run = _save(job, outcome, stored, place)

    log.info("\n%s\n", run_table(run, job.config.outage, stored))
    for warning in (*(str(w.message) for w in caught), *run_warnings(run, stored)):
        log.warning("Warning: %s", warning)
    state = read_record(folder)["state"].capitalize()
    log.info("%s in %.1f s. Results: %s", state, outcome.seconds, folder)
    if (run.status == Status.NUMERICAL_FAILURE).all() and not run.wsr.any():
        raise InputError("every realization overflowed float64: check h, power and noise")
