"""The time and memory of the model `nonlocal`, and what its constants are worth.

    python benchmarks/nonlocal_prior.py [speed | growth | constants ...]

`speed` needs the package bm3d, from the extra "bench". Its licence is not otvr's: it allows
non-commercial use only. `benchmarks/quality.py DATA patches` has the quality of the pictures.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.ndimage
from skimage import color, restoration

import otvr
from otvr.functionals import low_rank
from otvr.layouts import Array
from otvr.operators import graph
from otvr.solvers import annealing, plug_and_play
from otvr.tasks import noise_model

sys.path.insert(0, str(Path(__file__).parents[1]))  # so that this also runs as a script
from benchmarks.quality import bundled, noisy, psnr, row
from benchmarks.timing import header, peak_bytes, run_parts, seconds

SIGMA = 25 / 255


def denoised(f: Array) -> Array:
    return otvr.denoise(f, "nonlocal").image


def speed() -> None:
    """The peers are told sigma, and otvr measures it."""
    import bm3d

    (clean,) = bundled(["camera"])
    f = noisy(clean, SIGMA)
    methods = {
        "otvr, `nonlocal`": partial(denoised, f),
        "bm3d": partial(bm3d.bm3d, f, SIGMA),
        "scikit-image non-local means": partial(
            restoration.denoise_nl_means, f, 5, 6, h=0.6 * SIGMA, sigma=SIGMA
        ),
    }
    times = {name: seconds(method, 2, min) for name, method in methods.items()}
    header("512 x 512, sigma 25", "seconds", "times otvr's", "PSNR")
    for name, spent in times.items():
        row(name, spent, spent / times["otvr, `nonlocal`"], psnr(methods[name](), clean))


def growth() -> None:
    (grey,), (colour,) = bundled(["camera"]), bundled(["astronaut"])
    images = [np.tile(grey, (n, n)) for n in (1, 2, 4, 8)]
    images += [np.tile(colour, (2, 2, 1)), np.stack([grey[k : k + 128, :128] for k in range(128)])]
    header("shape", "seconds", "seconds for 2^20 values", "bytes for each value")
    for f in (noisy(x, SIGMA) for x in images):
        spent, peak = seconds(partial(denoised, f), 2, min), peak_bytes(partial(denoised, f))
        row(" x ".join(map(str, f.shape)), spent, spent * 2**20 / f.size, peak / f.size)


def scores(model: str) -> list[float]:
    """On crops of scikit-image's photographs."""
    grey = [*bundled(["brick", "coins"]), *map(color.rgb2gray, bundled(["astronaut", "coffee"]))]
    crops = [x[40:200, 120:280].astype(np.float32) for x in grey]
    kernel, holes = np.eye(9) / 9, np.random.default_rng(1).random((160, 160)) < 0.5
    jobs: list[Callable[[Array], otvr.Restoration]] = [
        lambda x: otvr.denoise(noisy(x, 15 / 255), model),
        lambda x: otvr.denoise(noisy(x, 50 / 255), model),
        lambda x: otvr.denoise(noisy(x, 15 / 255, 0.7), model),
        lambda x: otvr.denoise(np.random.default_rng(0).poisson(2 * x) / 2, model),
        lambda x: otvr.deblur(noisy(scipy.ndimage.convolve(x, kernel), 0.01), kernel, model),
        lambda x: otvr.inpaint(x, holes, model),
    ]
    return [float(np.mean([psnr(job(x).image, x) for x in crops])) for job in jobs]


def constants() -> None:
    """The change in PSNR when one constant is set lower or higher."""
    first, passes, again = low_rank._FIRST, low_rank._PASSES, low_rank._REWEIGHTING
    changes: list[tuple[object, str, object]] = [
        *((low_rank, "_FIRST", first._replace(weight=weight)) for weight in (3.5, 4.5)),
        (low_rank, "_PASSES", passes[1:]),
        (low_rank, "_PASSES", [each._replace(weight=1.0) for each in passes]),
        (low_rank, "_PASSES", [each._replace(patches=each.patches // 2) for each in passes]),
        (low_rank, "_PASSES", [each._replace(patches=each.patches * 2) for each in passes]),
        *((low_rank, "_REWEIGHTING", again._replace(left=left)) for left in (0.1, 0.8)),
        *((low_rank, "_REMATCHING", rounds) for rounds in (1, 100)),
        *((low_rank, "_DAMPING", share) for share in (0.1, 0.4)),
        *((annealing, "_FIRST_SIGMA", share) for share in (0.5, 2.0)),
        *((annealing, "_LEAST_SIGMA", share) for share in (0.01, 0.05)),
        *((annealing, "_FALL", factor) for factor in (0.7, 0.9)),
        *((plug_and_play, "_ACCURACY", share) for share in (0.01, 0.2)),
        *((noise_model, "_MARGIN", factor) for factor in (1.0, 1.4)),
        *((noise_model, "_TAILS", factor) for factor in (0.0, 0.5)),
        *((graph, "_BANDWIDTH", factor) for factor in (1.5, 4.0)),
    ]
    header("constant", "sigma 15", "sigma 50", "correlated", "2 photons", "blur", "holes")
    usual = {model: scores(model) for model in ("nonlocal", "nonlocal-tv")}
    for model, values in usual.items():
        row(model, *values)
    for module, name, value in changes:
        model = "nonlocal-tv" if module is graph else "nonlocal"
        with mock.patch.object(module, name, value):
            row(f"{name} = {value}", *np.subtract(scores(model), usual[model]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, speed, growth, constants)
