"""How figures look: the built-in styles, and a user's `.mplstyle` file."""

from pathlib import Path

from robustbf.errors import InputError

IEEE = "ieee"


def check_style(plot_style: str | None) -> None:
    """Refuse a style that is not null, "ieee" or a readable `.mplstyle` file."""
    if plot_style is None or plot_style == IEEE:
        return
    path = Path(str(plot_style)).expanduser()
    if path.suffix != ".mplstyle":
        raise InputError(f"plot_style must be {IEEE} or a .mplstyle file, found {plot_style!r}")
    try:
        path.read_text(encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"plot_style={plot_style} cannot be read: {error}") from None
