"""How far the models' default weights are from the best, on scikit-image's photographs.

    python -m benchmarks.weights [restore] [given] [decompose] [frame]

restore    Each weight in turn is multiplied by 1/4 to 4, with the others at their defaults. A cell
           has the factor with the best mean PSNR, and how many dB the default is behind it. A star
           marks a cell in which a solve reached the iteration limit.
given      The same for the weight that `ot-tv` chooses when its other one, or a rule, is given.
decompose  The share of a wave's amplitude that stays in the cartoon, by its period in pixels.
frame      The 1-norm of the wavelet details of white noise, over its total variation.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import scipy.ndimage
from skimage import data, transform

import otvr
from benchmarks.quality import noisy, psnr, row
from benchmarks.timing import header, run_parts
from otvr.layouts import Array
from otvr.models.catalogue import MODELS
from otvr.spaces import to_array

SIDE, FACTORS, STOP = 40, (1 / 4, 1 / 2, 1, 2, 4), {"tol": 1e-3, "max_iter": 1500}
VARIANTS = [(name, {}) for name in MODELS] + [("vese-osher", {"p": p}) for p in (2, math.inf)]
KERNEL = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
MISSING = np.random.default_rng(1).random((SIDE, SIDE)) < 0.4
CORNERS = {"camera": (80, 170), "coins": (90, 60), "text": (30, 150)}
CROPS = [
    transform.downscale_local_mean(getattr(data, name)()[y:, x:], 2)[:SIDE, :SIDE] / 255
    for name, (y, x) in CORNERS.items()
]

Task = Callable[..., otvr.Restoration]


def denoise(sigma: float, clean: Array, model: str, **weights: object) -> otvr.Restoration:
    return otvr.denoise(abs(noisy(clean, sigma)), model, sigma=sigma, **STOP, **weights)


def deblur(clean: Array, model: str, **weights: object) -> otvr.Restoration:
    f = abs(noisy(scipy.ndimage.convolve(clean, KERNEL), 0.01))
    return otvr.deblur(f, KERNEL, model, sigma=0.01, **STOP, **weights)


def inpaint(clean: Array, model: str, **weights: object) -> otvr.Restoration:
    return otvr.inpaint(abs(noisy(clean, 0.03)), MISSING, model, sigma=0.03, **STOP, **weights)


NOISE = {f"noise {sigma}": partial(denoise, sigma) for sigma in (0.03, 0.1)}


def scan(task: Task, model: str, weight: str, defaults: Iterable[dict]) -> str:
    """The best factor for one weight, and the dB that it gains. `defaults` has one item a crop."""
    scores, converged = dict.fromkeys(FACTORS, 0.0), True
    for clean, default in zip(CROPS, defaults, strict=True):
        for factor in FACTORS:
            result = task(clean, model, **default | {weight: factor * default[weight]})
            scores[factor] += psnr(result.image, clean) / len(CROPS)
            converged &= result.converged
    best = max(FACTORS, key=scores.__getitem__)
    return f"x{best:g}: {scores[best] - scores[1]:.2f}" + "*" * (not converged)


def chosen(task: Task, clean: Array, model: str, **given: object) -> dict:
    """The weights and options with which a task runs."""
    params = task(clean, model, **given).params
    return {name: value for name, value in params.items() if name != "sigma"}


def label(model: str, options: dict) -> str:
    return ", ".join([model, *(f"{name}={value}" for name, value in options.items())])


def restore() -> None:
    tasks = NOISE | {"blur": deblur, "holes": inpaint}
    header("model", "weight", *tasks)
    for model, options in VARIANTS:
        defaults = {t: [chosen(t, c, model, **options) for c in CROPS] for t in tasks.values()}
        for weight in MODELS[model].weights:
            cells = [scan(task, model, weight, found) for task, found in defaults.items()]
            print(f"| {label(model, options)} | {weight} | {' | '.join(cells)} |", flush=True)


def given() -> None:
    header("given", "scanned", *NOISE)
    cases = [("alpha", k, "lam") for k in (1.5, 4, 16)]
    cases += [("lam", k, "alpha") for k in (1 / 2, 1 / 4, 1 / 16)]
    for fixed, factor, scanned in cases:
        cells = []
        for task in NOISE.values():
            values = [factor * chosen(task, clean, "ot-tv")[fixed] for clean in CROPS]
            pairs = zip(CROPS, values, strict=True)
            defaults = [chosen(task, clean, "ot-tv", **{fixed: value}) for clean, value in pairs]
            cells.append(scan(task, "ot-tv", scanned, defaults))
        print(f"| {factor:g} x the default {fixed} | {scanned} | {' | '.join(cells)} |", flush=True)
    cells = []
    for task in (partial(task, rule="discrepancy") for task in NOISE.values()):
        defaults = [{"alpha": chosen(task, clean, "ot-tv")["alpha"]} for clean in CROPS]
        cells.append(scan(task, "ot-tv", "alpha", defaults))
    print(f"| the discrepancy rule | alpha | {' | '.join(cells)} |")


def decompose() -> None:
    periods = (4, 8, 10, 20, 40)
    header("model", *map(str, periods))
    for model, options in VARIANTS:
        if "decompose" not in MODELS[model].tasks:
            continue
        shares = []
        for period in periods:
            wave = 0.1 * np.cos(2 * np.pi * (np.arange(SIDE) + 0.5) / period) * np.ones((SIDE, 1))
            cartoons = [
                [otvr.decompose(0.1 + f, model, **STOP, **options).image for f in (c + wave, c)]
                for c in CROPS
            ]
            shares.append(np.mean([(a - b) * wave for a, b in cartoons]) / np.mean(wave**2))
        row(label(model, options), *shares)


def frame() -> None:
    header("axes", "ratio")
    for shape in ((4096,), (64, 64), (16, 16, 16)):
        space, noise = otvr.image_space(shape), np.random.default_rng(0).normal(size=shape)
        bands = to_array(otvr.WaveletFrame(space)(noise))
        gradient = to_array(otvr.Gradient(space)(noise)).reshape(-1, *shape)
        row(str(len(shape)), np.abs(bands[:-1]).sum() / np.linalg.norm(gradient, axis=0).sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore", otvr.ConvergenceWarning)
    run_parts(__doc__, restore, given, decompose, frame)
