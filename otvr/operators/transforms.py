"""The transforms that diagonalise convolutions, over the grid axes of an array."""

from __future__ import annotations

from dataclasses import dataclass

import scipy.fft

from otvr.layouts import Array
from otvr.threads import thread_count

# Below this many bytes, waking a second thread costs more than it saves.
_THREADED_BYTES = 2**20


@dataclass(frozen=True)
class Transform:
    """The real FFT if `periodic`, or else the orthonormal DCT-II, on the last axes of an array."""

    grid: tuple[int, ...]
    periodic: bool

    @property
    def frequencies(self) -> tuple[int, ...]:
        """The shape of a spectrum."""
        return (*self.grid[:-1], self.grid[-1] // 2 + 1) if self.periodic else self.grid

    def forward(self, x: Array) -> Array:
        """The spectrum of `x`. The FFT pads a smaller array with zeros."""
        if self.periodic:
            return scipy.fft.rfftn(x, self.grid, self._axes, workers=workers(x))
        return scipy.fft.dctn(x, axes=self._axes, norm="ortho", workers=workers(x))

    def inverse(self, spectrum: Array) -> Array:
        """The array with this spectrum, whose memory it may take over."""
        options = {"overwrite_x": True, "workers": workers(spectrum)}
        if not self.periodic:
            return scipy.fft.idctn(spectrum, axes=self._axes, norm="ortho", **options)
        # In two steps, because irfftn would first copy the spectrum.
        for axis in self._axes[:-1]:
            spectrum = scipy.fft.ifft(spectrum, axis=axis, **options)
        return scipy.fft.irfft(spectrum, self.grid[-1], **options)

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.grid), 0))


def workers(x: Array) -> int:
    """The number of threads for a transform of `x`."""
    return thread_count() if x.nbytes >= _THREADED_BYTES else 1
