"""What each result was computed from, since a file may change while its name stays."""

import hashlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from robustbf.files.records import PARAMETER_KEYS, Config
from robustbf.files.runs import NONE, read_arrays


def _digest(*arrays: NDArray) -> bytes:
    """In single precision, so that another machine's rounding is no difference."""
    total = hashlib.sha256()
    for array in arrays:
        for part in (array.real, array.imag):
            mantissa, exponent = np.frexp(part + 0.0)
            total.update(mantissa.astype(np.float32).tobytes() + exponent.tobytes())
    return total.digest()


def _may_be_file(config: Config, *keys: str) -> bool:
    return any(isinstance(config.get(key), str | dict) for key in keys)


def objective_hashes(folder: Path, record: Config) -> dict[str, dict[str, str]]:
    """For each config key that defines the objective or the channel by files: their parts' hashes.

    A function's parts are the files that it depends on, and an array's are its realizations.
    """
    found = {"objective": record["objective_files"]} if "objective_files" in record else {}
    found |= {"channel.code": record["channel_files"]} if "channel_files" in record else {}
    found |= {"constraints": record["constraints_files"]} if "constraints_files" in record else {}
    for key in PARAMETER_KEYS:
        if _may_be_file(record["config"], key):
            (rows,) = read_arrays(folder, key.removesuffix("_dbm"))
            found[key] = {f"{b} {row.shape}": _digest(row).hex() for b, row in enumerate(rows)}
    return found


def fingerprints(folder: Path, config: Config) -> list[bytes]:
    """One for each row of a run: equal where the channel and the problem's numbers are."""
    eps, noise, weights, power = read_arrays(folder, "eps", "noise", "weights", "power")
    each = [eps, noise, weights]  # by realization
    if config["channel"]["name"] in ("file", "own"):  # the seed tells other channels apart
        each += [x for x in read_arrays(folder, "h", "true_h", "cascaded") if x.size]
    if _may_be_file(config, "cascaded_eps"):
        each += read_arrays(folder, "cascaded_eps")
    if _may_be_file(config, "serving"):
        each += read_arrays(folder, "serving")
    if _may_be_file(config, "min_rate", "min_sinr_db"):
        each += read_arrays(folder, "min_rate")
    limits = [power]  # by SNR and realization
    if _may_be_file(config, "antenna_power", "antenna_power_dbm"):
        limits += read_arrays(folder, "antenna_power")
    for key in ("error_variance", "cascaded_variance"):
        if _may_be_file(config, key):
            limits += [x for x in read_arrays(folder, key) if x.size]
    (shape,) = read_arrays(folder, "error_shape") if _may_be_file(config, "error_shape") else [NONE]
    if shape.ndim >= 6 and len(shape) > 1:
        each, shape = [*each, shape], NONE
    shared = _digest(shape)
    own = [shared + _digest(*arrays) for arrays in zip(*each, strict=True)]
    return [
        digest + _digest(*(limit[snr, realization] for limit in limits))
        for snr in range(len(power))
        for realization, digest in enumerate(own)
    ]
