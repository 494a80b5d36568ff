"""Figures of results. Each function returns a Matplotlib figure, and opens no window.

An image is a signal, a grey picture, or a picture with its channels last.
"""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import FuncNorm, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from otvr.modeling.checks.histories import Run
    from otvr.modeling.problem import Problem

__all__ = ["before_after", "comparison", "convergence", "decomposition", "flux"]

_PANEL_INCHES = 4.0
_NOTEBOOK_DPI = 100
_ARROWS = 24
# A curve with more points than this has a marker only on its last.
_MARKED = 20
# Conventions of display: the shares of pixels beyond each end of a scale, in a restored and in a
# noisy image; the ratio of ranges that parts channels; and how far a stretch may lift the median
# pixel, and the one at the 90th percentile.
_TAIL, _NOISE_TAIL, _UNLIKE = 0.0005, 0.005, 3
_GREYS = {0.5: 0.2, 0.9: 0.55}


class _Figure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=_NOTEBOOK_DPI)
        return file.getvalue()


def before_after(before: ArrayLike, after: ArrayLike) -> Figure:
    """An image beside its restoration, on one linear grey scale.

    Parameters
    ----------
    before, after : array_like
        Signals or pictures of one shape. The scale is the range of `after`.

    Returns
    -------
    matplotlib.figure.Figure
        With two panels.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> noisy = np.random.default_rng(0).normal(np.tri(32), 0.1)
    >>> otvr.plot.before_after(noisy, otvr.denoise(noisy)).savefig("before_after.png")
    """
    before, after = _drawable(before=before, after=after)
    figure, (left, right) = _panels(before, 1, 2)
    scale = [_whole_range(after)]
    _show(left, before, "before", scale)
    _show(right, after, "after", scale)
    return figure


def comparison(before: ArrayLike, after: ArrayLike) -> Figure:
    """An image, its restoration and their difference, with colour bars.

    The contrast is stretched, so that faint structure shows beside stars or hot pixels.

    Parameters
    ----------
    before, after : array_like
        Signals or pictures of one shape.

    Returns
    -------
    matplotlib.figure.Figure
        With three panels.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> noisy = np.random.default_rng(0).normal(np.tri(32), 0.1)
    >>> otvr.plot.comparison(noisy, otvr.denoise(noisy)).savefig("comparison.png")
    """
    before, after = _drawable(before=before, after=after)
    figure, (left, middle, right) = _panels(before, 1, 3, bars=True)
    _show_stretched((left, middle), (before, after), ("before", "after"))
    _show_signed(right, before - after, "before \N{MINUS SIGN} after")
    return figure


def decomposition(f: ArrayLike, u: ArrayLike, v: ArrayLike, residual: ArrayLike) -> Figure:
    """An image and its parts, stretched as in `comparison`. Zero texture is mid-grey.

    Parameters
    ----------
    f, u, v, residual : array_like
        The image, its cartoon, its texture and what is left, all of one shape.

    Returns
    -------
    matplotlib.figure.Figure
        With four panels.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> u, v = np.tri(32), 0.1 * np.sin(np.indices((32, 32)).sum(axis=0))
    >>> otvr.plot.decomposition(u + v, u, v, 0 * u).savefig("parts.png")
    """
    f, u, v, residual = _drawable(f=f, u=u, v=v, residual=residual)
    figure, panels = _panels(f, 2, 2, bars=True)
    _show_stretched(panels[:2], (f, u), ("input $f$", "restored $u$"))
    _show_signed(panels[2], v, "texture $v$")
    _show_signed(panels[3], residual, "residual")
    return figure


