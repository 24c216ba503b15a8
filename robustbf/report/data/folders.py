"""The finished runs below a folder, with the results of every release in one form."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import InputError
from robustbf.files.records import RECORD, Config, read_record
from robustbf.files.runs import Row, may_miss, read_arrays, read_rows, user_rates
from robustbf.files.writing import DRAFT, READY
from robustbf.report.data.inputs import fingerprints, objective_hashes
from robustbf.report.data.statistics import completed, service


@dataclass
class Finished:
    folder: Path
    record: Config
    rows: list[Row]
    rates: NDArray  # [S B, U]: of each user; NaN for one of weight 0
    targets: bool
    inputs: list[bytes]  # a fingerprint for each row
    objective_hashes: dict[str, dict[str, str]]
    true_rates: NDArray | None = None  # like `rates`, on the true channels
    mc_rates: NDArray | None = None  # like `rates`: their quantiles under Gaussian errors

    @property
    def written(self) -> float:
        return (self.folder / RECORD).stat().st_mtime


@dataclass
class Found:
    runs: list[Finished]
    unfinished: list[Config]  # their configs
    left_out: list[str]  # why, for each run that is not among `runs`


def uniform(rows: list[Row], rates: NDArray, weights: NDArray) -> list[Row]:
    """Rows with what format 1 leaves unsaid, in which `bound` is always a proof."""
    rows = completed(rows)
    for name, values in service(rates, weights).items():
        for row, value in zip(rows, values.ravel().tolist(), strict=False):
            row.setdefault(name, value)
    for row in rows:
        if "wmmse_wsr" in row:
            row.setdefault("wmmse_value", row["wmmse_wsr"])
        bound = row.pop("bound", None)
        if isinstance(bound, int | float) and not math.isnan(bound):
            row["bound" if "gap" in row or "bound_status" in row else "own_bound"] = bound
    return rows


def _finished(folder: Path, record: Config) -> Finished:
    weights, *more = read_arrays(folder, "weights", "true_rates", "mc_rates")
    targets = may_miss(*read_arrays(folder, "min_rate", "min_gain", "constraint_values"))
    guaranteed = user_rates(*read_arrays(folder, "rates", "sinr"))
    rows = uniform(read_rows(folder / "results.csv"), guaranteed, weights)

    def by_row(rates: NDArray) -> NDArray:
        return np.where(weights > 0, rates, np.nan).reshape(-1, weights[0].size)

    rates, others = by_row(guaranteed), (by_row(x) if x.size else None for x in more)
    hashes = fingerprints(folder, record["config"]), objective_hashes(folder, record)
    return Finished(folder, record, rows, rates, targets, *hashes, *others)


def find_runs(root: Path) -> Found:
    found = Found([], [], [])
    for path in sorted(root.rglob(RECORD)):
        if path.parent.name in (DRAFT, READY):
            if not (path.parents[1] / RECORD).exists():
                found.left_out.append(f"{path.parents[1]} (stopped while it was saved)")
            continue
        try:
            record = read_record(path.parent)
            if record["state"] == "finished":
                found.runs.append(_finished(path.parent, record))
            else:
                reason = record.get("error", "").partition("\n")[0]
                found.left_out.append(f"{path.parent} ({record['state']}{reason and ': '}{reason})")
                found.unfinished.append(record.get("config") or {})
        except InputError as error:
            found.left_out.append(str(error))
    return found
