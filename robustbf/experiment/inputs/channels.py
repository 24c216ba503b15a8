"""A config's channels: drawn from a model, or read from a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError, check_room, check_size
from robustbf.channels.cell_free import cell_free
from robustbf.channels.cellular import cellular
from robustbf.channels.drop import Drop
from robustbf.channels.line_of_sight import line_of_sight
from robustbf.channels.rayleigh import channel_shape, rayleigh
from robustbf.channels.sionna import sionna_channels
from robustbf.channels.surface import surface
from robustbf.experiment.config.schema import (
    DEFAULT_BATCH,
    ChannelFile,
    JobConfig,
    OwnScenario,
    Scenario,
    SurfaceScenario,
)
from robustbf.experiment.inputs.designs import OWN_KEYS, own_channel, with_surface
from robustbf.experiment.inputs.notes import doubt_notes, given_sizes, scenario_notes
from robustbf.experiment.inputs.values import Inputs, check_shape_size
from robustbf.experiment.own_code.loading import OwnChannel
from robustbf.files.axes import Reading, unstacked
from robustbf.files.channels import CHANNEL_AXES, channel_reading
from robustbf.files.gains import Gains

ROW_ENTRIES = 128  # take the memory of one row of results


@dataclass(frozen=True)
class Channels:
    h: NDArray  # the estimates
    inputs: Inputs  # reads the other values to fit them
    true_h: NDArray | None = None
    drop: Drop | None = None  # of a scenario
    more: dict[str, Any] = field(default_factory=dict)  # arguments of `Problem` that come with them
    code: OwnChannel | None = None


def load_channels(config: JobConfig, snrs: int) -> Channels:
    if isinstance(config.channel, ChannelFile):
        return _from_file(config, config.channel, snrs)
    if isinstance(config.channel, OwnScenario):
        return _own(config, snrs)
    _check_access_points(config, config.system.access_points, config.system.antennas)
    if isinstance(config.channel, SurfaceScenario):
        return _surface_scenario(config)
    if not isinstance(config.channel, Scenario):
        return _drawn(config, snrs)
    _check_rows(config.batch or DEFAULT_BATCH, snrs, config.max_entries)
    return _scenario(config)


def _check_rows(batch: int, snrs: int, limit: int) -> None:
    check_room(f"the table of batch={batch} at {snrs} SNR(s)", ROW_ENTRIES * batch * snrs, limit)


def _options(channel: Any) -> dict[str, Any]:
    return {name: x for name, x in vars(channel).items() if name != "name"}


def _check_access_points(config: JobConfig, count: int | None, antennas: int) -> None:
    if count is None:
        if config.cluster is not None or config.serving is not None:
            raise InputError(
                f"{'serving' if config.cluster is None else 'cluster'} needs access points: give "
                "a system such as system=l16k6n2, or system.access_points=, or name an axis ap in "
                "channel.axes"
            )
    elif antennas % count:
        raise InputError(
            f"system.access_points={count} must divide the N = {antennas} antennas of a BS, which "
            "are those of all its access points together"
        )
    elif isinstance(config.cluster, int) and not 1 <= config.cluster <= count:
        raise InputError(
            f"cluster must be from 1 to the {count} access point(s) of a BS, found {config.cluster}"
        )


def _from_file(config: JobConfig, file: ChannelFile, snrs: int) -> Channels:
    batch, limit, count = config.batch, config.max_entries, config.system.access_points
    if file.path is None:
        raise InputError("channel=file needs channel.path=")
    reader = partial(
        channel_reading,
        file.path,
        conjugate=file.conjugate,
        max_entries=limit,
        prefix="channel.",
        values=file.values,
        gains=Gains.of(file.gain_key, file.gain_values, file.gain_axes, "channel."),
        sizes=given_sizes(config),
    )
    direct = partial(reader, file.key, file.axes, imag=file.imag)
    read, more, said = with_surface(config, file, direct)
    if batch is not None and batch > len(read.values):
        raise InputError(f"batch={batch}, but {file.path} has {len(read.values)} realization(s)")
    h = read.values[:batch]
    check_size(f"{file.path} at {snrs} SNR(s)", (snrs, *h.shape), limit)
    _check_rows(len(h), snrs, limit)
    if count is not None and read.access_points not in (None, count):
        raise InputError(
            f"system.access_points={count}, but the axis ap of {file.path} has length "
            f"{read.access_points}"
        )
    count = count or read.access_points
    _check_access_points(config, count, h.shape[-1])
    order = (*CHANNEL_AXES[:4], "ap")
    named = [name for name in unstacked(read.axes) if name in order]
    foreign = named != sorted(named, key=order.index)
    more = {name: x[:batch] for name, x in more.items()}
    for x in more.values():
        check_size(f"the surface of {file.path} at {snrs} SNR(s)", (snrs, *x.shape), limit)
    notes = [f"Channels: {read.description}", *said, *doubt_notes(read.doubts)]
    inputs = Inputs(h.shape, len(read.values), foreign, limit, notes, count)
    if file.true_key is None and file.true_imag is None:
        return Channels(h, inputs, more=more)
    truth = _true_channels(file, read, reader)
    notes += [f"True channels: {truth.description}", *doubt_notes(truth.doubts)]
    return Channels(h, inputs, truth.values[:batch])


def _true_channels(
    file: ChannelFile, estimates: Reading, reader: Callable[..., Reading]
) -> Reading:
    """They are read with the axes, the conventions and the gains of the estimates."""
    if file.true_key is None:
        raise InputError("channel.true_imag needs channel.true_key= to name the real part")
    if file.imag is not None and file.true_imag is None:
        raise InputError(
            "with channel.imag, the true channels need their imaginary part too: add "
            "channel.true_imag="
        )
    try:
        truth = reader(file.true_key, estimates.axes, imag=file.true_imag)
    except InputError as error:
        message = str(error).replace("channel.key=", "channel.true_key=")
        raise InputError(message.replace("channel.imag=", "channel.true_imag=")) from None
    shapes = [(x.values.shape, x.access_points) for x in (truth, estimates)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"channel.true_key={file.true_key} must have the shape of the estimates.\n"
            f"  True channels: {truth.description}\n  Estimates: {estimates.description}"
        )
    if file.key is None and np.array_equal(truth.values, estimates.values):
        raise InputError(
            f"channel.true_key={file.true_key} is also what would be read as the estimates. Name "
            "those with channel.key="
        )
    return truth


def _drawn(config: JobConfig, snrs: int) -> Channels:
    channel, limit = config.channel, config.max_entries
    sizes = {"batch": config.batch or DEFAULT_BATCH, **vars(config.system), "max_entries": limit}
    del sizes["streams"], sizes["elements"]
    count = sizes.pop("access_points")
    if sizes["receive_antennas"] == 1:
        del sizes["receive_antennas"]
    if config.error_shape is not None:  # before the channels are drawn
        check_shape_size(channel_shape(**sizes | {"batch": 1}), limit, count)
    shape = channel_shape(**sizes)
    check_size(f"batch={shape[0]} with this system at {snrs} SNR(s)", (snrs, *shape), limit)
    _check_rows(shape[0], snrs, limit)
    models: dict[str, Any] = {"rayleigh": rayleigh, "sionna": sionna_channels}
    models["line_of_sight"] = line_of_sight
    h = models[channel.name](**sizes, seed=config.seed, **_options(channel))
    settings = (str(x) for x in vars(channel).values() if x)
    notes = [f"Channels: {' '.join(settings)}, seed {config.seed}"]
    return Channels(h, Inputs(h.shape, len(h), False, limit, notes, count))


def _scenario(config: JobConfig) -> Channels:
    system, batch, limit = config.system, config.batch or DEFAULT_BATCH, config.max_entries
    options: dict[str, Any] = _options(config.channel) | {"seed": config.seed, "max_entries": limit}
    try:
        if (count := system.access_points) is None:
            drop = cellular(batch, system.cells, system.users, system.antennas, **options)
        else:
            sizes = count, system.users, system.antennas // count
            drop = cell_free(batch, *sizes, cluster=config.cluster, **options)
    except InputError as error:  # it names the function's keywords
        message = str(error).replace("with rows=", "with channel.rows=")
        raise InputError(f"channel={config.channel.name}: {message}") from None
    inputs = Inputs(tuple(drop.h.shape), batch, False, limit, scenario_notes(config, drop), count)
    return Channels(drop.h.numpy(), inputs, drop.true_h.numpy(), drop)


def _surface_scenario(config: JobConfig) -> Channels:
    system, batch, limit = config.system, config.batch or DEFAULT_BATCH, config.max_entries
    _check_rows(batch, 1, limit)
    sizes = batch, system.cells, system.users, system.antennas, system.elements or 0
    try:
        drop = surface(*sizes, config.seed, max_entries=limit, **_options(config.channel))
    except InputError as error:
        raise InputError(f"channel=surface: {error}") from None
    notes = [f"Channels: surface, seed {config.seed}" + ", no direct path" * config.channel.blocked]
    more = {"cascaded": drop.cascaded, "power": drop.power, "noise": drop.noise}
    inputs = Inputs(tuple(drop.h.shape), batch, False, limit, notes)
    return Channels(drop.h.numpy(), inputs, more=more)


def _own(config: JobConfig, snrs: int) -> Channels:
    _check_rows(config.batch or DEFAULT_BATCH, snrs, config.max_entries)
    code = OwnChannel(config.channel.code, config.channel.settings)
    problem, count = own_channel(config, code, snrs), config.system.access_points
    _check_access_points(config, count, problem.h.shape[-1])
    notes = [f"Channels: {config.channel.code}, seed {config.seed}"]
    inputs = Inputs(tuple(problem.h.shape), len(problem.h), False, config.max_entries, notes, count)
    more = {name: problem.arguments()[name] for name in OWN_KEYS}
    return Channels(problem.h.numpy(force=True), inputs, more=more, code=code)
