"""Independent answers, and tools that several test files use."""

import contextlib
import csv
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import torch
from hypothesis import strategies as st

import robustbf
from robustbf.optimise.slopes import Slopes, Smoothed

ROOT = Path(__file__).resolve().parents[1]
RUN = [sys.executable, str(ROOT / "scripts" / "run.py")]
TINY = ["system=m2k2n2", "batch=3", "snr_db=10", "logger=none"]
# The printed algorithm takes thousands of iterations, and the SDP a conic solve for each.
BRIEF = {
    "blrbf_paper": {"max_iterations": 40},
    "sdp": {"max_iterations": 2},
    "sdr": {"max_iterations": 3},
}
FOR_OUTAGE = "bernstein", "sphere"  # they refuse a worst case, and have tests of their own
WORST_CASE_SOLVERS = [name for name in robustbf.SOLVERS if name not in FOR_OUTAGE]
ONE_STEP = "mrt", "rzf", "zf", "nominal", "sum_rate", "local_mmse", *FOR_OUTAGE  # without a start


def rayleigh_problem(batch=4, size=(2, 2, 2), eps=0.1, snr_db=20, seed=0, receive=None, **parts):
    h = robustbf.rayleigh(batch, *size, seed, receive_antennas=receive)
    return robustbf.Problem(h, eps, 10 ** (snr_db / 10), **parts)


def posed_for(solver, problem):
    """The problem with an objective that the solver takes, and no more users than it can serve."""
    if solver == "zf":
        present = torch.arange(problem.weights[0].numel()) < problem.shape[-1] // problem.streams
        return problem.replace(weights=problem.weights * present.view(problem.weights.shape[1:]))
    return problem.replace(objective="max_min") if solver == "sdr" else problem


def by_steps(problem, solver, start="random", **settings):
    """`solve`, where the cutting planes begin at poor beams: ours would pass most tests alone."""
    if solver not in ("blrbf", "bladrbf"):
        return robustbf.solve(problem, solver, **settings)
    if problem.objective_kind.balanced:  # a solver that stalls would be given the proof's beams
        settings = {"tolerance": 0.0} | settings
    return robustbf.solve(problem, solver, start=start, **settings)


def smoothed_sum(problem, v, mu, weights):
    """The weighted sum of the smoothed rates, and its gradient."""

    def pricing(rates, _):
        return Slopes((weights * rates).sum(-1), weights, torch.zeros(()))

    return Smoothed(mu, pricing).slopes(problem, v)


def plain_mimo_rates(h, v, noise=1):
    """log2 det(I + S^H C^-1 S) for h [B, M, K, M, R, N] and v [B, M, K, D, N]."""
    gains = np.einsum("bmknra,bnlda->bmknlrd", np.asarray(h), np.asarray(v))
    each = gains @ gains.conj().swapaxes(-1, -2)
    total = each.sum((3, 4)) + np.asarray(noise)[..., None, None] * np.eye(h.shape[4])
    rest = total - np.einsum("bmkmkrs->bmkrs", each)
    return (np.linalg.slogdet(total)[1] - np.linalg.slogdet(rest)[1]) / np.log(2)


def assert_within_limits(problem, v):
    v = np.asarray(v).reshape(*problem.shape[:2], -1, problem.shape[-1])
    each = (abs(v) ** 2).sum(2)
    assert (each.sum(-1) <= problem.total_power.numpy() * (1 + 1e-12)).all()
    if problem.antenna_power is not None:
        assert (each <= problem.antenna_power.numpy() * (1 + 1e-12)).all()
    if problem.limits is not None:
        q, budget = (x.numpy() for x in problem.limits)
        assert (np.einsum("bmka,bmlac,bmkc->bml", v.conj(), q, v).real <= budget * (1 + 1e-9)).all()


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def plain_sinr(h, v, noise):
    """The SINR of the paper's system model, term by term."""
    received = abs(np.einsum("bmkna,bnla->bmknl", np.asarray(h), np.asarray(v))) ** 2
    signal = np.einsum("bmkmk->bmk", received).copy()
    np.einsum("bmkmk->bmk", received)[...] = 0
    return signal / (received.sum((3, 4)) + np.asarray(noise))


def plain_wsr(problem, v, delta=0):
    sinr = plain_sinr(problem.h + delta, v, problem.noise)
    return (problem.weights.numpy() * np.log1p(sinr)).sum((1, 2)) / np.log(2)


def assert_sound(problem, solution):
    """Finite, within the budget, and scored by errors that are inside the balls."""
    for tensor in (solution.v, solution.wsr, solution.delta, solution.history):
        assert tensor.isfinite().all()
    assert (solution.v.abs().square().sum((2, 3)) <= problem.power * (1 + 1e-12)).all()
    assert (torch.linalg.vector_norm(solution.delta, dim=-1) <= problem.eps * (1 + 1e-12)).all()
    attained = plain_wsr(problem, solution.v, solution.delta)
    np.testing.assert_allclose(solution.wsr, attained, rtol=1e-6, atol=1e-12)


@st.composite
def problems_with_beams(draw):
    """Small systems with uneven parameters, and beams that are often degenerate."""
    cells, users, antennas = (draw(st.integers(1, most)) for most in (3, 3, 4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    h, v = gaussian(rng, 2, cells, users, cells, antennas), gaussian(rng, 2, cells, users, antennas)
    kind = draw(st.sampled_from(["random", "matched", "zero forcing", "orthogonal", "silent"]))
    own = np.einsum("bmkma->bmka", h)
    if kind == "matched":
        v = own.conj().copy()
    elif kind == "zero forcing":
        v = np.linalg.pinv(own).swapaxes(-1, -2)
    elif kind == "orthogonal":  # equal eigenvalues, and no weight on most of them
        v = np.broadcast_to(np.eye(users, antennas), v.shape) + 0j
        h = np.einsum("mn,ka->mkna", np.eye(cells), np.eye(users, antennas)) * h
    elif kind == "silent":
        v[:, :, 0] = 0
    eps = draw(st.sampled_from([0.01, 0.1, 0.5])) * rng.integers(0, 3, h.shape[:4])
    noise = draw(st.sampled_from([1e-4, 1.0, 100.0])) * rng.uniform(0.5, 2, h.shape[:3])
    return robustbf.Problem(h, eps, 1.0, noise, rng.uniform(0, 2, h.shape[:3])), torch.tensor(v)


def save_mat73(path, **arrays):
    """As MATLAB's `save -v7.3`: a header, reversed axes, real/imag records, no trailing ones."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = as_matlab(array).T
            stored = np.empty(array.shape, [("real", "<f8"), ("imag", "<f8")])
            stored["real"], stored["imag"] = array.real, array.imag
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def nested(rows):
    """A cell array, as SciPy takes one, from a dict of index to element."""
    cell = np.empty(tuple(1 + i for i in max(rows)), object)
    for index, element in rows.items():
        cell[index] = element
    return cell


def as_matlab(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


@contextlib.contextmanager
def launch(*arguments, cwd):
    """The application in a process group of its own, as a shell starts it."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "process_group": 0}
    # A shell's background jobs ignore SIGINT, and their children would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen([*RUN, *arguments], cwd=cwd, text=True, preexec_fn=heed, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def read_csv(path):
    with open(path) as stream:
        return list(csv.DictReader(stream))


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)
