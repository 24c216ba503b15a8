"""The stored form of a run: writing it atomically, and opening it again. See docs/outputs.md."""

import contextlib
import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.base.class_paths import publish
from robustbf.base.defaults import OUTAGE, WORST_CASE
from robustbf.base.refusals import InputError
from robustbf.files.arrays import reading
from robustbf.files.writing import atomic, newest, replacing
from robustbf.problem import PARAMETERS, Problem
from robustbf.problem.angles import floors_toward
from robustbf.problem.constraints.own_function import Absent

FORMAT_VERSION = 7
Row = dict[str, Any]
TEXT_COLUMNS = {"solver", "system", "eps_mode", "status", "objective", "variant", "against", "rate"}
TEXT_COLUMNS |= {"missed", "constraints"}
# A spreadsheet runs such text as a formula, unless an apostrophe stands before it.
FORMULA = re.compile(r"'*(?:\s*[=+@-]|[\t\r])")
NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf)")
NONE = np.empty(0)  # stands for an array that a run does not have
COUNTS = "access_points", "rf_chains", "phase_bits"  # in the file, each is empty for None


def _defused(cell: Any) -> Any:
    risky = isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _as_typed(text: str) -> str:
    return text[1:] if text.startswith("'") and _defused(text[1:]) == text else text


def write_rows(path: Path, rows: list[Row], first: Sequence[str] = ()) -> None:
    """`first` names columns that stand even where there is no row."""
    names = list({name: None for row in (first, *rows) for name in row})
    with atomic(path, "w") as stream:
        lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
        csv.writer(stream).writerows(map(_defused, line) for line in lines)


def read_rows(path: Path) -> list[Row]:
    """The rows that `write_rows` wrote, with numbers as numbers and text as it was typed."""

    def parse(name: str, text: str) -> Any:
        for kind in () if name in TEXT_COLUMNS else (int, float):
            with contextlib.suppress(ValueError):
                return kind(text)
        return _as_typed(text)

    with reading(path), path.open(newline="", encoding="utf-8-sig") as stream:
        names, *lines = filter(None, csv.reader(stream))
        return [
            {_as_typed(name): parse(name, text) for name, text in zip(names, line, strict=True)}
            for line in lines
        ]


def user_rates(rates: NDArray, sinr: NDArray) -> NDArray:
    """The stored `rates`. Format 1 has none, and no common stream, so there the SINRs give them."""
    return rates if rates.size else np.log1p(sinr) / np.log(2)


def may_miss(min_rate: NDArray, min_gain: NDArray, constraint_values: NDArray) -> bool:
    """Whether a run with these arrays has targets, floors or constraints."""
    return bool(min_rate.any() or min_gain.any() or constraint_values.size)


def is_own_objective(objective: str) -> bool:
    """Whether a stored objective names a user's function, as "my_file.py:utility" does."""
    return ":" in objective


