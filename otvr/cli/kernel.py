"""What `--kernel` names: a file, or a description such as gaussian:1.6."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otvr.io.files import read_intensity
from otvr.tasks.blurs import described_kernel, is_description


def read_kernel(source: str, spacing: Sequence[float] = (1.0, 1.0)) -> np.ndarray:
    """The kernel, with an axis for each entry of `spacing`.

    One with fewer axes than the image acts along the last ones, so a plane blurs each slice.
    """
    if is_description(source) and not Path(source).exists():
        return described_kernel(source, spacing)
    stored = read_intensity(Path(source)).astype("float64")
    kernel = stored.squeeze() if stored.ndim > len(spacing) else stored
    if kernel.ndim > len(spacing):
        raise ValueError(
            f"kernel {source} has shape {stored.shape}, but the image has {len(spacing)} "
            "dimension(s). A kernel can have no more than the image."
        )
    return np.array(kernel, ndmin=len(spacing))
