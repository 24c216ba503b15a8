"""Whole commands, from the start of Python to its exit."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ROUNDS = 5
# The arguments of each command, and its exit code.
COMMANDS = {
    "the default run": ([], 0),
    "--help": (["--help"], 0),
    "the refusal of a mistyped key": (["snr=10"], 1),
}
LOADING = """
import time, robustbf
problem, times = robustbf.Problem(robustbf.rayleigh(1, 2, 1, 2), 0.1), []
for _ in range(2):
    began = time.perf_counter()
    robustbf.solve(problem, "ascent")
    times.append(time.perf_counter() - began)
print(times[0] - times[1])
"""


def _python(root: Path, folder: str, arguments: list[str], code: int = 0) -> tuple[float, str]:
    """The seconds that Python takes, and its output. Its kernels are cached in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": f"{folder}/kernels"}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode != code:
        raise RuntimeError(f"{arguments} exited with {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - began, done.stdout


def start_up(root: Path = ROOT) -> dict[str, float]:
    """The times of the clone at `root`."""
    script = str(root / "scripts/run.py")
    times: dict[str, list[float]] = {name: [] for name in COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        cold, _ = _python(root, folder, [script])
        for _round in range(ROUNDS):
            for name, (arguments, code) in COMMANDS.items():
                times[name].append(_python(root, folder, [script, *arguments], code)[0])
        _, loading = _python(root, folder, ["-c", LOADING])
    medians = {f"seconds for {name}": statistics.median(found) for name, found in times.items()}
    return {
        "seconds for the first run, which compiles the kernels": cold,
        **medians,
        "seconds to compile the kernels, once per install": cold
        - medians["seconds for the default run"],
        "seconds to load them, once per process": float(loading),
    }
