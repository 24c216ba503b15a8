"""What Hydra needs from us: the schema, the solvers' defaults, folder names and the help."""

import hashlib
import json
import re
import secrets
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from robustbf.experiment.command import sources
from robustbf.experiment.config.schema import JobConfig
from robustbf.experiment.config.usage import help_on_keys
from robustbf.files.records import INCIDENTAL, Config, as_meant, essentials
from robustbf.solvers.registry import SOLVERS


def job_folder(*, _root_: DictConfig) -> str:
    kept = OmegaConf.create({str(k): _root_[k] for k in _root_ if k not in INCIDENTAL})
    resolved: Any = OmegaConf.to_container(kept, resolve=True)
    return folder_name(resolved)


def folder_name(whole: Config) -> str:
    """A sweep job's folder. It follows from the config alone, which is what lets sweeps resume."""
    config = essentials(as_meant(whole))
    digest = hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:10]
    solver = config.get("solver")
    name = str(solver.get("name") if isinstance(solver, dict) else solver)
    numeric = [key for key in ("eps", "snr_db") if isinstance(config.get(key), int | float)]
    words = [re.sub(r".*[/\\]", "", name), *(f"{key}{config[key]}" for key in numeric), digest]
    return re.sub(r"[^\w.-]", "", "_".join(words).replace(":", "-"))


def register() -> None:
    """`config.yaml` takes its keys from the schema, and each solver's file from its dataclass."""
    store = ConfigStore.instance()
    store.store("job", JobConfig, group="_settings", package="_global_")
    for name in SOLVERS:
        store.store(name, sources.solver_defaults(name), group="_settings", package="solver")
    sources.register()
    OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
    OmegaConf.register_new_resolver("help_on_keys", help_on_keys, replace=True)
    OmegaConf.register_new_resolver(
        "unique", lambda: secrets.token_hex(3), use_cache=True, replace=True
    )
