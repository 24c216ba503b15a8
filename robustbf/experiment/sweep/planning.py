"""A sweep's jobs before any of them runs: who gets which setting, and what is refused."""

import contextlib
import copy
import json
import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from robustbf.base.refusals import InputError
from robustbf.experiment.command.arguments import quoted
from robustbf.experiment.command.composition import folder_name
from robustbf.experiment.command.messages import SweepRefusedError, explained
from robustbf.experiment.command.sources import solver_defaults
from robustbf.experiment.config.schema import BeamFile, Rayleigh, Sionna
from robustbf.experiment.config.validation import checked
from robustbf.experiment.inputs.study import Study, build_study
from robustbf.experiment.own_code.loading import OwnCode, OwnCodeError, load_objective
from robustbf.experiment.run.job import check_solver, names_beams
from robustbf.files.records import Config, as_meant, is_textbook, read_record
from robustbf.report.figures.style import check_style
from robustbf.solvers.registry import SOLVERS

SETTING = re.compile(r"([+~]*)solver\.([^.=]+)")
TWO_UNITS = {"min_rate", "min_sinr_db"}, {"min_gain", "min_gain_dbm"}


class Candidate:
    """One solver of a sweep, and the settings that it takes."""

    def __init__(self, node: Config) -> None:
        self.node, self.name = node, str(node.get("name"))
        self.built_in = self.name in SOLVERS
        self.function: OwnCode | None = None
        if not self.built_in and not names_beams(self.name) and "${" not in self.name:
            with contextlib.suppress(OwnCodeError):  # its job reports that, with the traceback
                self.function = OwnCode(self.name)

    def takes(self, key: str) -> bool:
        if self.built_in:
            return key in solver_defaults(self.name)
        if names_beams(self.name):
            return key in (item.name for item in fields(BeamFile))
        return key == "name" or self.function is None or self.function.takes(key)

    def accepts(self, override: str) -> bool:
        """As Hydra has it, `+` adds a key that is not set, and `++` sets any."""
        found = SETTING.match(override)
        if not found:
            return True
        prefix, key = found.groups()
        if not prefix.startswith("+"):
            return key in self.node
        return self.takes(key) and (prefix == "++" or self.node.get(key) is None)


@dataclass
class PlannedJob:
    overrides: list[str]
    config: Config
    solver: Candidate


def _choice(overrides: list[str]) -> str:
    return next((x for x in reversed(overrides) if x.lstrip("+").startswith("solver=")), "")


