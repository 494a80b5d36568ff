"""Solves side by side give the very bits of one alone, whatever state the kernel cache is in."""

import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import otvr
from otvr.native import cache, machine

# Large enough to be compiled, and to be shared among threads.
IMAGE = np.random.default_rng(0).random((256, 256), dtype="float32")
# Machine code lives as long as its entry in memory, and must outlive whatever points to it.
KEPT = {}

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


def solve():
    return otvr.denoise(IMAGE, "rof", alpha=20, tol=1e-3).image


def use_cache(monkeypatch, folder):
    """From now on kernels come from this folder, as they would in a new process."""
    monkeypatch.setenv("OTVR_CACHE_DIR", str(folder))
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


@pytest.fixture(scope="module")
def raced(alone, tmp_path_factory):
    """A cache that two threads filled from cold, and what they found."""
    folder = tmp_path_factory.mktemp("kernels")
    with pytest.MonkeyPatch.context() as patch:
        use_cache(patch, folder)
        return folder, on_two_threads()


def test_two_threads_agree_with_one_alone(alone):
    assert_all_equal(on_two_threads(), alone)


def test_two_threads_may_race_on_a_cold_cache(alone, raced):
    folder, results = raced
    assert_all_equal(results, alone)
    assert {path.suffix for path in folder.iterdir()} == {".kernel"}


@needs_fork
def test_children_of_a_process_that_has_used_its_threads_agree(alone, tmp_path):
    solve()
    assert any(thread.name.startswith("otvr") for thread in threading.enumerate())
    assert_all_equal([*in_two_processes(tmp_path), solve()], alone)


@needs_fork
def test_two_processes_may_race_on_a_cold_cache(alone, raced, tmp_path, monkeypatch):
    use_cache(monkeypatch, tmp_path / "kernels")
    assert_all_equal(in_two_processes(tmp_path), alone)
    assert sorted(os.listdir(tmp_path / "kernels")) == sorted(os.listdir(raced[0]))
    monkeypatch.setattr(machine, "object_code", lambda *_: pytest.fail("compiled"))
    assert_all_equal([solve()], alone)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[: len(entry) // 2],
        lambda entry: entry[:200] + bytes([entry[200] ^ 1]) + entry[201:],
    ],
    ids=["emptied", "truncated", "one bit"],
)
def test_a_damaged_entry_is_rebuilt(alone, raced, tmp_path, monkeypatch, damage):
    folder = shutil.copytree(raced[0], tmp_path / "kernels")
    path = min(folder.iterdir(), key=lambda path: path.stat().st_size)
    path.write_bytes(damage(path.read_bytes()))
    use_cache(monkeypatch, folder)
    assert_all_equal([solve()], alone)
    use_cache(monkeypatch, folder)
    monkeypatch.setattr(machine, "object_code", lambda *_: pytest.fail("compiled"))
    assert_all_equal([solve()], alone)


def test_a_cache_that_cannot_be_written_is_no_error(alone, tmp_path, monkeypatch):
    # Not even the superuser can make a folder inside a file.
    (tmp_path / "file").touch()
    use_cache(monkeypatch, tmp_path / "file" / "kernels")
    assert_all_equal([solve()], alone)


def test_an_entry_is_named_by_its_inputs_and_by_all_source_beside_its_writer(tmp_path):
    (tmp_path / "writer.py").write_text("def write(): ...")
    write, names = runpy.run_path(str(tmp_path / "writer.py"))["write"], set()
    for helper, design in ("a = 1", 0), ("a = 2", 0), ("a = 2", 1), ("a = 2", 1):
        (tmp_path / "helper.py").write_text(helper)
        cache._sources.cache_clear()
        names.add(cache.entry(write, design))
    assert len(names) == 3


INTERRUPTED = """
import _thread, signal, threading
import numpy as np
import otvr

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
f = np.random.default_rng(0).random((256, 256), dtype="float32")
u = otvr.Variable(otvr.image_space(f.shape, f.dtype))
problem = otvr.Problem(otvr.tv(u) + 0.3 * otvr.norm1(u - f))
before = problem.solve(tol=1e-2)[u]
threading.Timer(0.3, _thread.interrupt_main).start()
# Python drops an interruption that arrives within a finaliser, and a user would then press again.
again = threading.Timer(20, _thread.interrupt_main)
again.start()
try:
    while True:
        problem.solve(tol=1e-12, max_iter=10**8, certify=True)
except KeyboardInterrupt:
    again.cancel()
    print(np.array_equal(problem.solve(tol=1e-2)[u], before))
"""


def test_an_interruption_ends_a_compiled_solve_and_leaves_the_next_as_it_was():
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, timeout=100)
    assert run.stdout.strip() == b"True", run.stderr
