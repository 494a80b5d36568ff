"""W1 and W2 against POT's exact solver, their times to a proven 1e-3 as the grid grows, and the
time of a model with the term `sinkhorn`.

python -m benchmarks.transport
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import ot
import skimage.data
from skimage.transform import resize

import otvr
from benchmarks.timing import duration, hardware, seconds, table, timed
from otvr.layouts import Array


def pair(side: int) -> list[Array]:
    images = skimage.data.camera(), skimage.data.astronaut().mean(axis=2)
    resized = [resize(image.astype(float), (side, side)) for image in images]
    return [image / image.sum() for image in resized]


def by_pot(a: Array, b: Array, metric: str) -> tuple[float, float]:
    """The exact cost, and the time of one run without that of its cost matrix."""
    points = np.indices(a.shape).reshape(2, -1).T.astype(float)
    costs = ot.dist(points, points, metric)
    return timed(lambda: ot.emd2(a.ravel(), b.ravel(), costs, numItermax=10**8))


def against_pot() -> Iterator[Sequence[object]]:
    a, b = pair(64)
    for metric in ("euclidean", "cityblock"):
        exact, theirs = by_pot(a, b, metric)
        ours = functools.partial(otvr.wasserstein1, a, b, metric=metric)
        mine = seconds(ours)
        values = f"{ours().distance:.5f}", f"{exact:.5f}"
        yield metric, duration(mine), duration(theirs), f"{theirs / mine:.0f}x", *values


def growth() -> Iterator[Sequence[object]]:
    otvr.wasserstein1(*pair(128))
    for side in (128, 256, 512, 1024, 2048):
        result, spent = timed(functools.partial(otvr.wasserstein1, *pair(side)))
        gap = 1 - result.lower_bound / result.distance
        yield f"{side}x{side}", result.iterations, duration(spent), f"{gap:.1e}"


def quadratic() -> Iterator[Sequence[object]]:
    """One run each. Past 64x64, POT's cost matrix takes gigabytes."""
    for side in (32, 64, 128, 256):
        a, b = pair(side)
        result, mine = timed(functools.partial(otvr.wasserstein2, a, b))
        gap = 1 - result.lower_bound / result.distance
        peer = ["", "", ""]
        if side <= 64:
            exact, theirs = by_pot(a, b, "sqeuclidean")
            peer = [duration(theirs), f"{theirs / mine:.1f}x", f"{exact**0.5:.4f}"]
        yield f"{side}x{side}", duration(mine), f"{result.distance:.4f}", f"{gap:.1e}", *peer


def term() -> Iterator[Sequence[object]]:
    for side, eps in (64, 4.0), (64, 1.0), (64, 0.25), (128, 1.0):
        u, target = otvr.Variable((side, side)), pair(side)[0]
        result, spent = timed(otvr.Problem(otvr.tv(u) + otvr.sinkhorn(u, target, eps)).solve)
        yield f"{side}x{side}", eps, result.iterations, duration(spent)


if __name__ == "__main__":
    print(hardware())
    table(["64x64", "otvr", "POT", "ratio", "otvr's W1", "POT's W1"], against_pot())
    table(["grid", "iterations on the full grid", "time", "proven gap"], growth())
    table(["grid", "time", "W2", "proven gap", "POT's time", "ratio", "POT's W2"], quadratic())
    table(["tv + sinkhorn", "eps", "iterations", "time"], term())
