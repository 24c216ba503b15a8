"""A checked config with its inputs read. Every refusal comes before anything is solved."""

import functools
from collections.abc import Callable, Collection
from inspect import isgeneratorfunction
from itertools import repeat
from pathlib import Path
from typing import Any

import torch

from robustbf.api.certificate import Certificate, certify, check_certifiable
from robustbf.api.driver import plan, solve
from robustbf.api.solution import Progress, Solution
from robustbf.api.tuning import SCALES, Trials, Tuned, reads_radius, tune
from robustbf.base.refusals import InputError, check_number
from robustbf.channels.drop import VARIANCE
from robustbf.experiment.config.schema import BeamFile, JobConfig, SurfaceScenario
from robustbf.experiment.config.validation import typed
from robustbf.experiment.inputs.notes import config_notes
from robustbf.experiment.inputs.study import Study, build_study, digest
from robustbf.experiment.inputs.values import FILE_VALUE, file_value
from robustbf.experiment.own_code.loading import FUNCTION, OwnCode
from robustbf.experiment.run.loggers import if_slow
from robustbf.kernels import build
from robustbf.optimise.method import Iterative
from robustbf.problem import Problem
from robustbf.problem.problem import SURFACE
from robustbf.report.figures.style import IEEE, check_style
from robustbf.solvers.registry import SOLVERS, unsupported
from robustbf.solvers.starts.random import RANDOM

AWARE = "wmmse_aware"
DRAWN = "h", "eps", "variance", *SURFACE  # these follow the draws of a surface


def names_beams(solver: str) -> bool:
    return solver == "file" or bool(FILE_VALUE.fullmatch(solver))


def _settings(config: JobConfig, study: Study) -> dict[str, Any]:
    """Those of a built-in solver, without its start."""
    settings = {key: x for key, x in config.solver.items() if key not in ("name", "start")}
    if config.solver["name"] == AWARE:
        if settings.get("variance") is None:
            settings["variance"] = study.variance if study.drop is None else VARIANCE
        else:
            check_number("solver.variance", settings["variance"], float, 0)
    return settings


def check_solver(config: JobConfig, study: Study) -> None:
    """Refuse a built-in solver, its start or a certificate that cannot do the problem."""
    name, start = str(config.solver.get("name")), config.solver.get("start")
    if name in SOLVERS:
        plan(study.problem, name, _settings(config, study), config.memory_mb)
        if isinstance(start, str) and start in SOLVERS:
            plan(study.problem, start, {}, config.memory_mb)
    if config.eps_mode == "tuned" and (design := study.problem.design):
        raise InputError(
            f"eps_mode=tuned does not support {design.name}. Take rate=outage or rate=mean, or "
            "eps_mode=outage"
        )
    if config.certify:
        check_certifiable(study.problem, config.certify_gap, config.certify_time_limit)


@functools.cache
def _warm_up(solver: str, device: torch.device, rate_splitting: bool) -> None:
    iterates = issubclass(SOLVERS[solver].settings_type, Iterative)
    tiny = Problem(torch.ones(1, 1, 1, 1, 1, device=device), eps=0.1, rate_splitting=rate_splitting)
    if iterates and not unsupported(solver, tiny):
        solve(tiny, solver, max_iterations=1)


