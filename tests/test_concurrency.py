"""Solves side by side give the very bits of one alone, also while kernels are being compiled."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import otvr
from otvr.native import machine

# Large enough to be compiled, and to be shared among threads.
IMAGE = np.random.default_rng(0).random((256, 256), dtype="float32")
# Machine code lives as long as its entry in memory, and must outlive whatever points to it.
KEPT = {}

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


def solve():
    return otvr.denoise(IMAGE, "rof", alpha=20, tol=1e-3).image


def forget_kernels(monkeypatch):
    """From now on kernels are compiled again, as they would be in a new process."""
    monkeypatch.setattr(machine, "_loaded", KEPT.setdefault(len(KEPT), {}))


def on_two_threads():
    start = threading.Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: (start.wait(60), solve())[1], range(2)))


def in_two_processes(folder):
    context = multiprocessing.get_context("fork")
    start = context.Barrier(2)

    def child(number):
        start.wait(60)
        np.save(folder / f"{number}.npy", solve())

    children = [context.Process(target=child, args=[k], daemon=True) for k in range(2)]
    for process in children:
        process.start()
    for process in children:
        process.join(120)
    assert [process.exitcode for process in children] == [0, 0]
    return [np.load(folder / f"{k}.npy") for k in range(2)]


def assert_all_equal(results, expected):
    np.testing.assert_array_equal(results, [expected] * len(results))


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OTVR_THREADS", "1")
        return solve()


@pytest.fixture(autouse=True)
def two_threads_a_solve(monkeypatch):
    monkeypatch.setenv("OTVR_THREADS", "2")


def test_two_threads_agree_with_one_alone(alone):
    assert_all_equal(on_two_threads(), alone)


def test_two_threads_may_race_to_compile(alone, monkeypatch):
    forget_kernels(monkeypatch)
    assert_all_equal(on_two_threads(), alone)


@needs_fork
def test_children_of_a_process_that_has_used_its_threads_agree(alone, tmp_path):
    solve()
    assert any(thread.name.startswith("otvr") for thread in threading.enumerate())
    assert_all_equal([*in_two_processes(tmp_path), solve()], alone)


@needs_fork
def test_children_can_compile_for_themselves(alone, tmp_path, monkeypatch):
    forget_kernels(monkeypatch)
    assert_all_equal(in_two_processes(tmp_path), alone)


INTERRUPTED = """
import _thread, threading
import numpy as np
import otvr

f = np.random.default_rng(0).random((256, 256), dtype="float32")
u = otvr.Variable(otvr.image_space(f.shape, f.dtype))
problem = otvr.Problem(otvr.tv(u) + 0.3 * otvr.norm1(u - f))
before = problem.solve(tol=1e-2)[u]
threading.Timer(0.3, _thread.interrupt_main).start()
try:
    while True:
        problem.solve(tol=1e-12, max_iter=10**8, certify=True)
except KeyboardInterrupt:
    print(np.array_equal(problem.solve(tol=1e-2)[u], before))
"""


def test_an_interruption_ends_a_compiled_solve_and_leaves_the_next_as_it_was():
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, timeout=100)
    assert run.stdout.strip() == b"True", run.stderr
