"""Denoise, deblur, inpaint and decompose: one call each, from an array to its parts."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from otvr.errors import Argument
from otvr.models.catalogue import ModelLike
from otvr.tasks.axes import alpha_notes, short_axis_notes
from otvr.tasks.checks import Spacing
from otvr.tasks.defects.rules import Level, NoData
from otvr.tasks.docstrings import with_parameters_of
from otvr.tasks.fidelity import ChannelFactors, NoiseGrowth
from otvr.tasks.images import ChannelAxis, ImageSpec, is_lazy, unmasked
from otvr.tasks.outcome import Restoration
from otvr.tasks.pipeline import restore
from otvr.tasks.progress import Callback
from otvr.tasks.request import SolverLike, make_request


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

    The model splits the data into f = u + v + residual, where u is the restored image and v a
    texture. The default, `ot-tv`, minimises `TV(u) + alpha/2 |f - u - v|^2 + lam |v|_Lip*`. Weights
    that are left out are chosen from the noise, which is measured.

    Parameters
    ----------
    image : array_like
        The data, of any real type, with 1 to 3 axes and perhaps one of channels. A Dask array is
        solved in tiles and gives a lazy result.
    model : str or callable, default "ot-tv"
        A name that `otvr models` lists, or a function `(f, K, *, weights)` that returns an
        `otvr.Decomposition`.
    sigma : float, optional
        The noise's standard deviation, in the input's units. Estimated if left out.
    alpha : float, optional
        The weight of the fidelity, for `image / data_range`. A larger one smooths less.
    lam : float, optional
        The weight of the texture's norm. A larger one leaves less in the texture.
    a : float, optional
        For `mtv` and `ot-mtv`: the gradient length, in `image / data_range`, at which the potential
        turns from quadratic to logarithmic. A larger one blurs more edges.
    rule : {"auto", "discrepancy"}, default "auto"
        How weights that are left out are chosen. `"auto"` aims at the least squared error.
        `"discrepancy"` tunes `lam` (`alpha` if there is none, or it is given) until the RMS of
        f - K u is `sigma`, where K is the blur or the mask, if there is one.
    nodata : float, sequence of float, "auto" or None, default "auto"
        The value, or several, that stands for no data, besides NaN, infinity and the masked entries
        of a masked array. Such pixels are left out of the fit, and come back as they are. `"auto"`
        finds fill values and padding; if all weights are given, only absurd values such as 1e20.
        None takes every finite value for data.
    spikes : float, "auto" or None, default "auto"
        The height, in the input's units, above which a lone pixel is hot or dead, and is filled in.
        `"auto"` takes one that neither the noise nor the picture reaches, unless all weights are
        given. None keeps every pixel.
    nonnegative : bool, optional
        True to minimise among the images that are nowhere below zero.
    channel_factors : dict, "auto" or None, default "auto"
        Factors on weights or `sigma` for each channel, such as `{"alpha": [1, 20]}`. Each channel
        is then restored alone. `"auto"` does that if no weight is given and it predicts less error,
        and None keeps the channels under one norm.
    noise_growth : array_like, "auto" or None, default "auto"
        A pair (a, b), or one for each channel: at the value x the noise has a + b x times its mean
        variance, and the fidelity is weighted to suit. `"auto"` does that if no weight is given and
        it predicts less error, and None weights all pixels alike.
    channel_axis : int, "auto" or None, default "auto"
        The axis of the channels. In an array of three axes or more, `"auto"` takes a last axis of
        length 3 as RGB, and of length 4 as RGBA, whose alpha is carried through unchanged. None
        means that there are no channels.
    data_range : float, optional
        What the weights take as full scale. By default an integer type's maximum, or 1.
    spacing : float or sequence of float, optional
        The size of a pixel, as one number or one for each axis. By default 1.
    boundary : {"neumann", "periodic"}, default "neumann"
        `"neumann"` takes no gradient across the frame, and `"periodic"` wraps it around.
    solver : str or Solver, default "auto"
        One of `"auto"`, `"pdhg"`, `"alm"` (or `"admm"`), `"fista"`, `"alternating"` and `"cvxpy"`,
        or an instance of your own `otvr.Solver`.
    tol : float, default 1e-4
        The relative error in the energy at which to stop.
    max_iter : int, optional
        Stop after this many iterations. By default the solver's own limit.
    progress : bool or callable, default False
        True for a bar on stderr, or a function that gets the solver's progress, as the `callback`
        of `Problem.solve` does.
    **weights
        Any other weights and options of the model, such as `mu`.

    Returns
    -------
    Restoration
        The `image`, its `texture` and `residual`, and the `params` that were used. The arrays are
        in the input's units, float64 for 64-bit input and float32 otherwise, and are not clipped.

    Warns
    -----
    DataWarning
        If pixels were no measurement and were left out of the fit, which it counts, or the data
        does not bear out the noise or the model. The result's `notes` keep the text.
    ConvergenceWarning
        If the solve stops short of `tol`.

    See Also
    --------
    estimate_noise : Measure the noise alone.
    Problem : Declare and solve an energy of your own.

    Examples
    --------
    With no options, the weights follow from the noise.

    >>> import numpy as np
    >>> import otvr
    >>> square = np.pad(np.ones((16, 16)), 8)
    >>> noisy = np.random.default_rng(0).normal(square, 0.1)
    >>> result = otvr.denoise(noisy)
    >>> bool(np.std(result.image - square) < 0.05)
    True

    ROF moves each plateau of a step by 1 / (alpha * width), which is 1 / (2.5 * 4) here.

    >>> otvr.denoise(np.repeat([0.0, 1.0], 4), "rof", alpha=2.5, tol=1e-6).image.round(2)
    array([0.1, 0.1, 0.1, 0.1, 0.9, 0.9, 0.9, 0.9])
    """
    return _restore("denoise", **locals())


