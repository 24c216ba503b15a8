"""What the plain torch path would ask of a GPU, counted on the CPU for each kind of problem."""

import importlib.util

import pytest
from helpers import ROOT

from robustbf import score, solve
from robustbf.optimise import ascent
from robustbf.solvers.ascent import Ascent

spec = importlib.util.spec_from_file_location("device", ROOT / "scripts/benchmark/device.py")
device = importlib.util.module_from_spec(spec)
spec.loader.exec_module(device)

# The most operations and waits of a score, and then of ten iterations. These kinds search longer.
USUAL = 1000, 10, 14_000, 30
LONGER = {
    "two receive antennas": (5000, 50, 30_000, 120),
    "access points": (32_000, 100, 85_000, 60),
    "rate splitting": (2400, 10, 28_000, 60),
    "outage rates": (18_000, 40, 150_000, 280),
}


@pytest.mark.parametrize("kind", device.KINDS)
def test_a_score_and_the_iterations_issue_few_operations_and_few_waits(kind, monkeypatch):
    problem, iterate = device.problem_of(kind).select(slice(2)), ascent.iterate
    start = solve(problem, "rzf")

    climbing, rests = device.Counter(), iter([False])

    def first_counted(*given):
        if next(rests, True):
            return iterate(*given)
        with climbing, monkeypatch.context() as plain:
            plain.setenv("ROBUSTBF_KERNELS", "0")
            return iterate(*given)

    monkeypatch.setattr(ascent, "iterate", first_counted)
    monkeypatch.setattr(Ascent, "needs_autograd", lambda *_: True)
    found = solve(problem, "ascent", start=start, max_iterations=10, score_every=20, gap=None)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    with device.Counter() as scoring:
        score(problem, found.v, found.variables)
    counts = scoring.operations, scoring.waits, climbing.operations, climbing.waits
    assert all(0 < x <= most for x, most in zip(counts, LONGER.get(kind, USUAL), strict=True))
