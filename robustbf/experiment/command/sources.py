"""Hydra's config reader, widened: choices that have no file, and YAML as people save it."""

import io
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from robustbf.base.defaults import RATES
from robustbf.base.refusals import InputError
from robustbf.experiment.config.schema import GROUPS, BeamFile
from robustbf.experiment.config.usage import CONFIG_DIR
from robustbf.experiment.config.validation import wrong_group
from robustbf.experiment.inputs.values import FILE_VALUE
from robustbf.experiment.own_code.loading import names_code
from robustbf.files.records import SYSTEM, Config, system_sizes
from robustbf.files.text import encoding
from robustbf.optimise.method import Iterative
from robustbf.solvers.registry import SOLVERS
from robustbf.solvers.starts.random import RANDOM

YAML = re.compile(r"\.ya?ml$", re.IGNORECASE)
GLOBAL = "# @package _global_"


def solver_defaults(name: str) -> Config:
    settings = SOLVERS[name].settings_type()
    start = {"start": None} if isinstance(settings, Iterative) else {}
    return {"name": name, **start, **asdict(settings)}


def _unlisted(group: str, choice: str) -> Config | None:
    """The config of a choice whose name says it all."""
    if group == "system" and SYSTEM.fullmatch(choice):
        return system_sizes(choice)
    if group == "solver" and (found := FILE_VALUE.fullmatch(choice)):
        path, key, axes = (part or None for part in found.groups())
        return asdict(BeamFile(name=found[1], path=path, key=key, axes=axes))
    if group == "solver" and names_code(choice):
        return {"name": choice}
    if group == "channel" and names_code(choice):
        return {"name": "own", "code": choice}
    name, _, start = choice.partition("_from_")
    known = name in SOLVERS and start in (*SOLVERS, RANDOM)
    if group == "solver" and known and "start" in solver_defaults(name):
        return solver_defaults(name) | {"start": start}
    return None


def _parsed(path: Path, text: str) -> Any:
    try:
        return OmegaConf.load(io.StringIO(text))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        tab = "\t" in "".join(text.splitlines()[line : line + 1])
        cure = "Use spaces, not tabs" if tab else "Write 'key: value', and indent each level evenly"
        raise InputError(f"{path}, line {line + 1}: {error.problem}. {cure}") from None
    except (yaml.YAMLError, OmegaConfBaseException, OSError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} must be YAML with 'key: value' lines ({reason})") from None


def _keep_label_as_typed(config: Any, text: str) -> None:
    """YAML would read the label 2.10 as the number 2.1, and no as False."""
    if isinstance(config, DictConfig) and "label" in config:
        label = OmegaConf.to_container(config)["label"]  # type: ignore[index, call-overload]
        typed = yaml.load(text, yaml.BaseLoader).get("label")
        if isinstance(label, int | float) and typed and str(label) != typed:
            config.label = typed


def _check_experiment(path: Path, config: Any, package: str | None) -> None:
    if not config or not isinstance(config, DictConfig) or any("=" in str(n) for n in config):
        raise InputError(f"{path} must hold 'key: value' lines, such as 'eps: 0.1'")
    content: Any = OmegaConf.to_container(config)
    if package is None and content.keys() - {"defaults"}:
        raise InputError(f"{path} needs '{GLOBAL}' as its first line")
    for group in GROUPS:
        if package == "_global_" and not isinstance(content.get(group, {}), dict):
            raise InputError(f"{path}: {wrong_group(group, content[group] or '...')}")
    defaults = content.get("defaults", [])
    if not isinstance(defaults, list):
        raise InputError(f"{path}: begin each line under 'defaults:' with '- '")
    for entry in defaults:
        for name, choice in entry.items() if isinstance(entry, dict) else ():
            group = str(name).removeprefix("override ").lstrip("/")
            if group in GROUPS and name != f"override /{group}":
                raise InputError(f"{path}: write '- override /{group}: {choice}' for '- {name}:'")


class FileConfigSource(file_config_source.FileConfigSource):
    """It has the name of Hydra's own, or Hydra would refuse it as a clash."""

    def _find(self, config_path: str) -> Path | Config | None:
        group, _, choice = config_path.partition("/")
        if super().is_config(config_path):
            return Path(self.path, self._normalize_file_name(config_path))
        if Path(self.path) != CONFIG_DIR:
            return None
        if group == "experiment" and YAML.search(choice) and Path(choice).is_file():
            return Path(choice)
        return _unlisted(group, choice)

    def is_config(self, config_path: str) -> bool:
        return self._find(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        found, origin = self._find(config_path), f"{self.scheme()}://{self.path}"
        if found is None:
            return super().load_config(config_path)
        if not isinstance(found, Path):
            return ConfigResult(self.provider, origin, OmegaConf.create(found), {"package": None})
        text = found.read_text(encoding(found), "replace").lstrip("\ufeff").rstrip("\x1a\0")
        config = _parsed(found, text)
        if "\ufffd" in str(config):  # in a comment it does no harm
            raise InputError(f"{found} is in an unknown encoding: save it as UTF-8")
        _keep_label_as_typed(config, text)
        # Hydra would stop looking for the header at "---", or at a comment above it.
        top = re.match(r"(?:\s*(?:#.*|---.*|%.*))*", text)
        header = re.search(r"#\s*@package\s+(\S+)", top[0] if top else "")
        package = header[1] if header else None
        if config_path.startswith("experiment/"):
            _check_experiment(found, config, package)
            if package == "_global_" and config.get("rate") in RATES:  # it is a key and a group
                choice = {"override /rate": config.pop("rate")}
                config.defaults = [*config.get("defaults", []), choice]
        return ConfigResult(self.provider, origin, config, {"package": package})


def register() -> None:
    """Hydra has one reader for each scheme, and its plugin interface cannot replace one."""
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
