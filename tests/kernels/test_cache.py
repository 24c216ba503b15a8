"""The cache, tried with a kernel that compiles in a moment."""

import os
import subprocess
import sys

TINY = """
from robustbf.kernels.build import Kernel, allocating
from robustbf.kernels.arguments import Real1

@allocating
def double(i: int, x: Real1):
    x[i] *= 2

KERNEL = Kernel(double)
"""
JOB = """
import logging, multiprocessing, sys, torch
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
import tiny
x = torch.ones(1, dtype=torch.float64)
tiny.KERNEL(1, x)
assert x == 2 and tiny.KERNEL.compiled.stats.cache_hits
multiprocessing.set_start_method("spawn")  # refused once Numba has fixed it
"""


def test_cold_jobs_with_nowhere_usual_to_write_compile_once(tmp_path):
    (tmp_path / "tiny.py").write_text(TINY)
    # A file in a folder's place stops root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    env = {k: x for k, x in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    options = {"cwd": tmp_path, "env": env, "stdout": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen([sys.executable, "-c", JOB], **options) for _ in range(2)]
    printed = "".join(job.communicate(timeout=200)[0] for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0]
    assert printed.count("Compiling") == 1
    (folder,) = (tmp_path / "tmp").glob("robustbf-kernels-*")
    assert folder.stat().st_mode & 0o777 == 0o700 and list(folder.rglob("*.nbc"))


DAMAGED = """
import importlib, pathlib, numpy, tiny
for suffix, left in ((None, 0), ("nbi", 0), ("nbc", 40)):
    for path in pathlib.Path().rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:left])
    x, kernel = numpy.ones(1), importlib.reload(tiny).KERNEL
    kernel(1, x)
    assert x == 2 and kernel.compiled.stats.cache_hits
"""


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "tiny.py").write_text(TINY)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", DAMAGED], cwd=tmp_path, env=env, check=True)
