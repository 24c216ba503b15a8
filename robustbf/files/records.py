"""`run.json`: how a run ended, and the config that it ran."""

import contextlib
import functools
import json
import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from robustbf.base.defaults import WORST_CASE
from robustbf.files.arrays import reading
from robustbf.files.designs import PARTS
from robustbf.files.revisions import METHODS
from robustbf.files.runs import FORMAT_VERSION, check_format
from robustbf.files.writing import atomic
from robustbf.problem import PARAMETERS

Config = dict[str, Any]
RECORD = "run.json"
LIBRARIES = ("robustbf", "torch", "numpy", "scipy", "numba", "hydra-core", "tensorboard", "h5py")
LIBRARIES_OF_EXTRAS = ("cvxpy", "clarabel", "ray", "sionna-no-rt")
PLOTS = ("rate", "convergence", "feasibility")
# Keys that change no number in a run's result files.
INCIDENTAL = {"hydra", "logger", "overwrite", "memory_mb", "max_entries"}
INCIDENTAL |= {"plot", "plot_x", "plot_style"}
# The keys that an objective's arguments may have. Each is null unless it is given.
PARAMETER_KEYS = tuple(name + unit for name in PARAMETERS for unit in ("", "_dbm"))
# Keys that format 1 lacks. At these values they are no part of a job folder's name, and a config
# without one means this value, but for the exception in `as_meant`.
LATER_KEYS: Config = {
    "label": None,
    "plot_x": None,
    "channel.imag": None,
    "solver.imag": None,
    "solver.extrapolate": True,
    "system.receive_antennas": 1,
    "objective": "wsr",
    "min_rate": 0,
    "certify": False,
    "certify_gap": 0.01,
    "certify_time_limit": 60,
    "outage": 0.05,
    "draws": 1000,
    **dict.fromkeys(("antenna_power", "antenna_power_dbm", "error_shape", "error_variance")),
    "system.streams": None,
    **dict.fromkeys(("plot_style", "min_sinr_db", "channel.values")),
    "solver.gap": 0.01,
    "solver.starts": None,
    **dict.fromkeys(PARAMETER_KEYS),
    **dict.fromkeys(("system.access_points", "cluster", "serving")),
    **dict.fromkeys(("channel.true_key", "channel.true_imag")),
    "rate_splitting": False,
    **dict.fromkeys(("channel.gain_key", "channel.gain_axes")),
    "channel.gain_values": "power",
    "rate": WORST_CASE,
    "error_exponent": 0,
    **dict.fromkeys(("system.elements", "cascaded_eps", "cascaded_variance")),
    **dict.fromkeys(("rf_chains", "phase_bits", "solver.variables_key", "solver.variables_axes")),
    **{f"channel.{x}_{y}": None for x in PARTS for y in ("key", "axes")},
    "channel.to_surface_conjugate": None,
    "channel.blocked": False,
    **dict.fromkeys(("sensing_deg", "min_gain", "min_gain_dbm", "constraints")),
    "sensing_streams": 0,
}
SCENARIOS = ("cellular", "cell_free")  # the channels that bring their power, noise and errors
IN_WATTS = (*SCENARIOS, "surface")  # those that bring their power and noise
SYSTEM = re.compile(
    r"(?=[ml])(?:m(?P<cells>\d+))?(?:l(?P<access_points>\d+))?k(?P<users>\d+)n(?P<antennas>\d+)"
    r"(?:r(?P<receive_antennas>\d+))?(?:e(?P<elements>\d+))?"
)


def system_sizes(name: str) -> Config:
    """The sizes that a name such as "m2k3n4", "m2k2n4r2", "l16k6n2" or "m1k4n4e100" spells.

    In a name, n counts the antennas of one access point. `antennas` is always those of a whole BS.
    """
    found = SYSTEM.fullmatch(name)
    if not found:
        return {}
    sizes = {"cells": 1} | {key: int(size) for key, size in found.groupdict().items() if size}
    return sizes | {"antennas": sizes["antennas"] * sizes.get("access_points", 1)}


def system_name(
    channels: tuple[int, ...], access_points: int | None = None, elements: int = 0
) -> str:
    """Such as "m2k3n4", "m2k2n4r2" or "l16k6n2", for channels of this shape."""
    _, cells, users, _, *rows, antennas = channels
    sites = (
        f"m{cells}" if access_points is None else f"m{cells}" * (cells > 1) + f"l{access_points}"
    )
    receive = "".join(f"r{size}" for size in rows if size > 1)
    surface = f"e{elements}" if elements else ""
    return f"{sites}k{users}n{antennas // (access_points or 1)}{receive}{surface}"


def names_function(solver: Config) -> bool:
    """Whether a config's `solver` is a user's function, whose settings may have any name."""
    name = str(solver.get("name"))
    return ":" in name and name != solver.get("path")


def as_meant(config: Config) -> Config:
    """WMMSE had no `extrapolate` in format 1, where an iteration was the textbook's update."""
    solver = config.get("solver")
    if isinstance(solver, dict) and solver.get("name") == "wmmse" and "extrapolate" not in solver:
        return config | {"solver": solver | {"extrapolate": False}}
    return config


def is_textbook(config: Config, stored: Config) -> bool:
    """Whether `stored` is the textbook twin of a config that extrapolates.

    Format 1 kept that run under the folder name which the extrapolating job has today.
    """
    solver = config["solver"]
    twin = config | {"solver": solver | {"extrapolate": False}}
    return solver.get("extrapolate") is True and essentials(twin) == essentials(stored)


def essentials(config: Config, prefix: str = "") -> Config:
    """The part of a config that decides the results, as every release would write it.

    A later key counts only where it is set, so that a stored job keeps its folder's name.
    """
    if prefix == "solver." and names_function(config):
        return config
    return {
        key: essentials(value, f"{prefix}{key}.") if isinstance(value, dict) else value
        for key, value in config.items()
        if prefix + key not in INCIDENTAL and (prefix + key, value) not in LATER_KEYS.items()
    }


def settings_of(config: Config) -> Config:
    """Every key that bears on the results, flattened."""
    return flattened({key: value for key, value in config.items() if key not in INCIDENTAL})


def flattened(config: Config, prefix: str = "") -> Config:
    """Nested keys as "solver.k_pre"."""
    flat: Config = {}
    for key, value in config.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in (*LIBRARIES, *LIBRARIES_OF_EXTRAS):
        with contextlib.suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def read_record(folder: Path) -> dict[str, Any]:
    """`run.json`, with its config `as_meant`, or {} if there is none."""
    path = folder / RECORD
    if not path.exists():
        return {}
    with reading(path):
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        check_format(record["format_version"], path)
        if "config" in record:
            record["config"] = as_meant(record["config"])
    return record


def write_record(folder: Path, state: str, **details: Any) -> None:
    """`state` is running, finished, interrupted or failed. "finished" is written last of all."""
    with atomic(folder / RECORD, "w") as stream:
        record = {"format_version": FORMAT_VERSION, "methods": METHODS, "state": state, **details}
        record |= {"own_time": True} if "seconds" in details else {}  # earlier ones held more work
        json.dump({**record, "versions": versions()}, stream, indent=2)
