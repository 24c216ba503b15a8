"""The command line as people type it, put into the form that Hydra's grammar takes."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from robustbf.experiment.inputs.values import FILE_VALUE
from robustbf.experiment.own_code.loading import FUNCTION

MULTIRUN = ("-m", "--multirun")
HYDRA_ESCAPE = re.compile(r"\\[][(){}:=, \\]")
PLAIN = re.compile(r"[\w./:+-]*", re.ASCII)


def _is_path(value: str) -> bool:
    return bool(FILE_VALUE.fullmatch(value) or FUNCTION.fullmatch(value) or value.endswith(".yaml"))


def _exists(value: str) -> bool:
    found = FILE_VALUE.fullmatch(value) or FUNCTION.fullmatch(value)
    try:
        return Path(found[1] if found else value).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _swept(value: str) -> list[str]:
    """The parts between commas, but for commas within the name of a file that exists."""
    parts, found = value.split(","), []
    while parts:
        counts = range(len(parts), 1, -1)
        count = next((n for n in counts if _is_whole(",".join(parts[:n]))), 1)
        found.append(",".join(parts[:count]))
        del parts[:count]
    return found


def _is_whole(value: str) -> bool:
    found = FILE_VALUE.fullmatch(value)
    further_file = found and any(_is_path(part) for part in value[found.end(1) :].split(",")[1:])
    return _exists(value) and not further_file


def _keeps_its_spelling(text: str) -> bool:
    """Hydra would read the label 2.10 as the number 2.1, and true as True."""
    value = OverridesParser.create().parse_override(f"label={text}").value()
    return value is None or str(value) == text


def quoted(argument: str, multirun: bool) -> str:
    """Hydra refuses many ordinary paths and labels, such as "run (2).mat" or "a,b\\données.npy"."""
    key, _, value = argument.partition("=")
    is_label = key.lstrip("+") == "label"
    is_text = key.endswith((".path", ".dir", "plot_style")) or is_label
    its_own = value.startswith(("'", '"')) or "${" in value or re.match(r"(choice|glob)\(", value)
    if not value or key.startswith("-") or its_own:
        return argument
    whole = key.endswith(".dir") or (not multirun and (is_text or _is_whole(value)))
    parts = [value] if whole else _swept(value)
    if any(HYDRA_ESCAPE.search(part) and not _exists(part) for part in parts) or (
        "\\," in value and not any(map(_exists, parts))
    ):
        return argument  # it is escaped already
    return f"{key}=" + ",".join(
        QuotedString(part, Quote.single).with_quotes()
        if ((is_text or _is_path(part)) and not PLAIN.fullmatch(part))
        or (is_label and not _keeps_its_spelling(part))
        else part
        for part in parts
    )


def for_hydra(arguments: list[str]) -> list[str]:
    # An experiment may turn on multirun by itself.
    multirun = any(a in MULTIRUN or a.startswith(("experiment=", "hydra.mode=")) for a in arguments)
    rewritten = [quoted(argument, multirun) for argument in arguments]
    for index, argument in enumerate(arguments[:-1]):
        if argument in ("--config-path", "-cp") and Path(arguments[index + 1]).is_dir():
            # Hydra would look for it beside this package.
            rewritten[index + 1] = str(Path(arguments[index + 1]).resolve())
    # Its parser takes -m only before or after all overrides.
    return sorted(rewritten, key=lambda argument: argument not in MULTIRUN)
