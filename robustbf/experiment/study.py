"""From a config to the batch of problems that it describes."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.channels.rayleigh import channel_shape, rayleigh
from robustbf.channels.sionna import sionna_channels
from robustbf.errors import InputError, check_size
from robustbf.experiment.inputs import (
    ANTENNA_AXES,
    AXIS_NAMES,
    BS_AXES,
    LINK_AXES,
    USER_AXES,
    Inputs,
    check_shape_size,
)
from robustbf.experiment.notes import doubt_notes, link_norms, problem_notes
from robustbf.experiment.own_code import load_objective
from robustbf.experiment.schema import DEFAULT_BATCH, ArrayFile, JobConfig
from robustbf.experiment.validation import snr_list
from robustbf.files.channels import CHANNEL_AXES, channel_reading
from robustbf.problem import PARAMETERS, Problem
from robustbf.scoring.gaussian import check_draws, outage_radius


@dataclass(frozen=True)
class Study:
    """B realizations at S SNRs. Row `b S + s` of `problem`, so that a chunk covers every SNR."""

    problem: Problem
    snr_db: list[float]
    inputs: Inputs
    variance: torch.Tensor | None  # of Gaussian errors, like `problem.eps`

    def given_beams(self, path: str, **options: Any) -> torch.Tensor:
        """Beams from a file, in the rows of `problem`."""
        v = torch.from_numpy(
            self.inputs.beams(path, self.problem.shape[1:], self.snr_db, **options)
        )
        rows = v.expand(len(self.snr_db), *v.shape[1:]).transpose(0, 1).flatten(0, 1)
        return self.problem.check_beams(rows)

    def by_snr(self, rows: torch.Tensor) -> NDArray:
        """`[B S, ...]` to `[S, B, ...]`."""
        return rows.unflatten(0, (-1, len(self.snr_db))).transpose(0, 1).cpu().numpy()


def digest(*arrays: Any) -> str:
    """Tells whether the files behind an unchanged config have changed. It skips non-arrays."""
    total = hashlib.sha256()
    for array in arrays:
        if isinstance(array, torch.Tensor | np.ndarray):
            total.update(np.ascontiguousarray(torch.as_tensor(array).cpu().numpy()).data)
    return total.hexdigest()


def _channels(config: JobConfig, snrs: int) -> tuple[NDArray, Inputs]:
    channel, batch, limit = config.channel, config.batch, config.max_entries
    options = {name: x for name, x in vars(channel).items() if name != "name"}
    if isinstance(channel, ArrayFile):
        if channel.path is None:
            raise InputError("channel=file needs channel.path=")
        read = channel_reading(**options, max_entries=limit, prefix="channel.")
        if batch is not None and batch > len(read.values):
            raise InputError(
                f"batch={batch}, but {channel.path} has {len(read.values)} realization(s)"
            )
        h = read.values[:batch]
        check_size(f"{channel.path} at {snrs} SNR(s)", (snrs, *h.shape), limit)
        named = [name for name in read.axes if name in CHANNEL_AXES[:4]]
        foreign = named != sorted(named, key=CHANNEL_AXES.index)
        notes = [f"Channels: {read.description}", *doubt_notes(read.doubts)]
        return h, Inputs(h.shape, len(read.values), foreign, limit, notes)
    sizes = {"batch": batch or DEFAULT_BATCH, **vars(config.system), "max_entries": limit}
    del sizes["streams"]
    if sizes["receive_antennas"] == 1:
        del sizes["receive_antennas"]
    if config.error_shape is not None:  # before the channels are drawn
        check_shape_size(channel_shape(**sizes | {"batch": 1}), limit)
    shape = channel_shape(**sizes)
    check_size(f"batch={shape[0]} with this system at {snrs} SNR(s)", (snrs, *shape), limit)
    models: dict[str, Any] = {"rayleigh": rayleigh, "sionna": sionna_channels}
    h = models[channel.name](**sizes, seed=config.seed, **options)
    source = " ".join(map(str, vars(channel).values()))
    return h, Inputs(h.shape, len(h), False, limit, [f"Channels: {source}, seed {config.seed}"])


def _device(name: Any) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.complex128, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"device={name} is not available for float64 here ({reason})") from None
    return device


def build_study(config: JobConfig) -> Study:
    snrs, device = snr_list(config), _device(config.device)
    h, inputs = _channels(config, len(snrs or [0]))

    def level(name: str, order: tuple[str, ...]) -> NDArray | None:
        linear, dbm = getattr(config, name, None), getattr(config, f"{name}_dbm", None)
        if dbm is not None:  # in watts, like `power` and `noise`
            return 10 ** (inputs.parameter(f"{name}_dbm", dbm, order) / 10 - 3)
        return None if linear is None else inputs.parameter(name, linear, order)

    equal = config.antenna_power == "equal"
    target = "min_rate" if config.min_sinr_db is None else "min_sinr_db"
    given = {
        "eps": inputs.parameter("eps", config.eps, LINK_AXES),
        "weights": inputs.parameter("weights", config.weights, USER_AXES),
        "power": level("power", BS_AXES),
        "noise": level("noise", USER_AXES),
        target: inputs.parameter(target, getattr(config, target), USER_AXES),
        "antenna_power": None if equal else level("antenna_power", ANTENNA_AXES),
        "error_shape": None
        if config.error_shape is None
        else inputs.error_shape(config.error_shape),
    }
    for name, declared in PARAMETERS.items():
        given[name] = level(name, tuple(AXIS_NAMES[letter] for letter in declared.axes))
    arguments: dict[str, Any] = {name: x for name, x in given.items() if x is not None}
    problem = Problem(
        torch.from_numpy(h).to(device),
        **arguments,
        objective=load_objective(config.objective),
        streams=config.system.streams,
    )
    variance = None
    if config.error_variance is not None:
        check_draws(config.draws, problem)
        values = inputs.parameter("error_variance", config.error_variance, LINK_AXES)
        variance = problem.per_link("error_variance", values)
    if config.eps_mode == "relative":
        problem.eps = problem.eps * link_norms(problem)
    elif config.eps_mode != "absolute":
        problem.eps = outage_radius(problem, variance, config.outage)
    if snrs is None:
        snr_db = 10 * (problem.power.mean().log10() - problem.noise.mean().log10())
        snrs = [round(snr_db.item(), 6)]
    else:
        if (problem.noise != problem.noise[:, :1, :1]).any():
            inputs.notes.append("  snr_db is each BS's power over the mean of the users' noise")
        rows = torch.arange(len(h), device=device).repeat_interleave(len(snrs))
        problem, variance = problem.select(rows), None if variance is None else variance[rows]
        power = problem.power.new_tensor([10 ** (snr / 10) for snr in snrs]).repeat(len(h))
        problem.power = problem.power * (power * problem.noise.mean((1, 2)))[:, None]
    if equal:
        problem.antenna_power = (problem.power / h.shape[-1])[..., None].expand(-1, -1, h.shape[-1])
    inputs.notes.extend(problem_notes(problem, len(h), config.eps_mode))
    return Study(problem, snrs, inputs, variance)
