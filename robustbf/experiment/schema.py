"""The typed config, and its one check. Each key's default and its line of `--help` stand here."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import ValidationError

from robustbf.bounds.certificate import GAP, TIME_LIMIT
from robustbf.driver import MEMORY_MB
from robustbf.errors import MAX_ENTRIES, InputError, check_number
from robustbf.files.records import LATER_KEYS, PLOTS, Config, flattened
from robustbf.problem import OBJECTIVES
from robustbf.scoring.gaussian import DRAWS, check_draws, check_outage
from robustbf.tuning import OUTAGE

GROUPS = ("system", "channel", "solver", "logger")
EPS_MODES = ("absolute", "relative", "outage", "tuned")
UNITS = ("power", "power_dbm", "noise", "noise_dbm")
DEFAULT_SNR_DB = [0, 5, 10, 15, 20, 25, 30]
DEFAULT_BATCH = 32
# A number, a list or a file. Its type is kept as typed, since a sweep's folder names rest on it.
Values = Any


def key(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass
class System:
    cells: int = MISSING
    users: int = MISSING  # in each cell
    antennas: int = MISSING  # at each BS
    receive_antennas: int = 1  # of each user
    streams: int | None = None  # of each user; None: as many as the antennas allow


@dataclass
class Loggers:
    progress: bool = MISSING
    tensorboard: bool = MISSING


@dataclass
class Rayleigh:
    name: str = "rayleigh"


@dataclass
class Sionna:
    name: str = "sionna"
    scenario: str = MISSING
    carrier_ghz: float = MISSING


@dataclass
class ArrayFile:
    """Channels or beams in a file."""

    name: str = "file"
    path: str | None = None
    key: str | None = None
    axes: Any = None
    conjugate: bool = False
    imag: str | None = None


@dataclass
class ChannelFile(ArrayFile):
    values: str | None = None


CHANNELS = {"rayleigh": Rayleigh, "sionna": Sionna, "file": ChannelFile}


@dataclass
class JobConfig:
    eps: Values = key(0.1, "error radius: a number, a list or a file, for each link")
    eps_mode: str = key(
        "absolute", "relative to each link's norm; or from error_variance: outage, tuned"
    )
    objective: str = key("wsr", "or max_min, proportional, min_power")
    min_rate: Values = key(0, "rate that each user must be guaranteed, in bit/s/Hz")
    min_sinr_db: Values = key(None, "the same target as an SINR in dB, in place of min_rate")
    weights: Values = key(1, "rate weights of the users")
    snr_db: Any = key(None, "power over noise, a number or a list; null is 0 to 30 in steps of 5")
    power: Values = key(None, "budget of each BS, linear, in place of snr_db")
    noise: Values = key(None, "noise power of each user, linear; null is 1")
    power_dbm: Values = key(None, "the budget in dBm")
    noise_dbm: Values = key(None, "the noise in dBm")
    antenna_power: Values = key(None, "limit for each antenna, linear; equal is the budget over N")
    antenna_power_dbm: Values = key(None, "the same in dBm")
    error_shape: Values = key(None, "N x N matrix S: errors are e S with |e| <= eps")
    error_variance: Values = key(None, "of Gaussian errors, per entry; adds Monte Carlo estimates")
    outage: float = key(OUTAGE, "the quantile of those, and the aim of eps_mode=outage or tuned")
    draws: int = key(DRAWS, "of the errors, for each realization")
    certify: bool = key(False, "add a bound that no beams can beat")
    certify_gap: float = key(GAP, "the relative gap at which its search stops")
    certify_time_limit: float = key(TIME_LIMIT, "its seconds for each realization")
    batch: int | None = key(
        None, f"realizations; null is {DEFAULT_BATCH}, or all that a file holds"
    )
    seed: int = key(0, "fixes the channels")
    device: Any = key("cpu", "a torch device with float64")
    label: Any = key(None, "names this job's curve and rows")
    baseline: bool = key(True, "also run wmmse, and nominal for any objective but wsr")
    save_mat: bool = key(False, "also write solution.mat")
    overwrite: bool = key(False, "replace a finished run")
    plot: str = key("rate", "a sweep's figure: rate, convergence or feasibility")
    plot_x: str | None = key(None, "the key on its x axis, or seconds; null is the key swept")
    plot_style: str | None = key(None, "ieee, or a .mplstyle file")
    memory_mb: float = key(MEMORY_MB, "working memory; a larger batch is solved in chunks")
    max_entries: int = key(MAX_ENTRIES, "channel entries over all SNRs (2 GiB); more are refused")
    system: System = MISSING
    channel: Any = MISSING  # one of `CHANNELS`, by its name
    solver: Any = MISSING  # a dict: its name, and settings that the solver's dataclass checks
    logger: Loggers = MISSING


def unknown_key(name: str, known: Iterable[str], value: object = "") -> str:
    """The refusal of a key, with the nearest one that exists."""
    prefix, _, last = name.rpartition(".")
    known = sorted(known)
    if not prefix:
        known += [f"system.{item.name}" for item in fields(System)]
    near = [other for other in known if last.lower() in re.split("[._]", other)]
    near = near or difflib.get_close_matches(last.lower(), known, 1)
    prefix += "." * bool(prefix)
    if near:
        return f"{name} is not a setting; did you mean {prefix}{near[0]}={value}? See --help"
    return f"{name} is not a setting; expected {', '.join(known)}"


def wrong_type(error: ValidationError, prefix: str = "") -> str:
    """OmegaConf's refusal of a value, in the words of our others."""
    name, first = f"{prefix}{error.full_key}", str(error).splitlines()[0]
    if name in GROUPS:
        return wrong_group(name, error.value)
    nouns = {"Integer": "an integer", "Float": "a number", "bool": "true or false"}
    noun = next((noun for word, noun in nouns.items() if re.search(rf"{word}\b", first)), None)
    return f"{name} must be {noun}, found {error.value!r}" if noun else f"{name}: {first}"