def flux(a: ArrayLike, b: ArrayLike, m: ArrayLike) -> Figure:
    """Two distributions, and the flux that carries one to the other.

    Parameters
    ----------
    a, b : array_like
        The masses, with one to three axes. A volume is summed along its first axis.
    m : array_like
        The flux from `a` to `b`, with its component axis first.

    Returns
    -------
    matplotlib.figure.Figure
        With three panels.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> a, b = np.zeros((2, 12, 16))
    >>> a[3, 3] = b[8, 12] = 1
    >>> otvr.plot.flux(a, b, otvr.wasserstein1(a, b).flux).savefig("flux.png")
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
    _show(first, a, "from", [_whole_range(a)])
    _show(second, b, "to", [_whole_range(b)])
    if a.ndim == 1:
        _show(third, m[0], "flux to the right", [])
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


def convergence(
    problem: Problem,
    runs: Mapping[str, Run] | Sequence[str] = ("pdhg", "alm"),
    against: Literal["iterations", "time"] = "iterations",
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
) -> Figure:
    """The error of some solvers as they go, otvr's and your own together.

    The error is that of the energy, relative to the minimum, or the violation of a constraint if
    that is larger. The minimum is the one that `check` uses. For a problem that is not convex, the
    least energy of all runs stands in for it.

    Parameters
    ----------
    problem : Problem
        What all runs solve.
    runs : dict, or list of str
        A run for each label: the name of one of otvr's solvers, a `Solver`, a `Result`, or your
        own iterates, one for each iteration, in a list or a generator. An iterate is an array or a
        dict, as `check` takes it. Names in a list are their own labels.
    against : {"iterations", "time"}, optional
        The horizontal axis. For times, iterates must come from a generator, which is timed without
        the work of judging them. A solver's time leaves out compiling.
    tol : float, optional
        The error that otvr's solvers are asked for, and near which the vertical axis ends.
    max_iter : int, optional
        The most iterations of a solver, and the most iterates that are taken from a generator.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel, whose axes are logarithmic, and a line for each run.

    Examples
    --------
    >>> import numpy as np
    >>> import otvr
    >>> f, u = np.arange(5.0), otvr.Variable(5)
    >>> problem = otvr.Problem(otvr.sum_squares(u) + otvr.sum_squares(u - f))
    >>> descent = (f / 2 * (1 - 0.8**k) for k in range(1, 30))
    >>> figure = otvr.plot.convergence(problem, {"PDHG": "pdhg", "descent": descent})
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['PDHG', 'descent']
    """
    from otvr.modeling.checks.histories import error_histories

    if against not in ("iterations", "time"):
        raise ValueError(f"against must be 'iterations' or 'time', got {against!r:.60}.")
    histories = error_histories(problem, runs, against == "time", tol, max_iter)
    figure = _Figure(figsize=(6, 4), dpi=140, layout="constrained")
    panel, floor = figure.subplots(), tol / 10
    for label, (steps, errors) in histories.items():
        panel.loglog(steps, np.maximum(errors, floor), marker="o", markersize=3, label=label)
        panel.lines[-1].set_markevery([-1] if len(steps) > _MARKED else None)
    beside = "the minimum" if problem.convex else "the least energy found"
    panel.set(xlabel="seconds" if against == "time" else "iterations")
    panel.set(ylabel=f"error, relative to {beside}", ylim=(floor / 2, None))
    panel.grid(alpha=0.3)
    panel.legend()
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


def _panels(
    image: np.ndarray, rows: int, columns: int, bars: bool = False
) -> tuple[Figure, list[Axes]]:
    aspect = 0.7 if image.ndim == 1 else float(np.clip(image.shape[0] / image.shape[1], 0.3, 2))
    size = (columns * (_PANEL_INCHES + 0.6 * bars), rows * (aspect * _PANEL_INCHES + 0.4))
    figure = _Figure(figsize=size, dpi=140, layout="compressed")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _whole_range(image: np.ndarray) -> Normalize:
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    return Normalize(low, high) if high > low else Normalize(low - 1, high + 1)


def _stretch(before: np.ndarray, after: np.ndarray) -> Normalize:
    """A scale without the outliers. If most pixels are dark on it, asinh lifts them."""
    before, after = before[np.isfinite(before)], after[np.isfinite(after)]
    if not (before.size and after.size):
        return _whole_range(after)
    # The noise sets black, since a restored background is flat.
    low = float(min(np.quantile(before, _NOISE_TAIL), np.quantile(after, _TAIL)))
    high = float(max(np.quantile(before, 1 - _NOISE_TAIL), np.quantile(after, 1 - _TAIL)))
    if not high > low:
        return _whole_range(after)
    # What is clipped or padded to black is no background.
    lit = before[before > before.min()] if np.ptp(before) else after
    levels = (np.quantile(lit, list(_GREYS)) - low) / (high - low)
    softenings = np.geomspace(1e-4, 1, 100)[:, None]
    greys = np.arcsinh(levels / softenings) / np.arcsinh(1 / softenings)
    allowed = softenings[(greys <= list(_GREYS.values())).all(axis=1)]
    if not allowed.size:
        return Normalize(low, high)
    knee = (high - low) * allowed.min()
    curve = (lambda x: np.arcsinh((x - low) / knee), lambda y: low + knee * np.sinh(y))
    return FuncNorm(curve, low, high)


def _show_stretched(
    panels: Sequence[Axes], images: tuple[np.ndarray, np.ndarray], titles: tuple[str, str]
) -> None:
    """Two images on one scale. Unlike channels, as of a microscope, each get their own."""
    scales = [_stretch(*images)]
    if images[0].ndim == 3:
        own = [_stretch(*(image[..., k] for image in images)) for k in range(3)]
        lows, highs = np.array([(scale.vmin, scale.vmax) for scale in own]).T
        shared = max(highs) - min(lows)
        scales = own if shared > _UNLIKE * min(highs - lows) else scales
    for panel, image, title in zip(panels, images, titles, strict=True):
        _show(panel, image, title, scales)
    if images[0].ndim == 1:
        panels[1].sharey(panels[0])
    else:
        _colour_bars(panels[1], scales)


def _show_signed(panel: Axes, image: np.ndarray, title: str) -> None:
    sizes = np.abs(image[np.isfinite(image)])
    reach = float(np.quantile(sizes, 1 - _NOISE_TAIL) or sizes.max()) if sizes.size else 0.0
    scales = [Normalize(-reach, reach) if reach else Normalize(-1.0, 1.0)]
    _show(panel, image, title if reach else f"{title} (zero)", scales)
    if image.ndim > 1:
        _colour_bars(panel, scales)


def _colour_bars(panel: Axes, scales: Sequence[Normalize]) -> None:
    """One in grey, or one above the other for red, green and blue."""
    colours, height = ["white"] if len(scales) == 1 else ["red", "lime", "blue"], 1 / len(scales)
    for number, (scale, colour) in enumerate(zip(scales, colours, strict=True), 1):
        gap = 0.05 * (len(scales) > 1)
        bar = panel.inset_axes((1.03, 1 - number * height + gap / 2, 0.04, height - gap))
        shades = LinearSegmentedColormap.from_list(colour, ["black", colour])
        colorbar = Colorbar(bar, ScalarMappable(scale, shades))
        if isinstance(scale, FuncNorm):  # round numbers would crowd at the bright end
            ticks = np.asarray(scale.inverse(np.linspace(0.02, 0.98, 1 + 6 // len(scales))))
            digits = -np.floor(np.log10(np.gradient(ticks) / 4)).astype(int)
            colorbar.set_ticks([round(tick, n) for tick, n in zip(ticks, digits, strict=True)])
            colorbar.formatter = StrMethodFormatter("{x:g}")
        bar.tick_params(labelsize=8)


def _show(panel: Axes, image: np.ndarray, title: str, scales: Sequence[Normalize]) -> None:
    """`scales` has one for all channels, or one for each."""
    panel.set_title(title, fontsize=11)
    if image.ndim == 1:
        panel.plot(image, linewidth=1)
        panel.set(xlabel="sample", ylabel="value")
        return
    if image.ndim == 3:
        channels = [scales[k % len(scales)](image[..., k]) for k in range(3)]
        panel.imshow(np.nan_to_num(np.clip(np.stack(channels, axis=-1), 0, 1)))
    else:
        panel.imshow(image, cmap="gray", norm=scales[0])
    panel.set(xticks=[], yticks=[])
