"""Whole calls as a user makes them, by name. They use only what every release offers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.signal
import skimage.data

import otvr
from benchmarks import jobs
from benchmarks.timing import gaussian, noisy, photograph, shake

Call = Callable[[], object]


def blurred(kernel: np.ndarray, sigma: float) -> np.ndarray:
    """A part of a larger scene, as a camera sees it."""
    scene = photograph(512 + len(kernel) - 1)
    return noisy(scipy.signal.fftconvolve(scene, kernel, "valid"), sigma)


def hole(**options: object) -> Call:
    f, missing = noisy(photograph(), 0.01), np.zeros((512, 512), bool)
    missing[160:340, 120:390] = True
    return partial(otvr.inpaint, f, missing, "rof", **options)


def twelve_megapixels() -> Call:
    scene = np.pad(skimage.data.astronaut(), [(0, 2488), (0, 3488), (0, 0)], "symmetric")
    return partial(otvr.denoise, noisy(scene, 15).clip(0, 255).astype(np.uint8))


def search() -> Call:
    return partial(otvr.denoise, noisy(photograph()), "rof", rule="discrepancy")


def tiles() -> Call:
    import dask.array as da

    f = da.from_array(noisy(photograph(2048)), 1024)
    return lambda: otvr.denoise(f, alpha=100, lam=1).image.compute()


def transport(side: int = 256) -> Call:
    a, b = photograph(side), skimage.data.moon()[:side, :side] / 255
    return partial(otvr.wasserstein1, a / a.sum(), b / b.sum())


def gaussian_blur(**options: object) -> Call:
    f = noisy(scipy.ndimage.convolve(photograph(), gaussian()), 15 / 255)
    return partial(otvr.deblur, f, gaussian(), **options)


def _job(name: str) -> Call:
    return partial(jobs.JOBS[name](photograph()).solve, 1e-4)


#: Each makes its input, and gives the call to time.
CALLS: dict[str, Callable[[], Call]] = {
    **{name: partial(_job, name) for name in jobs.JOBS},
    "automatic": lambda: partial(otvr.denoise, noisy(photograph())),
    "tiny": lambda: partial(otvr.denoise, noisy(photograph(16)), alpha=10, lam=2),
    "search": search,
    "alm": lambda: partial(otvr.denoise, noisy(photograph()), "rof", alpha=10, solver="alm"),
    "shake": lambda: partial(otvr.deblur, blurred(shake(), 0.01), shake(), boundary="open"),
    "gaussian": partial(gaussian_blur, boundary="open"),
    "mirrored": partial(gaussian_blur, boundary="neumann"),
    "hole": hole,
    "12-megapixels": twelve_megapixels,
    "tiles": tiles,
    "transport": transport,
}