@publish
@dataclass(frozen=True)
class Run:
    """A run's `solution.npz`, over S SNRs and B realizations, and its `results.csv`."""

    solver: str
    h: NDArray  # [B, M, K, M, N] or [B, M, K, M, R, N], with y = h v
    eps: NDArray  # [B, M, K, M], absolute; with access points [B, M, K, M, L]
    snr_db: NDArray  # [S]
    power: NDArray  # [S, B, M]; with access points [S, B, M, L]
    noise: NDArray  # [B, M, K]
    weights: NDArray  # [B, M, K]
    v: NDArray  # [S, B, M, K, N] or [S, B, M, K, D, N]; a common and sensing beams follow the K
    wsr: NDArray  # [S, B]
    sinr: NDArray  # [S, B, M, K], in the worst case; with rate splitting, of the private streams
    nominal_wsr: NDArray  # [S, B]
    status: NDArray  # [S, B] of `Status` codes
    iterations: NDArray  # [S, B]
    history: NDArray  # [T, S, B]
    history_steps: NDArray  # [T]
    results: list[Row]
    # Format 1 has none of these, and `__post_init__` gives what it means.
    objective: str = "wsr"
    min_rate: NDArray = field(default_factory=NONE.copy)  # [B, M, K]
    antenna_power: NDArray = field(default_factory=NONE.copy)  # [S, B, M, N], or empty
    # It broadcasts to [B, M, K, M, N, N] or [B, M, K, M, L, n, n], and is empty for balls.
    error_shape: NDArray = field(default_factory=NONE.copy)
    eps_scale: NDArray = field(default_factory=NONE.copy)  # [S, B]: the radius, over `eps`
    rates: NDArray = field(default_factory=NONE.copy)  # [S, B, M, K]
    value: NDArray = field(default_factory=NONE.copy)  # [S, B]: the objective
    wsr_upper: NDArray = field(default_factory=NONE.copy)  # [S, B]
    bound: NDArray = field(default_factory=NONE.copy)  # [S, B]; proven; empty without one
    history_seconds: NDArray = field(default_factory=NONE.copy)  # [T]; empty in older runs
    # [T, S, B]: whether the iterate meets its targets; empty without any, or where not known
    history_feasible: NDArray = field(default_factory=NONE.copy)
    # [T, S, B]: whether it breaks a power limit; empty for built-in solvers, or where not known
    history_over_budget: NDArray = field(default_factory=NONE.copy)
    # The objectives' arguments that were given, such as `circuit_power` [B, M]. In the file each
    # is an array under its own name.
    parameters: dict[str, NDArray] = field(default_factory=dict)
    # Formats 1 and 2 have none of these.
    access_points: int | None = None  # L
    serving: NDArray = field(default_factory=NONE.copy)  # [B, M, K, L]
    true_h: NDArray = field(default_factory=NONE.copy)  # like `h`
    true_rates: NDArray = field(default_factory=NONE.copy)  # [S, B, M, K], on `true_h`
    true_value: NDArray = field(default_factory=NONE.copy)  # [S, B]: the objective on `true_h`
    # A scenario's layout, in metres.
    site_positions: NDArray = field(default_factory=NONE.copy)  # [B, M or L, 2]
    user_positions: NDArray = field(default_factory=NONE.copy)  # [B, M, K, 2]
    area: NDArray = field(default_factory=NONE.copy)  # [2]: the width and the height
    pilots: NDArray = field(default_factory=NONE.copy)  # [B, M, K]: the index of each user's
    # Formats 1 to 3 have no rate splitting. Without it, the three arrays are empty.
    rate_splitting: bool = False
    common_rate: NDArray = field(default_factory=NONE.copy)  # [S, B, M]
    shares: NDArray = field(default_factory=NONE.copy)  # [S, B, M, K]: part of `rates`
    common_delta: NDArray = field(default_factory=NONE.copy)  # like `h`, for each SNR
    # [S, B, M, K]: each user's `outage` quantile under Gaussian errors; empty in older runs
    mc_rates: NDArray = field(default_factory=NONE.copy)
    # Formats 1 to 4 have the worst case alone. With it, the two arrays are empty.
    rate: str = WORST_CASE  # which one `rates`, `sinr`, `wsr` and `value` are of
    error_variance: NDArray = field(default_factory=NONE.copy)  # like `eps`, for each SNR
    outage: NDArray = field(default_factory=NONE.copy)  # [B, M, K], for the outage rate
    # Formats 1 to 5 have no design. With one, `h` is the direct channel or that at the first
    # variables, and `eps` and `error_variance` are its errors.
    variables: NDArray = field(default_factory=NONE.copy)  # [S, B, ...]
    designed_h: NDArray = field(default_factory=NONE.copy)  # like `h`, for each SNR: at those
    cascaded: NDArray = field(default_factory=NONE.copy)  # [B, M, K, M, E, N]
    cascaded_eps: NDArray = field(default_factory=NONE.copy)  # like `eps`
    cascaded_variance: NDArray = field(default_factory=NONE.copy)  # like `error_variance`
    rf_chains: int | None = None
    phase_bits: int | None = None
    digital: NDArray = field(default_factory=NONE.copy)  # [S, B, M, K, R]
    # Formats 1 to 6 have none of these.
    sensing_streams: int = 0
    sensing_deg: NDArray = field(default_factory=NONE.copy)  # [T]
    min_gain: NDArray = field(default_factory=NONE.copy)  # [T]: toward each, linear
    gains: NDArray = field(default_factory=NONE.copy)  # [S, B, M, T]; with access points, L T
    constraints: str = ""  # the name of a user's function
    constraint_values: NDArray = field(default_factory=NONE.copy)  # [S, B, C]

    def __post_init__(self) -> None:
        meant = {"min_rate": np.zeros_like(self.weights), "eps_scale": np.ones_like(self.wsr)}
        meant |= {"value": self.wsr, "wsr_upper": self.wsr}
        vars(self)["rates"] = user_rates(self.rates, self.sinr)
        vars(self).update({name: x for name, x in meant.items() if not getattr(self, name).size})

    def problem(
        self,
        snr_index: int = 0,
        objective: Any = None,
        *,
        joint: bool = False,
        constraints: Any = None,
    ) -> Problem:
        """The problem that `v[snr_index]` solves, or the same under another `objective`.

        With a design it is that at `variables[snr_index]`, unless it is to be the `joint` one.
        Without the function of the run's `constraints`, it scores beams, but cannot be solved.

        Raises:
            ValueError: the run's objective is a user's function, and none is passed. Or the `joint`
                problem needs a user's channel function.
        """
        if objective is None and is_own_objective(self.objective):
            raise InputError(
                f"this run's objective is the function {self.objective}, and opening a run never "
                "runs code. Import the function and pass it, as in "
                "run.problem(objective=function), or pass the name of a built-in objective"
            )
        own = self.designed_h.size and not self.cascaded.size
        if own and joint:
            raise InputError("this run's channel is a function, and opening a run never runs code")
        surface: Row = {"cascaded": self.cascaded, "cascaded_eps": self.cascaded_eps}
        if self.cascaded_variance.size:
            surface["cascaded_variance"] = self.cascaded_variance[snr_index]
        floors, sizes = None, (self.h.shape[-1], self.access_points or 1)
        if self.sensing_deg.size:
            floors = floors_toward(self.sensing_deg, self.min_gain, *sizes)
        if constraints is None and self.constraints:
            constraints = Absent(self.constraints)
        problem = Problem(
            self.designed_h[snr_index] if own else self.h,
            (self.eps.T * self.eps_scale[snr_index]).T,
            self.power[snr_index],
            self.noise,
            self.weights,
            objective=self.objective if objective is None else objective,
            min_rate=self.min_rate,
            antenna_power=self.antenna_power[snr_index] if self.antenna_power.size else None,
            error_shape=self.error_shape if self.error_shape.size else None,
            streams=math.prod(self.v.shape[4:-1]),  # 1 without an axis for them
            access_points=self.access_points,
            serving=self.serving if self.serving.size else True,
            rate_splitting=self.rate_splitting,
            rate=self.rate,
            error_variance=self.error_variance[snr_index] if self.error_variance.size else None,
            outage=self.outage if self.outage.size else OUTAGE,
            rf_chains=self.rf_chains,
            phase_bits=self.phase_bits,
            floors=floors,
            sensing_streams=self.sensing_streams,
            constraints=constraints,
            **(surface if self.cascaded.size else {}) | dict[str, Any](self.parameters),
        )
        if own:
            problem.fixed_at = torch.tensor(self.variables[snr_index])
        as_posed = joint or not self.variables.size
        return problem if as_posed else problem.at(self.variables[snr_index])

    def save(self, folder: Path, *, mat: bool = False) -> None:
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, **vars(self)}
        arrays |= arrays.pop("parameters") | {name: arrays[name] or NONE for name in COUNTS}
        with replacing(folder) as draft:
            write_rows(draft / "results.csv", arrays.pop("results"))
            with atomic(draft / "solution.npz") as stream:
                np.savez(stream, **arrays)
            if mat:
                import scipy.io

                with atomic(draft / "solution.mat") as stream:
                    scipy.io.savemat(stream, arrays, oned_as="column")


