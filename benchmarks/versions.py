"""This otvr against another, which is installed in an environment of its own.

    python -m benchmarks.versions OTHER/bin/python [CALL...] [--first]

The calls are those of `calls.py`. Each side is a process, and the two take turns. With `--first`
every call gets a new process, with otvr imported and any cache of kernels empty.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.calls import CALLS
from benchmarks.timing import duration, hardware, table

# The project comes last on the path, so that an installed otvr is the one that runs.
_WORKER = f"""
import sys, time
sys.path.append({str(Path(__file__).parents[1])!r})
import otvr
from benchmarks.calls import CALLS

otvr.denoise, otvr.Problem  # imports them
call = CALLS[sys.argv[1]]()
print(flush=True)
for _ in sys.stdin:
    began = time.perf_counter()
    call()
    print(time.perf_counter() - began, flush=True)
"""
_LEAST_TURNS, _LEAST_SECONDS = 3, 4.0


class Worker:
    """A process that makes one call whenever it is asked to."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        if not process.stdout.readline():
            raise SystemExit("The call could not be set up.")

    def seconds(self) -> float:
        # The pause lets the other side's threads go to sleep.
        time.sleep(0.02)
        print(file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())


@contextmanager
def worker(python: str, name: str) -> Iterator[Worker]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-c", _WORKER, name]
        environment = os.environ | {"OTVR_CACHE_DIR": folder}
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
            yield Worker(process)


def first_call(python: str, name: str) -> float:
    with worker(python, name) as fresh:
        return fresh.seconds()


def first_calls(pythons: Sequence[str], name: str) -> list[list[float]]:
    return [[first_call(python, name) for python in pythons] for _ in range(_LEAST_TURNS)]


def warm_calls(pythons: Sequence[str], name: str) -> list[list[float]]:
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(python, name)) for python in pythons]
        turns: list[list[float]] = []
        while len(turns) <= _LEAST_TURNS or sum(map(sum, turns[1:])) < _LEAST_SECONDS:
            turns.append([each.seconds() for each in workers])
    return turns[1:]


def rows(other: str, names: Sequence[str], first: bool) -> Iterator[Sequence[object]]:
    for name in names:
        turns = (first_calls if first else warm_calls)([other, sys.executable], name)
        theirs, ours = map(statistics.median, zip(*turns, strict=True))
        yield name, duration(theirs), duration(ours), f"{theirs / ours:.1f}x"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the other environment's interpreter")
    parser.add_argument("calls", nargs="*", default=list(CALLS), help=", ".join(CALLS))
    parser.add_argument("--first", action="store_true", help="time the first call of a process")
    options = parser.parse_args()
    print(hardware())
    table(["call", "other", "this", "ratio"], rows(options.python, options.calls, options.first))
