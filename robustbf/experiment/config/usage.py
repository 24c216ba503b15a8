"""The help, and the refusal of a key that does not exist. Neither waits for torch or Hydra."""

import json
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

import yaml

from robustbf.base.refusals import nearest
from robustbf.experiment.config.schema import CHANNELS, GROUPS, JobConfig, Loggers, System

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package; a clone has them beside it.
CONFIG_DIR = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
OPEN_CHOICES = {
    "system": "any size, as in m2k3n4 (cells, users in each, antennas) or m2k2n4r2 (receive too), "
    "or l16k6n2 (access points, users, antennas at each), or m1k4n4e100 (elements too)",
    "channel": "your own variables, such as positions: my_file.py:scenario",
    "solver": "your own: my_file.py:design, my_package.module:design, beams.mat; or sdp_from_mrt",
    "experiment": "your own: mine.yaml",
}
# The dataclasses that hold the keys under each prefix. A solver's need torch, so Hydra checks them.
OWNERS: dict[str, list[type]] = {"": [JobConfig], "system.": [System], "logger.": [Loggers]}
OWNERS["channel."] = list(CHANNELS.values())


def help_text() -> str:
    """What Hydra would print."""
    config = yaml.safe_load((CONFIG_DIR / "config.yaml").read_text(encoding="utf-8"))
    return config["hydra"]["help"]["template"].replace("${help_on_keys:}", help_on_keys())


def help_on_keys() -> str:
    """The groups with their choices, and the keys with their defaults."""
    lines = ["Groups:"]
    for group in (*GROUPS, "experiment"):
        choices = sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))
        lines.append(f"  {group + '=':<13}{', '.join(choices)}")
        if group in OPEN_CHOICES:
            lines.append(f"{'':<15}or {OPEN_CHOICES[group]}")
    lines += ["", "Keys, with their defaults:"]
    for item in fields(JobConfig):
        if "help" in item.metadata:
            default = json.dumps(item.default).strip('"')
            lines.append(f"  {f'{item.name}={default}':<25}{item.metadata['help']}")
    return "\n".join(lines)


def unknown_key(name: str, known: Iterable[str], value: object = "") -> str:
    """The refusal of a key, with the nearest one that exists."""
    prefix, _, last = name.rpartition(".")
    known = sorted(known)
    if not prefix:
        known += [f"system.{item.name}" for item in fields(System)]
    prefix += "." * bool(prefix)
    if near := nearest(last, known):
        return f"{name} is not a setting; did you mean {prefix}{near}={value}? See --help"
    return f"{name} is not a setting; expected {', '.join(known)}"


def mistyped(arguments: list[str]) -> str | None:
    """The refusal of the first `key=value` whose key none of our configs has."""
    for argument in arguments:
        if found := re.fullmatch(r"((\w+\.)?(\w+))=(.*)", argument):
            name, prefix, last, value = found.groups("")
            known = {item.name for owner in OWNERS.get(prefix, ()) for item in fields(owner)}
            if known and last not in known and not (CONFIG_DIR / name).is_dir() and name != "hydra":
                return unknown_key(name, known, value)
    return None
