"""From runs to points: one solver in one setting, over all channels that it was given."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbf.api.own_function import KEPT_VARIABLES
from robustbf.base.defaults import WORST_CASE
from robustbf.files import records
from robustbf.files.records import IN_WATTS, LATER_KEYS, Config
from robustbf.files.revisions import by_earlier_method
from robustbf.files.runs import Row
from robustbf.problem import PARAMETERS, objective_kind
from robustbf.problem.objectives import Objective
from robustbf.report.data import names
from robustbf.report.data.folders import Finished
from robustbf.report.data.names import ANTENNAS_EACH, EARLIER
from robustbf.solvers import registry

# Another seed or batch only adds realizations, `label` and `solver.name` are the point's
# `solver`, and the others change no rate.
NO_SETTING = {"seed", "batch", "baseline", "save_mat", "device", "label", "solver.name"}
NO_SETTING |= {"certify", "certify_gap", "certify_time_limit"}


@dataclass
class Point:
    solver: str  # its label, or else its name
    method: str  # what `solver=` chose, whatever the label
    settings: Config  # flattened; `snr_db` is None where the power is in physical units
    targets: bool  # or floors, or constraints: anything that a result may miss
    rows: dict[Any, Row] = field(default_factory=dict)  # by channel, so that each counts once
    rates: dict[Any, NDArray] = field(default_factory=dict)
    true_rates: dict[Any, NDArray] = field(default_factory=dict)  # empty without true channels
    mc_rates: dict[Any, NDArray] = field(default_factory=dict)  # each user's outage quantile
    origins: dict[Any, tuple[Path, int]] = field(default_factory=dict)  # a run, and a row of it
    seconds: list[float] = field(default_factory=list)  # per realization
    loosely_timed: bool = False  # some of those hold work that was not the solver's
    failed: set[Any] = field(default_factory=set)  # channels that a solver of its problem failed
    bounds: dict[Any, float] = field(default_factory=dict)  # the tightest that any solver got
    unlike: bool = False  # its problem's solvers did not all get the same channels and inputs
    edited: list[str] = field(default_factory=list)  # settings whose files differ between runs
    ran_as: str = ""  # its solver, where a table has renamed that

    def add(self, channel: Any, row: Row, origin: tuple[Path, int] | None = None) -> None:
        """A baseline has no `origin`, since it is only some columns of another solver's row."""
        self.rows[channel] = row
        if origin:
            self.origins[channel] = origin
        if "bound" in row:
            self.tighten(channel, row["bound"])

    def tighten(self, channel: Any, bound: float) -> None:
        tightest = min if self.kind.sign > 0 else max
        self.bounds[channel] = tightest(bound, self.bounds.get(channel, bound))

    @property
    def every(self) -> list[Row]:
        return list(self.rows.values())

    @property
    def first(self) -> Row:
        return next(iter(self.rows.values()))

    @property
    def solved(self) -> list[Any]:
        """The channels on which it met every target."""
        return [channel for channel, row in self.rows.items() if row["feasible"]]

    @property
    def mostly_infeasible(self) -> bool:
        """Then the median is infinite. It also is where enough feasible values are infinite."""
        return 2 * len(self.solved) <= len(self.rows)

    @property
    def compared(self) -> list[Any]:
        """The channels that its means are over."""
        return [channel for channel in self.solved if channel not in self.failed]

    @property
    def results(self) -> list[Row]:
        return [self.rows[channel] for channel in self.compared]

    @property
    def folders(self) -> list[Path]:
        return list(dict.fromkeys(folder for folder, _ in self.origins.values()))

    @property
    def kind(self) -> type[Objective]:
        return objective_kind(self.first["objective"])

    @property
    def tuned(self) -> bool:
        return self.first["eps_mode"] == "tuned"

    @property
    def rate(self) -> str:
        return str(self.settings.get("rate", WORST_CASE))

    @property
    def gaussian(self) -> bool:
        return self.rate != WORST_CASE

    @property
    def unproven(self) -> bool:
        """Whether targets that it misses are always undecided."""
        unbounded = self.skips_proof and not self.bounds  # `certify` or another run may give one
        return self.tuned or self.gaussian or self.design is not None or unbounded

    @property
    def skips_proof(self) -> bool:
        return self.method in registry.SOLVERS and self.settings.get("solver.gap", 0) in (
            None,
            "none",
        )

    @property
    def rate_targets(self) -> bool:
        asked = self.settings.get("min_rate") or self.settings.get("min_sinr_db") is not None
        return self.targets and bool(asked or not self.has_requirements)

    @property
    def has_requirements(self) -> bool:
        """Whether it has floors or a user's constraints."""
        settings = self.settings
        floors = np.any(settings.get("min_gain")) or settings.get("min_gain_dbm") is not None
        return bool(floors or settings.get("constraints"))

    @property
    def ignores_requirements(self) -> bool:
        return self.has_requirements and self.method in registry.DATA_ALONE

    @property
    def in_watts(self) -> bool:
        """Powers are known to be in watts only in a scenario, or where one was given in dBm."""
        if self.settings.get("channel.name") in IN_WATTS:
            return True
        keys = "power_dbm", "noise_dbm", "min_gain_dbm", *(f"{name}_dbm" for name in PARAMETERS)
        return any(self.settings.get(key) is not None for key in keys)

    @property
    def never_splits(self) -> bool:
        """Whether the problem allows a common stream, and this solver has none to send."""
        allowed = bool(self.settings.get("rate_splitting"))
        return allowed and self.method in registry.NO_COMMON_STREAM

    @property
    def design(self) -> str | None:
        """What is chosen beside the beams, as a key of `names.KEPT`."""
        if self.settings.get("channel.name") == "own":
            return "own"
        digital = self.settings.get(names.LEVEL) == names.UNSET["rf_chains"][1]
        return next((key for key in names.KEPT if self.settings.get(key) and not digital), None)

    @property
    def kept(self) -> str:
        """The variables that a baseline keeps, or beams that came alone, in words. Else empty."""
        keeps = self.method in registry.KEEP_VARIABLES or KEPT_VARIABLES in self.first
        return names.KEPT[self.design] if self.design and keeps else ""

    @property
    def names_start(self) -> bool:
        """A given start decides much of a result, and so does the default one of `sdp`."""
        if "solver.start" not in self.settings or self.method not in registry.SOLVERS:
            return False
        return self.method == "sdp" or self.settings["solver.start"] is not None

    def chosen(self, keys: Iterable[str]) -> Config:
        return {key: self.settings.get(key) for key in keys}

    def variant(self, keys: Iterable[str]) -> str:
        """The solver's own settings among `keys`, in words.

        It always names an earlier method, `kept` variables, and a start that `names_start`.
        """
        own = self.chosen(key for key in (*keys, EARLIER) if key.startswith("solver."))
        if not self.names_start:
            return names.listed(self.kept, names.words(own))
        own.pop("solver.start", None)
        start = self.settings["solver.start"]
        given = start not in (None, "random", *registry.KEEP_VARIABLES)  # it may bring its own
        kept = self.kept and ("the start's variables" if given else self.kept)
        return names.listed(kept, names.start_name(start), names.words(own))


