"""One file for each format. Each lists a file's contents as a `Group`, from headers alone."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from robustbf.base.refusals import InputError
from robustbf.files.formats import (
    csv_table,
    hdf5,
    mat5,
    numpy_files,
    octave_text,
    torch_files,
    xlsx,
)
from robustbf.files.tree import Group

PICKLE = (
    "is a pickle, which can run code and so is never loaded. If you trust it, convert it in "
    "Python: numpy.save('array.npy', pickle.load(open({name!r}, 'rb'))), taking the array out of "
    "any dict first"
)
REFUSED = {
    **dict.fromkeys((".pkl", ".pickle"), PICKLE),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "is not read: save it as .xlsx or .csv"),
}


def _refuse(path: Path, stack: ExitStack, max_entries: int) -> Group:
    raise InputError(f"{path} {REFUSED[path.suffix.lower()].format(name=str(path))}")


def _by_content(path: Path, stack: ExitStack, max_entries: int) -> Group:
    """MATLAB and Octave write several formats under any suffix."""
    import h5py

    with path.open("rb") as stream:
        head = stream.read(512)
    if h5py.is_hdf5(path):
        return hdf5.contents(path, stack, max_entries)
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"{path} is in Octave's -binary or -zip format: save it with -v7")
    if octave_text.recognised(head):
        return octave_text.contents(path, stack, max_entries)
    if path.suffix.lower() == ".txt":
        return csv_table.contents(path, stack, max_entries)
    return mat5.contents(path, stack, max_entries)


FORMATS: dict[str, Callable[[Path, ExitStack, int], Group]] = {
    ".npy": numpy_files.npy_contents,
    ".npz": numpy_files.npz_contents,
    **dict.fromkeys((".pt", ".pth"), torch_files.contents),
    **dict.fromkeys((".mat", ".h5", ".hdf5", ".txt"), _by_content),
    **dict.fromkeys((".csv", ".tsv"), csv_table.contents),
    **dict.fromkeys((".xlsx", ".xlsm"), xlsx.contents),
    **dict.fromkeys(REFUSED, _refuse),
}
