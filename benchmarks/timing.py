"""Clocks, tables and the test image that the benchmarks share."""

from __future__ import annotations

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import scipy.ndimage
import skimage.data


def seconds(call: Callable[[], object], repeats: int = 7) -> float:
    """The median time of a call, after one that warms the caches."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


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


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def hardware() -> str:
    # Imported here, since `versions.py` runs this file with releases that lack the module.
    from otvr.threads import thread_count

    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {thread_count()} threads, Python {platform.python_version()}"
