"""From a config to the batch of problems that it describes."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.api.simulation import check_draws, draws_work, outage_radius
from robustbf.base.batch import map_tensors, spread
from robustbf.base.defaults import WORST_CASE
from robustbf.base.refusals import InputError, check_work
from robustbf.channels.drop import VARIANCE, Drop
from robustbf.experiment.config.schema import CHOSEN_MODES, JobConfig
from robustbf.experiment.config.validation import snr_list
from robustbf.experiment.inputs import designs, sensing, values
from robustbf.experiment.inputs.channels import load_channels
from robustbf.experiment.inputs.links import link_norms, strongest
from robustbf.experiment.inputs.notes import problem_notes
from robustbf.experiment.own_code.loading import OwnChannel, load_constraints, load_objective
from robustbf.files.designs import holds
from robustbf.problem import PARAMETERS, Problem


@dataclass(frozen=True)
class Study:
    """B realizations at S SNRs. Row `b S + s` of `problem`, so that a chunk covers every SNR."""

    problem: Problem
    snr_db: list[float]
    inputs: values.Inputs
    variance: torch.Tensor | None  # of the whole channel's Gaussian errors, like `problem.eps`
    true_h: torch.Tensor | None = None  # like `problem.h`
    drop: Drop | None = None  # of a scenario
    code: OwnChannel | None = None  # of a user's own

    def given_beams(self, path: str, **options: Any) -> torch.Tensor:
        """Beams from a file, in the rows of `problem`."""
        problem = self.problem
        stored = self.inputs.beams(
            path, problem.shape[1:], self.snr_db, problem.sensing_streams, **options
        )
        return self.problem.check_beams(self._as_rows(stored))

    def given_variables(self, path: str, key: str | None, axes: Any) -> torch.Tensor | None:
        """Likewise. A solution of ours needs no `key`."""
        if (design := self.problem.design) is None:
            if (key, axes) != (None, None):
                raise InputError(
                    "solver.variables_key needs a problem with variables, such as phases"
                )
            if holds(path, "designed_h", self.inputs.max_entries):
                self.inputs.notes.append(
                    f"Warning: the beams of {path} are for a surface or variables of their own, "
                    "and this problem has none."
                )
            return None
        stored = self.inputs.variables(path, key, axes, design, self.snr_db)
        return stored if stored is None else self.problem.check_variables(self._as_rows(stored))

    def _as_rows(self, stored: NDArray) -> torch.Tensor:
        """`[S or 1, B, ...]` to `[B S, ...]`."""
        each = torch.from_numpy(np.ascontiguousarray(stored))
        return each.expand(len(self.snr_db), *each.shape[1:]).transpose(0, 1).flatten(0, 1)

    def by_snr(self, rows: torch.Tensor) -> NDArray:
        """`[B S, ...]` to `[S, B, ...]`."""
        return rows.unflatten(0, (-1, len(self.snr_db))).transpose(0, 1).numpy(force=True)


def digest(*arrays: Any) -> str:
    """Tells whether the files behind an unchanged config have changed. It skips non-arrays."""
    total = hashlib.sha256()
    for array in arrays:
        if isinstance(array, torch.Tensor | np.ndarray):
            total.update(np.ascontiguousarray(torch.as_tensor(array).cpu().numpy()).data)
    return total.hexdigest()


def _device(name: Any) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.complex128, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"device={name} is not available for float64 here ({reason})") from None
    return device


def _arguments(config: JobConfig, inputs: values.Inputs) -> dict[str, Any]:
    """The arrays that the config gives `Problem`."""

    def level(name: str, order: tuple[str, ...]) -> NDArray | None:
        linear, dbm = getattr(config, name, None), getattr(config, f"{name}_dbm", None)
        if dbm is not None:  # in watts, like `power` and `noise`
            return 10 ** (inputs.parameter(f"{name}_dbm", dbm, order) / 10 - 3)
        return None if linear is None else inputs.parameter(name, linear, order)

    equal = config.antenna_power == "equal"
    target = "min_rate" if config.min_sinr_db is None else "min_sinr_db"
    given = {
        "eps": inputs.parameter("eps", config.eps, inputs.per_site(values.LINK_AXES)),
        "weights": inputs.parameter("weights", config.weights, values.USER_AXES),
        "power": level("power", inputs.per_site(values.BS_AXES)),
        "noise": level("noise", values.USER_AXES),
        target: inputs.parameter(target, getattr(config, target), values.USER_AXES),
        "antenna_power": None if equal else level("antenna_power", values.ANTENNA_AXES),
        "serving": None if config.serving is True else level("serving", values.SERVING_AXES),
    }
    if config.error_shape is not None:
        given["error_shape"] = inputs.error_shape(config.error_shape)
    for name, declared in PARAMETERS.items():
        given[name] = level(name, tuple(values.AXIS_NAMES[letter] for letter in declared.axes))
    return {name: x for name, x in given.items() if x is not None}


def _whole(problem: Problem, direct: Any, cascaded: torch.Tensor | None) -> Any:
    """The variance of the whole channel's errors."""
    return direct if cascaded is None else direct + problem.elements * cascaded


