"""From a config to the batch of problems that it describes."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.channels.axes import channel_reading
from robustbf.channels.files import FORMATS, read_array
from robustbf.channels.rayleigh import channel_shape, rayleigh
from robustbf.channels.sionna import sionna_channels
from robustbf.errors import InputError, check_number, check_size
from robustbf.experiment.config import Config
from robustbf.problem import Problem, as_tensor, own_links

DEFAULT_SNR_DB = [0, 5, 10, 15, 20, 25, 30]
DEFAULT_BATCH = 32
UNITS = ("power", "power_dbm", "noise", "noise_dbm")


@dataclass(frozen=True)
class Study:
    """B realizations at S SNRs. Row `b S + s` of `problem`, so that a chunk covers every SNR."""

    problem: Problem
    snr_db: list[float]
    notes: list[str]  # how the input was understood

    @property
    def system(self) -> str:
        return "m{}k{}n{}".format(*self.problem.shape[1:])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(B, M, K, N)` at one SNR."""
        rows, cells, users, antennas = self.problem.shape
        return rows // len(self.snr_db), cells, users, antennas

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


def file_and_key(text: str) -> tuple[str, str | None]:
    """Split "file.mat:name"."""
    path, _, key = text.rpartition(":")
    return (path, key) if Path(path).suffix.lower() in FORMATS else (text, None)


