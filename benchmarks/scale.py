"""Large images, memory traffic, two solves at once, and the command line's start.

python -m benchmarks.scale
"""

from __future__ import annotations

import functools
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np

import otvr
from benchmarks.timing import duration, hardware, noisy, peak_bytes, photograph, seconds, table
from otvr.layouts import Array
from otvr.threads import thread_count

# In an iteration of OT-TV the primal sweep reads 6 planes and writes 6, and the dual 7 and 3.
_BYTES_TOUCHED = 22 * 4


def solve(f: Array) -> otvr.Restoration:
    return otvr.denoise(f, alpha=100, lam=1)


def bandwidth() -> float:
    """Bytes read and written in a second, by all cores, on arrays far larger than the caches."""
    arrays = [np.ones(2**26, np.float32) for _ in range(thread_count())]
    with ThreadPoolExecutor(len(arrays)) as pool:
        spent = seconds(lambda: list(pool.map(lambda x: np.negative(x, out=x), arrays)))
    return 2 * sum(x.nbytes for x in arrays) / spent


def sizes(rate: float) -> Iterator[Sequence[object]]:
    for side in (512, 1024, 2048, 4096):
        f = noisy(photograph(side))
        call = functools.partial(solve, f)
        spent, iterations, peak = seconds(call, 3), call().iterations, peak_bytes(call) + f.nbytes
        each = spent / f.size / iterations
        times = f"{1e9 * spent / f.size:.0f}", f"{1e9 * each:.2f}"
        beyond = f"{_BYTES_TOUCHED / each / rate:.1f}x"
        yield f"{side}x{side}", iterations, duration(spent), *times, beyond, f"{peak / f.size:.0f}"


def _several(_: int) -> float:
    f = noisy(photograph(1024))
    return sum(solve(f).energy for _ in range(4))


def _in_parallel(pool: Executor) -> list[float]:
    return list(pool.map(_several, range(2)))


def together() -> Iterator[Sequence[object]]:
    alone, answer = seconds(lambda: _several(0), 3), _several(0)
    pools: dict[str, Executor] = {"threads": ThreadPoolExecutor(2)}
    for method in sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}):
        pools[f"processes ({method})"] = ProcessPoolExecutor(2, multiprocessing.get_context(method))
    for name, pool in pools.items():
        with pool:
            spent = seconds(functools.partial(_in_parallel, pool), 3)
            yield name, f"{spent / alone:.2f}", _in_parallel(pool) == [answer] * 2


def commands() -> Iterator[Sequence[object]]:
    def timed(*arguments: object) -> float:
        command = [sys.executable, *map(str, arguments)]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True))

    imports = timed("-c", "import odl")
    yield "`import odl`", duration(imports), 1
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.png"), Path(folder, "out.png")
        otvr.write_image(source, np.uint8(255 * noisy(photograph()).clip(0, 1)))
        for arguments in (["denoise", source, "-o", target, "--overwrite"], ["--help"]):
            spent = timed("-m", "otvr", *arguments)
            yield f"`otvr {arguments[0]}`", duration(spent), f"{spent / imports:.2f}"


if __name__ == "__main__":
    rate = bandwidth()
    print(f"{hardware()}, {rate / 1e9:.0f} GB/s from memory")
    head = "time", "ns a pixel", "ns a pixel and iteration", "traffic / bandwidth", "bytes a pixel"
    table(["OT-TV", "iterations", *head], sizes(rate))
    table(["two at once", "time against one alone", "same answer"], together())
    table(["command", "time", "ratio"], commands())
