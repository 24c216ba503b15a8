"""The kernels leave the caller's Numba alone, lose no signal, and a forked child can solve."""

import contextlib
import ctypes
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
import torch
from helpers import rayleigh_problem
from numba.core import event

from robustbf import solve
from robustbf.base import cores
from robustbf.experiment.run.signals import handled
from robustbf.kernels import cache, threads
from robustbf.solvers.ascent import Ascent


@pytest.fixture(params=["torch's threads", "our pool"])
def two_threads(request, monkeypatch):
    if request.param == "our pool":
        monkeypatch.setattr(threads, "openmp", lambda: None)
    monkeypatch.setattr("robustbf.base.cores.usable_cores", lambda: 2)
    usual = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(usual)


@contextlib.contextmanager
def held_elsewhere(manager):
    """Another thread stays inside `manager` until the yielded event is set."""
    inside, leave = threading.Event(), threading.Event()

    def hold():
        with manager:
            inside.set()
            leave.wait()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        assert inside.wait(60)
        try:
            yield leave
        finally:
            leave.set()


def rates():
    torch.ones(2**17).sum()  # large enough for torch to use its threads
    return solve(rayleigh_problem(), "mrt").wsr.tolist()


def test_the_callers_thread_counts_stay(two_threads):
    usual = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        rates()
        assert (numba.get_num_threads(), torch.get_num_threads()) == (1, 2)
    finally:
        numba.set_num_threads(usual)


@pytest.mark.skipif(sys.platform != "linux", reason="GNU OpenMP")
def test_small_operations_stay_on_one_thread_but_not_a_callers_own(two_threads, monkeypatch):
    inside, outside, begin = [], [], Ascent.init

    def init(*given):
        with ThreadPoolExecutor(1) as other:
            outside.append(other.submit(torch.get_num_threads).result())
        inside.append((torch.get_num_threads(), threads.usable_threads()))
        return begin(*given)

    def callback(_):
        outside.append(torch.get_num_threads())
        raise ZeroDivisionError

    monkeypatch.setattr(Ascent, "init", init)
    with pytest.raises(ZeroDivisionError):
        solve(rayleigh_problem(), "ascent", callback=callback)
    assert (inside, outside, torch.get_num_threads()) == ([(1, 2)], [2, 2], 2)


@pytest.mark.parametrize("at", range(1, 12))
def test_an_interrupt_never_leaves_torch_on_one_thread(two_threads, at):
    calls = itertools.count(1)

    def strike(frame, event, _):
        if frame.f_code.co_filename == cores.__file__ and next(calls) == at:
            raise KeyboardInterrupt

    usual = sys.gettrace()
    with contextlib.suppress(KeyboardInterrupt):
        sys.settrace(strike)
        try:
            cores.on_one_thread(lambda: None)
        finally:
            sys.settrace(usual)
    assert (torch.get_num_threads(), cores.usable_threads(), cores.is_serial()) == (2, 2, False)


def test_a_quota_limits_the_kernels(two_threads, monkeypatch):
    monkeypatch.setattr("robustbf.base.cores.usable_cores", lambda: 1)
    callers = []
    threads.share(lambda: callers.append(threading.get_ident()) or time.sleep(0.05), 8)
    assert callers == [threading.get_ident()]


def test_a_helpers_error_reaches_the_caller(two_threads):
    both, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work():
        both.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.share(work, 2)


def test_another_thread_may_compile_while_the_cache_is_asked():
    def begin_to_compile():
        with event.trigger_event("numba:compile"):
            pass

    with ThreadPoolExecutor(1) as pool:
        assert cache.holds(lambda: pool.submit(begin_to_compile).result())
    assert not cache.holds(begin_to_compile)


def test_a_child_forked_during_a_kernel_call_can_solve(two_threads):
    expected = rates()
    inside, leave = threading.Barrier(3, timeout=60), threading.Event()
    with ThreadPoolExecutor(1) as caller:
        caller.submit(threads.share, lambda: (inside.wait(), leave.wait(60)), 2)
        inside.wait()
        try:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                assert pool.apply_async(rates).get(60) == expected
        finally:
            leave.set()


def take_lock(folder):
    with cache.locked(folder):
        return folder


def test_a_child_forked_during_a_build_gets_the_file_lock_after_it(tmp_path):
    with (
        held_elsewhere(cache.locked(tmp_path)) as leave,
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        taken = pool.apply_async(take_lock, [tmp_path])
        leave.set()
        assert taken.get(60) == tmp_path


@pytest.mark.parametrize("at", range(1, 5))
def test_an_interrupt_at_any_call_reaches_the_caller(two_threads, at):
    """A handler may run as any Python function begins, so each in turn raises here."""
    calls, struck = itertools.count(1), []

    def strike(frame, event, _):
        if frame.f_code.co_filename in (threads.__file__, __file__) and next(calls) == at:
            struck.append(at)
            raise KeyboardInterrupt

    usual = sys.gettrace()
    with contextlib.suppress(KeyboardInterrupt):
        sys.settrace(strike)
        try:
            threads.share(lambda: None, 2)
        finally:
            sys.settrace(usual)
        assert not struck
    both = threading.Barrier(2, timeout=60)
    threads.share(both.wait, 2)  # the team is whole afterwards


def test_a_signal_waits_for_the_end_of_a_librarys_callback():
    inside = []
    callback = ctypes.CFUNCTYPE(None)(lambda: inside.append(signal.raise_signal(signal.SIGUSR1)))
    with handled(signal.default_int_handler, signal.SIGUSR1):
        with pytest.raises(KeyboardInterrupt):
            cache.holds(callback)
        assert inside and signal.getsignal(signal.SIGUSR1) is signal.default_int_handler


def test_numbas_variable_limits_the_kernels(two_threads, monkeypatch):
    monkeypatch.setattr("robustbf.base.cores.usable_cores", lambda: 3)
    torch.set_num_threads(3)
    for limit in (1, 2):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(limit))
        callers = set()
        threads.share(lambda seen=callers: seen.add(threading.get_ident()) or time.sleep(0.2), 8)
        assert len(callers) == limit


EARLY = """
import multiprocessing, os
cores = os.sched_getaffinity(0)
import robustbf, torch
import robustbf.base.cores as ours
ours._quotas = lambda _: ()

def busy():
    torch.ones(2**20).sin()

busy()
child = multiprocessing.get_context("fork").Process(target=busy, daemon=True)
child.start()
child.join(30)
assert child.exitcode == 0, "the child hangs"
assert ours.usable_cores() == len(cores), "the bound thread's core counts alone"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="GNU OpenMP")
def test_a_fork_before_first_use_and_with_bound_threads():
    env = os.environ | {"OMP_NUM_THREADS": "2", "OMP_PROC_BIND": "true"}
    done = subprocess.run([sys.executable, "-c", EARLY], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
