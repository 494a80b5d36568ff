"""W1 against POT's exact solver, and its time to a proven 1e-3 as the grid grows.

python -m benchmarks.transport
"""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator, Sequence

import numpy as np
import ot
import skimage.data
from skimage.transform import resize

import otvr
from benchmarks.timing import duration, hardware, seconds, table
from otvr.layouts import Array


def pair(side: int) -> list[Array]:
    images = skimage.data.camera(), skimage.data.astronaut().mean(axis=2)
    resized = [resize(image.astype(float), (side, side)) for image in images]
    return [image / image.sum() for image in resized]


def against_pot() -> Iterator[Sequence[object]]:
    a, b = pair(64)
    points = np.indices(a.shape).reshape(2, -1).T.astype(float)
    for metric in ("euclidean", "cityblock"):
        costs = ot.dist(points, points, metric)
        exact = functools.partial(ot.emd2, a.ravel(), b.ravel(), costs, numItermax=10**8)
        ours = functools.partial(otvr.wasserstein1, a, b, metric=metric)
        mine, theirs = seconds(ours), seconds(exact, 3)
        values = f"{ours().distance:.5f}", f"{exact():.5f}"
        yield metric, duration(mine), duration(theirs), f"{theirs / mine:.0f}x", *values


def growth() -> Iterator[Sequence[object]]:
    otvr.wasserstein1(*pair(128))
    for side in (128, 256, 512, 1024, 2048):
        a, b = pair(side)
        start = time.perf_counter()
        result = otvr.wasserstein1(a, b)
        spent, gap = time.perf_counter() - start, 1 - result.lower_bound / result.distance
        yield f"{side}x{side}", result.iterations, duration(spent), f"{gap:.1e}"


if __name__ == "__main__":
    print(hardware())
    table(["64x64", "otvr", "POT", "ratio", "otvr's W1", "POT's W1"], against_pot())
    table(["grid", "iterations on the full grid", "time", "proven gap"], growth())
