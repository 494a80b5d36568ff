"""Figures of results. Each function returns a Matplotlib figure, and opens no window.

They take a signal, a grey picture, or a picture with its channels last.
"""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

__all__ = ["before_after", "decomposition", "flux"]

_PANEL_INCHES = 4.0
_ARROWS = 24


def before_after(before: ArrayLike, after: ArrayLike) -> Figure:
    """An image beside its restoration, on one grey scale."""
    before, after = _drawable(before=before, after=after)
    figure, (left, right) = _panels(before, 1, 2)
    limits = _limits(after)
    _show(left, before, "before", limits)
    _show(right, after, "after", limits)
    return figure


def decomposition(f: ArrayLike, u: ArrayLike, v: ArrayLike, residual: ArrayLike) -> Figure:
    """An image and its parts. The texture and the residual have zero at mid-grey."""
    f, u, v, residual = _drawable(f=f, u=u, v=v, residual=residual)
    figure, panels = _panels(f, 2, 2)
    limits = _limits(u)
    _show(panels[0], f, "input $f$", limits)
    _show(panels[1], u, "restored $u$", limits)
    for panel, part, title in ((panels[2], v, "texture $v$"), (panels[3], residual, "residual")):
        sizes = np.abs(part[np.isfinite(part)])
        reach = float(np.quantile(sizes, 0.995) or sizes.max()) if sizes.size else 0.0
        scale = f"black to white: ±{reach:.3g}" if reach else "zero"
        title = title if part.ndim == 1 else f"{title} ({scale})"
        _show(panel, part, title, (-reach, reach) if reach else (-1.0, 1.0))
    return figure


def flux(a: ArrayLike, b: ArrayLike, m: ArrayLike) -> Figure:
    """Two distributions, and the flux `m`, component axis first, that carries `a` to `b`.

    A volume is summed along its first axis.
    """
    a, b, m = (np.asarray(x, dtype=float) for x in (a, b, m))
    if not 1 <= a.ndim <= 3 or b.shape != a.shape or m.shape != (a.ndim, *a.shape):
        raise ValueError(
            f"a, b and m have shapes {a.shape}, {b.shape} and {m.shape}, but a and b must be "
            "alike, with 1 to 3 axes, and m must have a component for each axis."
        )
    if a.ndim == 3:
        a, b, m = a.sum(axis=0), b.sum(axis=0), m[1:].sum(axis=1)
    figure, (first, second, third) = _panels(a, 1, 3)
    _show(first, a, "from", _limits(a))
    _show(second, b, "to", _limits(b))
    if a.ndim == 1:
        _show(third, m[0], "flux to the right", (0.0, 1.0))
        return figure
    length = np.hypot(*m)
    drawn = third.imshow(length, cmap="YlOrRd", vmin=0, vmax=length.max() or 1)
    figure.colorbar(drawn, ax=third, shrink=0.8, label="mass through a pixel")
    third.set(title="flux", xticks=[], yticks=[])
    step = math.ceil(max(a.shape) / _ARROWS)
    rows, columns = (np.arange(0, n, step) for n in a.shape)
    down, right = np.add.reduceat(np.add.reduceat(m, rows, axis=1), columns, axis=2)
    if longest := np.hypot(down, right).max():
        x, y = (
            np.minimum(k + (step - 1) / 2, n - 1)
            for k, n in ((columns, a.shape[1]), (rows, a.shape[0]))
        )
        arrows, scale = (x, y, right, down), longest / (1.2 * step)
        third.quiver(
            *arrows, scale=scale, angles="xy", scale_units="xy", pivot="middle", minlength=0
        )
    return figure


def _drawable(**arrays: ArrayLike) -> list[np.ndarray]:
    """The arrays as signals, grey pictures or RGB pictures of one shape."""
    values = [np.asarray(array, dtype=float) for array in arrays.values()]
    shape = values[0].shape
    if not 1 <= len(shape) <= 3 or any(array.shape != shape for array in values):
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(arrays, values, strict=True))
        raise ValueError(f"The arrays must be signals or pictures of one shape, got {shapes}.")
    if len(shape) == 3 and shape[-1] > 4:
        raise ValueError(f"Shape {shape} is a volume or has over 4 channels. Pass one slice of it.")
    if len(shape) == 3:
        # Two channels show as magenta and green, as is usual in microscopy.
        shown = {1: 0, 2: [0, 1, 0]}.get(shape[-1], [0, 1, 2])
        values = [np.take(x, np.array(shown), axis=-1) for x in values]
    return [x.ravel() if x.ndim == 2 and 1 in x.shape else x for x in values]


def _panels(image: np.ndarray, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    aspect = 0.7 if image.ndim == 1 else float(np.clip(image.shape[0] / image.shape[1], 0.3, 2))
    size = (columns * _PANEL_INCHES, rows * (aspect * _PANEL_INCHES + 0.3))
    figure = Figure(figsize=size, dpi=140, layout="compressed")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _limits(image: np.ndarray) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    return (low, high) if high > low else (low - 1, high + 1)


def _show(panel: Axes, image: np.ndarray, title: str, limits: tuple[float, float]) -> None:
    panel.set_title(title, fontsize=11)
    if image.ndim == 1:
        panel.plot(image, linewidth=1)
        panel.set(xlabel="sample", ylabel="value")
        return
    if image.ndim == 3:
        panel.imshow(np.nan_to_num(np.clip((image - limits[0]) / (limits[1] - limits[0]), 0, 1)))
    else:
        panel.imshow(image, cmap="gray", norm=Normalize(*limits))
    panel.set(xticks=[], yticks=[])