class Job:
    def __init__(self, config: JobConfig, overridden: Collection[str] = ()) -> None:
        self.config, self.settings = config, dict[str, Any]()
        name = str(config.solver.get("name"))
        self.label = name if config.label is None else str(config.label)
        self.plot_style = config.plot_style
        check_style(self.plot_style)
        if self.plot_style not in (None, IEEE):  # Hydra may change the working folder
            self.plot_style = str(Path(str(self.plot_style)).expanduser().absolute())
        self.study = build_study(config)
        self.notes = self.study.inputs.notes
        self.own_code: list[OwnCode] = [self.study.code] if self.study.code else []
        self.beams: torch.Tensor | None = None  # from a file: the answer, or a start
        self.variables: torch.Tensor | None = None  # that came with those
        self.solver: str | Callable[..., Any] = name
        check_solver(config, self.study)
        if name in SOLVERS:
            self.settings, start = _settings(config, self.study), config.solver.get("start")
            self.settings["start"] = None if start is None else self._start(str(start))
        elif names_beams(name):
            self.solver = self._given(typed(BeamFile, config.solver, "solver."))
        else:
            self.solver = self._own(name, {k: x for k, x in config.solver.items() if k != "name"})
        self.notes.extend(config_notes(config, overridden))
        problem, self.tuned = self.study.problem, config.eps_mode == "tuned"
        if self.tuned and self.beams is not None and not self.iterates:
            raise InputError(
                "eps_mode=tuned needs a solver, and given beams have no radius: use "
                "eps_mode=outage, or eps_mode=absolute with an eps"
            )
        self.own_code += [
            x for x in (problem.constraints, problem.objective) if isinstance(x, OwnCode)
        ]
        self.inputs = self._digest()

    def _digest(self) -> str:
        """Stored runs hold the digest of these arrays in this order."""
        study, problem = self.study, self.study.problem
        arrays = {name: vars(problem)[name] for name in ("h", "eps", "power", "noise", "weights")}
        arrays |= {"min_rate": problem.min_rate} if problem.min_rate.any() else {}
        arrays |= problem.optional_arrays() | {"variance": study.variance, "beams": self.beams}
        arrays |= {"serving": problem.serving, "true_h": study.true_h}
        arrays |= {"variables": self.variables}
        if study.code:  # `changed_files` watches what makes these
            del arrays["h"], arrays["eps"]
        if isinstance(self.config.channel, SurfaceScenario):  # as for a drop
            arrays = {name: x for name, x in arrays.items() if name not in DRAWN}
        if study.drop is not None:  # the config fixes these, but not their last digits
            del arrays["h"], arrays["true_h"], arrays["error_shape"]
        return digest(*arrays.values())

    def _own(self, name: str, settings: dict[str, Any]) -> OwnCode:
        self.own_code.append(OwnCode(name, settings))
        return self.own_code[-1]

    def _given(self, file: BeamFile) -> Callable[[Problem], Any]:
        if file.path is None:
            raise InputError("solver=file needs solver.path=")
        options = {name: x for name, x in vars(file).items() if name != "name"}
        key, axes = options.pop("variables_key"), options.pop("variables_axes")
        self.beams = self.study.given_beams(**options, prefix="solver.")
        self.variables = self.study.given_variables(file.path, key, axes)

        def given(_: Problem) -> Any:
            return self._from_file()

        given.__name__ = file.path
        return given

    def _from_file(self) -> Any:
        return self.beams if self.variables is None else (self.beams, self.variables)

    def _start(self, start: str) -> Any:
        if start in (*SOLVERS, RANDOM):
            return start
        if FUNCTION.fullmatch(start) and not FILE_VALUE.fullmatch(start):
            return self._own(start, {})
        others = f"{RANDOM}, a solver's name, file.py:function"
        path, key, axes = file_value("solver.start", start, others)
        hint = f"solver.start={path}:{key or ''}:"
        self.beams = self.study.given_beams(path, key=key, axes=axes, hint=hint)
        self.variables = self.study.given_variables(path, None, None)
        return self._from_file()

    @property
    def iterates(self) -> bool:
        return isinstance(self.solver, str)

    @property
    def takes_start(self) -> bool:
        return self.iterates and issubclass(SOLVERS[str(self.solver)].settings_type, Iterative)

    @property
    def yields(self) -> bool:
        return isinstance(self.solver, OwnCode) and isgeneratorfunction(self.solver.function)

    def own_files(self) -> dict[str, Any]:
        """For `run.json`: hashes of the user's code, and of the files that it has read."""
        sources, files = [x.sources() for x in self.own_code], [x.data() for x in self.own_code]
        found: dict[str, Any] = {"sources": sources, "files": files}
        if isinstance(self.study.problem.objective, OwnCode):  # the last of `own_code`
            found["objective_files"] = sources[-1] | files[-1]
        if isinstance(rules := self.study.problem.constraints, OwnCode):
            found["constraints_files"] = rules.sources() | rules.data()
        if self.study.code:  # the first
            found["channel_files"] = sources[0] | files[0]
        return found

    def changed_files(self, record: dict[str, Any], written: float) -> list[str]:
        """Those that differ from the `own_files` in a record, which was `written` at that time."""
        sources, files = record.get("sources", []), record.get("files", repeat(None))
        stored = zip(sources, files, self.own_code, strict=False)
        return [name for code, data, own in stored for name in own.changes(code, data, written)]

    def warm_up(self) -> None:
        """Load the kernels and torch's lazy imports, so that no job is timed with that."""
        if build.enabled(self.study.problem.h):
            build.import_all()
        for name in ("ascent", *([self.solver] if isinstance(self.solver, str) else [])):
            _warm_up(name, self.study.problem.h.device, self.config.rate_splitting)

    @property
    def rows(self) -> int:
        """Of the first batch that a built-in solver gets."""
        problem = self.study.problem
        several = self.tuned and reads_radius(problem, str(self.solver), self.settings)
        return len(problem.h) * (len(SCALES) if several else 1)

    def solve(self, callback: Callable[[Progress], None]) -> Solution:
        config, problem = self.config, self.study.problem
        options = {"memory_mb": config.memory_mb, "callback": callback, **self.settings}
        if not self.tuned:
            return solve(problem, self.solver, **options)
        errors = self.study.variance, config.outage
        return tune(Trials(problem, *errors, self.solver, config.draws, config.seed, options))

    def problem_of(self, solution: Solution) -> Problem:
        """The problem with the radius that the solution was scored for."""
        problem = self.study.problem
        return problem.replace(eps=solution.eps) if isinstance(solution, Tuned) else problem

    def baselines(self, problem: Problem) -> dict[str, Solution]:
        """WMMSE, the non-robust design of any other objective, and WMMSE for Gaussian errors.

        WMMSE would miss any floor or constraint, so with those there is only the non-robust design.
        """
        wanted: dict[str, dict[str, Any]] = {} if problem.has_requirements else {"wmmse": {}}
        if not problem.objective_kind.linear or problem.has_requirements:
            wanted["nominal"] = {}
        if self.study.variance is not None and not problem.has_requirements:
            wanted[AWARE] = {"variance": self.study.variance}
        found = {}
        for name, settings in wanted.items():
            able = not unsupported(name, problem)
            if self.config.baseline and name != self.solver and able:
                with if_slow(f"Solving the baseline {name}; baseline=false leaves it out."):
                    found[name] = solve(problem, name, memory_mb=self.config.memory_mb, **settings)
        return found

    def certify(
        self, solution: Solution, callback: Callable[[int, int, float], None] | None
    ) -> Certificate:
        config, problem = self.config, self.problem_of(solution)
        limits, shown = (config.certify_gap, config.certify_time_limit), config.logger.progress
        return certify(problem, solution, *limits, progress=shown, callback=callback)
