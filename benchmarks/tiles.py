"""Tiles against the whole-image solve, and the memory that the command line takes to stream.

python -m benchmarks.tiles
"""

from __future__ import annotations

import contextlib
import functools
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import scipy.ndimage
import skimage.data
import zarr

import otvr
from benchmarks.timing import duration, hardware, noisy, photograph, table
from otvr.layouts import Array

_CENTRE = np.s_[128:384, 128:384]


def _cases(clean: Array) -> dict[str, tuple[Array, Callable[..., otvr.Restoration]]]:
    f, holes = noisy(clean), np.random.default_rng(1).random(clean.shape[:2]) < 0.2
    blurred = noisy(scipy.ndimage.gaussian_filter(clean, 1.5, axes=(0, 1)), 3 / 255)
    cases = {f"denoise, `{name}`": (f, {"model": name}) for name in ("ot-tv", "rof", "tgv")}
    cases["denoise, `ot-tv`, alpha 100, lam 1"] = f, {"alpha": 100, "lam": 1}
    return {k: (x, functools.partial(otvr.denoise, **given)) for k, (x, given) in cases.items()} | {
        "deblur, `ot-tv`": (blurred, functools.partial(otvr.deblur, kernel="gaussian:1.5")),
        "inpaint, `ot-tv`": (noisy(clean, 5 / 255), functools.partial(otvr.inpaint, mask=holes)),
    }


def seams() -> Iterator[Sequence[object]]:
    images = skimage.data.camera(), skimage.data.moon(), skimage.data.astronaut()
    cases = [_cases(image[_CENTRE] / 255) for image in images]
    for name in cases[0]:
        figures = []
        for f, task in (each[name] for each in cases):
            lazy = [task(da.from_array(f, 128), tol=tol) for tol in (1e-4, 1e-6)]
            wholes = [task(f, tol=tol).image for tol in (1e-4, 1e-6)]
            apart = [255 * np.abs(a.image.compute() - b) for a, b in zip(lazy, wholes, strict=True)]
            figures.append([max(lazy[0].halo), apart[0].mean(), apart[0].max(), apart[1].max()])
        halo, *levels = np.max(figures, axis=0)
        yield name, int(halo), *(f"{level:.2f}" for level in levels)


def _peak(*arguments: object) -> tuple[float, float]:
    """The most resident megabytes of an `otvr` command, and its seconds."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "otvr", *map(str, arguments)], stdout=sys.stderr)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"otvr {arguments} failed")
    return peak / 1e6, time.perf_counter() - start


def streaming() -> Iterator[Sequence[object]]:
    plane = photograph(1024)
    for slices in (32, 256):
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.zarr"), Path(folder, "out.zarr")
            store = zarr.create_array(
                source, shape=(slices, 1024, 1024), dtype="f4", chunks=(32, 128, 128)
            )
            for first in range(0, slices, 32):
                store[first : first + 32] = np.random.default_rng(first).normal([plane] * 32, 0.05)
            peak, spent = _peak("denoise", source, "-o", target, "--memory-limit", "256MB")
            yield f"{slices}x1024x1024", f"{store.nbytes / 1e6:.0f}", f"{peak:.0f}", duration(spent)


if __name__ == "__main__":
    print(hardware())
    table(["task and model", "halo", "mean", "most", "most at `tol=1e-6`"], seams())
    table(["float32 volume, limit 256 MB", "its MB", "peak resident MB", "time"], streaming())
