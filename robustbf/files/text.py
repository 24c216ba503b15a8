"""Text encodings: of files as people and Windows save them, and of the console."""

import codecs
import io
import sys
from pathlib import Path

# UTF-32's mark begins with UTF-16's, so it is tried first.
MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_LE, codecs.BOM_BE),
}


def encoding(path: Path) -> str:
    """What a byte-order mark or UTF-16's zero bytes show, and else UTF-8."""
    with path.open("rb") as stream:
        head = stream.read(4)
    for name, marks in MARKS.items():
        if head.startswith(marks):
            return name
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def tolerate_any_text() -> None:
    """A label may hold characters that the console's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
