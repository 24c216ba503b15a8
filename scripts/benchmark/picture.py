"""`bench.png`: the guaranteed rate that each solver reaches, against the time that it takes."""

import itertools
from pathlib import Path

from matplotlib.ticker import FuncFormatter

from robustbf.files.runs import Row
from robustbf.report.figures import plots
from robustbf.report.figures.style import styled

ROBUST, NOMINAL, CONIC = "#0072B2", "#777777", "#D55E00"
KINDS = {ROBUST: "robust", CONIC: "robust, by a conic solver", NOMINAL: "ignores the errors"}
# Each solver's colour, and where its name stands, in points from its marker.
SHOWN = {
    "mrt": (NOMINAL, (8, -3)),
    "rzf": (NOMINAL, (8, -3)),
    "wmmse": (NOMINAL, (3, -15)),
    "ascent": (ROBUST, (-62, 9)),
    "blrbf": (ROBUST, (-20, 9)),
    "search": (ROBUST, (3, -15)),
    "sdp": (CONIC, (-10, 9)),
}


def draw(rows: list[Row], stem: Path) -> None:
    """For the `rows` of one system."""
    shown = {row["solver"]: row for row in rows if row["solver"] in SHOWN and "wsr" in row}
    with styled(None):
        sheet, (axes,) = plots.sheet(size=(7.2, 4.0))
    times, rates = zip(*sorted((row["ms"], row["wsr"]) for row in shown.values()), strict=True)
    best, end = list(itertools.accumulate(rates, max)), 3 * times[-1]
    axes.fill_between([*times, end], [*best, best[-1]], step="post", color=ROBUST, alpha=0.1, lw=0)
    for colour, label in KINDS.items():
        mine = [row for name, row in shown.items() if SHOWN[name][0] == colour]
        points = [row["ms"] for row in mine], [row["wsr"] for row in mine]
        axes.plot(*points, "o", color=colour, markersize=7, label=label)
    for name, row in shown.items():
        colour, offset = SHOWN[name]
        text = f"{name} {row['wsr']:.1f}"
        axes.annotate(text, (row["ms"], row["wsr"]), offset, textcoords="offset points", c=colour)
    axes.set(xscale="log", xlim=(times[0] / 2, end), ylim=(0, 1.12 * best[-1]))
    axes.set(xlabel="Time for one set of channels (ms)", ylabel="Guaranteed sum-rate (bit/s/Hz)")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
    axes.set_title(f"The rate that a millisecond buys, on {rows[0]['system']}")
    axes.legend(loc="lower right")
    plots.save(sheet, stem)
