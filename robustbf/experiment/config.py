"""What Hydra needs from us: the config folder, the solvers' defaults, and folder names."""

import hashlib
import json
import re
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from robustbf.solvers.method import Iterative
from robustbf.solvers.registry import SOLVERS

Config = dict[str, Any]
PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configs inside the package; a clone has them beside it.
CONFIG_DIR = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
PLOTS = ("rate", "convergence")
# Keys that change nothing in a run's result files.
INCIDENTAL = {"hydra", "logger", "overwrite", "memory_mb", "max_entries", "plot"}


def essentials(config: Config) -> Config:
    """The part of a config that decides the results."""
    return {key: value for key, value in config.items() if key not in INCIDENTAL}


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


def job_folder(*, _root_: DictConfig) -> str:
    """A sweep job's folder. It follows from the config alone, which is what lets sweeps resume."""
    kept = OmegaConf.create({str(k): _root_[k] for k in _root_ if k not in INCIDENTAL})
    config: Any = OmegaConf.to_container(kept, resolve=True)
    digest = hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:10]
    words = [str(config["solver"]["name"])]
    words += [f"{k}{config[k]}" for k in ("eps", "snr_db") if isinstance(config[k], int | float)]
    return re.sub(r"[^\w.-]", "", "_".join([*words, digest]))


def register() -> None:
    """Each solver's YAML file takes its settings from the solver's dataclass."""
    for name, method in SOLVERS.items():
        settings = method.settings_type()
        start = {"start": None} if isinstance(settings, Iterative) else {}
        node = {"name": name, **start, **asdict(settings)}
        ConfigStore.instance().store(name, node, group="_settings", package="solver")
    OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
    OmegaConf.register_new_resolver(
        "unique", lambda: secrets.token_hex(3), use_cache=True, replace=True
    )
