"""What a config says of a design: a surface in a file, its errors, or a channel function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.refusals import InputError, check_size
from robustbf.experiment.config.schema import (
    CHOSEN_MODES,
    DEFAULT_BATCH,
    ChannelFile,
    JobConfig,
    SurfaceScenario,
)
from robustbf.experiment.inputs.notes import given_sizes
from robustbf.experiment.inputs.values import LINK_AXES, Inputs
from robustbf.experiment.own_code.loading import OwnChannel
from robustbf.files.axes import Reading
from robustbf.files.designs import PARTS, Part, holds, read_cascaded
from robustbf.problem import Problem

OWN_KEYS = "h", "variables", "bounds", "data"
IGNORED = (
    "Warning: {} is a run with a surface or variables of its own, which are not read. Its h is the "
    "direct channel, or that at the first variables. For its surface, add "
    'channel.cascaded_key=cascaded channel.cascaded_axes="batch cell user bs element antenna"'
)


def with_surface(
    config: JobConfig, file: ChannelFile, direct: Callable[[], Reading]
) -> tuple[Reading, dict[str, Any], list[str]]:
    """The `direct` channels of a file, any surface as arguments of `Problem`, and notes on it."""
    reflected, notes = _surface_of(config, file) or (None, [])
    if file.blocked and (file.key, file.axes) != (None, None):
        raise InputError("channel.blocked=true takes no key or axes: there is no direct path")
    read = Reading(np.empty(0, complex), "no direct path", [], False) if file.blocked else direct()
    if reflected is None:
        ignored = read.ours and holds(str(file.path), "designed_h", config.max_entries)
        return read, {}, [IGNORED.format(file.path)] * ignored
    cascaded, h = _like_channels(reflected, None if file.blocked else read.values)
    points = read.access_points or (reflected.shape[-2] if reflected.shape[-2] > 1 else None)
    return replace(read, values=h, access_points=points), {"cascaded": cascaded}, notes


def _surface_of(config: JobConfig, file: ChannelFile) -> tuple[NDArray, list[str]] | None:
    """With the axes `CASCADED_AXES`, and how it was read. None if the file brings no surface."""
    keys = {name: vars(file)[f"{name}_key"] for name in PARTS}
    given = [name for name, key in keys.items() if key is not None]
    idle = [f"{name}_axes" for name in PARTS if name not in given]
    idle += ["to_surface_conjugate"] * ("to_surface" not in given)
    for name in (name for name in idle if vars(file)[name] is not None):
        raise InputError(f"channel.{name} needs channel.{name.rpartition('_')[0]}_key=")
    if not given and not file.blocked:
        return None
    if given not in (["cascaded"], ["to_surface", "from_surface"]):
        raise InputError(
            "a surface in a file needs channel.cascaded_key=, or else both "
            "channel.to_surface_key= and channel.from_surface_key="
        )
    for name in ("true_key", "gain_key", "values", "imag"):
        if vars(file)[name] is not None:
            raise InputError(f"channel.{name} is not supported with a surface")
    if file.conjugate and "to_surface" in given and file.to_surface_conjugate is None:
        raise InputError(
            "with channel.conjugate, say whether the link to the surface is conjugated too: "
            "channel.to_surface_conjugate=false for y = (h_d^H + h_r^H Theta G) v, or else true"
        )
    flags = {"to_surface": bool(file.to_surface_conjugate)}
    parts = {x: Part(keys[x], vars(file)[f"{x}_axes"], flags.get(x, file.conjugate)) for x in given}
    assert file.path is not None
    return read_cascaded(file.path, parts, given_sizes(config), config.max_entries, "channel.")


def _like_channels(cascaded: NDArray, h: NDArray | None) -> tuple[NDArray, NDArray]:
    """`cascaded` as `Problem` takes it, and the direct channels, which are 0 if there are none."""
    batch, cells, users, stations, surfaces, each, receive, points, antennas = cascaded.shape
    rows = [receive] * (receive > 1 or (h is not None and h.ndim == 6))
    links = cells, users, stations, *rows, points * antennas
    h = np.zeros((batch, *links), complex) if h is None else h
    if h.shape[1:] != links or batch not in (1, len(h)) or cells != stations:
        raise InputError(
            f"the surface's channels give [batch cell user bs{' rx' * len(rows)} antenna] = "
            f"{[batch, *links]}, and the direct ones {list(h.shape)}. They must agree, with one BS "
            "for each cell. Check the axes of each"
        )
    shape = (*links[:3], surfaces * each, *links[3:])
    return np.broadcast_to(cascaded.reshape(batch, *shape), (len(h), *shape)), h


def own_channel(config: JobConfig, code: OwnChannel, snrs: int) -> Problem:
    """The channels of a user's scenario, in a problem with nothing else."""
    batch = config.batch or DEFAULT_BATCH
    found = code(batch, config.seed)
    if not isinstance(found, dict) or not callable(found.get("h")) or found.keys() - {*OWN_KEYS}:
        raise InputError(
            f"{code.asked} must return a dict with the channel function as h, its variables, and "
            "perhaps bounds and data, and no more. Fixed channels come through channel=file"
        )
    problem = Problem(**found)
    if len(problem.h) != batch:
        raise InputError(
            f"{code.asked} gave {len(problem.h)} realization(s) for a batch of {batch}"
        )
    check_size(f"{code.asked} at {snrs} SNR(s)", (snrs, *problem.h.shape), config.max_entries)
    return problem.detach()


