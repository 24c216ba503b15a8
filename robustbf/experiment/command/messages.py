"""From an exception to what the user reads: one line for their slip, a traceback for a bug."""

import errno
import re
import traceback
from dataclasses import fields

from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException, ValidationError

from robustbf.base.refusals import InputError
from robustbf.experiment.config.schema import CHANNELS, JobConfig
from robustbf.experiment.config.usage import OPEN_CHOICES, unknown_key
from robustbf.experiment.config.validation import wrong_type
from robustbf.experiment.own_code.loading import OwnCodeError
from robustbf.files.records import names_function

LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit": "submitit", "ray": "ray-launcher"}
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
NO_MEMORY = re.compile(r"DefaultCPUAllocator: can.t allocate memory|^CUDA out of memory")  # torch
READS_DEFAULTS = re.compile(r"hydra.*(defaults_list|config_repository|default_element)")


class JobFailedError(Exception):
    """Holds the whole message as text, since a traceback does not survive a launcher's pickle."""


class SweepRefusedError(JobFailedError):
    """No job of the sweep has run."""


class JobInterruptedError(Exception):
    """A `KeyboardInterrupt` in a worker, in a form that lets the other workers finish saving."""


def _not_in_group(name: str, value: str, group: DictConfig) -> str:
    """`group` is the config that lacks the key, such as that of the chosen solver."""
    prefix, _, last = name.rpartition(".")
    keys, chosen = {str(key) for key in group} - {"name"}, str(group.get("name", ""))
    if prefix == "solver" and names_function({"name": chosen, "path": group.get("path", None)}):
        return f"to pass a setting to your function, write +{name}={value}"
    if prefix == "channel" and chosen in CHANNELS:
        having = [x for x, kind in CHANNELS.items() if last in {item.name for item in fields(kind)}]
        if chosen in having:
            return f"this config was saved without {name}: write +{name}={value}"
        if having:
            return f"{name} needs channel={' or '.join(having)}, found channel={chosen}"
    if not keys:
        return f"{prefix}={chosen} has no settings, found {name}"
    return unknown_key(name, keys, value)


def _from_hydra(error: BaseException) -> str:
    message = str(error).partition("Config search path")[0].strip()
    for launcher, extra in LAUNCHER_EXTRAS.items():
        if f"Could not find 'hydra/launcher/{launcher}" in message:
            return f"this launcher needs the '{extra}' extra: pip install '.[{extra}]'"
    cause = error.__cause__ or error.__context__
    if isinstance(cause, ValidationError):
        return wrong_type(cause)
    known = [item.name for item in fields(JobConfig)]
    if found := re.search(r"To append to your config use \+([\w.]+)=(.*)", message):
        name, value = found.groups()
        group = getattr(cause, "parent_node", None)
        if name.partition(".")[0] not in (*known, "hydra"):
            return unknown_key(name.partition(".")[0], known, "..." if "." in name else value)
        if name in known:
            return f"this config was saved without {name}: write +{name}={value}"
        if isinstance(group, DictConfig) and getattr(cause, "full_key", None) == name:
            return _not_in_group(name, value, group)
    if isinstance(cause, KeyError) and getattr(cause, "object_type", None) is JobConfig:
        where = message.partition(" raised")[0]
        return f"{where}: {unknown_key(str(getattr(cause, 'key', '')), known, '...')}"
    message = message.partition("To append to your config")[0].strip()  # `+key` is no cure
    message = message.replace("\n\n", "\n").replace(":\n\t", ": ").replace("\n\t", ", ")
    if (found := re.search(r"Could not find '(\w+)/", message)) and found[1] in OPEN_CHOICES:
        return f"{message}\nOr {OPEN_CHOICES[found[1]]}"
    if cause and message.startswith("Error merging"):
        return f"{message}: {str(cause).splitlines()[0]}"
    return message


def refusal(error: BaseException) -> str | None:
    """The message for an error of the user's or of the machine's, or None for a bug."""
    if isinstance(error, InputError) or type(error).__name__ == "UncompletedJobError":
        return str(error)
    if isinstance(error, HydraException | OmegaConfBaseException):
        return _from_hydra(error)
    if isinstance(error, ValueError) and str(error).startswith("Config group override"):
        return f"system, channel, solver, logger and experiment each take a name ({error})"
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return f"the disk is full ({error.strerror}). Free some space, and run again"
    if isinstance(error, MemoryError) or NO_MEMORY.search(str(error)):
        return "this machine's memory is full. Take a smaller batch, system or memory_mb"
    if isinstance(error, OSError) and error.filename:
        return f"cannot use {error.filename}: {error.strerror}"
    frames = traceback.extract_tb(error.__traceback__)
    if frames and READS_DEFAULTS.search(frames[-1].filename):
        return f"a 'defaults:' list takes lines such as '- override /solver: ascent' ({error})"
    return None


def explained(error: BaseException) -> str:
    if isinstance(error, JobFailedError):
        return str(error)
    if isinstance(error, OwnCodeError) and error.__cause__:
        return "".join(traceback.format_exception(error.__cause__)) + f"Error: {error}"
    reason = refusal(error)
    return f"Error: {reason}" if reason else "".join(traceback.format_exception(error))
