"""The three iterative solvers and `auto`: float32, 512x512, each whole warm call at tol=1e-4.

python -m benchmarks.solvers
"""

from __future__ import annotations

import functools
import statistics
from collections.abc import Iterator, Sequence

import scipy.ndimage

import otvr
from benchmarks.timing import duration, gaussian, hardware, noisy, photograph, table, timed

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
        results = {solver: call(solver=solver) for solver in (*SOLVERS, "auto")}
        quickest = min(result.history["seconds"][-1] for result in results.values())
        times: dict[str, list[float]] = {solver: [] for solver in results}
        # The contenders take turns, so that a slow spell of the machine falls on all of them.
        for turn in range(7):
            for solver, result in results.items():
                if turn == 0 or result.history["seconds"][-1] < 3 * quickest:
                    times[solver].append(timed(functools.partial(call, solver=solver))[1])
        medians = {solver: statistics.median(each) for solver, each in times.items()}
        cells = [f"{duration(medians[s])} ({result.iterations})" for s, result in results.items()]
        yield name, *cells, f"{medians['auto'] / min(medians[s] for s in SOLVERS):.2f}"


if __name__ == "__main__":
    print(hardware())
    table(["job (iterations)", *SOLVERS, "auto", "auto / best"], rows())
