"""From a composed config to the typed one, with every refusal that needs no file."""

import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import ValidationError

from robustbf.api.simulation import check_draws, check_outage
from robustbf.base.defaults import RATES, WORST_CASE
from robustbf.base.refusals import InputError, check_number
from robustbf.channels.cell_free import BY_PILOTS
from robustbf.experiment.config import schema
from robustbf.experiment.config.schema import CHANNELS, EPS_MODES, GROUPS, JobConfig
from robustbf.experiment.config.usage import unknown_key
from robustbf.experiment.own_code.loading import names_code
from robustbf.files.records import LATER_KEYS, PLOTS, Config, flattened
from robustbf.problem import OBJECTIVES, PARAMETERS

UNITS = ("power", "power_dbm", "noise", "noise_dbm")
RANGE = re.compile(r"\[?(-?[\d.]+):(?:(-?[\d.]+):)?(-?[\d.]+)\]?")
DEFAULT_SNR_DB = [0, 5, 10, 15, 20, 25, 30]


def wrong_type(error: ValidationError, prefix: str = "") -> str:
    """OmegaConf's refusal of a value, in the words of our others."""
    name, first = f"{prefix}{error.full_key}", str(error).splitlines()[0]
    if name in GROUPS:
        return wrong_group(name, error.value)
    if name == "cluster":
        return f"cluster must be an integer or {BY_PILOTS}, found {error.value!r}"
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
    for name in GROUPS:
        if not isinstance(values.get(name, {}), dict):
            raise InputError(wrong_group(name, values[name]))
    if missing := [name for name, value in flattened(values).items() if value == MISSING]:
        raise InputError(f"{missing[0]} is missing")
    for name, kind in (("system", schema.System), ("logger", schema.Loggers)):
        typed(kind, values.get(name, {}), f"{name}.")
    config: JobConfig = typed(JobConfig, values)
    source = _one_of("channel.name", config.channel.get("name"), CHANNELS)
    if CHANNELS[source] is schema.OwnScenario:
        own = {key: x for key, x in config.channel.items() if key not in ("name", "code")}
        config.channel = schema.OwnScenario(source, str(config.channel.get("code")), own)
    else:
        config.channel = typed(CHANNELS[source], config.channel, "channel.")
    _one_of("eps_mode", config.eps_mode, EPS_MODES)
    _one_of("plot", config.plot, PLOTS)
    check_number("seed", config.seed, int, 0)
    check_number("max_entries", config.max_entries, int, 1)
    check_number("memory_mb", config.memory_mb, float, 0, strict=True)
    if config.batch is not None:
        check_number("batch", config.batch, int, 1)
    # In a name such as l0k2n2, the access points are the cause of the antennas' fault.
    for name, size in sorted(vars(config.system).items()):
        check_number(f"system.{name}", 1 if size is None else size, int, 1)
    if not names_code(config.objective):
        _one_of("objective", config.objective, OBJECTIVES, " or my_file.py:utility")
    check_outage(config.outage)
    check_draws(config.draws)
    check_number("certify_gap", config.certify_gap, float, 0)
    check_number("certify_time_limit", config.certify_time_limit, float, 0)
    if config.cluster is not None and config.serving is not None:
        raise InputError("cluster and serving exclude each other: both say who serves a user")
    _check_rate(config)
    _check_cluster(config)
    _check_design(config)
    _check_sensing(config)
    if isinstance(config.channel, schema.InWatts):
        _check_in_watts(config)
    if isinstance(config.channel, schema.Scenario):
        _check_scenario(config)
    elif config.eps_mode in schema.CHOSEN_MODES and not _has_variance(config):
        raise InputError(f"eps_mode={config.eps_mode} needs error_variance=")
    if config.min_sinr_db is not None and config.min_rate != 0:
        raise InputError("min_rate and min_sinr_db exclude each other: they state the same target")
    if config.label is not None and (isinstance(config.label, list | dict) or config.label == ""):
        raise InputError(f"label must be some text, found {config.label!r}")
    snr_list(config)
    _check_units(config)
    return config


def _has_variance(config: JobConfig) -> bool:
    return (config.error_variance, config.cascaded_variance) != (None, None)


def _check_design(config: JobConfig) -> None:
    drawn, elements = isinstance(config.channel, schema.SurfaceScenario), config.system.elements
    if drawn and (elements is None or config.system.access_points is not None):
        raise InputError(
            "channel=surface needs a system with elements and no access points, such as "
            "system=m1k4n4e100: 1 cell, 4 users, 4 antennas and 100 elements"
        )
    if elements is not None and not drawn and not isinstance(config.channel, schema.ChannelFile):
        raise InputError(f"a system of {elements} elements needs channel=surface, which draws them")
    if config.cascaded_eps is not None and config.eps_mode in schema.CHOSEN_MODES:
        raise InputError(f"eps_mode={config.eps_mode} takes no cascaded_eps: it chooses the radius")


