"""Where users wait: one problem, a large network, a shared machine. Beside an earlier release."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "5d37f2c"
PLAIN_TORCH = {"ROBUSTBF_KERNELS": "0"}
# For each row: the work of `timed.py`, that which warms up for it, its rounds and its environment.
ROWS: dict[str, tuple[str, str, int, dict[str, str]]] = {
    "one realization, ascent, sum-rate, m3k3n4": ("sum-rate alone", "", 9, {}),
    "one realization, ascent, max-min, m2k2n4": ("max-min alone", "", 9, {}),
    "blrbf, m3k3n4, batch 1,024": ("blrbf 1024", "", 7, {}),
    "energy efficiency, m2k2n4, batch 256": ("efficiency", "", 5, {}),
    "max-min with its proof, m16k10n100": ("large proof", "", 3, {}),
    "cell-free max-min, l100k40n4": ("cell-free", "small cell-free", 1, {}),
    "blrbf in plain torch, m3k3n4, batch 32": ("blrbf 32", "", 5, PLAIN_TORCH),
}

Setup = tuple[Path, dict[str, str]]  # the folder that holds the package, and an environment


def _in_turn(setups: list[Setup], work: str, warm_up: str, rounds: int) -> list[list[float]]:
    """For each setup, the median seconds for a realization and the mean value."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("timed.py"))]
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ | more | {"PYTHONPATH": str(root)},
                )
            )
            for root, more in setups
        ]
        runs = [[_ask(x, name) for x in workers] for name in [warm_up or work] + [work] * rounds]
    each = zip(*runs[1:], strict=True)
    return [[statistics.median(x) for x in zip(*found, strict=True)] for found in each]


def _ask(worker: subprocess.Popen[str], work: str) -> list[float]:
    assert worker.stdin and worker.stdout
    print(work, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise RuntimeError(f"the process that times '{work}' has failed")
    return [float(x) for x in answer.split()]


@contextlib.contextmanager
def _roots() -> Iterator[dict[str, Path]]:
    """This code, and the `RELEASE` if the clone has its history."""
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if packed.returncode:
            print(f"This clone lacks {RELEASE}, so there are no ratios to it.")
            yield {"now": ROOT}
        else:
            subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
            yield {"now": ROOT, RELEASE: Path(folder)}


@contextlib.contextmanager
def _busy_core() -> Iterator[None]:
    """On two cores, of which another process keeps one busy."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            yield
        finally:
            other.kill()
            os.sched_setaffinity(0, cores)


def waiting() -> dict[str, float]:
    figures = {}
    with _roots() as roots:
        for row, (work, warm_up, rounds, more) in ROWS.items():
            now, *before = _in_turn([(x, more) for x in roots.values()], work, warm_up, rounds)
            figures[f"{row}: ms each"] = 1e3 * now[0]
            for seconds, value in before:
                figures[f"{row}: times as fast as {RELEASE}"] = seconds / now[0]
                figures[f"{row}: value above {RELEASE}, in %"] = 100 * (now[1] / value - 1)
        for name, root in roots.items() if sys.platform == "linux" else ():
            with _busy_core():
                setups = [(root, {"OMP_NUM_THREADS": count}) for count in ("2", "1")]
                two, one = _in_turn(setups, "blrbf 512", "", 5)
            title = f"blrbf, batch 512, beside a busy core, {name}"
            figures[f"{title}: time on two threads over one"] = two[0] / one[0]
    return figures
