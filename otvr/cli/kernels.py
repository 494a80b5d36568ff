"""The blur that `--kernel` names."""

from pathlib import Path

import numpy as np

from otvr.io.files import read_intensity, read_picture
from otvr.io.recognition import recognise
from otvr.tasks.blurs import is_description
from otvr.tasks.images import ImageSpec


def kernel_for(source: str, spec: ImageSpec, x_first: bool) -> np.ndarray | str:
    """The task's `kernel`. A file with the image's channels has one for each."""
    if is_description(source) and not Path(source).exists():
        return source
    kernels, ndim = channel_kernels(source), len(spec.grid)
    if spec.channel_axis is None or len(kernels) != spec.channels:
        return read_kernel(source, ndim, x_first)
    return np.stack([_fitted(kernel, source, ndim) for kernel in kernels], spec.channel_axis)


def channel_kernels(source: str) -> list[np.ndarray]:
    """The channels of an image file. Empty if they are alike, or one is all zero or is alpha."""
    path = Path(source)
    if not path.exists() or recognise(path) is None:
        return []
    stored = read_picture(path)
    axis = max(stored.axes.find("C"), stored.axes.find("S"))
    if axis < 0 or stored.alpha:
        return []
    kernels = np.moveaxis(stored.array, axis, 0)
    return list(kernels) if all(map(np.any, kernels)) and np.any(kernels != kernels[0]) else []


def read_kernel(source: str, ndim: int, x_first: bool = False) -> np.ndarray:
    """The file that `--kernel` names, as an array with `ndim` axes.

    One with fewer axes than the image acts along the last ones, so a plane blurs each slice.
    """
    return _fitted(read_intensity(Path(source), x_first), source, ndim)


def _fitted(stored: np.ndarray, source: str, ndim: int) -> np.ndarray:
    kernel = stored.squeeze() if stored.ndim > ndim else stored
    if kernel.ndim > ndim:
        raise ValueError(
            f"kernel {source} has shape {stored.shape}, but the image has {ndim} "
            "dimension(s). A kernel can have no more than the image."
        )
    return np.array(kernel, float, ndmin=ndim)
