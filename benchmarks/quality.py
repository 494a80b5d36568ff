"""How good the pictures are when otvr chooses everything, beside scikit-image.

    python benchmarks/quality.py DATA [SECTION ...]

DATA holds set12/*.png, set3c/*.png, levin/*.npy, real/fmd_{noisy,clean}.png, camera/*.png and
bars/*.tif; docs/quality.md says where they come from. The tables are printed as Markdown, and all
figures are PSNR in dB.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import itertools
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.signal
from PIL import Image
from skimage import color, data, restoration

import otvr
from otvr import cli
from otvr.layouts import Array

sys.path.insert(0, str(Path(__file__).parents[1]))  # so that this also runs as a script
from benchmarks import crossed as crossing
from benchmarks.timing import header

BUNDLED = ("camera", "brick", "coins", "grass", "gravel", "moon", "text", "cell")
BUNDLED_COLOUR = ("astronaut", "chelsea", "coffee")


def read(paths: Iterable[Path]) -> list[Array]:
    return [otvr.read_image(path) / np.float32(255) for path in sorted(paths)]


def bundled(names: Sequence[str]) -> list[Array]:
    return [getattr(data, name)() / np.float32(255) for name in names]


def psnr(image: Array, clean: Array) -> float:
    return float(-10 * np.log10(max(np.mean((image - clean) ** 2, dtype=float), 1e-12)))


def noisy(clean: Array, sigma: float, blur: float = 0.0) -> Array:
    """With Gaussian noise of this RMS, blurred over `blur` pixels. Not clipped."""
    noise = np.random.default_rng(0).normal(size=clean.shape)
    if blur:
        noise = scipy.ndimage.gaussian_filter(noise, blur, axes=(0, 1))
        noise /= noise.std()
    return (clean + sigma * noise).astype(np.float32)


def best_rof(f: Array, clean: Array) -> float:
    """ROF with the weight that only someone who has the clean image can choose."""
    start = np.log(1 / np.std(f - clean))
    found = scipy.optimize.minimize_scalar(
        lambda x: -psnr(otvr.denoise(f, "rof", alpha=np.exp(x)).image, clean),
        bounds=(start - 1.5, start + 2),
        options={"xatol": 0.02},
    )
    return -float(found.fun)


def row(label: str, *cells: float) -> None:
    print(f"| {label} | {' | '.join(f'{cell:.2f}' for cell in cells)} |", flush=True)


def denoising_row(label: str, pairs: Iterable[tuple[Array, Array]]) -> None:
    scores = []
    for f, clean in pairs:
        axis = -1 if f.ndim == 3 else None
        theirs = restoration.denoise_tv_chambolle(f, channel_axis=axis)
        ours = otvr.denoise(f).image
        scores.append([*(psnr(u, clean) for u in (f, theirs, ours)), best_rof(f, clean)])
    row(label, *np.mean(scores, axis=0), max(best - ours for *_, ours, best in scores))


def denoising_header() -> None:
    header("images and noise", "input", "scikit-image TV", "otvr", "best ROF", "most behind it")


def denoise(folder: Path) -> None:
    sets = {"Set12": read(folder.glob("set12/*.png")), "bundled grey": bundled(BUNDLED)}
    denoising_header()
    for name, images in sets.items():
        for sigma in (10, 15, 25, 35, 50) if name == "Set12" else (10, 25, 50):
            denoising_row(f"{name}, sigma {sigma}", ((noisy(x, sigma / 255), x) for x in images))
    header("clean images", "scikit-image TV", "otvr", "otvr, least")
    for name, images in sets.items():
        ours = [psnr(otvr.denoise(x).image, x) for x in images]
        theirs = [psnr(restoration.denoise_tv_chambolle(x), x) for x in images]
        row(name, float(np.median(theirs)), float(np.median(ours)), min(ours))


def eight_bit(image: Array) -> Array:
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def through_jpeg(image: Array, quality: int) -> Array:
    Image.fromarray(eight_bit(image)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file)) / np.float32(255)


def command_gain(clean: Array) -> float:
    f = eight_bit(noisy(clean, 20 / 255))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        source, target = Path(folder, "noisy.png"), Path(folder, "restored.png")
        otvr.write_image(source, f)
        cli.main(["denoise", str(source), "-o", str(target)])
        return psnr(read([target])[0], clean) - psnr(f / 255, clean)


def command(folder: Path) -> None:
    sets = {
        "Set12": read(folder.glob("set12/*.png")),
        "bundled grey": bundled(BUNDLED),
        "colour": read(folder.glob("set3c/*.png")) + bundled(BUNDLED_COLOUR),
    }
    header("8-bit files, sigma 20", "mean gain", "least gain")
    for name, images in sets.items():
        gains = [command_gain(x) for x in images]
        row(name, float(np.mean(gains)), min(gains))


def noise(folder: Path) -> None:
    grey = read(folder.glob("set12/*.png"))
    colour = read(folder.glob("set3c/*.png")) + bundled(BUNDLED_COLOUR)
    rng = np.random.default_rng(0)
    kinds: list[tuple[str, list[Array], Callable[[Array], Array]]] = [
        ("Set12, sigma 50, clipped", grey, lambda x: np.clip(noisy(x, 50 / 255), 0, 1)),
        ("Set12, 30 photons at white", grey, lambda x: rng.poisson(30 * x).astype("f4") / 30),
        ("Set12, 1 photon at white", grey, lambda x: rng.poisson(x).astype("f4")),
        ("Set12, sigma 15, blurred by 0.7", grey, lambda x: noisy(x, 15 / 255, 0.7)),
        ("colour, sigma 25", colour, lambda x: noisy(x, 25 / 255)),
        ("colour, sigma 15, blurred by 0.7", colour, lambda x: noisy(x, 15 / 255, 0.7)),
        ("colour, sigma 15, blurred by 1", colour, lambda x: noisy(x, 15 / 255, 1.0)),
        (
            "colour, sigma 15, then JPEG at 75",
            colour,
            lambda x: through_jpeg(noisy(x, 15 / 255), 75),
        ),
    ]
    denoising_header()
    for label, images, spoil in kinds:
        denoising_row(label, ((spoil(x), x) for x in images))


def real(folder: Path) -> None:
    clean, f = read([folder / "real/fmd_clean.png", folder / "real/fmd_noisy.png"])
    denoising_header()
    denoising_row("fluorescence frame", [(f, clean)])
    shots, means = (read(folder.glob(f"camera/*_{name}.png")) for name in ("real", "mean"))
    denoising_row("three cameras at high ISO", zip(shots, means, strict=True))


def widefield(folder: Path) -> None:
    truth, f, psf = (otvr.read_image(folder / f"bars/{n}.tif") for n in ("truth", "blurred", "psf"))
    quick = {"tol": 1e-3, "max_iter": 1000}
    methods = {
        "input": lambda: f,
        **{f"Richardson-Lucy, {n} steps": partial(richardson_lucy, f, psf, n) for n in (100, 1000)},
        "`nonnegative=True`": lambda: otvr.deblur(f, psf, nonnegative=True, **quick).image,
        "`tv-poisson`": lambda: otvr.deblur(f, psf, "tv-poisson", **quick).image,
    }
    header("hollow bars", "correlation with the truth")
    for name, method in methods.items():
        row(name, np.corrcoef(method().ravel(), truth.ravel())[0, 1])


def richardson_lucy(f: Array, psf: Array, steps: int) -> Array:
    """scikit-image's takes the outside for black, and needs a kernel with odd sides."""
    margins = [n // 2 for n in psf.shape]
    padded = np.pad(f / f.max(), [(n, n) for n in margins], "reflect").astype(np.float32)
    odd = np.pad(psf / psf.sum(), [(0, 1 - n % 2) for n in psf.shape]).astype(np.float32)
    sharp = restoration.richardson_lucy(padded, odd, steps, clip=False)
    return sharp[tuple(slice(n, -n) for n in margins)]


def wiener(f: Array, kernel: Array, balance: float) -> Array:
    """scikit-image's filter wraps around, so it gets a wide margin that fades to the mean."""
    width = 2 * max(kernel.shape)
    padded = np.pad(f - f.mean(), width, mode="linear_ramp")
    sharp = restoration.wiener(padded, kernel, balance, clip=False)
    return sharp[width:-width, width:-width] + f.mean()


def cut_from_blurred(scene: Array, kernel: Array, sigma: float) -> tuple[Array, Array]:
    """The part of a blurred scene that nothing outside it has reached, and the same part sharp."""
    f = noisy(scipy.signal.fftconvolve(scene, kernel, "valid"), sigma)
    top, left = ((n - 1) // 2 for n in kernel.shape)
    return f, scene[top : top + f.shape[0], left : left + f.shape[1]]


def deblurring_row(label: str, images: list[Array], kernels: list[Array], sigma: float) -> None:
    scores = []
    for scene in images:
        for kernel in kernels:
            f, clean = cut_from_blurred(scene, kernel, sigma)
            frame = np.ones(f.shape, bool)
            frame[8:-8, 8:-8] = False
            filtered = (wiener(f, kernel, b) for b in sigma**2 * np.geomspace(10, 3000, 11))
            theirs = max(filtered, key=lambda u: psnr(u, clean))
            results = (f, theirs, otvr.deblur(f, kernel).image)
            scores.append([psnr(u[at], clean[at]) for at in (..., frame) for u in results])
    row(label, *np.mean(scores, axis=0))


def deblur(folder: Path) -> None:
    images = read(folder.glob("set12/*.png"))
    shakes = [np.load(path) for path in sorted(folder.glob("levin/*.npy"))]
    bell = scipy.signal.windows.gaussian(25, 1.6)
    gaussian = [np.outer(bell, bell) / bell.sum() ** 2]
    names = ("input", "best Wiener", "otvr")
    header("images, blur and noise", *names, *(f"{name}, frame" for name in names))
    deblurring_row("Set12, 8 camera shakes, 0.01", images, shakes, 0.01)
    deblurring_row("Set12, Gaussian 1.6, 0.01", images, gaussian, 0.01)
    deblurring_row("Set12, Gaussian 1.6, 15/255", images, gaussian, 15 / 255)
    others = [color.rgb2gray(x) for x in bundled(BUNDLED_COLOUR)] + bundled(("text", "cell"))
    deblurring_row("5 bundled, 2 camera shakes, 0.02", others, shakes[1:3], 0.02)


def inpaint(folder: Path) -> None:
    images = [x[:256, :256] for x in read(folder.glob("set12/*.png"))]
    half = np.random.default_rng(1).random((256, 256)) < 0.5
    lines = np.add(*np.indices((256, 256))) % 40 < 4
    header("Set12 at 256x256, missing", "scikit-image biharmonic", "otvr", "otvr, `biharmonic`")
    for name, mask in (("half the pixels", half), ("scratches", lines)):
        for sigma in (0, 15):
            scores = []
            for clean in images:
                f = np.where(mask, 0, noisy(clean, sigma / 255))
                ours = (otvr.inpaint(f, mask, model).image for model in ("ot-tv", "biharmonic"))
                results = restoration.inpaint_biharmonic(f, mask), *ours
                scores.append([psnr(u, clean) for u in results])
            row(f"{name}, sigma {sigma}", *np.mean(scores, axis=0))


def non_local_means(f: Array, clean: Array) -> Array:
    """Told the noise, and with the best of four strengths by the clean image."""
    sigma, axis = float(np.std(f - clean)), -1 if f.ndim == 3 else None
    smooth = partial(restoration.denoise_nl_means, f, 5, 6, sigma=sigma, channel_axis=axis)
    return max((smooth(h=c * sigma) for c in (0.4, 0.6, 0.8, 1.2)), key=lambda u: psnr(u, clean))


def patches(folder: Path) -> None:
    grey = read(folder.glob("set12/*.png"))
    colour = read(folder.glob("set3c/*.png")) + bundled(BUNDLED_COLOUR)
    nature = [*bundled(("grass", "gravel")), *map(color.rgb2gray, bundled(("chelsea",)))]
    nature += [color.rgb2gray(x) for x in colour[:3]]
    shots, means = (read(folder.glob(f"camera/*_{name}.png")) for name in ("real", "mean"))
    frame, mean = (read([folder / f"real/fmd_{name}.png"]) for name in ("noisy", "clean"))
    rng = np.random.default_rng(0)

    def spoilt(
        images: list[Array], spoil: Callable[[Array], Array]
    ) -> Iterable[tuple[Array, Array]]:
        return ((spoil(x), x) for x in images)

    sets = {
        **{
            f"Set12, sigma {sigma}": spoilt(grey, partial(noisy, sigma=sigma / 255))
            for sigma in (10, 15, 25, 35, 50)
        },
        "grey nature, sigma 25": spoilt(nature, lambda x: noisy(x, 25 / 255)),
        "colour, sigma 25": spoilt(colour, lambda x: noisy(x, 25 / 255)),
        "colour, sigma 15, blurred by 1": spoilt(colour, lambda x: noisy(x, 15 / 255, 1.0)),
        "colour, sigma 15, then JPEG at 75": spoilt(
            colour, lambda x: through_jpeg(noisy(x, 15 / 255), 75)
        ),
        "Set12, 30 photons at white": spoilt(grey, lambda x: rng.poisson(30 * x).astype("f4") / 30),
        "Set12, 1 photon at white": spoilt(grey, lambda x: rng.poisson(x).astype("f4")),
        "fluorescence frame": zip(frame, mean, strict=True),
        "three cameras at high ISO": zip(shots, means, strict=True),
    }
    models = "ot-tv", "nonlocal"

    def lead_row(label: str, scores: list[list[float]]) -> None:
        leads = np.diff(scores)[:, -1]
        row(label, *np.mean(scores, axis=0), leads.mean(), leads.min())

    header("images and noise", "input", "non-local means", *models, "lead", "least lead")
    for label, pairs in sets.items():
        scores = []
        for f, clean in pairs:
            results = f, non_local_means(f, clean), *(otvr.denoise(f, m).image for m in models)
            scores.append([psnr(u, clean) for u in results])
        lead_row(label, scores)

    header("Set12", *models, "lead", "least lead")
    half = np.random.default_rng(1).random((256, 256)) < 0.5
    for sigma in (0, 15):
        scores = []
        for clean in (x[:256, :256] for x in grey):
            f = np.where(half, 0, noisy(clean, sigma / 255))
            scores.append([psnr(otvr.inpaint(f, half, m).image, clean) for m in models])
        lead_row(f"half the pixels missing, sigma {sigma}", scores)
    scores = []
    for scene, path in itertools.product(grey, sorted(folder.glob("levin/*.npy"))):
        f, clean = cut_from_blurred(scene, kernel := np.load(path), 0.01)
        scores.append([psnr(otvr.deblur(f, kernel, m).image, clean) for m in models])
    lead_row("8 camera shakes, 0.01", scores)


def main() -> None:
    usual = (denoise, command, noise, real, deblur, widefield, inpaint, patches, crossing.crossed)
    sections = {f.__name__: f for f in (*usual, crossing.constants)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "sections", nargs="*", help=f"of {', '.join(sections)}; default all but the last"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}")
    for name in ("set12", "set3c", "levin", "real", "camera", "bars"):
        if not (arguments.data / name).is_dir():
            parser.error(f"{arguments.data} has no folder {name}")
    warnings.simplefilter("ignore")
    for name in arguments.sections or list(sections)[:-1]:
        sections[name](arguments.data)


if __name__ == "__main__":
    main()
