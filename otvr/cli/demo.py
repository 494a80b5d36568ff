"""`otvr demo`."""

import itertools
import math
import time
from pathlib import Path

import numpy as np
import skimage.data

from otvr import denoise, plot
from otvr.io.atomic import writing

from .figures import check_figure
from .messages import tell
from .own_model import named_model
from .reports import as_options


def run_demo(path: Path | None, model: str, sigma: float, overwrite: bool) -> None:
    if not 0 < sigma < math.inf:
        raise ValueError(f"--sigma is {sigma}, but must be above 0.")
    path = path or _free_name(overwrite)
    check_figure(path, overwrite)
    clean = skimage.data.camera() / 255
    noisy = np.random.default_rng(0).normal(clean, sigma / 255).astype("float32")
    start = time.perf_counter()
    result = denoise(noisy, named_model(model))
    seconds = time.perf_counter() - start

    before, after = (-10 * math.log10(np.mean((x - clean) ** 2)) for x in (noisy, result.image))
    tell(f"Added noise of {sigma:g}/255 to a {clean.shape[1]}x{clean.shape[0]} photograph.")
    tell(f"Restored it with {as_options(model, result.params)}, found from the noisy image.")
    tell(f"PSNR: {before:.2f} dB before, {after:.2f} dB after")
    tell(f"Time: {seconds:.2f} s")
    figure = plot.decomposition(noisy, result.image, result.texture, result.residual)
    figure.suptitle(f"{model}: PSNR from {before:.2f} dB to {after:.2f} dB")
    with writing(path, overwrite) as draft:
        figure.savefig(draft)
    tell(f"Figure: {path}")


def _free_name(overwrite: bool) -> Path:
    names = (f"otvr-demo-{n}.png" if n > 1 else "otvr-demo.png" for n in itertools.count(1))
    return next(path for path in map(Path, names) if overwrite or not path.exists())
