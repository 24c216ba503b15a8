"""Styles, each solver's look, and labels."""

import itertools
import re
import runpy

import matplotlib
import pytest
from helpers import ROOT
from matplotlib.text import Text

from robustbf.base.refusals import InputError
from robustbf.files.runs import read_rows
from robustbf.report.data import names
from robustbf.report.figures import looks, style
from robustbf.report.run import run_figure
from robustbf.report.summary import main, summarise
from robustbf.solvers.registry import SOLVERS


def look(line):
    return line.get_color(), line.get_marker()


@pytest.fixture(autouse=True)
def no_backend_yet():
    """As in a fresh process, whatever ran before, so that choosing a backend shows."""
    before = dict.get(matplotlib.rcParams, "backend")
    dict.__setitem__(matplotlib.rcParams, "backend", matplotlib.rcsetup._auto_backend_sentinel)
    yield
    dict.__setitem__(matplotlib.rcParams, "backend", before)


def settings():
    return dict(dict.items(matplotlib.rcParams))  # a look-up would choose a backend


def test_a_rendered_ieee_figure_leaves_the_callers_settings(store, tmp_path):
    run, config = store("mine.py:design", [1, 2], label="é $x$")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "pdf.fonttype": 3}):
        before = settings()
        run_figure(run, tmp_path / "wsr", "ieee", config)
        assert settings() == before
    pdf = (tmp_path / "wsr.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)  # 3.5 in
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_ieee_figures_are_one_column_with_no_title(store, tmp_path, drawn, monkeypatch):
    for snr_db in (0, 10):
        for name in ("blrbf", "a.py:design"):
            store(name, [1 + snr_db], snr_db=snr_db, plot_style="ieee")
    monkeypatch.setattr("sys.argv", ["summarise", str(tmp_path)])
    main()  # it takes the style that the runs asked for
    for figure in drawn.values():
        assert figure.get_figwidth() == 3.5 and not figure.get_suptitle()
        assert not any(axes.get_title() for axes in figure.axes)
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    monkeypatch.setattr("sys.argv", ["summarise", str(tmp_path), "plot_style=null"])
    main()
    assert "One realization" in drawn["summary"].axes[0].get_title()


def test_a_users_style(store, tmp_path, drawn, no_cdf, monkeypatch):
    path = tmp_path / "mine.mplstyle"
    lines = ["figure.figsize: 6, 2", "lines.linewidth: 3", "backend: svg", "text.usetex: True"]
    path.write_text("\n".join([*lines, "axes.prop_cycle: cycler(color=['r', 'b'])"]))
    monkeypatch.setattr(style, "_latex_works", lambda _: False)
    store("blrbf", [1])
    before = settings()
    summarise(tmp_path, plot_style=str(path))
    line = drawn.curves()["BLRBF"]
    assert (drawn["summary"].get_figwidth(), line.get_linewidth(), line.get_color()) == (6, 3, "r")
    assert settings() == before and not drawn["summary"].axes[0].xaxis.label.get_usetex()
    monkeypatch.setattr(style, "_latex_works", lambda _: True)
    with style.styled(str(path)):
        assert style.literal("_a é 5%") == r"\_a \'{e} 5\%"


def test_latex_that_fails_is_not_used(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("latex could not be found")

    monkeypatch.setattr(style.Figure, "savefig", fail)
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": "% unseen"}):
        with style.styled(None):
            assert style.literal("é $x$") == r"é \$x\$"
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("nature", None, "must be ieee or a .mplstyle file"),
        ("a.mplstyle", None, "no such file"),
        ("a.mplstyle", b"font.sise: 8", "'font.sise' is no setting"),
        ("a.mplstyle", b"font.size: large-ish", "font.size"),
        ("a.mplstyle", b"\xff\xfe", "cannot be read"),
    ],
)
def test_a_bad_style_is_refused(tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        style.check_style(str(tmp_path / name))


def test_a_solver_keeps_its_look(store, tmp_path, drawn):
    run, config = store("dir/mine.py:design", [1], label="Mine")
    store("wmmse", [2])
    summarise(tmp_path)
    first = {label: look(line) for label, line in drawn.curves().items()}
    for eps in (0.1, 0.2):
        for name in ("ascent", "b.py:design", "mine.py:design"):
            store(name, [3], eps=eps, objective="wsr")
    summarise(tmp_path, plot_style="ieee")
    run_figure(run, tmp_path / "wsr", config=config)
    for name in ("summary", "user_rates"):
        assert first.items() < {label: look(x) for label, x in drawn.curves(name).items()}.items()
    assert drawn.curves()["mine.py:design"].get_marker() == first["Mine"][1]
    assert {look(line) for line in drawn.curves("wsr").values()} == {first["Mine"]}


def test_all_curves_differ_in_grey():
    assert set(SOLVERS) <= set(looks.BUILT_IN) <= set(names.SOLVERS)
    solvers = [*looks.BUILT_IN, *(f"{n}.py:design" for n in range(20))]
    for dashes in ([None], range(9)):
        wanted = [looks.Look(s, v, d) for s in solvers for v in range(2) for d in dashes]
        lines = list(map(looks.properties, looks.told_apart(wanted)))
        grey = {(line["marker"], line["fillstyle"], line["linestyle"]) for line in lines}
        assert len(grey) == len(lines)


def test_sdp_names_its_start_and_hides_no_curve(store, tmp_path, drawn, no_cdf):
    for eps in (0, 0.1):
        for snr_db in (0, 10):
            job = {"eps": eps, "snr_db": snr_db}
            store("blrbf", [snr_db + 5 - 20 * eps], **job)
            store("sdp", [snr_db + 5 - 20 * eps], solver={"start": None}, **job)
            run, config = store("sdp", [snr_db / 2], solver={"start": "mrt"}, **job)
    assert "our start" in summarise(tmp_path)
    under, ours, theirs = (
        drawn.curves()[f"{name}, ε = 0.1"]
        for name in ("BLRBF", "SDP, our start", "SDP, MRT start (literature)")
    )
    assert under.get_zorder() < ours.get_zorder() and ours.get_marker() == theirs.get_marker()
    assert under.get_linewidth() > ours.get_linewidth() and under.get_ms() > ours.get_ms()
    assert ours.get_fillstyle() != theirs.get_fillstyle()
    run_figure(run, tmp_path / "wsr", config=config)
    assert all("MRT start" in label for label in drawn.curves("wsr"))


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ({"a.py:f": "L", "blrbf": "L", "zf": "L"}, ["L", "blrbf", "zf"]),
        ({"a.py:f": "L", "b.py:f": "L", "mrt": "L"}, ["L (a.py:f)", "L (b.py:f)", "mrt"]),
        ({"failed.py:f": "L", "nominal": "L"}, ["nominal"]),
        ({"a.py:f": "a.py:f", "blrbf": "Proposed"}, ["Proposed", "a.py:f"]),
        ({"a.py:f": "WMMSE", "wmmse": "wmmse"}, ["WMMSE (a.py:f)", "wmmse"]),
        ({"a.py:f": "2.10", "b.py:f": "=1+1"}, ["2.10", "=1+1"]),
    ],
)
def test_who_gets_a_label(store, tmp_path, monkeypatch, runs, expected):
    monkeypatch.setattr("robustbf.report.summary._draw", lambda *_: None)
    for name, label in runs.items():
        store(name, [1], label=label, state="failed" if "failed" in name else "finished")
    summarise(tmp_path)
    assert [row["solver"] for row in read_rows(tmp_path / "summary.csv")] == expected
    for name in ("summary.csv", "paired.csv"):
        assert not re.search("(?m)(^|,)=", (tmp_path / name).read_text())


