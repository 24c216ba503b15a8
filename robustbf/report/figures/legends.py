"""A legend that covers no curve: inside the axes where there is room, and else below them."""

import textwrap
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.path import Path

from robustbf.report.figures.style import literal

Entries = Sequence[tuple[Artist, str]]  # with labels as plain text
LETTER = 0.52  # the mean width of a letter, in font sizes


def _content(figure: Figure, entries: Entries) -> tuple[list[Artist], list[str]]:
    """With labels broken into lines that fit the figure."""
    size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    room = figure.get_figwidth() * 72 / size - matplotlib.rcParams["legend.handlelength"] - 3
    letters = max(10, int(room / LETTER))
    labels = [text if len(text) <= letters else textwrap.fill(text, letters) for _, text in entries]
    return [handle for handle, _ in entries], list(map(literal, labels))


def _is_clear(legend: Legend, axes: Axes) -> bool:
    box = legend.get_window_extent()
    if box.width > axes.bbox.width or box.height > axes.bbox.height:
        return False
    drawn = [line.get_transform().transform(line.get_xydata()) for line in axes.lines]
    for bars in (found for found in axes.collections if isinstance(found, LineCollection)):
        drawn += [axes.transData.transform(bar) for bar in bars.get_segments() if len(bar)]
    for points in drawn:
        points = points[np.isfinite(points).all(1)]
        if box.count_contains(points) or (
            len(points) > 1 and Path(points).intersects_bbox(box, filled=False)
        ):
            return False
    return True


def below(figure: Figure, entries: Entries) -> None:
    """In as many columns as fit. The figure grows by its height, and keeps its width."""
    handles, labels = _content(figure, entries)
    trial = figure.legend(handles, labels, loc="lower center")
    columns = int(0.97 * figure.bbox.width / trial.get_window_extent().width)
    trial.remove()
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=max(1, columns))
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def place(figure: Figure, axes: Axes, entries: Entries) -> None:
    legend = axes.legend(*_content(figure, entries))
    legend.set_in_layout(False)
    if not _is_clear(legend, axes):
        legend.remove()
        below(figure, entries)