def _array(name: str, value: Any, shape: tuple[int, ...], max_entries: int) -> NDArray:
    """A number, a nested list or a file, in a shape that broadcasts to `shape` if it can."""
    if isinstance(value, str):
        path, key = file_and_key(value)
        if Path(path).suffix.lower() not in FORMATS:
            raise InputError(f"{name} must be a number, a list or an array file, found {value!r}")
        value = read_array(path, key, key_name=f"{name}={path}:", max_entries=max_entries).values
    elif isinstance(value, bool):
        raise InputError(f"{name} must be numeric, found {value!r}")
    array = as_tensor(name, value, torch.float64).numpy()
    if array.size == 1:
        return array.reshape(())
    long = [size for size in array.shape if size != 1]
    if len(long) == 1 and array.ndim == 2 and array.shape[0] == 1:  # a MATLAB row
        array = array.reshape(-1)
    if array.ndim <= len(shape) and all(
        size in (1, wanted) for size, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        return array
    # Axes of length 1 aside: one realization's shape, with all users in one axis, or every one's.
    merged = (shape[1] * shape[2], *shape[3:]) if len(shape) > 2 else shape[1:]
    for form, full in ((shape[1:], shape[1:]), (merged, shape[1:]), (shape, shape)):
        if long == [size for size in form if size != 1]:
            return array.reshape(full)
    return array  # `Problem` refuses it


def _channels(config: Config, snrs: int) -> tuple[NDArray, str]:
    channel, batch, limit = dict(config["channel"]), config["batch"], config["max_entries"]
    name = channel.pop("name")
    if batch is not None:
        check_number("batch", batch, int, 1)
    if name == "file":
        if channel["path"] is None:
            raise InputError("channel=file needs channel.path=")
        channel["path"] = str(channel["path"])
        read = channel_reading(**channel, max_entries=limit, prefix="channel.")
        if batch is not None and batch > len(read.values):
            raise InputError(
                f"batch={batch}, but {channel['path']} has {len(read.values)} realization(s)"
            )
        h = read.values[:batch]
        check_size(f"{channel['path']} at {snrs} SNR(s)", (snrs, *h.shape), limit)
        return h, read.description
    sizes = [batch or DEFAULT_BATCH]
    for key in ("cells", "users", "antennas"):
        check_number(f"system.{key}", config["system"][key], int, 1)
        sizes.append(config["system"][key])
    shape = channel_shape(sizes[0], sizes[1], sizes[2], sizes[3], limit)
    check_size(f"batch={sizes[0]} with this system at {snrs} SNR(s)", (snrs, *shape), limit)
    sources: dict[str, Any] = {"rayleigh": rayleigh, "sionna": sionna_channels}
    if name not in sources:
        raise InputError(f"channel.name must be rayleigh, file or sionna, found {name!r}")
    h = sources[name](*sizes, config["seed"], **channel, max_entries=limit)
    return h, " ".join([name, *map(str, channel.values())]) + f", seed {config['seed']}"


def _snr_list(config: Config) -> list[float] | None:
    """The SNRs in dB, or None for physical units."""
    given = [key for key in UNITS if config[key] is not None]
    if given and config["snr_db"] is not None:
        raise InputError(
            f"snr_db and {given[0]} exclude each other: give an SNR, or physical units"
        )
    for key in ("power", "noise"):
        if {key, f"{key}_dbm"} <= set(given):
            raise InputError(f"{key} and {key}_dbm exclude each other")
    if len(given) == 1 and given != ["power"]:
        missing = "noise_dbm (or noise)" if given == ["power_dbm"] else "power (or power_dbm)"
        raise InputError(f"{given[0]} needs {missing} as well")
    if given:
        return None
    snr_db = DEFAULT_SNR_DB if config["snr_db"] is None else config["snr_db"]
    snrs: list[Any] = snr_db if isinstance(snr_db, list) else [snr_db]
    for snr in snrs:
        check_number("snr_db", snr, float, -300, 300)
    if not snrs or len(set(snrs)) < len(snrs):
        raise InputError(f"snr_db must list one or more different values, found {snr_db}")
    return snrs


def _device(name: Any) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, dtype=torch.complex128, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise InputError(f"device={name} is not available for float64 here ({reason})") from None
    return device


def build_study(config: Config) -> Study:
    limit = config["max_entries"]
    check_number("max_entries", limit, int, 1)
    check_number("seed", config["seed"], int, 0)
    if config["eps_mode"] not in ("absolute", "relative"):
        raise InputError(f"eps_mode must be absolute or relative, found {config['eps_mode']!r}")
    snrs, device = _snr_list(config), _device(config["device"])
    h, source = _channels(config, len(snrs or [0]))

    def level(name: str, axes: int) -> NDArray | float:
        if config[f"{name}_dbm"] is not None:  # in watts, like `power` and `noise`
            return 10 ** (
                _array(f"{name}_dbm", config[f"{name}_dbm"], h.shape[:axes], limit) / 10 - 3
            )
        return 1.0 if config[name] is None else _array(name, config[name], h.shape[:axes], limit)

    eps = _array("eps", config["eps"], h.shape[:4], limit)
    weights = _array("weights", config["weights"], h.shape[:3], limit)
    base = Problem(
        torch.from_numpy(h).to(device), eps, level("power", 2), level("noise", 3), weights
    )
    if config["eps_mode"] == "relative":
        base.eps = base.eps * torch.linalg.vector_norm(base.h, dim=-1)
    if snrs is None:
        problem, snrs = base, [round(10 * math.log10(base.power.mean() / base.noise.mean()), 6)]
    else:
        problem = base.select(torch.arange(len(h), device=device).repeat_interleave(len(snrs)))
        power = base.power.new_tensor([10 ** (snr / 10) for snr in snrs]).repeat(len(h))
        problem.power = problem.power * power[:, None]
    return Study(problem, snrs, _describe(base, problem, source))


def _describe(base: Problem, problem: Problem, source: str) -> list[str]:
    length = torch.linalg.vector_norm(problem.h, dim=-1)
    snr = 20 * (length * problem.link_scale())[length > 0].log10()
    span = f"{snr.min():.1f} to {snr.max():.1f} dB" if len(snr) else "none: every link is 0"
    notes = [
        f"Channels: {source}",
        "  {} realization(s), {} cell(s), {} user(s) per cell, {} antenna(s)".format(*base.shape),
        f"  per-link SNR, power |h|^2 / noise: {span}",
    ]
    own = [own_links(x.flatten(1, 2).mT) for x in (length, problem.eps)]
    dead = ((own[0] <= own[1]) | (problem.weights == 0)).flatten(1).all(1)
    if dead.any() and problem.eps.any() and problem.weights.any():
        which = "" if dead.all() else f" in {int(dead.sum())} of {len(dead)} problems"
        notes.append(
            f"Warning: every rate must be zero{which}: eps (up to {own[1][dead].max():.3g}) is at "
            f"least the norm of each serving link (up to {own[0][dead].max():.3g}). With path "
            "loss, use eps_mode=relative, with eps below 1."
        )
    elif len(snr) and snr.max() < -40:
        notes.append(
            "Warning: every link is below -40 dB, so rates are near zero. snr_db is power over "
            "noise before path loss; give power_dbm= and noise_dbm= instead."
        )
    return notes
