"""What the benchmarks share: clocks, tables, a test image, and the choice of a script's parts."""

from __future__ import annotations

import argparse
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy.ndimage
import skimage.data

_Value = TypeVar("_Value")


def timed(call: Callable[[], _Value]) -> tuple[_Value, float]:
    """The value of one call, and its seconds."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def seconds(
    call: Callable[[], object],
    repeats: int = 7,
    summary: Callable[[list[float]], float] = statistics.median,
) -> float:
    """The median time of a call, or another `summary`, after one that warms the caches."""
    call()
    return summary([timed(call)[1] for _ in range(repeats)])


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that a call holds at once, beyond what was there before it."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def photograph(side: int = 512) -> np.ndarray:
    """scikit-image's camera in [0, 1]: its centre, or copies of it side by side."""
    image = skimage.data.camera() / 255
    start = max(len(image) - side, 0) // 2
    return np.pad(image, (0, max(side - len(image), 0)), "symmetric")[start:, start:][:side, :side]


def noisy(image: np.ndarray, sigma: float = 25 / 255) -> np.ndarray:
    return np.random.default_rng(0).normal(image, sigma).astype(np.float32)


def gaussian(width: float = 1.6, size: int = 25) -> np.ndarray:
    line = np.exp(-((np.arange(size) - size // 2) ** 2) / (2 * width**2))
    return np.outer(line, line) / line.sum() ** 2


def shake(size: int = 23) -> np.ndarray:
    """The blur of a trembling hand: a random path, drawn about three pixels wide."""
    velocity = scipy.ndimage.gaussian_filter1d(np.random.default_rng(3).normal(size=(2, 2000)), 90)
    path = velocity.cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    edges = np.linspace(-1, 1, size - 1) * np.abs(path).max()
    kernel = np.pad(np.histogram2d(*path, bins=[edges, edges])[0], 1)
    kernel = scipy.ndimage.gaussian_filter(kernel, 0.6, radius=1)
    return kernel / kernel.sum()


def duration(value: float) -> str:
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def header(*head: str) -> None:
    """Start a Markdown table."""
    print(f"\n| {' | '.join(head)} |\n|{' --- |' * len(head)}")


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    header(*head)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def run_parts(usage: str | None, *parts: Callable[[], None]) -> None:
    """Run the functions that the command line names, or else all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(by_name)}; default all")
    names = parser.parse_args().parts or by_name
    if unknown := set(names) - set(by_name):
        parser.error(f"no part {', '.join(sorted(unknown))}")
    for name in names:
        by_name[name]()


def hardware() -> str:
    # Imported here, since `versions.py` runs this file with releases that lack the module.
    from otvr.threads import thread_count

    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {thread_count()} threads, Python {platform.python_version()}"
