"""A convolution tap by tap against one through the FFT, by the number of taps.

python -m benchmarks.blurs
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

import otvr
from benchmarks.timing import duration, hardware, photograph, seconds, table
from otvr.native.correlation import Correlation


def rows() -> Iterator[Sequence[object]]:
    for side, dtype in (512, "float32"), (512, "float64"), (2048, "float32"):
        x, rng = photograph(side).astype(dtype)[None], np.random.default_rng(0)
        dense = otvr.Convolution(
            otvr.image_space((side, side), dtype), rng.random((41, 41)), "valid"
        )
        times = [
            seconds(partial(Correlation(rng.random((k, k), dtype), x.shape), x), 21)
            for k in (5, 10, 20, 30)
        ]
        yield (
            f"{side}x{side} {dtype}",
            *map(duration, [*times, seconds(partial(dense.forward, x), 21)]),
        )


if __name__ == "__main__":
    print(hardware())
    table(["image", "25 taps", "100", "400", "900", "FFT"], rows())
