"""Tell the spectrum of noise from that of the picture under it.

Photographs fall off as a power of the frequency. Noise is white, or white noise blurred over a
pixel or so, which is level at low frequencies and drops late. A fit of both finds each one's share.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy  # its subpackages load on first use, which a run with given weights never makes

from otvr.layouts import Array
from otvr.tasks.blocks import wave_numbers

# The candidates of the fit are empirical; tests/tasks/test_noise.py holds them.
_WIDTHS = tuple(np.geomspace(0.4, 1.6, 18).tolist())  # of the noise's blur, in pixels
# The axes along which noise may be blurred: scanners smear it along lines, and the slices of a
# volume are often taken one by one, and then interpolated to make the voxels cubes.
_SPREADS: dict[int, list[tuple[float, ...]]] = {
    1: [(1,)],
    2: [(1, 1), (0, 1), (1, 0)],
    3: [(1, 1, 1), (0, 1, 1), (1, 1, 0), (2.5, 0, 0), (0, 0, 2.5)],
}
_EXPONENTS = (2.0, 3.0, 4.0)  # of the picture's fall with the frequency


@dataclass(frozen=True)
class Grain:
    """Noise of variance 1: a share `blurred` of it under a Gaussian of these `widths`, by axis."""

    blurred: float = 0.0
    widths: tuple[float, ...] = ()

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """A sample whose trailing axes are those of the image."""
        white = rng.standard_normal(shape, dtype=np.float32)
        if not self.blurred:
            return white
        smooth = rng.standard_normal(shape, dtype=np.float32)
        for axis, width in enumerate(self.widths, start=-len(self.widths)):
            smooth = scipy.ndimage.correlate1d(smooth, _taps(width), axis, mode="wrap")
        return (1 - self.blurred) ** 0.5 * white + self.blurred**0.5 * smooth

    def power(self, shape: tuple[int, ...]) -> Array:
        """The variance of each cosine coefficient of a block."""
        if not self.blurred:
            return np.ones(wave_numbers(shape).shape[1])
        return 1 - self.blurred + self.blurred * _blurred_power(shape, self.widths)

    def gain(self, kernel: Array) -> float:
        """The standard deviation after a convolution with `kernel`."""
        smooth = np.pad(kernel, 6)
        for axis, width in enumerate(self.widths):
            smooth = scipy.ndimage.correlate1d(smooth, _taps(width), axis, mode="constant")
        white, blurred = np.sum(kernel**2), np.sum(smooth**2)
        return float(np.sqrt((1 - self.blurred) * white + self.blurred * blurred))


def frequencies(shape: tuple[int, ...]) -> Array:
    """The length of each cosine's wave vector, where 1 is the highest along one axis."""
    return np.linalg.norm(wave_numbers(shape) / np.array(shape)[:, None], axis=0)


def fit_grain(power: Array, shape: tuple[int, ...]) -> tuple[Grain, Array, float]:
    """The blurred noise that best explains a block spectrum.

    Also its share of the power at each frequency, and how many times better than white it fits.
    """
    parts = [np.ones_like(power), *(frequencies(shape) ** -exponent for exponent in _EXPONENTS)]
    white, shares, _ = _fit(power, parts)
    least, grain, share = white, Grain(), shares[0]
    for spread in _SPREADS[len(shape)]:
        for width in _WIDTHS:
            widths = tuple(width * on * (n > 1) for on, n in zip(spread, shape, strict=True))
            misfit, shares, amounts = _fit(power, [_blurred_power(shape, widths), *parts])
            if misfit < least and amounts[0] > 0:
                least, share = misfit, shares[0]
                grain = Grain(float(amounts[0] / (amounts[0] + amounts[1])), widths)
    return grain, share, white / max(least, 1e-12)


def _fit(power: Array, parts: list[Array]) -> tuple[float, Array, Array]:
    """Non-negative amounts of the parts, by relative error: misfit, shares and amounts."""
    basis, model = np.stack(parts, axis=1), power
    for _ in range(3):
        scale = np.sqrt(model * power)
        amounts = scipy.optimize.nnls(basis / scale[:, None], power / scale)[0]
        model = basis @ amounts
    return float(np.mean(np.log(model / power) ** 2)), (basis * amounts).T / model, amounts


def _taps(width: float) -> Array:
    """A Gaussian filter that keeps the variance of white noise."""
    if not width:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-5, 6) / width) ** 2)
    return taps / np.linalg.norm(taps)


@functools.cache
def _blurred_power(shape: tuple[int, ...], widths: tuple[float, ...]) -> Array:
    by_axis = []
    for n, width in zip(shape, widths, strict=True):
        taps = _taps(width)
        lags = np.pad(np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, n))[:n]
        by_axis.append(np.diag(scipy.fft.dctn(scipy.linalg.toeplitz(lags), norm="ortho")))
    return functools.reduce(np.kron, by_axis)[1:]
