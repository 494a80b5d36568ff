"""Pictures of five kinds, and the ways in which real data is degraded, for `quality.py`."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.signal
from PIL import Image, ImageDraw, ImageFont
from skimage import data, transform

import otvr
from otvr.layouts import Array
from otvr.tasks.blurs import described_kernel

SIDE = 208
BLURS = ("gaussian:1.5", "disk:3", "motion:9,30")
Random = np.random.Generator


@dataclass(frozen=True)
class Case:
    kind: str
    picture: str
    degradation: str
    clean: Array
    observed: Array
    kernel: Array | None


def _crop(image: Array, top: int, left: int, binning: int = 1) -> Array:
    """Binning is for pictures with so much noise of their own that they could not be the truth."""
    binned = transform.downscale_local_mean(image, (binning, binning, 1)[: image.ndim])
    return binned[top : top + SIDE, left : left + SIDE] / 255


def _print(rng: Random) -> Array:
    page = Image.new("L", (SIDE, SIDE), 225)
    for top in range(0, SIDE, 20):
        line = "".join(rng.choice(list("etaoin shrdlu cmfwyp"), 40))
        ImageDraw.Draw(page).text((0, top), line, 30, ImageFont.load_default(15))
    return np.asarray(page) / 255


def _stars(rng: Random) -> Array:
    sky = np.zeros((SIDE, SIDE))
    sky[tuple(rng.integers(SIDE, size=(2, 200)))] = 10 ** rng.uniform(-2, 0, 200)
    sky = scipy.ndimage.gaussian_filter(sky, 1.3)
    return 0.06 + 0.85 * sky / sky.max()


def _spectrum(rng: Random, length: int, lines: int) -> Array:
    """Lorentzian lines on a sloping baseline."""
    x, (place, width, height) = np.arange(length), rng.random((3, lines, 1))
    peaks = np.sum(10 ** (-1.5 * height) / (1 + ((x - place * length) / (2 + 6 * width)) ** 2), 0)
    return 0.15 - 0.08 * x / length + 0.75 * peaks / peaks.max()


def pictures(folder: Path, seed: int = 0) -> dict[str, dict[str, Array]]:
    """Clean pictures from 0 to 1, by kind and name."""
    rng = np.random.default_rng(seed)
    slit = scipy.signal.windows.gaussian(SIDE, 40)[:, None]
    return {
        "photographs": {
            "parrot": _crop(otvr.read_image(folder / "set12/07.png"), 20, 30),
            "couple": _crop(otvr.read_image(folder / "set12/12.png"), 100, 150),
            "astronaut": _crop(data.astronaut(), 30, 120),
        },
        "microscopy": {
            "cell": _crop(data.cell(), 270, 320),
            "fluorescence": _crop(otvr.read_image(folder / "real/fmd_clean.png"), 150, 150),
            "tissue": _crop(data.immunohistochemistry(), 20, 20, 2),
        },
        "text": {"scan": _crop(data.page(), 3, 3), "print": _print(rng)},
        "star fields": {
            "stars": _stars(rng),
            "galaxies": _crop(data.hubble_deep_field(), 40, 60, 3),
        },
        "spectra": {
            "lines": _spectrum(rng, 4000, 40),
            "long slit": 0.05 + slit * _spectrum(rng, SIDE, 10),
        },
    }


def _grid(image: Array) -> range:
    return range(min(image.ndim, 2))


def white(image: Array, rng: Random, sigma: float) -> Array:
    return rng.normal(image, sigma)


def photons(image: Array, rng: Random, at_white: float) -> Array:
    return rng.poisson(at_white * image.clip(0)) / at_white


def camera(image: Array, rng: Random) -> Array | None:
    """The noise of photons and of the read-out on a Bayer sensor, demosaicked and gamma-coded."""
    if image.ndim == 1:
        return None
    light = np.atleast_3d(image).clip(0) ** 2.2 + np.zeros(3)
    noise = rng.normal(0, np.sqrt(light / 400 + 0.002**2))
    rows, columns = np.indices(image.shape[:2]) % 2
    tent = np.outer([1, 2, 1], [1, 2, 1])
    for channel in range(3):
        sensed = 1.0 * (rows + columns == channel)
        total, weight = (scipy.ndimage.convolve(x * sensed, tent) for x in (noise[..., channel], 1))
        noise[..., channel] = np.where(sensed, noise[..., channel], total / weight)
    coded = (light + noise).clip(0, 1) ** (1 / 2.2)
    return np.rint(255 * (coded if image.ndim == 3 else coded @ [0.3, 0.59, 0.11])) / 255


def jpeg(image: Array, rng: Random, quality: int, sigma: float) -> Array | None:
    if image.ndim == 1:
        return None
    levels = np.rint(255 * rng.normal(image, sigma).clip(0, 1)).astype(np.uint8)
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file)) / 255


def enlarged(image: Array, rng: Random, factor: float) -> Array:
    """White noise on a coarser grid, after cubic interpolation."""
    coarse = [round(n / factor) if k in _grid(image) else n for k, n in enumerate(image.shape)]
    zoom = np.divide(image.shape, coarse)
    return image + scipy.ndimage.zoom(rng.normal(0, 0.03, coarse), zoom, order=3)


#: Each gives None for a picture that it does not apply to.
DEGRADATIONS: dict[str, Callable[[Array, Random], Array | None]] = {
    "white, 0.01": partial(white, sigma=0.01),
    "white, 0.05": partial(white, sigma=0.05),
    "200 photons": partial(photons, at_white=200),
    "camera": camera,
    "JPEG 50": partial(jpeg, quality=50, sigma=0.02),
    "JPEG 75": partial(jpeg, quality=75, sigma=0.005),
    "JPEG 85": partial(jpeg, quality=85, sigma=0.04),
    "JPEG 95": partial(jpeg, quality=95, sigma=0.01),
    "enlarged by 1.5": partial(enlarged, factor=1.5),
    "enlarged by 2": partial(enlarged, factor=2),
}


def cases(scenes: dict[str, dict[str, Array]], blurred: bool, seed: int = 0) -> Iterator[Case]:
    """Every picture under every degradation. Each blurred one is cut from a larger scene."""
    named = [(kind, *each) for kind, some in scenes.items() for each in some.items()]
    for row, (degradation, degrade) in enumerate(DEGRADATIONS.items()):
        for column, (kind, name, scene) in enumerate(named):
            clean, seen, kernel = scene, scene, None
            if blurred:
                blur = BLURS[(row + column) % len(BLURS)] if scene.ndim > 1 else "gaussian:3"
                kernel = described_kernel(blur, [1.0] * len(_grid(scene)))
                taps = kernel[..., None] if scene.ndim == 3 else kernel
                seen = scipy.signal.fftconvolve(scene, taps, "valid", axes=_grid(scene))
                clean = scene[tuple(slice(n // 2, -(n // 2)) for n in kernel.shape)]
            f = degrade(seen, np.random.default_rng([seed, row, column]))
            if f is not None:
                yield Case(kind, name, degradation, clean, f.astype(np.float32), kernel)