def _entries(problem: Problem) -> Tensor:
    """Like `eps`, with an axis for the entries of each link's cascaded channel."""
    assert problem.cascaded is not None
    by_site = problem.cascaded.flatten(4, -2).unflatten(-1, (problem.blocks, -1)).movedim(-2, 4)
    return by_site.reshape(*problem.eps.shape, -1)


def cascaded_radius(config: JobConfig, inputs: Inputs, problem: Problem) -> Tensor:
    """`problem.eps` is still as the config gave it."""
    relative = config.eps_mode == "relative"
    radius = problem.eps * (relative and config.error_shape is None)
    if config.cascaded_eps is not None:
        given = inputs.parameter("cascaded_eps", config.cascaded_eps, inputs.per_site(LINK_AXES))
        radius = problem.per_link("cascaded_eps", given)
    elif problem.eps.any() and config.eps_mode not in CHOSEN_MODES:
        how = "the same relative eps" if radius.any() else "no error"
        inputs.notes.append(f"  the cascaded channel has {how}; cascaded_eps= sets its own")
    return radius * _entries(problem).norm(dim=-1) if relative else radius


def variances(
    config: JobConfig, inputs: Inputs, problem: Problem, direct: Tensor | None
) -> tuple[Tensor | None, Tensor | None]:
    """Those of the direct and of the cascaded channel. The scenario takes both as shares."""
    cascaded, drawn = None, isinstance(config.channel, SurfaceScenario)
    if config.cascaded_variance is not None:
        name, axes = "cascaded_variance", inputs.per_site(LINK_AXES)
        cascaded = problem.per_link(name, inputs.parameter(name, config.cascaded_variance, axes))
        direct = torch.zeros_like(cascaded) if direct is None else direct
    if direct is None:
        return None, None
    if config.error_shape is not None and (cascaded is not None or drawn):
        raise InputError("error_shape is not supported with Gaussian errors in a cascaded channel")
    if not drawn:
        if cascaded is None:
            inputs.notes.append("  cascaded_variance= is not given, so that channel has no error")
        return direct, cascaded
    inputs.notes.append("  the variances are shares of the mean power of each link's entries")
    gain, reflected = (x.abs().square().mean(-1) for x in (problem.h, _entries(problem)))
    return direct * gain, (direct if cascaded is None else cascaded) * reflected
