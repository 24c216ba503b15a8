"""What a config says of radar targets: their angles, and the floors toward them."""

from typing import Any

import torch
from torch import Tensor

from robustbf.base.checks import require
from robustbf.base.refusals import InputError, check_size
from robustbf.experiment.config.schema import ChannelFile, JobConfig, OwnScenario
from robustbf.experiment.config.validation import refuse_range
from robustbf.experiment.inputs.values import Inputs
from robustbf.problem.angles import floors_toward


def _listed(name: str, value: Any) -> Tensor:
    refuse_range(name, value)
    items = value if isinstance(value, list) else [value]
    if not items or any(type(x) not in (int, float) for x in items):
        raise InputError(f"{name} must be a number or a flat list of numbers, found {value!r}")
    return torch.tensor(items, dtype=torch.float64)


def radar_targets(config: JobConfig) -> tuple[Tensor, Tensor]:
    """`[T]` each: their angles, and the least gain toward each, linear. Empty without any."""
    if config.sensing_deg is None:
        return torch.empty(0).double(), torch.empty(0).double()
    degrees = _listed("sensing_deg", config.sensing_deg)
    require("sensing_deg", degrees, degrees.abs() <= 90, "from -90 to 90, where 0 is broadside")
    if config.min_gain_dbm is None:
        name, levels = "min_gain", _listed("min_gain", config.min_gain or 0)
    else:
        name, levels = "min_gain_dbm", 10 ** (_listed("min_gain_dbm", config.min_gain_dbm) / 10 - 3)
    require(name, levels, (levels >= 0) & levels.isfinite(), "a finite gain, and not negative")
    if len(levels) not in (1, len(degrees)):
        raise InputError(
            f"{name} gives {len(levels)} values for {len(degrees)} angle(s): a list has one for "
            f"each. To sweep, write -m {name}={','.join(map(str, getattr(config, name)))}"
        )
    return degrees, levels.expand_as(degrees)


def floors(config: JobConfig, inputs: Inputs) -> tuple[Tensor, Tensor] | None:
    degrees, levels = radar_targets(config)
    if not len(degrees):
        return None
    sites, antennas = inputs.access_points or 1, inputs.shape[-1]
    check_size("sensing_deg", (sites * len(degrees), antennas, antennas), config.max_entries)
    site = "BS" if inputs.access_points is None else "access point"
    gains = ", ".join(f"{x:.4g} toward {at:g}" for x, at in zip(levels, degrees, strict=True))
    if levels.any():
        inputs.notes.append(
            f"  each {site}, as a half-wavelength array, must give the gains {gains} degrees; all "
            "its power toward one angle gives a gain of that power"
        )
    elif (config.min_gain, config.min_gain_dbm) == (None, None):
        inputs.notes.append("  without min_gain=, sensing_deg only marks the beampattern")
    if isinstance(config.channel, ChannelFile) and config.channel.conjugate:
        inputs.notes.append(
            "  the steering rows exp(j pi n sin(angle)) are not conjugated. If your paper has the "
            "gain |a^H v|^2 with those entries in a, negate its angles"
        )
    if isinstance(config.channel, OwnScenario):
        inputs.notes.append(
            "Warning: floors and the beampattern are for antennas half a wavelength apart. They do "
            "not follow the channel function's variables."
        )
    return floors_toward(degrees, levels, antennas, sites)
