"""The pictures for the paper's experiments: a bundled one, or those named on the command line."""

import argparse
from pathlib import Path

import numpy as np
from skimage.color import rgb2gray
from skimage.util import img_as_float64

import otvr

SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp")


def command_line(name, bundled, **options):
    """Grey pictures in [0, 1] by name, and the values of `options`, each a (default, help)."""
    parser = argparse.ArgumentParser(formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("images", nargs="?", type=Path, help="an image, or a folder of images")
    for option, (default, meaning) in options.items():
        parser.add_argument(f"--{option}", type=positive, default=default, help=meaning)
    arguments = parser.parse_args()
    try:
        pictures = read(arguments.images) if arguments.images else {name: bundled}
        return {name: grey(name, picture) for name, picture in pictures.items()}, arguments
    except (OSError, ValueError) as error:
        parser.error(str(error))


def positive(text):
    if not 0 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number, got {text}")
    return float(text)


def read(path):
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.suffix.lower() in SUFFIXES)
    if not files:
        raise ValueError(f"{path} holds no file that ends in {', '.join(SUFFIXES)}")
    # The suffix stays in the name, or a.png and a.jpg would save their figures to one file.
    return {file.name: otvr.read_image(file) for file in files}


def grey(name, picture):
    picture = img_as_float64(picture)
    if picture.ndim == 3 and picture.shape[-1] <= 4:
        picture = rgb2gray(picture[..., :3]) if picture.shape[-1] >= 3 else picture[..., 0]
    if picture.ndim != 2:
        raise ValueError(f"{name} has shape {picture.shape}, but must be a single picture")
    if not 0 <= picture.min() < picture.max() <= 1:
        raise ValueError(
            f"{name} runs from {picture.min():g} to {picture.max():g} of full scale, "
            "but the paper's weights need values that vary between 0 and 1"
        )
    return picture
