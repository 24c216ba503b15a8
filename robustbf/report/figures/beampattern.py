"""The gain of a run's beams toward each angle, with its radar targets, floors and users."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from robustbf.channels.propagation import wrapped_offsets
from robustbf.files.records import Config
from robustbf.files.runs import Run
from robustbf.optimise.status import Status
from robustbf.problem.angles import steering
from robustbf.report.data.names import listed, solver_name, words
from robustbf.report.data.run_points import run_points
from robustbf.report.figures import legends, plots
from robustbf.report.figures.style import has_titles, literal, styled

PANELS = 4  # BSs or access points
DEPTH_DB = 40  # below the highest gain
IN_SIGHT = 1 - 1e-6  # a channel that correlates this much with a steering row has its angle
COLOURS = {"all": "#0072B2", "sensing": "#009E73", "target": "#D55E00", "user": "0.15"}


def user_angles(run: Run, row: int, cell: int, antennas: slice) -> NDArray:
    """In degrees, of a cell's users whose angles are known: by a map, or in the line of sight."""
    present = run.weights[row, cell] > 0
    if run.area.size and run.access_points is None:  # the map's rows are conjugate steering rows
        users, site = run.user_positions[row, cell][present], run.site_positions[row, cell, None]
        x, y = wrapped_offsets(users, site, tuple(run.area))[:, 0].T
        return np.degrees(np.arcsin(-y / np.hypot(x, y)))
    h = run.h[row, cell, present, cell][..., antennas]
    if h.ndim > 2 or h.shape[-1] < 3 or run.designed_h.size:  # any two antennas fit some angle
        return np.empty(0)
    degrees = np.degrees(np.arcsin(np.angle((h[:, 1:] * h[:, :-1].conj()).sum(-1)) / np.pi))
    along = abs((h * steering(degrees, h.shape[-1]).numpy().conj()).sum(-1))
    return degrees[along > IN_SIGHT * np.linalg.norm(h, axis=-1)]


def _panel(axes: Axes, run: Run, v: NDArray, users: NDArray, offset: float) -> dict[str, Artist]:
    """`v` is `[beams, n]`, and `offset` takes dB to the axis' unit. Returns what it has drawn."""
    degrees = np.union1d(np.linspace(-90, 90, 20 * max(36, v.shape[1]) + 1), run.sensing_deg)
    gains = abs(steering(degrees, v.shape[1]).numpy() @ v.T) ** 2

    def in_db(x: NDArray) -> NDArray:
        return 10 * np.log10(np.maximum(x, 1e-300)) + offset

    total, asked = in_db(gains.sum(1)), run.min_gain > 0
    drawn: dict[str, Any] = {"All beams": axes.plot(degrees, total, color=COLOURS["all"])[0]}
    top = max(total.max(), in_db(run.min_gain).max()) if v.any() or asked.any() else offset
    bottom = min(top - DEPTH_DB, in_db(run.min_gain[asked]).min(initial=top) - 5)
    if (
        run.sensing_streams
        and (own := in_db(gains[:, -run.sensing_streams :].sum(1))).max() > bottom
    ):
        drawn["Sensing beams"] = axes.plot(degrees, own, "--", color=COLOURS["sensing"])[0]
    thin = {"linewidth": 0.7 * rcParams["lines.linewidth"], "zorder": 1.8}
    for at in run.sensing_deg:
        drawn["Radar target"] = axes.axvline(at, color=COLOURS["target"], linestyle=":", **thin)
    if asked.any():
        look = {"markersize": 3.5 * rcParams["lines.markersize"], "color": COLOURS["target"]}
        look["markeredgewidth"] = 1.8 * rcParams["lines.linewidth"]
        (drawn["Floor"],) = axes.plot(
            run.sensing_deg[asked], in_db(run.min_gain[asked]), "_", **look
        )
    if len(users):
        marks: dict[str, Any] = {"color": COLOURS["user"], "clip_on": False, "zorder": 3}
        drawn["User"] = axes.plot(users, np.full(len(users), bottom), "^", **marks)[0]
    axes.set(xlim=(-90, 90), ylim=(bottom, top + 3), xticks=range(-90, 91, 30))
    return drawn


def draw_beampattern(
    run: Run, stem: Path, plot_style: str | None = None, config: Config | None = None
) -> None:
    """Of the first realization that misses nothing, at the highest SNR."""
    (points, x), snr = run_points(run, config), int(run.snr_db.argmax())
    point, each = points[snr], run.h.shape[-1] // (run.access_points or 1)
    row = next(iter(point.solved), 0)
    sites = [*np.ndindex(run.h.shape[1], run.access_points or 1)]
    flaw = " (infeasible)" * (not point.solved)
    flaw += " (over budget)" * int(run.status[snr, row] == Status.OVER_BUDGET)
    with styled(plot_style):
        (width, height), count = rcParams["figure.figsize"], min(len(sites), PANELS)
        figure, panels = plots.sheet(count, 1, (width, height * (1 + count) / 2))
        entries: dict[str, Artist] = {}
        for axes, (cell, site) in zip(panels, sites, strict=False):
            own = slice(site * each, (site + 1) * each)
            v, users = (
                run.v[snr, row, cell][..., own].reshape(-1, each),
                user_angles(run, row, cell, own),
            )
            entries |= _panel(axes, run, v, users, 30 * point.in_watts)
            name = listed(
                f"BS {cell}" * (run.h.shape[1] > 1),
                f"access point {site}" * (each < run.h.shape[-1]),
            )
            unit = "dBm" if point.in_watts else "dB"
            axes.set_ylabel(f"Gain ({unit})" + f"\nof {name}" * bool(name))
        panels[-1].set_xlabel("Angle from broadside (degrees)")
        if has_titles():
            setting = words({x: point.settings[x]})
            panels[0].set_title(
                literal(listed(solver_name(run.solver), f"realization {row}", setting))
            )
        legends.below(
            figure, [(line, text + flaw * (text == "All beams")) for text, line in entries.items()]
        )
        plots.save(figure, stem)
