"""The kernels leave the caller's Numba alone, and a forked child can solve."""

import contextlib
import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
import torch
from helpers import rayleigh_problem
from numba.core import event

from robustbf import solve
from robustbf.kernels import cache, threads


@pytest.fixture(params=["torch's threads", "our pool"])
def two_threads(request, monkeypatch):
    if request.param == "our pool":
        monkeypatch.setattr(threads, "_openmp", lambda: None)
    monkeypatch.setattr("robustbf.cores.usable_cores", lambda: 2)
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


def test_a_quota_limits_the_kernels(two_threads, monkeypatch):
    monkeypatch.setattr("robustbf.cores.usable_cores", lambda: 1)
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