def _is_own(name: Any) -> bool:
    """A user's function or beams."""
    return name == "file" or (name not in names.SOLVERS and name not in registry.SOLVERS)


def _solver_names(runs: list[Finished], unfinished: Sequence[Config]) -> Iterator[str]:
    """A label that a user's own solver has is taken off the built-in ones, even if that solver
    failed. Two solvers never share a name."""
    configs = [records.flattened(c) for c in (*(run.record["config"] for run in runs), *unfinished)]
    pairs = [(run.rows[0]["solver"], run.record["config"]["solver"]["name"]) for run in runs]
    theirs = {label for label, name in pairs if _is_own(name)}
    theirs |= {
        str(config["label"])
        for config in configs
        if config.get("label") is not None and _is_own(str(config.get("solver.name")))
    }
    pairs = [
        (name if label in theirs and not _is_own(name) else label, name) for label, name in pairs
    ]
    for label, name in pairs:
        shown = names.solver_name(label)
        sharing = {other for its_label, other in pairs if names.solver_name(its_label) == shown}
        yield label if len(sharing) == 1 or label == name else f"{label} ({name})"


def _versions(runs: list[Finished]) -> dict[Path, Config]:
    """For each run, the settings whose files differ between runs, as "name (version 2)".

    Versions are numbered by age. Two runs have the same one unless a part that both use differs.
    """
    versions: dict[str, list[dict[str, str]]] = defaultdict(list)  # by "key=name"
    numbered = []
    for run in sorted(runs, key=lambda run: run.written):
        for key, parts in run.objective_hashes.items():
            name = str(records.flattened(run.record["config"])[key])
            known = versions[f"{key}={name}"]
            agree = (i for i, seen in enumerate(known) if seen | parts == parts | seen)
            if (index := next(agree, len(known))) == len(known):
                known.append({})
            known[index] |= parts
            numbered.append((run.folder, key, name, index + 1))
    found: dict[Path, Config] = {run.folder: {} for run in runs}
    for folder, key, name, number in numbered:
        if len(versions[f"{key}={name}"]) > 1:
            found[folder][key] = f"{name} (version {number})"
    return found


def _settings(config: Config, row: Row) -> Config:
    flat = records.settings_of(config)
    for key, default in LATER_KEYS.items():
        if "." not in key:
            flat.setdefault(key, default)
        elif key.startswith("solver.") and records.names_function(config["solver"]):
            continue  # our defaults are not its own
        elif flat.get(key, default) == default:  # it may not apply to this solver or channel
            flat.pop(key, None)
    physical = flat["power"] is not None or flat["power_dbm"] is not None
    physical |= flat.get("channel.name") in IN_WATTS
    # A file fixes the sizes, whatever the config says.
    named = records.system_sizes(row["system"])
    named |= {
        "receive_antennas": named.get("receive_antennas", 1),
        "streams": flat.get("system.streams"),
    }
    sizes = {f"system.{key}": size for key, size in named.items()}
    flat = {key: x for key, x in flat.items() if key not in NO_SETTING and "system." not in key}
    flat |= {"eps": row["eps"], "snr_db": None if physical else row["snr_db"]}
    if flat.get("solver.gap", "") is None:  # a choice, where any other None is a default
        flat["solver.gap"] = "none"
    return without_radius(sizes | flat)


