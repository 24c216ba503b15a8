"""A function's results are out of date once a file that it reads has changed."""

import os
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

from robustbf.experiment.own_code.loading import OwnCode
from robustbf.experiment.own_code.questions import AGE, ELSEWHERE, PRESENCE, VARIABLE

IMPORTS = "import glob, os, h5py, torch, numpy as np\nfrom pathlib import Path\n"
NAME = "'w' + '.' + {!r}"  # so that no file's name stands in the source


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("models").mkdir()
    save(1.0)


def save(x):
    np.save("w.npy", [x])
    torch.save(torch.tensor([x]), "w.pt")
    with h5py.File("w.h5", "w") as file:
        file["w"] = [x]
    Path("models/net.onnx").write_text(str(x))
    Path(f"models/{x}.ckpt").touch()


def ran(name="mine.py:design", **settings):
    """Run it as a job does. Returns a check of what has changed since."""
    function = OwnCode(name, settings)
    list(function(None) or ())
    sources, data = function.sources(), function.data()
    return lambda: OwnCode(name, settings).changes(sources, data, 0)


def write(body, top="", path="mine.py"):
    Path(path).write_text(f"{IMPORTS}{top}\ndef design(problem, ckpt=None):\n    {body}\n")


@pytest.mark.parametrize(
    ("body", "top", "settings", "changed"),
    [
        (f"np.load({NAME.format('npy')}, mmap_mode='r')", "", {}, "w.npy"),
        (f"torch.load({NAME.format('pt')})", "", {}, "w.pt"),
        (f"h5py.File({NAME.format('h5')}).close()", "", {}, "w.h5"),
        ("pass", f"W = torch.load({NAME.format('pt')})", {}, "w.pt"),
        (f"yield 0; yield np.load({NAME.format('npy')})", "", {}, "w.npy"),
        ("max(glob.glob('models/*'))", "", {}, "models"),
        ("Path(__file__).parent / 'models' / 'net.onnx'", "", {}, "models/net.onnx"),
        ("f'models/{problem}.onnx'", "", {}, "models/net.onnx"),
        ("pass", "", {"ckpt": "w.h5"}, "w.h5"),
        ("pass", "", {"ckpt": ["models"]}, "models/net.onnx"),
    ],
    ids=[
        "numpy",
        "torch",
        "hdf5",
        "import",
        "yield",
        "latest",
        "text",
        "computed",
        "setting",
        "folder",
    ],
)
def test_a_changed_file_is_seen(body, top, settings, changed):
    write(body, top)
    changes = ran(**settings)
    save(1.0)
    assert changes() == []
    save(2.0)
    assert changes() == [str(Path(changed))]
    assert h5py.File.__init__.__module__.startswith("h5py") and not hasattr(
        torch.save, "__wrapped__"
    )


@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="no shared memory")
def test_shared_memory_holds_ordinary_files_and_a_device_is_none():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        np.save(checkpoint := f"{folder}/w.npy", [1.0])
        scratch = "import tempfile; tempfile.TemporaryDirectory(dir='/dev/shm').cleanup()"
        write(f"np.load({checkpoint!r}); open('/dev/urandom', 'rb').close()", scratch)
        changes = ran()
        assert changes() == []
        np.save(checkpoint, [2.0])
        assert changes() == [checkpoint]


def test_what_it_writes_is_no_input():
    scratch = "import tempfile; tempfile.TemporaryDirectory().cleanup()"
    write("open('log.txt', 'a').write('x'); torch.save(os.urandom(8), 'w.pt')", scratch)
    changes = ran()
    ran()
    assert changes() == []


def test_a_module_that_stays_imported_keeps_its_files():
    cached = f"import functools\nload = functools.cache(lambda: np.load({NAME.format('npy')}))"
    write("load()", cached, "stays_imported.py")
    ran("stays_imported:design")
    second_job = ran("stays_imported:design")
    save(2.0)
    assert second_job() == ["w.npy"]


def test_a_file_that_changes_during_the_job_is_never_current():
    write("np.load('w.npy')")
    function = OwnCode("mine.py:design", {})
    function(None)
    np.save("w.npy", [2.0, 3.0])
    assert function.changes({}, function.data(), 0) == ["w.npy"]


@pytest.mark.parametrize(
    ("body", "changed"),
    [
        ("os.path.exists('late')", PRESENCE + "late"),
        ("Path('late').exists()", PRESENCE + "late"),
        ("Path('late').is_file()", PRESENCE + "late"),
        ("os.access('late', os.R_OK)", PRESENCE + "late"),
        ("Path('link').resolve().read_bytes()", PRESENCE + "link"),
        ("max(glob.glob('epochs/*'), key=os.path.getmtime)", AGE + "epochs/a"),
        ("max(Path('epochs').iterdir(), key=lambda x: x.stat().st_mtime)", AGE + "epochs/a"),
        ("max(os.scandir('epochs'), key=lambda x: x.stat().st_mtime)", AGE + "epochs/a"),
        ("os.environ['CKPT']", VARIABLE + "CKPT"),
        ("os.path.expandvars('$CKPT')", VARIABLE + "CKPT"),
        ("os.getenv('LATE_CKPT')", VARIABLE + "LATE_CKPT"),
    ],
)
def test_another_answer_to_what_it_asked_is_seen(body, changed, monkeypatch):
    Path("epochs").mkdir()
    Path("epochs/a").touch()
    Path("epochs/b").touch()
    Path("link").symlink_to("w.npy")
    monkeypatch.setenv("CKPT", "a")
    write(f"_ = {body}")
    changes = ran()
    assert changes() == []
    Path("late").touch()
    Path("link").unlink()
    Path("link").symlink_to("w.pt")
    os.utime("epochs/a", (2e9, 2e9))
    monkeypatch.setenv("CKPT", "b")
    monkeypatch.setenv("LATE_CKPT", "b")
    assert changes() == [changed]
    assert os.stat in os.supports_fd and not hasattr(os.stat, "__wrapped__")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "body",
    [
        "import subprocess; subprocess.run('exit', shell=True)",
        "import multiprocessing as m; p = m.get_context('fork').Process(); p.start(); p.join()",
    ],
)
def test_a_function_that_starts_a_process_is_never_current(body):
    write(body)
    assert ran()() == [ELSEWHERE]


def test_making_a_folder_and_using_a_library_change_nothing():
    folder = "os.makedirs('logs/a', exist_ok=True); os.environ.get('UNSET_NAME')"
    solved = "robustbf.solve(robustbf.Problem(np.ones((1, 1, 1, 1, 2)), eps=0.1), 'mrt')"
    write(f"{folder}; {solved}", "import robustbf")
    assert ran()() == []
