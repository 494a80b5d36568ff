"""`otvr demo`."""
# ruff: noqa: B008 (Typer takes an option's description in the place of its default)

import itertools
import math
import time
from pathlib import Path

from .messages import print_result
from .options import MODEL_HELP, OVERWRITE, option
from .own_model import named_model

_MOST_NOISE = 25500  # a hundred times white


def demo(
    output: Path | None = option(
        None,
        "FILE",
        "The figure. Default: otvr-demo.png, numbered if that exists.",
        "-o",
        "--output",
    ),
    model: str = option("ot-tv", "NAME", MODEL_HELP),
    sigma: float = option(25.0, "X", "The noise's standard deviation, out of 255. Default: 25."),
    overwrite: bool = OVERWRITE,
) -> None:
    """Add noise to a photograph, restore it, and save a figure."""
    import numpy as np
    import skimage.data

    from otvr import denoise, plot
    from otvr.io.atomic import writing

    from .figures import check_figure
    from .reports import as_options

    if not 0 < sigma <= _MOST_NOISE:
        raise ValueError(f"--sigma is {sigma}, but must be above 0 and at most {_MOST_NOISE}.")
    names = (f"otvr-demo-{n}.png" if n > 1 else "otvr-demo.png" for n in itertools.count(1))
    path = output or next(path for path in map(Path, names) if overwrite or not path.exists())
    check_figure(path, overwrite)
    clean = skimage.data.camera() / 255
    noisy = np.random.default_rng(0).normal(clean, sigma / 255).astype("float32")
    start = time.perf_counter()
    result = denoise(noisy, named_model(model))
    seconds = time.perf_counter() - start

    before, after = (-10 * math.log10(np.mean((x - clean) ** 2)) for x in (noisy, result.image))
    print_result(
        f"Added noise of {sigma:g}/255 to a {clean.shape[1]}x{clean.shape[0]} photograph.",
        f"Restored it as `otvr denoise {as_options(model, result.params)}` would, with white at 1.",
        "Those options were found from the noisy image.",
        f"PSNR: {before:.2f} dB before, {after:.2f} dB after",
        f"Time: {seconds:.2f} s",
    )
    figure = plot.decomposition(noisy, result.image, result.texture, result.residual)
    figure.suptitle(f"{model}: PSNR from {before:.2f} dB to {after:.2f} dB")
    with writing(path, overwrite) as draft:
        figure.savefig(draft)
    print_result(f"Figure: {path}")