@with_parameters_of(denoise)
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
    """Undo a known blur, and remove the noise.

    The model splits the data into f = K u + v + residual, where K is the convolution with `kernel`
    and u the sharp image. Weights that are left out are chosen from the noise and the blur.

    Parameters
    ----------
    image
        As in `denoise`.
    kernel : array_like or str
        The point spread function, with one axis for each of the image's but the channels; or one
        for each channel, stacked on the image's `channel_axis`. Its centre is at index `n // 2`,
        and it is scaled to sum to 1. Or a description, in the units of `spacing`: `"gaussian:1.6"`
        for a standard deviation, `"disk:3"` for a radius, or `"motion:15,30"` for a length and an
        angle in degrees.
    model, sigma, alpha, lam, a, rule, nodata, spikes
        As in `denoise`.
    saturation : float, "auto" or None, default "auto"
        The level at which the sensor clips, in the input's units. Pixels that reach it are left out
        of the fit, and come back no lower. `"auto"` finds clipped highlights under a blur, unless
        all weights are given. None fits them.
    clean_kernel : bool, optional
        False to use the kernel as it is. Otherwise one that was measured loses its background and
        empty margins, and is centred on its peak. A clean one stays as it is.
    nonnegative, channel_factors, noise_growth, channel_axis, data_range, spacing
        As in `denoise`.
    boundary : {"open", "neumann", "periodic"}, default "open"
        What the blur takes to lie past the frame. `"open"`: an unknown scene, as in any real
        photograph. `"neumann"`: the mirror image. `"periodic"`: the opposite side, to which the
        gradient then wraps around too.
    solver, tol, max_iter, progress, **weights
        As in `denoise`.

    Returns
    -------
    Restoration
        The sharp `image` and the other parts of the data, in the units and types of `denoise`.

    Warns
    -----
    DataWarning
        If pixels were left out of the fit, the kernel was cleaned, or the result misses the data by
        more than the noise. The result's `notes` keep the text.
    ConvergenceWarning
        If the solve stops short of `tol`.

    Examples
    --------
    A mean over three samples has turned a step into a ramp. With no noise, a large `alpha` suits.

    >>> import numpy as np
    >>> import otvr
    >>> blurred = np.array([0, 0, 0, 1, 2, 3, 3, 3]) / 3
    >>> otvr.deblur(blurred, np.ones(3), "rof", alpha=1000).image.round(1) + 0.0
    array([0., 0., 0., 0., 1., 1., 1., 1.])
    """
    if kernel is None:
        raise TypeError("kernel must be an array, got None. Without a blur use otvr.denoise.")
    return _restore("deblur", **locals())


