"""The blur that `--kernel` names."""

from pathlib import Path

import numpy as np

from otvr.io.files import read_intensity, read_picture
from otvr.io.recognition import recognise
from otvr.tasks.blurs import is_description
from otvr.tasks.images import ImageSpec


def kernel_for(
    source: str, spec: ImageSpec, spacing: tuple[float, ...], x_first: bool
) -> np.ndarray | str:
    """The task's `kernel`. A file with the image's channels has one for each."""
    if is_description(source) and not Path(source).exists():
        return source
    kernels = channel_kernels(source)
    if spec.channel_axis is None or len(kernels) != spec.channels:
        return read_kernel(source, spacing, x_first)
    return np.stack([_fitted(kernel, source, spacing) for kernel in kernels], spec.channel_axis)


def channel_kernels(source: str) -> list[np.ndarray]:
    """The channels of an image file. None if they are alike, or it is a drawing in one colour."""
    path = Path(source)
    if not path.exists() or recognise(path) is None:
        return []
    stored = read_picture(path)
    axis = max(stored.axes.find("C"), stored.axes.find("S"))
    if axis < 0 or stored.alpha:
        return []
    kernels = np.moveaxis(stored.pixels, axis, 0)
    return list(kernels) if all(map(np.any, kernels)) and np.any(kernels != kernels[0]) else []


def read_kernel(
    source: str, spacing: tuple[float, ...] = (1.0, 1.0), x_first: bool = False
) -> np.ndarray:
    """The file that `--kernel` names, with an axis for each entry of `spacing`.

    One with fewer axes than the image acts along the last ones, so a plane blurs each slice.
    """
    return _fitted(read_intensity(Path(source), x_first), source, spacing)


def _fitted(stored: np.ndarray, source: str, spacing: tuple[float, ...]) -> np.ndarray:
    kernel = stored.squeeze() if stored.ndim > len(spacing) else stored
    if kernel.ndim > len(spacing):
        raise ValueError(
            f"kernel {source} has shape {stored.shape}, but the image has {len(spacing)} "
            "dimension(s). A kernel can have no more than the image."
        )
    return np.array(kernel, float, ndmin=len(spacing))
