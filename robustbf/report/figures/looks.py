"""A curve's colour, marker and dash. The first two belong to its solver, where they can."""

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
    "local_mmse": (0, "H", 1),
    "bernstein": (0, "8", 1),
    "sphere": (4, "|", 2),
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
    colour: int | None = None  # likewise


def _own(solver: str) -> tuple[int, Any, int]:
    """From the name alone, less its folder, so that it is the same in every sweep."""
    code = zlib.crc32(re.sub(r".*[/\\]", "", solver).encode(errors="replace"))
    colour, marker = divmod(code, len(OWN_MARKERS))
    return OWN_COLOURS[colour % len(OWN_COLOURS)], OWN_MARKERS[marker], 0


def _parts(look: Look) -> tuple[int | None, Any, int]:
    """Its colour, which for a bound is None, its marker and its dash."""
    usual = BUILT_IN.get(look.solver) or _own(look.solver)
    colour, marker, dash = (None, "", 2) if look.solver == BOUND else usual
    colour = colour if look.colour is None else look.colour
    return colour, marker, dash if look.dash is None else look.dash


def _palette() -> list[Any]:
    return matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])


def coloured(looks: Sequence[Look]) -> list[Look]:
    """The looks, with a colour for each that no other has. The usual solvers keep theirs first.

    If there are too few for that, the settings of a solver's variant share one.
    """
    count, order = len(_palette()), {solver: place for place, solver in enumerate(BUILT_IN)}
    apart = len(looks) <= count or len({(look.solver, look.variant) for look in looks}) == 1

    def owner(look: Look) -> tuple[int, int, int, str]:
        setting = (look.dash or 0) * apart
        return setting, look.variant, order.get(look.solver, len(order)), look.solver

    own = {owner(look): (_parts(look)[0] or 0) % count for look in looks}
    first = {own[each]: each for each in sorted(own, reverse=True)}
    free = (colour for colour in range(count) if colour not in first)
    given = {x: own[x] if first[own[x]] == x else next(free, own[x]) for x in sorted(own)}
    return [replace(look, colour=given[owner(look)]) for look in looks]


def _dash(index: int) -> Any:
    return DASHES[index] if index < len(DASHES) else (0, (index, 1, *[1, 1] * (index % 3)))


def told_apart(looks: Sequence[Look]) -> list[Look]:
    """The looks, with another dash for each that would be the twin of an earlier one.

    That is in grey, where only the markers differ, or between the markers, where only colours do.
    """
    taken, in_colour, found = set(), set(), []
    for look in looks:
        colour, marker, dash = _parts(look)
        while look.dash is None and ((marker, dash) in taken or (colour, dash) in in_colour):
            dash += 1
        while (marker, dash, look.variant % len(FILLS)) in taken:
            dash += 1
        taken |= {(marker, dash), (marker, dash, look.variant % len(FILLS))}
        in_colour.add((colour, dash))
        found.append(replace(look, dash=dash))
    return found


def properties(look: Look) -> dict[str, Any]:
    """For `Axes.plot`, in the current style."""
    (colour, marker, dash), colours = _parts(look), _palette()
    small = look.solver not in BUILT_IN or marker in "1234+"  # these shapes look smaller
    return {
        "color": "0.45" if colour is None else colours[colour % len(colours)],
        "marker": marker,
        "markersize": matplotlib.rcParams["lines.markersize"] * (1.35 if small else 1),
        "fillstyle": FILLS[look.variant % len(FILLS)],
        "linestyle": _dash(dash),
    }
