"""How figures look: the built-in styles, and a user's `.mplstyle` file."""

import contextlib
import functools
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from robustbf.base.refusals import InputError
from robustbf.report import latex

IEEE = "ieee"
STYLES = Path(__file__).with_name("styles")
SUFFIX = ".mplstyle"


def _read(path: Path) -> dict[Any, Any]:
    known = set(matplotlib.rcParams)  # a look-up of "backend" would choose one
    for line in path.read_text(encoding="utf-8").splitlines():
        key = line.partition("#")[0].partition(":")[0].strip()
        if key and key not in known:  # matplotlib would only log it
            raise ValueError(f"{key[:60]!r} is no setting of matplotlib {matplotlib.__version__}")
    found = matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False)
    return {key: found[key] for key in found if key != "backend"}  # `rc_context` keeps a backend


def _settings(plot_style: str | None) -> dict[Any, Any]:
    if plot_style is None:
        return {}
    if plot_style == IEEE:
        return _read(STYLES / f"{IEEE}{SUFFIX}")
    path = Path(str(plot_style)).expanduser()
    if path.suffix != SUFFIX:
        raise InputError(f"plot_style must be {IEEE} or a {SUFFIX} file, found {plot_style!r}")
    if not path.is_file():
        raise InputError(f"plot_style={plot_style}: there is no such file")
    try:
        return _read(path)
    except (OSError, ValueError) as error:
        raise InputError(f"plot_style={plot_style} cannot be read: {error}") from None


def check_style(plot_style: str | None) -> None:
    """Refuse a style that is not null, "ieee" or a readable `.mplstyle` file."""
    _settings(plot_style)


@functools.cache
def _latex_works(fonts: str) -> bool:
    """Whether LaTeX can set any label here, with the current settings that `fonts` spells out."""
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, literal("".join([*latex.MARKS, "aéε"])))
    try:
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)
    except (RuntimeError, OSError, ValueError, LookupError):  # a program or a font is missing
        return False
    return True


@contextlib.contextmanager
def styled(plot_style: str | None) -> Iterator[None]:
    """Matplotlib's settings for building and saving a figure. The caller's come back after it."""
    with matplotlib.rc_context():
        settings = matplotlib.rcParams
        if plot_style == IEEE:  # no setting of the caller may change its size or its fonts
            matplotlib.rcdefaults()
        settings.update(_read(STYLES / f"plain{SUFFIX}") | _settings(plot_style))
        fonts = [settings[key] for key in settings if key.startswith(("font.", "text."))]
        if settings["text.usetex"] and not _latex_works(str(fonts)):
            settings["text.usetex"] = False
        yield


def has_titles() -> bool:
    return str(matplotlib.rcParams["axes.titlecolor"]).lower() != "none"


def literal(text: str) -> str:
    """Text that the current style prints as it is, and never as a formula or a command."""
    if matplotlib.rcParams["text.usetex"]:
        return "\n".join(map(latex.escaped, text.split("\n")))
    if matplotlib.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return " " * text.startswith("_") + text  # a legend leaves out what begins with _