def test_restyling_as_the_docs_say(store, tmp_path, drawn, no_cdf, monkeypatch):
    for target, values in ((0, [0.01]), (5, [0.1]), (10, [None])):
        store("ascent", values, objective="min_power", min_sinr_db=target, noise_dbm=-90)
    summarise(tmp_path)
    page = (ROOT / "docs/figures.md").read_text(encoding="utf-8")
    script = tmp_path / "restyle.py"
    script.write_text(re.search(r"```python\n(.*?)```", page, re.S)[1].replace("power/", ""))
    monkeypatch.chdir(tmp_path)
    (line,) = runpy.run_path(str(script))["axes"].lines
    assert line.get_xydata()[:2].tolist() == [[0, 10], [5, 20]]
    assert (tmp_path / "mine.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "jobs",
    [
        [(name, {}) for name in ("wmmse", "nominal", "zf", "bladrbf", "a.py:f", "b.py:f", "mrt")],
        [("blrbf", {"solver": {"start": start}}) for start in ("mrt", "zf", "rzf")],
        [("blrbf", {"eps": eps, "snr_db": snr}) for eps in (0, 0.1, 0.2) for snr in (0, 10)],
        [
            (name, {"eps": eps, "snr_db": snr})
            for name, eps, snr in itertools.product(("ascent", "rzf"), (0, 0.1), (0, 10))
        ],
    ],
    ids=["solvers", "variants", "settings", "solvers and settings"],
)
def test_curves_share_no_colour_while_one_is_free(store, tmp_path, drawn, jobs):
    for name, keys in jobs:
        store(name, [1], **keys)
    summarise(tmp_path)
    colours = {label: line.get_color() for label, line in drawn.curves().items()}
    assert len(set(colours.values())) == len(colours) > 2
    assert colours == {label: x.get_color() for label, x in drawn.curves("user_rates").items()}
