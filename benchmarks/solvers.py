"""The three iterative solvers and `auto`: float32, 512x512, each whole warm call at tol=1e-4.

python -m benchmarks.solvers
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import scipy.ndimage

import otvr
from benchmarks.timing import duration, gaussian, hardware, noisy, photograph, seconds, table

SOLVERS = ("pdhg", "alm", "alternating")


def rows() -> Iterator[Sequence[object]]:
    clean, kernel = photograph(), gaussian()
    denoise = functools.partial(otvr.denoise, noisy(clean))
    blurred = noisy(scipy.ndimage.convolve(clean, kernel), 15 / 255)
    deblur = functools.partial(otvr.deblur, blurred, kernel)
    rof, ot_tv = {"model": "rof", "alpha": 50}, {"alpha": 200, "lam": 2}
    calls = {
        "denoise, ROF": functools.partial(denoise, "rof", alpha=10),
        "denoise, OT-TV": functools.partial(denoise, alpha=100, lam=1),
        "deblur, ROF, mirrored": functools.partial(deblur, boundary="neumann", **rof),
        "deblur, OT-TV, mirrored": functools.partial(deblur, boundary="neumann", **ot_tv),
        "deblur, ROF, open": functools.partial(deblur, boundary="open", **rof),
    }
    for name, call in calls.items():
        times, cells = {}, []
        for solver in (*SOLVERS, "auto"):
            result = call(solver=solver)
            quick = result.history["seconds"][-1] < 1
            times[solver] = seconds(functools.partial(call, solver=solver), 7 if quick else 1)
            cells.append(f"{duration(times[solver])} ({result.iterations})")
        yield name, *cells, f"{times['auto'] / min(times[s] for s in SOLVERS):.2f}"


if __name__ == "__main__":
    print(hardware())
    table(["job (iterations)", *SOLVERS, "auto", "auto / best"], rows())