def wrong_group(name: str, value: object) -> str:
    return (
        f"{name} is a config group, and cannot be set to {value!r}. In a YAML file, choose it "
        f"under 'defaults:' with the line '  - override /{name}: {value}'"
    )


def typed(kind: type, values: Config, prefix: str = "") -> Any:
    """`values` as the dataclass `kind`. Keys that `+key=` added or `~key` removed are refused."""
    expected = {item.name for item in fields(kind)}
    for name in sorted(values.keys() ^ expected, key=str):
        if name not in expected:
            raise InputError(unknown_key(f"{prefix}{name}", expected, values[name]))
        if f"{prefix}{name}" not in LATER_KEYS:  # a config saved before it existed has none
            raise InputError(f"{prefix}{name} is missing")
    try:
        return OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(kind), values))
    except ValidationError as error:
        raise InputError(wrong_type(error, prefix)) from None


def checked(values: Config) -> JobConfig:
    """All that can be refused without opening a file."""
    for name in GROUPS:
        if not isinstance(values.get(name, {}), dict):
            raise InputError(wrong_group(name, values[name]))
    if missing := [name for name, value in flattened(values).items() if value == MISSING]:
        raise InputError(f"{missing[0]} is missing")
    for name, kind in (("system", System), ("logger", Loggers)):
        typed(kind, values.get(name, {}), f"{name}.")
    config: JobConfig = typed(JobConfig, values)
    source = _one_of("channel.name", config.channel.get("name"), CHANNELS)
    config.channel = typed(CHANNELS[source], config.channel, "channel.")
    _one_of("eps_mode", config.eps_mode, EPS_MODES)
    _one_of("plot", config.plot, PLOTS)
    check_number("seed", config.seed, int, 0)
    check_number("max_entries", config.max_entries, int, 1)
    check_number("memory_mb", config.memory_mb, float, 0, strict=True)
    if config.batch is not None:
        check_number("batch", config.batch, int, 1)
    for name, size in vars(config.system).items():
        check_number(f"system.{name}", 1 if size is None else size, int, 1)
    _one_of("objective", config.objective, OBJECTIVES)
    check_outage(config.outage)
    check_draws(config.draws)
    check_number("certify_gap", config.certify_gap, float, 0)
    check_number("certify_time_limit", config.certify_time_limit, float, 0)
    if config.eps_mode in EPS_MODES[2:] and config.error_variance is None:
        raise InputError(f"eps_mode={config.eps_mode} needs error_variance=")
    if config.antenna_power is not None and config.antenna_power_dbm is not None:
        raise InputError("antenna_power and antenna_power_dbm exclude each other")
    if config.min_sinr_db is not None and config.min_rate != 0:
        raise InputError("min_rate and min_sinr_db exclude each other: they state the same target")
    if config.label is not None and (isinstance(config.label, list | dict) or config.label == ""):
        raise InputError(f"label must be some text, found {config.label!r}")
    snr_list(config)
    return config


def _one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if value not in list(choices):
        raise InputError(f"{name} must be {' or '.join(choices)}, found {value!r}")
    return str(value)


def refuse_range(name: str, value: object) -> None:
    """MATLAB's 0:5:30 is text to Hydra."""
    found = re.fullmatch(
        r"\[?(-?[\d.]+):(?:(-?[\d.]+):)?(-?[\d.]+)\]?", str(value).replace("'", "")
    )
    if found:
        first, step, last = (float(text or 1) for text in found.groups())
        count = max(1, int((last - first) / (step or 1) + 1e-9) + 1)
        points = ",".join(f"{first + i * step:g}" for i in range(min(count, 12))) + ",..." * (
            count > 12
        )
        form = f"'{name}=[{points}]'" if name == "snr_db" else f"-m {name}={points}"
        raise InputError(f"{name} takes no range such as {found[0]}: write {form}")


def snr_list(config: JobConfig) -> list[float] | None:
    """The SNRs in dB, or None where the power is given in physical units."""
    given = [name for name in UNITS if getattr(config, name) is not None]
    for name in ("power", "noise"):
        if {name, f"{name}_dbm"} <= set(given):
            raise InputError(f"{name} and {name}_dbm exclude each other")
    if given and given[0].startswith("power"):
        if config.snr_db is not None:
            raise InputError(
                f"snr_db and {given[0]} exclude each other: give an SNR, or physical units"
            )
        if given == ["power_dbm"]:
            raise InputError("power_dbm needs noise_dbm (or noise) as well")
        return None
    if given == ["noise_dbm"] and config.snr_db is None:
        raise InputError("noise_dbm needs power_dbm (or power, or snr_db) as well")
    snr_db = DEFAULT_SNR_DB if config.snr_db is None else config.snr_db
    refuse_range("snr_db", snr_db)
    snrs: list[Any] = snr_db if isinstance(snr_db, list) else [snr_db]
    for snr in snrs:
        check_number("snr_db", snr, float, -300, 300)
    if not snrs or len(set(snrs)) < len(snrs):
        raise InputError(f"snr_db must list one or more different values, found {snr_db}")
    return snrs