def _check_sensing(config: JobConfig) -> None:
    for name in ("min_gain", "min_gain_dbm"):
        if getattr(config, name) is not None and config.sensing_deg is None:
            raise InputError(f"{name} needs the targets' angles, as in 'sensing_deg=[-18,18]'")
    if config.constraints is not None and not names_code(config.constraints):
        raise InputError(f"constraints must be my_file.py:rules, found {config.constraints!r}")


def _check_rate(config: JobConfig) -> None:
    asked = f"rate={_one_of('rate', config.rate, RATES)}"
    check_number("error_exponent", config.error_exponent, float, 0, 10)
    if config.error_exponent and (not _has_variance(config) or snr_list(config) is None):
        raise InputError(
            "error_exponent needs error_variance= and snr_db: the variance is error_variance * "
            "SNR^-error_exponent, and a power in physical units gives no SNR"
        )
    if config.rate == WORST_CASE:
        return
    for name, none in (("eps", 0), ("eps_mode", "absolute")):
        if (value := getattr(config, name)) != none:
            raise InputError(
                f"{asked} takes no {name}={value}: its errors are Gaussian, and have no radius. "
                f"Leave it out, or set {name}={none}"
            )
    if not _has_variance(config) and not isinstance(config.channel, schema.Scenario):
        raise InputError(f"{asked} needs error_variance=, the variance of each entry's error")


def _check_cluster(config: JobConfig) -> None:
    if isinstance(config.cluster, str) and config.cluster.isdecimal():
        config.cluster = int(config.cluster)
    if isinstance(config.cluster, str) and config.cluster != BY_PILOTS:
        raise InputError(f"cluster must be an integer or {BY_PILOTS}, found {config.cluster!r}")
    if config.cluster == BY_PILOTS and not isinstance(config.channel, schema.CellFree):
        raise InputError(f"cluster={BY_PILOTS} needs channel=cell_free, whose users have pilots")


def _check_in_watts(config: JobConfig) -> None:
    system, network = config.system, f"channel={config.channel.name}"
    if config.snr_db is not None:
        raise InputError(
            f"{network} has path loss and its own noise, so it takes no snr_db. To change the "
            "budget, give power_dbm="
        )
    if max(system.receive_antennas, system.streams or 1) > 1:
        raise InputError(
            f"{network} does not support several receive antennas (system.receive_antennas) or "
            "streams"
        )


def _check_scenario(config: JobConfig) -> None:
    """Refuse what contradicts the network's own model."""
    system, network = config.system, f"channel={config.channel.name}"
    if config.error_shape is not None or config.error_variance not in (None, 1):
        raise InputError(
            f"{network} brings its own errors, so it takes no error_shape or error_variance. To "
            "change them, set channel.pilot_power= or channel.pilots="
        )
    if config.eps_mode == "relative":
        raise InputError(
            f"{network} takes no eps_mode=relative: its eps counts standard deviations of each "
            "link's own error. Give that number with eps_mode=absolute"
        )
    if not isinstance(config.channel, schema.CellFree):
        if system.access_points is not None:
            raise InputError(f"{network} has no access points: take channel=cell_free")
    elif system.access_points is None or system.cells > 1:
        raise InputError(
            f"{network} is one BS of several access points. Give a system such as system=l16k6n2: "
            "16 access points, 6 users, and 2 antennas at each access point"
        )


def _check_units(config: JobConfig) -> None:
    """A power in dBm is in watts, which mean nothing beside a noise that is 1 by default."""
    given = {name for name, value in vars(config).items() if value is not None}
    for name in sorted(given):
        if f"{name}_dbm" in given:
            raise InputError(f"{name} and {name}_dbm exclude each other")
    if isinstance(config.channel, schema.InWatts):
        return
    for name in ("power", "min_gain", *PARAMETERS):
        if f"{name}_dbm" in given and not given & {"noise", "noise_dbm"}:
            raise InputError(f"{name}_dbm needs noise_dbm (or noise) as well")


def _one_of(name: str, value: Any, choices: Iterable[str], more: str = "") -> str:
    if value not in list(choices):
        raise InputError(f"{name} must be {' or '.join(choices)}{more}, found {value!r}")
    return str(value)


def refuse_range(name: str, value: object) -> None:
    """MATLAB's 0:5:30 is text to Hydra."""
    if found := RANGE.fullmatch(str(value).replace("'", "")):
        first, step, last = (float(text or 1) for text in found.groups())
        count = max(1, int((last - first) / (step or 1) + 1e-9) + 1)
        points = ",".join(f"{first + i * step:g}" for i in range(min(count, 12)))
        points += ",..." * (count > 12)
        form = f"'{name}=[{points}]'" if name == "snr_db" else f"-m {name}={points}"
        raise InputError(f"{name} takes no range such as {found[0]}: write {form}")


def snr_list(config: JobConfig) -> list[float] | None:
    """The SNRs in dB, or None where the power is given in physical units."""
    if isinstance(config.channel, schema.InWatts):
        return None
    given = [name for name in UNITS if getattr(config, name) is not None]
    if given and given[0].startswith("power"):
        if config.snr_db is not None:
            raise InputError(
                f"snr_db and {given[0]} exclude each other: give an SNR, or physical units"
            )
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
