"""A curve's colour, marker and dash. The first two belong to its solver, in every figure."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib

BOUND = "bound on the optimum"  # no solver is called so
# Each solver's place in the style's colours, its marker and its dash.
BUILT_IN = {
    "blrbf": (0, "o", 0),
    "sdp": (1, "s", 1),
    "wmmse": (2, "v", 3),
    "ascent": (3, "^", 4),
    "bladrbf": (4, "D", 1),
    "rzf": (5, "<", 2),
    "mrt": (6, ">", 1),
    "nominal": (2, "d", 3),
    "sdr": (1, "x", 1),
    "zf": (4, "+", 4),
    "search": (5, "1", 1),
    "wmmse_aware": (6, "2", 2),
    "blrbf_paper": (0, "3", 2),
    "sum_rate": (1, "4", 1),
}
# A user's solver gets a marker that no built-in one has, and no colour of the usual rivals.
OWN_MARKERS = ("*", "P", "X", "p", "h", (4, 1, 0), (6, 1, 0))
OWN_COLOURS = (7, 4, 5, 6)
DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
FILLS = ("none", "full", "left", "bottom")


@dataclass(frozen=True)
class Look:
    solver: str
    variant: int = 0  # among this solver's variants in the figure; it sets the marker's fill
    dash: int | None = None  # None: the solver's own


def _own(solver: str) -> tuple[int, Any, int]:
    """From the name alone, less its folder, so that it is the same in every sweep."""
    code = zlib.crc32(re.sub(r".*[/\\]", "", solver).encode(errors="replace"))
    colour, marker = divmod(code, len(OWN_MARKERS))
    return OWN_COLOURS[colour % len(OWN_COLOURS)], OWN_MARKERS[marker], 0


def _fixed(solver: str) -> tuple[int | None, Any, int]:
    return (None, "", 2) if solver == BOUND else BUILT_IN.get(solver) or _own(solver)


def _dash(index: int) -> Any:
    return DASHES[index] if index < len(DASHES) else (0, (index, 1, *[1, 1] * (index % 3)))


def told_apart(looks: Sequence[Look]) -> list[Look]:
    """The looks, with another dash for each that would be the twin of an earlier one.

    That is in grey, where only the markers differ, or between the markers, where only colours do.
    """
    taken, coloured, found = set(), set(), []
    for look in looks:
        colour, marker, dash = _fixed(look.solver)
        dash = dash if look.dash is None else look.dash
        while look.dash is None and ((marker, dash) in taken or (colour, dash) in coloured):
            dash += 1
        while (marker, dash, look.variant % len(FILLS)) in taken:
            dash += 1
        taken |= {(marker, dash), (marker, dash, look.variant % len(FILLS))}
        coloured.add((colour, dash))
        found.append(replace(look, dash=dash))
    return found


def properties(look: Look) -> dict[str, Any]:
    """For `Axes.plot`, in the current style."""
    colour, marker, dash = _fixed(look.solver)
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    small = look.solver not in BUILT_IN or marker in "1234+"  # these shapes look smaller
    return {
        "color": "0.45" if colour is None else colours[colour % len(colours)],
        "marker": marker,
        "markersize": matplotlib.rcParams["lines.markersize"] * (1.35 if small else 1),
        "fillstyle": FILLS[look.variant % len(FILLS)],
        "linestyle": _dash(dash if look.dash is None else look.dash),
    }