def without_radius(settings: Config) -> Config:
    """Gaussian errors have none, and their `eps` of 0 would read as exact channels."""
    return settings | ({} if settings["rate"] == WORST_CASE else {"eps": None, "eps_mode": None})


def ordering(value: Any) -> tuple[int, Any]:
    return (0, value) if isinstance(value, int | float) else (1, str(value))


def identity(value: Any) -> str:
    """Equal for equal settings, also where they are lists, or 10 and 10.0."""
    return json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)


def posed(point: Point) -> str:
    """Equal for points that differ only in their solver."""
    return identity({k: x for k, x in point.settings.items() if not k.startswith("solver.")})


def by_problem(points: list[Point]) -> list[list[Point]]:
    """Groups of points that differ only in their solver."""
    groups: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        groups[posed(point)].append(point)
    return list(groups.values())


def same_channels(points: list[Point]) -> bool:
    return all(point.rows.keys() == points[0].rows.keys() for point in points)


def _compare_alike(group: list[Point]) -> None:
    """Leave out a channel that any of them fails. One that fails all has no mean, and no say."""
    failed = {c for point in group if point.solved for c in point.rows.keys() - point.solved}
    for point in group:
        point.failed, point.unlike = failed, not same_channels(group)


def _share_bounds(group: list[Point]) -> None:
    if group[0].tuned:  # each has its own radius
        return
    for channel, bound in [item for point in group for item in point.bounds.items()]:
        for point in group:
            if channel in point.rows:
                point.tighten(channel, bound)


def count_by_access_point(points: list[Point]) -> None:
    """If all access points have n antennas, state n in place of N, which only follows from L."""
    sizes = [
        (p.settings["system.antennas"], p.settings.get("system.access_points")) for p in points
    ]
    each = {count and antennas // count for antennas, count in sizes}
    if len(each) == 1 and None not in each:
        for point in points:
            del point.settings["system.antennas"]
            (point.settings[ANTENNAS_EACH],) = each


def gather(runs: list[Finished], unfinished: Sequence[Config] = ()) -> list[Point]:
    """Runs that differ in any setting are never averaged together."""
    points: dict[tuple[str, str], Point] = {}
    versions = _versions(runs)
    for run, solver in zip(runs, _solver_names(runs, unfinished), strict=True):
        config, by_snr = run.record["config"], {}
        seed = None if config["channel"]["name"] == "file" else config["seed"]
        earlier = {EARLIER: True} if by_earlier_method(run.record, run.targets) else {}
        for index, (row, rates) in enumerate(zip(run.rows, run.rates, strict=False)):
            if row["snr_db"] not in by_snr:
                settings = _settings(config, row) | earlier | versions[run.folder]
                new = Point(solver, config["solver"]["name"], settings, run.targets)
                new.edited = [f"{k}={records.flattened(config)[k]}" for k in versions[run.folder]]
                point = points.setdefault((solver, identity(new.settings)), new)
                point.seconds.append(run.record["seconds"] / len(run.rows))
                scored = run.rows[0]["eps_mode"] == "tuned" or _is_own(point.method)
                point.loosely_timed |= scored and "own_time" not in run.record
                by_snr[row["snr_db"]] = point
            point, channel = by_snr[row["snr_db"]], (seed, row["realization"], run.inputs[index])
            point.add(channel, row, (run.folder, index))
            point.rates[channel] = rates
            if run.true_rates is not None:
                point.true_rates[channel] = run.true_rates[index]
            if run.mc_rates is not None:
                point.mc_rates[channel] = run.mc_rates[index]
    found = list(points.values())
    count_by_access_point(found)
    for group in by_problem(found):
        _compare_alike(group)
        _share_bounds(group)
    keys = varying(found)
    # The system first and eps and the SNR last, as the columns of `summary.csv` stand.
    keys.sort(key=lambda key: (not key.startswith("system."), key == "snr_db", key == "eps"))
    return sorted(found, key=lambda p: (p.solver, *map(ordering, p.chosen(keys).values())))


def varying(points: list[Point]) -> list[str]:
    """The keys that tell points apart. A solver's settings are compared within that solver."""
    seen: dict[tuple[str, str], set[str]] = defaultdict(set)
    for key in dict.fromkeys(key for point in points for key in point.settings):
        for point in points:
            scope = (point.ran_as or point.solver) if key.startswith("solver.") else ""
            seen[key, scope].add(identity(point.settings.get(key)))
    return list(dict.fromkeys(key for (key, _), values in seen.items() if len(values) > 1))


def stated(keys: list[str], points: list[Point]) -> list[str]:
    """The `keys` of a table's settings. Where the mode chose the radius, `eps` names that mode."""
    evident = "eps" in keys and all(point.settings["eps_mode"] != "relative" for point in points)
    return [key for key in keys if key != "eps_mode" or not evident]
