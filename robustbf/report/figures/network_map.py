"""The map of a scenario's first drop: its sites, its users, and who serves whom."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from robustbf.files.runs import Run
from robustbf.report.figures import legends, plots
from robustbf.report.figures.style import has_titles, literal, styled

NUMBERED = 40  # more users than this get no numbers
WRAPPED = (0, (3, 2))  # the dash of a link that crosses an edge


def pieces(user: NDArray, site: NDArray, area: NDArray) -> list[NDArray]:
    """The shortest way from a user to a site, as `[2, 2]` segments within the area.

    A way that crosses an edge goes on from the opposite edge, and so has several.
    """
    way = site - user - np.round((site - user) / area) * area
    edges = np.where(way > 0, area, 0)
    crossings = np.divide(edges - user, way, out=np.ones(2), where=way != 0)
    steps = sorted({0, 1, *crossings.clip(0, 1)})
    found = [user + np.outer(ends, way) for ends in itertools.pairwise(steps)]
    return [piece - np.floor(piece.mean(0) / area) * area for piece in found]


def _links(axes: Axes, run: Run, serving: NDArray, colours: NDArray) -> list[tuple[Artist, str]]:
    """Draws those of `serving [users, sites]`, and returns their entries in the legend."""
    users, sites = run.user_positions[0].reshape(-1, 2), run.site_positions[0]
    ways = [(u, pieces(users[u], sites[s], run.area)) for u, s in np.argwhere(serving)]
    entries: list[tuple[Artist, str]] = []
    for wraps, dash, text in ((False, "-", "Serves"), (True, WRAPPED, "Serves across an edge")):
        drawn = [(u, piece) for u, way in ways if (len(way) > 1) == wraps for piece in way]
        if drawn:
            look = {"linewidth": 0.75 * rcParams["lines.linewidth"], "linestyle": dash}
            owners, segments = zip(*drawn, strict=True)
            axes.add_collection(LineCollection(segments, colors=colours[list(owners)], **look))
            entries.append((Line2D([], [], color="0.4", **look), text))
    return entries


def draw_map(run: Run, stem: Path, plot_style: str | None = None) -> None:
    """Each user has a colour for its cluster; without access points, each cell has one."""
    (cells, count), (width, height) = run.weights.shape[1:], run.area
    users, sites = run.user_positions[0].reshape(-1, 2), run.site_positions[0]
    if run.access_points is None:
        site, groups = "BS", np.arange(cells).repeat(count)
        serving = groups[:, None] == np.arange(cells)
    else:
        site, groups, serving = "Access point", np.arange(count), run.serving[0, 0]
    if everyone := len(sites) > 1 and serving.all():  # the lines would only hide the map
        site += " (each serves every user)"
    colours = colormaps["tab10"](groups % 10)
    with styled(plot_style):
        inches, size = rcParams["figure.figsize"][0], rcParams["lines.markersize"]
        figure, (axes,) = plots.sheet(size=(inches, inches * (0.15 + 0.85 * height / width)))
        links = [] if everyone else _links(axes, run, serving, colours)
        marks = axes.plot(*sites.T, "k^", markerfacecolor="white", clip_on=False, zorder=3)
        x, y = users.T
        axes.scatter(x, y, s=(1.2 * size) ** 2, c=colours, clip_on=False, zorder=4)
        for index, place in enumerate(users if len(users) <= NUMBERED else []):
            inwards = np.where(place < run.area / 2, 7, -7).tolist()
            look: dict[str, Any] = {"size": "small", "ha": "center", "va": "center", "zorder": 5}
            axes.annotate(str(index % count), place, inwards, textcoords="offset points", **look)
        axes.set(xlim=(0, width), ylim=(0, height), xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.grid(run.access_points is None)
        if run.access_points is None:  # the grid then shows the cells' borders
            axes.set_xticks(np.linspace(0, width, len(set(sites[:, 0])) + 1))
            axes.set_yticks(np.linspace(0, height, len(set(sites[:, 1])) + 1))
        if has_titles():
            axes.set_title(literal("The first drop. Opposite edges are joined"))
        user = Line2D([], [], color="0.4", marker="o", linestyle="none")
        legends.below(figure, [(marks[0], site), (user, "User"), *links])
        plots.save(figure, stem)
