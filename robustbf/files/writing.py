"""Writing that a full disk or a kill cannot leave half done: one file, or a folder's set."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

# Within a folder: its next files while they are written, and once all of them are.
DRAFT, READY = ".draft", ".ready"
OBSOLETE = ".obsolete"  # among them: the names of the files to remove


@contextlib.contextmanager
def atomic(path: Path, mode: str = "wb") -> Iterator[IO[Any]]:
    """Open `path` for writing so that it appears whole or not at all."""
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    text: dict[str, Any] = {} if "b" in mode else {"newline": "", "encoding": "utf-8"}
    try:
        with partial.open(mode, **text) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(folder: Path, obsolete: Iterable[str] = (), last: str = "") -> Iterator[Path]:
    """Gives a folder for new files. Until all are written, nothing in `folder` changes.

    The `obsolete` files then go, and the new ones come. The one named `last` is the last to come.
    """
    settle(folder, last)
    draft, names = folder / DRAFT, "\n".join(obsolete)
    draft.mkdir()
    try:
        yield draft
        with atomic(draft / OBSOLETE, "w") as stream:
            stream.write(names)
        draft.rename(folder / READY)
    finally:
        settle(folder, last)


def settle(folder: Path, last: str = "") -> None:
    """End a replacement, also one that was killed: drop a draft, and move in what is ready."""
    shutil.rmtree(folder / DRAFT, ignore_errors=True)
    if not (ready := folder / READY).is_dir():
        return
    if (listed := ready / OBSOLETE).exists():
        names = listed.read_text(encoding="utf-8").split("\n")
        for name in [name for name in _files(folder) if name.as_posix() in names]:
            (folder / name).unlink()
            if name.parent.name and not any((folder / name).parent.iterdir()):
                (folder / name).parent.rmdir()
        listed.unlink()
    for name in sorted(_files(ready), key=lambda name: name.as_posix() == last):
        (folder / name).parent.mkdir(exist_ok=True)
        (ready / name).replace(folder / name)
    shutil.rmtree(ready)


def _files(folder: Path) -> list[Path]:
    """Those in it and one level down, as paths from it."""
    paths = *folder.iterdir(), *folder.glob("*/*")
    return [path.relative_to(folder) for path in paths if not path.is_dir()]


def newest(path: Path) -> Path:
    """The file that stands for `path`, which a kill may have left ready to move in."""
    ready = path.parent / READY / path.name
    return ready if ready.is_file() else path