class Sweeper(BasicSweeper):
    """Hydra's grid sweeper would hand every override to every job, and check none of them."""

    def __init__(self, max_batch_size: int | None, params: dict[str, str] | None = None) -> None:
        # Not through `super()`: Hydra loads its plugins anew, and theirs would then refuse `self`.
        self.overrides, self.batch_index, self.max_batch_size = None, 0, max_batch_size
        self.params = dict(params or {})
        self.configs: dict[tuple[str, ...], Config] = {}  # composing one takes 0.1 s
        if "label" in self.params:
            self.params["label"] = quoted(f"label={self.params['label']}", True).partition("=")[2]

    def sweep(self, arguments: list[str]) -> Any:
        """A target on the command line replaces an experiment's targets in the other unit too."""
        typed = {argument.partition("=")[0].lstrip("+") for argument in arguments}
        for keys in filter(typed.intersection, TWO_UNITS):
            self.params = {k: x for k, x in self.params.items() if k not in keys - typed}
        return super().sweep(arguments)

    def split_arguments(  # type: ignore[override]
        self, overrides: list[Override], max_batch_size: int | None
    ) -> list[list[list[str]]]:
        try:
            jobs = self._planned(super().split_arguments(overrides, None)[0])
        except Exception as error:
            raise SweepRefusedError(explained(error)) from None
        return list(self.split_overrides_to_chunks(jobs, max_batch_size))

    def validate_batch_is_legal(self, batch: Any) -> None:
        """Each job has been composed already."""

    def _composed(self, overrides: list[str]) -> Config:
        assert self.hydra_context and self.config
        if tuple(overrides) not in self.configs:
            config = self.hydra_context.config_loader.load_sweep_config(self.config, overrides)
            kept = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            try:
                values: Any = OmegaConf.to_container(kept, resolve=True)
            except OmegaConfBaseException:  # ${hydra:...} has a value only within the job
                values = OmegaConf.to_container(kept)
            self.configs[tuple(overrides)] = as_meant(values)
        return copy.deepcopy(self.configs[tuple(overrides)])

    def _planned(self, grid: list[list[str]]) -> list[list[str]]:
        assert self.config
        check_style(self.config.get("plot_style"))
        solvers: dict[str, Candidate] = {}
        for overrides in grid:
            if _choice(overrides) not in solvers:
                plain = self._composed([x for x in overrides if not SETTING.match(x)])
                solvers[_choice(overrides)] = Candidate(plain["solver"])
        jobs: dict[str, PlannedJob] = {}  # those that differed only in a setting of others are one
        for overrides in grid:
            job = self._routed(overrides, solvers[_choice(overrides)], list(solvers.values()))
            jobs.setdefault(json.dumps(job.config, sort_keys=True), job)
        _refuse_unsupported(list(jobs.values()))
        for note in _routes(grid, list(solvers.values())):
            print(note, flush=True)
        return [job.overrides for job in jobs.values()]

    def _routed(self, given: list[str], solver: Candidate, solvers: list[Candidate]) -> PlannedJob:
        """A setting goes to the solvers that have it. One that none has stays, to be refused."""
        overrides = [
            x for x in given if solver.accepts(x) or not any(s.accepts(x) for s in solvers)
        ]
        config = self._composed(overrides)
        for key, value in list(config["solver"].items()):  # those of an experiment's file
            if value is not None and not solver.takes(key) and any(s.takes(key) for s in solvers):
                overrides.append(f"~solver.{key}")
                del config["solver"][key]
        shared_label = config.get("label") is not None and not all(s.built_in for s in solvers)
        # An earlier release gave it the label, and its folder is named after that.
        if solver.built_in and shared_label and not self._finished(config):
            overrides = [x for x in overrides if not re.match(r"\+*label=", x)] + ["label=null"]
            config["label"] = None
        asked = any(re.match(r"\+*solver\.extrapolate=", x) for x in overrides)
        if asked and not config.get("overwrite") and is_textbook(config, self._finished(config)):
            overrides.append(f"hydra.sweep.subdir={folder_name(config)}_extrapolated")
        return PlannedJob(overrides, config, solver)

    def _finished(self, config: Config) -> Config:
        """The config of the finished run in this job's folder, or {}."""
        assert self.config
        try:
            record = read_record(Path(self.config.hydra.sweep.dir, folder_name(config)))
        except InputError:
            return {}
        return record["config"] if record.get("state") == "finished" else {}


def _routes(grid: list[list[str]], solvers: list[Candidate]) -> list[str]:
    """Who gets a setting that not all get, so that a slip shows."""
    settings = dict.fromkeys(x.partition("=")[0] for job in grid for x in job if SETTING.match(x))
    takers = {key: [s.name for s in solvers if s.accepts(key)] for key in settings}
    return [
        f"{key}= goes only to {', '.join(names)}."
        for key, names in takers.items()
        if len(names) < len(solvers)
    ]


def _refuse_unsupported(jobs: list[PlannedJob]) -> None:
    """A solver that cannot do its problem stops the sweep. A bad problem fails its own jobs."""
    by_problem: dict[str, list[PlannedJob]] = {}
    for job in jobs:
        posed = {key: x for key, x in job.config.items() if key not in ("solver", "label", "seed")}
        if "${" not in str(job.config):
            by_problem.setdefault(json.dumps(posed, sort_keys=True), []).append(job)
        if function := job.solver.function:
            function.check({key: x for key, x in job.config["solver"].items() if key != "name"})
    for text in dict.fromkeys(str(job.config.get("objective")) for job in jobs):
        if "${" not in text:
            with contextlib.suppress(OwnCodeError):  # its jobs report that, with the traceback
                load_objective(text)
    for group in by_problem.values():
        study: Study | None = None
        for job in group:
            try:
                config = checked(job.config)
                if isinstance(config.channel, Sionna):  # slow to draw, and only sizes count here
                    config = replace(config, channel=Rayleigh())
                study = study or build_study(config)
            except (InputError, OwnCodeError):
                continue
            check_solver(config, study)


def register() -> None:
    """Hydra takes a sweeper of ours only from its own namespace, so this stands in for its own."""
    name = f"{BasicSweeper.__module__}.{BasicSweeper.__name__}"
    Plugins.instance().class_name_to_class[name] = Sweeper
