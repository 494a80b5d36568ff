"""The ROF weight with the least squared error, found without the clean image x.

For noise of covariance S and a restoration u(f), Stein's estimate of the error |W K (u - x)|^2 is
|W (f - K u)|^2 + 2 trace(W'W K du/df S) - trace(W'W S). The middle trace is W b . W K (u(f + eps b)
- u(f)) / eps for a fresh sample b of the noise (Ramani, Blu and Unser 2008). Under a blur W undoes
K as far as that is stable, so this is the error of u itself at the frequencies that the data holds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy  # its subpackages load on first use

from otvr import Parameter, Variable
from otvr.layouts import Array
from otvr.modeling.starts import Start
from otvr.models.paper import rof
from otvr.spaces import array_shape, image_space
from otvr.tasks.crops import Crops
from otvr.tasks.forward import forward_operator
from otvr.tasks.noise_model import Noise
from otvr.tasks.progress import Callback, Show, Solves

# `benchmarks/quality.py DATA constants` measures what a change of each of these costs.
# The step eps is longer under JPEG, whose errors in flat parts are few and large.
_EPS, _JPEG_EPS = 0.2, 0.6
_DAMPING = 0.03  # W undoes a blur where that leaves more than this share of the power
# Under a blur, noise that is read a tenth too low lets the weight run off. So its variance is
# raised by this factor, and by that again for each step beyond the start. JPEG's is the least sure.
_SAFETY, _JPEG_SAFETY = 1.03, 1.2

# These set the cost of a search.
_STEP, _BLURRED_STEP, _MOST_STEPS = 1.3, 2.0, 12  # the factor between trial weights, and how many
_TOL, _MOST_ITERATIONS = 1e-3, 300  # of a trial
_USUAL_TRIALS = 5  # for the progress bar
_MOST_PROBES, _PROBED_PIXELS = 7, 2**16  # as many probes as fit in so many pixels, with the data
_LEAST_PIXELS, _MOST_PIXELS = 32, 2**18  # the fewest known, and the most with a blur's margins
_UNCOMPILED = 2**12  # solves compile from this many pixels up: `native.machine.COMPILED_PIXELS`
_MARGIN = 3  # the pixels along a crop's edge that do not count


@dataclass(frozen=True)
class Risk:
    """The squared error of ROF on some crops, for pixels whose smallest `spacing` is 1."""

    crops: Crops
    probes: Array
    """Samples of the noise, as `(channels, probes, count, *shape)`."""
    kernels: Array | None
    spacing: Array
    eps: float
    safety: float
    """A factor on the trace, which leans towards more smoothing."""
    threads: int | None
    callback: Callback | None

    @classmethod
    def of(
        cls,
        crops: Crops,
        noise: Noise,
        kernels: Array | None,
        spacing: Array,
        threads: int | None,
        show: Show | None,
    ) -> Risk | None:
        """None if there are too few pixels to tell by, or a blur is too wide to try."""
        _, count, *shape = crops.values.shape
        size = count * math.prod(shape)
        padded = size if kernels is None else count * np.add(shape, kernels.shape[1:]).prod()
        if crops.known[0].sum() < _LEAST_PIXELS or padded > _MOST_PIXELS:
            return None
        # Small images get several probes against the scatter, but still skip compiling.
        room = _UNCOMPILED - 1 if 2 * size < _UNCOMPILED else _PROBED_PIXELS
        number = int(np.clip(room // size - 1, 1, _MOST_PROBES)) if kernels is None else 1
        rng = np.random.default_rng(0)
        eps, safety = (_JPEG_EPS, _JPEG_SAFETY) if noise.compression else (_EPS, _SAFETY)
        probes = np.stack([noise.probe(crops.values, eps, rng) for _ in range(number)], axis=1)
        safety = 1 if kernels is None else safety
        callback = show and Solves(show, _USUAL_TRIALS, _TOL)
        return cls(crops, probes, kernels, spacing, eps, safety, threads, callback)

    def channel(self, index: int) -> Risk:
        kernels = None if self.kernels is None else self.kernels[index % len(self.kernels), None]
        crops, probes = self.crops.channel(index), self.probes[index, None]
        return replace(self, crops=crops, probes=probes, kernels=kernels)

    def least(self, start: float, weights: Array | None = None) -> tuple[float, Array]:
        """The best alpha, searched from `start`, and the mean squared error of each channel there.

        `weights` are factors on the misfit of each pixel.
        """
        values, known = self.crops.values, self.crops.known[:, None]
        # In units of sigma and about each crop's mean, the search cannot see a scale or a shift.
        sigma = float(np.sqrt(np.mean(self.probes**2)))
        means = values.mean(axis=tuple(range(2, values.ndim)), keepdims=True)
        f = ((values - means) / sigma).astype(np.float32)[:, None]
        b = (self.probes / sigma).astype(np.float32)
        factors = np.ones(f.shape, np.float32) if weights is None else weights[:, None]
        fitted = self._fitter(np.concatenate([f, f + self.eps * b], axis=1), factors, known)
        probe, step = self._filtered(b), _STEP if self.kernels is None else _BLURRED_STEP

        @functools.cache
        def errors(steps: int) -> Array:
            fit = fitted(start * sigma * step**steps)
            trace = _mean(probe * self._filtered(fit[:, 1:] - fit[:, :1])) / self.eps
            safety = self.safety ** (1 + max(steps, 0))
            return _mean(self._filtered(f - fit[:, :1]) ** 2) + 2 * safety * trace

        best, steps = _descend(lambda steps: float(errors(steps).sum()))
        least = np.polynomial.polynomial.polyfit(steps - best, [errors(k) for k in steps], 2)[0]
        return start * step**best, (least - _mean(probe**2)) * sigma**2 / known.mean()

    def _filtered(self, x: Array) -> Array:
        """W x, or its cosine coefficients. The seams between crops are false edges, so the pixels
        next to them do not count."""
        inner = (slice(_MARGIN, -_MARGIN) if cut else slice(None) for cut in self.crops.cut)
        x = (x * self.crops.known[:, None])[..., *inner]
        if self.kernels is None:
            return x
        return scipy.fft.dctn(x, axes=range(3, x.ndim), norm="ortho") / self._response

    @functools.cached_property
    def _response(self) -> Array:
        """What W divides each cosine by: the blur's gain there, but never near zero."""
        assert self.kernels is not None
        shape = self.crops.values.shape[2:] - 2 * _MARGIN * np.array(self.crops.cut)
        torus = 2 * np.maximum(shape, self.kernels.shape[1:])
        power = np.abs(scipy.fft.fftn(self.kernels, torus)) ** 2
        for axis, n in enumerate(shape, start=1):
            # A cosine holds both signs of its frequency.
            at = np.arange(n) * power.shape[axis] // (2 * n)
            power = np.maximum(power.take(at, axis), power.take(-at, axis))
        return np.sqrt(power + _DAMPING)[:, None, None]

    def _fitter(self, images: Array, factors: Array, known: Array) -> Callable[[float], Array]:
        """K u for `(channels, copies, count, *shape)` arrays, as a function of the weight.

        All lie side by side in one problem, so that every copy gets the same iterations. It wraps
        around, so that every copy has the same seams. Unknown margins keep a blur from crossing.
        """
        channels, _, _, *shape = images.shape
        margins = np.zeros(len(shape), int)
        if self.kernels is not None:
            sides = np.add(shape, self.kernels.shape[1:]) - 1
            margins = np.subtract([scipy.fft.next_fast_len(side) for side in sides], shape)
        padding = [(0, 0)] * 3 + [(n // 2, n - n // 2) for n in margins]
        inside = tuple(slice(a, a + n) for (a, _), n in zip(padding, images.shape, strict=True))
        row = np.moveaxis(np.pad(images, padding, "edge"), (1, 2), (-3, -2))
        weights = np.pad(np.broadcast_to(factors * known, images.shape), padding)
        grid = (*row.shape[1:-3], math.prod(row.shape[-3:]))
        space = image_space(
            grid, "float32", self.spacing.tolist(), channels if channels > 1 else None
        )
        f = row.reshape(array_shape(space))
        weights = np.moveaxis(weights, (1, 2), (-3, -2)).reshape(f.shape)
        plain = bool(np.all(weights == 1))
        K = forward_operator(space, self.kernels, "periodic", None if plain else weights)
        alpha = Parameter(1.0)
        model = rof(f * weights, K, alpha=alpha, boundary="periodic")
        starts: list[Start] = [] if plain else [{cast(Variable, model.cartoon): f}]

        def fitted(weight: float) -> Array:
            alpha.value, init = weight, starts.pop() if starts else None
            result = model.problem.solve(
                tol=_TOL,
                max_iter=_MOST_ITERATIONS,
                init=init,
                callback=self.callback,
                warn=False,
                threads=self.threads,
            )
            fit = result[model.cartoon if plain else K @ model.cartoon].reshape(row.shape)
            return np.moveaxis(fit, (-3, -2), (1, 2))[inside] / factors

        return fitted


def _mean(x: Array) -> Array:
    """For each channel."""
    return x.reshape(len(x), -1).mean(axis=1, dtype=float)


def _descend(risk: Callable[[int], float]) -> tuple[float, Array]:
    """Walk downhill over whole steps from 0. Gives a parabola's vertex, and its three steps."""
    direction = 1 if risk(0) > risk(1) else -1
    step = 0
    while risk(step + direction) < risk(step):
        step += direction
        if abs(step) == _MOST_STEPS:
            return step, step - direction * np.arange(3)
    before, middle, after = (risk(step + k) for k in (-1, 0, 1))
    curvature = before - 2 * middle + after
    offset = 0.5 * (before - after) / curvature if curvature > 0 else 0.0
    return step + offset, step + np.arange(-1, 2)