FIELDS = [item.name for item in fields(Run)]
FIRST_ARRAYS = FIELDS[: FIELDS.index("results")]  # every format has these


def check_format(version: Any, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this robustbf reads up to version "
            f"{FORMAT_VERSION}. If a newer release wrote it, upgrade robustbf"
        )


@contextlib.contextmanager
def _opened(folder: str | os.PathLike[str]) -> Iterator[tuple[Path, Any]]:
    """A run's `solution.npz`, and its arrays, each of which is read when it is asked for."""
    path = Path(folder).expanduser()
    path = path if path.is_file() else path / "solution.npz"
    if not newest(path).is_file():
        raise InputError(f"{folder} is not a run folder: it has no solution.npz")
    with reading(path), np.load(newest(path), allow_pickle=False) as stored:
        check_format(stored.get("format_version"), path)
        yield path, stored


def read_arrays(folder: str | os.PathLike[str], *names: str) -> list[NDArray]:
    """Some arrays of a run. One that an older format lacks is empty where the run has none."""
    with _opened(folder) as (_, stored):
        return [stored[name] if name in FIRST_ARRAYS else stored.get(name, NONE) for name in names]


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, or its `solution.npz`.

    Raises:
        ValueError: there is no run, it is damaged, or its format version is unknown.
    """
    with _opened(folder) as (path, stored):
        arrays: Row = {name: stored[name] for name in FIELDS if name in (*FIRST_ARRAYS, *stored)}
        arrays["parameters"] = {name: stored[name] for name in PARAMETERS if name in stored}
    table = newest(path.with_name("results.csv"))
    arrays |= {
        name: str(arrays[name])
        for name in ("solver", "objective", "rate", "constraints")
        if name in arrays
    }
    arrays |= {name: x.item() if (x := arrays.get(name, NONE)).size else None for name in COUNTS}
    arrays["rate_splitting"] = bool(arrays.get("rate_splitting", False))
    arrays["sensing_streams"] = int(arrays.get("sensing_streams", 0))
    return Run(results=read_rows(table) if table.exists() else [], **arrays)