@with_parameters_of(deblur)
@with_parameters_of(denoise)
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
    """Fill in missing pixels, and remove the noise.

    The model is fitted to the known pixels alone. With `sigma=0` these stay as they are. With
    nothing masked and no `kernel`, `sigma` or weight given, the image comes back unchanged.

    Parameters
    ----------
    image
        As in `denoise`.
    mask : array_like
        Non-zero where pixels are missing; their values, even NaN, are ignored. It has the image's
        shape, with or without the channel axis.
    model
        As in `denoise`.
    kernel : array_like or str, optional
        A blur to undo at the same time: a point spread function whose centre is at index `n // 2`,
        or a description such as `"gaussian:1.6"`. `deblur` lists the forms.
    sigma, alpha, lam, a, rule
        As in `denoise`.
    nodata : float, sequence of float, "auto" or None, default "auto"
        The value, or several, that stands for no data, besides NaN, infinity and the masked entries
        of a masked array. Such pixels are filled in too. `"auto"` finds fill values and padding; if
        all weights are given, only absurd values such as 1e20. None takes every finite value for
        data.
    spikes
        As in `denoise`.
    saturation, clean_kernel
        As in `deblur`.
    nonnegative, channel_factors, noise_growth, channel_axis, data_range, spacing
        As in `denoise`.
    boundary
        As in `deblur`.
    solver, tol, max_iter, progress, **weights
        As in `denoise`.

    Returns
    -------
    Restoration
        The filled `image` and the other parts of the data, in the units and types of `denoise`.

    Warns
    -----
    DataWarning
        If pixels outside the mask were left out of the fit, the kernel was cleaned, or the result
        misses the data by more than the noise. The result's `notes` keep the text.
    ConvergenceWarning
        If the solve stops short of `tol`.

    Examples
    --------
    The model `biharmonic` continues a slope across a hole.

    >>> import numpy as np
    >>> import otvr
    >>> ramp = np.array([0, 1, 2, np.nan, np.nan, np.nan, 6, 7, 8])
    >>> otvr.inpaint(ramp, np.isnan(ramp), "biharmonic", sigma=0).image.round(1) + 0.0
    array([0., 1., 2., 3., 4., 5., 6., 7., 8.])
    """
    if mask is None:
        raise TypeError("mask must be an array, got None. With no pixel missing use otvr.denoise.")
    return _restore("inpaint", **locals())


@with_parameters_of(denoise)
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
    """Split an image into a cartoon and a texture.

    The model splits the data into f = u + v + residual, where u is the cartoon and v the texture.
    The default weights take patterns with a period of up to about 12 pixels out of the cartoon.
    In `ot-tv` that limit is near `2 pi / sqrt(lam)`. Spikes are texture here, and stay in the fit.

    Parameters
    ----------
    image, model
        As in `denoise`.
    match_tv : float or array_like, optional
        A total variation in the input's units, or a cartoon to take it from, such as another
        model's result. The weight that `rule="discrepancy"` would tune is tuned until the cartoon
        has it, which puts different models on an equal footing.
    sigma, alpha, lam, a
        As in `denoise`.
    rule : {"auto", "discrepancy"}, default "auto"
        How weights that are left out are chosen. `"auto"` splits at the period above.
        `"discrepancy"` tunes `lam` (`alpha` if there is none, or it is given) until the RMS of
        f - u is `sigma`.
    nodata, nonnegative, channel_axis, data_range, spacing, boundary
        As in `denoise`.
    solver, tol, max_iter, progress, **weights
        As in `denoise`.

    Returns
    -------
    Restoration
        The cartoon as `image`, the `texture` with its `flux`, and the `residual`, in the units and
        types of `denoise`.

    Warns
    -----
    DataWarning
        If no-data was left out of the fit, or an axis may have been misread. The result's `notes`
        keep the text.
    ConvergenceWarning
        If the solve stops short of `tol`.

    Examples
    --------
    The edge stays in the cartoon, and the stripes go to the texture.

    >>> import numpy as np
    >>> import otvr
    >>> edge, stripes = np.repeat([0.0, 1.0], 32), np.tile([0.2, -0.2], 32)
    >>> parts = otvr.decompose(edge + stripes, sigma=0.01)
    >>> parts.image[[14, 15, 48, 49]].round(1) + 0.0
    array([0., 0., 1., 1.])
    >>> parts.texture[[14, 15, 48, 49]].round(1)
    array([ 0.2, -0.2,  0.2, -0.2])
    """
    return _restore("decompose", **locals())


def _restore(task: str, image: ArrayLike, model: ModelLike, **arguments: Any) -> Restoration:
    """`arguments` are the rest of a task's `locals()`, which `make_request` checks."""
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