def build_study(config: JobConfig) -> Study:
    snrs, device = snr_list(config), _device(config.device)
    channels = load_channels(config, len(snrs or [0]))
    inputs, drop, batch = channels.inputs, channels.drop, len(channels.h)
    brought = {"h": torch.from_numpy(channels.h)} | channels.more
    arguments: dict[str, Any] = map_tensors(lambda x: x.to(device), brought)
    arguments |= _arguments(config, inputs) | {
        "rf_chains": config.rf_chains,
        "phase_bits": config.phase_bits,
        "objective": load_objective(config.objective),
        "streams": config.system.streams,
        "access_points": inputs.access_points,
        "rate_splitting": config.rate_splitting,
        "floors": sensing.floors(config, inputs),
        "sensing_streams": config.sensing_streams,
        "constraints": load_constraints(config.constraints),
    }
    problem = Problem(**arguments) if drop is None else drop.problem(**arguments)
    if isinstance(config.cluster, int) and drop is None:  # a drop has its own, by large-scale gain
        problem = problem.replace(serving=strongest(problem, config.cluster))
    true_h = None if channels.true_h is None else torch.from_numpy(channels.true_h).to(device)
    variance = cascaded = None
    given = config.error_variance if drop is None else VARIANCE
    if given is not None:
        array = inputs.parameter("error_variance", given, inputs.per_site(values.LINK_AXES))
        variance = problem.per_link("error_variance", array)
    if problem.cascaded is not None:
        problem = problem.replace(cascaded_eps=designs.cascaded_radius(config, inputs, problem))
        variance, cascaded = designs.variances(config, inputs, problem, variance)
    elif (config.cascaded_eps, config.cascaded_variance) != (None, None):
        raise InputError(
            "cascaded_eps and cascaded_variance need a surface: channel=surface, or one in a file"
        )
    if variance is not None:
        check_draws(config.draws, problem)
    if config.eps_mode == "relative":
        problem.eps = problem.eps * link_norms(problem)
    elif config.eps_mode != "absolute":
        problem.eps = outage_radius(problem, _whole(problem, variance, cascaded), config.outage)
    if snrs is None:
        snr_db = 10 * (problem.power.mean().log10() - problem.noise.mean().log10())
        snrs = [round(snr_db.item(), 6)]
    else:
        if (problem.noise != problem.noise[:, :1, :1]).any():
            site = "BS" if inputs.access_points is None else "access point"
            inputs.notes.append(
                f"  snr_db is each {site}'s power over the mean of the users' noise"
            )
        rows = torch.arange(batch, device=device).repeat_interleave(len(snrs))
        problem = problem.select(rows)
        variance, cascaded, true_h = map_tensors(lambda x: x[rows], (variance, cascaded, true_h))
        power = problem.power.new_tensor([10 ** (snr / 10) for snr in snrs]).repeat(batch)
        problem.power = problem.power * spread(power * problem.noise.mean((1, 2)), problem.power)
        if config.error_exponent and variance is not None:
            falls = spread(power**-config.error_exponent, variance)
            variance, cascaded = map_tensors(falls.mul, (variance, cascaded))
            if config.eps_mode in CHOSEN_MODES:
                whole = _whole(problem, variance, cascaded)
                problem.eps = outage_radius(problem, whole, config.outage)
    if config.rate != WORST_CASE:
        errors = {"error_variance": variance, "cascaded_variance": cascaded}
        problem = problem.replace(rate=config.rate, outage=config.outage, **errors)
    variance = _whole(problem, variance, cascaded)
    if variance is not None:
        cure = "Take fewer draws, split the job, or raise max_entries"
        check_work(*draws_work(config.draws, problem), config.max_entries, cure)
    if config.antenna_power == "equal":
        antennas = problem.shape[-1] // problem.blocks
        each = problem.power.reshape(*problem.shape[:2], -1) / antennas
        problem.antenna_power = each.repeat_interleave(antennas, -1)
    balls = config.error_shape is None and drop is None
    inputs.notes.extend(problem_notes(problem, batch, config.eps_mode, balls))
    return Study(problem, snrs, inputs, variance, true_h, drop, channels.code)
