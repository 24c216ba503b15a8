"""From points to the lines of a figure: its x axis, which points are joined, and its title."""

from collections import defaultdict
from dataclasses import dataclass, replace

from robustbf.base.refusals import InputError
from robustbf.files.records import LATER_KEYS, PARAMETER_KEYS, SCENARIOS
from robustbf.report.data import names
from robustbf.report.data.names import ANTENNAS_EACH, CHOSEN_EPS, LEVEL, UNSET, axis_name, words
from robustbf.report.data.points import Point, ordering, varying
from robustbf.report.figures.looks import Look, coloured

SIZES = ("system.cells", "system.access_points", "system.users", "system.antennas", ANTENNAS_EACH)
LEVELS = ("snr_db", "power_dbm", "power")
ERRORS = ("error_variance", "cascaded_variance", "error_exponent")
DESIGN = ("system.elements", "channel.blocked", "rf_chains", "phase_bits")
RADII = ("eps", "cascaded_eps")
MODEL = ("min_rate", "min_sinr_db", *ERRORS, *PARAMETER_KEYS, "rate_splitting", "rate")
MODEL += ("sensing_deg", "min_gain", "min_gain_dbm", "sensing_streams", "constraints")
# What a title states where all points agree on it, and the order in which keys get the x axis.
STATED = (*SIZES, "cluster", "system.receive_antennas", *DESIGN, *RADII, *LEVELS, *MODEL)
FOR_X = (*LEVELS, "system.antennas", "system.access_points", "system.users", "system.cells")
WHOSE_OUTAGE = {False: "for each user", True: "for all users at once"}  # by whether it is tuned
UNLIKE = " (channels differ)"  # in the legend, since a style may have no title
UNSPLIT = " (sends no common stream)"
IGNORES = " (designed for the data alone)"


@dataclass
class Line:
    """The points of one curve, in their order on the x axis."""

    label: str
    look: Look
    points: list[Point]
    setting: str  # the part of the label that is not the solver's


def x_key(points: list[Point], wanted: str | None) -> str:
    """`wanted`, or else the SNR if it varies, or else the key that gives the longest curves."""
    numeric = [
        key
        for key in points[0].settings
        if all(type(point.settings.get(key)) in (int, float) for point in points)
    ]
    if wanted is not None:
        for key in (wanted, f"system.{wanted}", f"solver.{wanted}"):
            if key in numeric:
                return key
        raise InputError(f"plot_x={wanted} is no number in every run; take {', '.join(numeric)}")
    keys = varying(points)
    swept = [key for key in (*FOR_X, *keys) if key in numeric and key in keys]
    if "snr_db" in swept or not swept:
        return next(key for key in FOR_X if key in numeric)
    return min(swept, key=lambda key: len(lines_of(points, key)))


def with_levels(points: list[Point], wanted: str | None) -> list[Point]:
    """Against chains, bits or a floor, a point that has none is repeated at every number."""
    keys = varying(points)
    swept = [key for key in keys if all(type(p.settings.get(key)) in (int, float) for p in points)]
    for key in ("rf_chains", "phase_bits", "min_gain", "min_gain_dbm"):
        given = [point.settings.get(key) for point in points]
        if any(isinstance(x, list) for x in given):
            continue
        places = sorted(set(given) - {None}, key=ordering)
        if key in keys and (key == wanted or (wanted is None and not swept and len(places) > 1)):
            levels = [point for point in points if point.settings.get(key) is None]
            return [point for point in points if point.settings.get(key) is not None] + [
                replace(x, settings=x.settings | {key: at, LEVEL: UNSET[key][1]})
                for x in levels
                for at in places
            ]
    return points


def x_label(points: list[Point], x: str) -> str:
    relative = x in RADII and all(point.settings["eps_mode"] == "relative" for point in points)
    if x == "eps" and all(point.settings.get("channel.name") in SCENARIOS for point in points):
        return f"{axis_name(x)} (standard deviations)"
    return axis_name(x, has_access_points(points)) + " (fraction of each link's norm)" * relative


def has_access_points(points: list[Point]) -> bool:
    return any(point.settings.get("system.access_points") for point in points)


def lines_of(points: list[Point], x: str | None) -> list[Line]:
    """Colour and marker follow the solver, and the dash the setting if there are several."""
    keys = [key for key in varying(points) if key != x]
    common = [key for key in keys if not key.startswith("solver.")]
    grouped: dict[tuple[str, str, str], list[Point]] = defaultdict(list)
    for point in points:
        chosen = point.chosen(common)
        unset = [UNSET[key][1] for key in UNSET if chosen.get(key, "") is None]
        setting = names.listed(words(chosen), *unset)
        grouped[point.solver, point.variant(keys), setting].append(point)
    settings = list(dict.fromkeys(setting for _, _, setting in grouped))
    variants: dict[str, dict[tuple[str, str], int]] = defaultdict(dict)
    lines = []
    for (solver, variant, setting), found in grouped.items():
        method = solver if found[0].method == "file" else found[0].method
        number = variants[method].setdefault((solver, variant), len(variants[method]))
        look = Look(method, number, settings.index(setting) if len(settings) > 1 else None)
        along = sorted(found, key=lambda point: point.settings[x]) if x else found
        label = names.listed(names.solver_name(solver), variant, setting)
        label += UNSPLIT * found[0].never_splits + UNLIKE * any(point.unlike for point in found)
        label += IGNORES * any(point.ignores_requirements for point in found)
        lines.append(Line(label, look, along, setting))
    looks = coloured([line.look for line in lines])
    return [replace(line, look=look) for line, look in zip(lines, looks, strict=True)]


def title(points: list[Point], x: str | None) -> str:
    swept = {x, *varying(points)}
    fixed = points[0].chosen(key for key in STATED if key not in swept)
    if "eps" in fixed and "eps_mode" not in swept:
        fixed["eps_mode"] = points[0].settings["eps_mode"]
    if isinstance(fixed.get("eps"), str) and fixed["eps"] not in CHOSEN_EPS:
        fixed["eps"] = "per link"
    fixed = {key: x for key, x in fixed.items() if x != LATER_KEYS.get(key)}
    tuned = {point.tuned for point in points if point.first["eps_mode"] in CHOSEN_EPS}
    tuned |= {False for point in points if point.rate == "outage"}
    if fixed.get("rate") == "outage":  # the outage says so
        del fixed["rate"]
    whose = ", but with a tuned radius ".join(WHOSE_OUTAGE[each] for each in sorted(tuned))
    outage = "the outage is" if "outage" in swept else words(points[0].chosen(["outage"]))
    return names.listed(words(fixed), f"{outage} {whose}" * bool(tuned))


def counts(points: list[Point]) -> str:
    return "/".join(map(str, sorted({len(point.rows) for point in points})))


def caption(points: list[Point], x: str | None, statistic: str) -> str:
    """A title, with what the curves are: `statistic` is such as "Means"."""
    spread = f"{statistic} of {counts(points)} realizations"
    if statistic != "Medians" or any(len(point.rows) > 5 for point in points):
        spread += ", with 95% intervals"
    return f"{title(points, x)}\n{'One realization' if counts(points) == '1' else spread}".strip()
