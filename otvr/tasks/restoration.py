"""Denoise, deblur, inpaint and decompose: one call each, from an array to its parts."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from otvr.errors import Argument
from otvr.models.catalogue import ModelLike
from otvr.tasks.axes import alpha_notes, short_axis_notes
from otvr.tasks.defects.rules import Level, NoData
from otvr.tasks.fidelity import ChannelFactors, NoiseGrowth
from otvr.tasks.images import ChannelAxis, ImageSpec, is_lazy, unmasked
from otvr.tasks.outcome import Restoration
from otvr.tasks.pipeline import restore
from otvr.tasks.progress import Callback
from otvr.tasks.request import SolverLike, Spacing, make_request


def denoise(
    image: ArrayLike,
    model: ModelLike = "ot-tv",
    *,
    sigma: float | None = None,
    alpha: float | None = None,
    lam: float | None = None,
    a: float | None = None,
    rule: str = "auto",
    nodata: NoData = "auto",
    spikes: Level = "auto",
    nonnegative: bool | None = None,
    channel_factors: ChannelFactors = "auto",
    noise_growth: NoiseGrowth = "auto",
    channel_axis: ChannelAxis = "auto",
    data_range: float | None = None,
    spacing: Spacing = None,
    boundary: str = "neumann",
    solver: SolverLike = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    progress: bool | Callback = False,
    **weights: object,
) -> Restoration:
    """Remove the noise from a signal, a picture or a volume.

    Arrays and `sigma` are in the input's units. The result is float64 for 64-bit input and float32
    otherwise, and is not clipped. A Dask array is solved in tiles and gives a lazy result.

    Pixels that are no measurement are left out of the fit, and a `DataWarning` counts them. If all
    weights are given, `"auto"` takes only absurd values such as 1e20 for such pixels.

    Args:
        image: 1 to 3 axes and perhaps one of channels, of any real type.
        model: a name that `otvr models` lists, or a function
            `(f, K, *, weights) -> otvr.Decomposition`.
        sigma: the noise's standard deviation. Estimated if left out.
        alpha: the weight of the fidelity, for `image / data_range`. A larger one smooths less.
        lam: the weight of the texture's norm. A larger one leaves less in the texture.
        a: the gradient length at which the MTV potential turns from quadratic to logarithmic.
        rule: how weights that are left out are chosen. `"auto"` aims at the least squared error.
            `"discrepancy"` tunes `lam` (`alpha` if there is none, or it is given) until the RMS of
            f - K u is `sigma`.
        nodata: the value, or several, that stands for no data, besides NaN, infinity and the masked
            entries of a masked array. Such pixels come back as they are. `"auto"` finds fill values
            and padding, and None takes every finite value for data.
        spikes: the height above which a lone pixel is hot or dead, and is filled in. `"auto"` takes
            one that neither the noise nor the picture reaches, and None keeps every pixel.
        nonnegative: True to minimise among the images that are nowhere below zero.
        channel_factors: factors on weights or `sigma` for each channel, such as
            `{"alpha": [1, 20]}`. Each channel is then restored alone. `"auto"` does that if no
            weight is given and it predicts less error, and None keeps them under one norm.
        noise_growth: a pair (a, b), or one for each channel: at the value x the noise has a + b x
            times its mean variance, and the fidelity is weighted to suit. `"auto"` does that if no
            weight is given and it predicts less error, and None weights all pixels alike.
        channel_axis: the axis of the channels. `"auto"` takes a last axis of
            length 3 as RGB, and of length 4 as RGBA, whose alpha is carried through unchanged.
            None means that there are no channels.
        data_range: what the weights take as full scale. By default an integer type's maximum, or 1.
        spacing: the size of a pixel, as one number or one for each axis.
        boundary: `"neumann"`, or `"periodic"` to wrap the gradient around the frame.
        solver: `"auto"`, `"pdhg"`, `"alm"` (or `"admm"`), `"fista"`, `"alternating"`, `"cvxpy"`,
            or an instance of your own `otvr.Solver`.
        tol: the relative error in the energy at which to stop.
        max_iter: stop after this many iterations, with a `ConvergenceWarning` if short of `tol`.
        progress: True for a bar on stderr, or a function that gets the solver's progress.
        **weights: any other weights and options of the model, such as `mu`.
    """
    return _restore("denoise", **locals())


def deblur(
    image: ArrayLike,
    kernel: ArrayLike,
    model: ModelLike = "ot-tv",
    *,
    sigma: float | None = None,
    alpha: float | None = None,
    lam: float | None = None,
    a: float | None = None,
    rule: str = "auto",
    nodata: NoData = "auto",
    spikes: Level = "auto",
    saturation: Level = "auto",
    clean_kernel: bool | None = None,
    nonnegative: bool | None = None,
    channel_factors: ChannelFactors = "auto",
    noise_growth: NoiseGrowth = "auto",
    channel_axis: ChannelAxis = "auto",
    data_range: float | None = None,
    spacing: Spacing = None,
    boundary: str = "open",
    solver: SolverLike = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    progress: bool | Callback = False,
    **weights: object,
) -> Restoration:
    """Undo a known blur, and remove the noise. The other arguments are those of `denoise`.

    Args:
        kernel: the point spread function, with one axis for each of the image's but the channels;
            or one for each channel, stacked on the image's `channel_axis`.
            Its centre is at index `n // 2`, and it is scaled to sum to 1. Or a description, in
            the units of `spacing`: `"gaussian:1.6"`, `"disk:3"`, or `"motion:15,30"` for a length
            and an angle in degrees.
        clean_kernel: False to use the kernel as it is. Otherwise one that was measured loses its
            background and empty margins, and is centred on its peak. A clean one stays as it is.
        saturation: the level at which the sensor clips. Pixels that reach it are left out of the
            fit, and come back no lower. `"auto"` finds clipped highlights, and None fits them.
        boundary: what lies past the frame. `"open"`: an unknown scene, as in any real photograph.
            `"neumann"`: the mirror image. `"periodic"`: the opposite side.
    """
    if kernel is None:
        raise TypeError("kernel must be an array, got None. Without a blur use otvr.denoise.")
    return _restore("deblur", **locals())


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    model: ModelLike = "ot-tv",
    *,
    kernel: ArrayLike | None = None,
    sigma: float | None = None,
    alpha: float | None = None,
    lam: float | None = None,
    a: float | None = None,
    rule: str = "auto",
    nodata: NoData = "auto",
    spikes: Level = "auto",
    saturation: Level = "auto",
    clean_kernel: bool | None = None,
    nonnegative: bool | None = None,
    channel_factors: ChannelFactors = "auto",
    noise_growth: NoiseGrowth = "auto",
    channel_axis: ChannelAxis = "auto",
    data_range: float | None = None,
    spacing: Spacing = None,
    boundary: str = "open",
    solver: SolverLike = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    progress: bool | Callback = False,
    **weights: object,
) -> Restoration:
    """Fill in missing pixels, and remove the noise. The other arguments are those of `denoise`.

    With `sigma=0` the known pixels stay as they are. With nothing masked and no `kernel`, `sigma`
    or weight given, the image comes back unchanged. No-data is filled in too.

    Args:
        mask: non-zero where pixels are missing; their values, even NaN, are ignored. It has the
            image's shape, with or without the channel axis.
        kernel: a blur to undo at the same time, as in `deblur`, which also explains `boundary`,
            `clean_kernel` and `saturation`.
    """
    if mask is None:
        raise TypeError("mask must be an array, got None. With no pixel missing use otvr.denoise.")
    return _restore("inpaint", **locals())


def decompose(
    image: ArrayLike,
    model: ModelLike = "ot-tv",
    *,
    match_tv: float | ArrayLike | None = None,
    sigma: float | None = None,
    alpha: float | None = None,
    lam: float | None = None,
    a: float | None = None,
    rule: str = "auto",
    nodata: NoData = "auto",
    nonnegative: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    data_range: float | None = None,
    spacing: Spacing = None,
    boundary: str = "neumann",
    solver: SolverLike = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    progress: bool | Callback = False,
    **weights: object,
) -> Restoration:
    """Split an image into a cartoon and a texture. The other arguments are those of `denoise`.

    The default weights take patterns with a period of up to about 12 pixels out of the cartoon.
    In `ot-tv` that limit is near `2 pi / sqrt(lam)`. Spikes are texture here, and stay in the fit.

    Args:
        match_tv: a total variation in the input's units, or a cartoon to take it from, such as
            another model's result. The weight that `rule="discrepancy"` would tune is tuned until
            the cartoon has it, which puts different models on an equal footing.
    """
    return _restore("decompose", **locals())


def _restore(task: str, image: ArrayLike, model: ModelLike, **arguments: Any) -> Restoration:
    array, masked = unmasked(image)
    channel_axis = arguments.pop("channel_axis")
    spec = ImageSpec.of(array.shape, array.dtype, channel_axis)
    mask, match_tv, progress = (arguments.pop(k, None) for k in ("mask", "match_tv", "progress"))
    weights = {k: arguments.pop(k) for k in ("alpha", "lam", "a")} | arguments.pop("weights")
    request = make_request(task, model, spec, weights, **arguments)
    if channel_axis == "auto":
        request = request.noting(*short_axis_notes(spec.grid, spec.channel_axis is not None))
    # With all weights given, a Dask array is not read until the result is computed.
    if spec.has_alpha and (request.needs_noise or not is_lazy(array)):
        request = request.noting(*alpha_notes(array, Argument("channel_axis", -1)))
    return restore(request, array, mask, match_tv, progress, masked=masked)
