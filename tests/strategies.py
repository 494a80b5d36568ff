"""Hypothesis strategies for grids, images and weights, and the bridge from them to otvr."""

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import otvr
from otvr.spaces import array_shape, to_array, to_element
from reference import Grid, Observation

boundaries = st.sampled_from(["neumann", "periodic"])
generators = st.integers(0, 2**16).map(np.random.default_rng)


def examples(count, shrink=True):
    """Settings for `count` examples in each 100 that the Hypothesis profile draws, seeded or not.

    Shrinking repeats a failure hundreds of times, which is too slow for a solve that stalls.
    """
    return settings(
        max_examples=max(1, round(count * settings.default.max_examples / 100)),
        deadline=None,
        derandomize=settings.default.derandomize,
        database=None,
        phases=list(Phase) if shrink else [Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


def weights(low, high):
    """Numbers from `low` to `high`, evenly spread in the logarithm."""
    return st.sampled_from(np.geomspace(low, high, 13).round(6).tolist())


@st.composite
def grids(draw, least_pixels=1):
    """1 to 3 dimensions, with axes of length 1, odd and even; at times spacing and channels."""
    ndim = draw(st.sampled_from([2, 1, 2, 3]))
    side = st.integers(1, {1: 12, 2: 7, 3: 4}[ndim])
    shape = draw(st.tuples(*[side] * ndim).filter(lambda s: np.prod(s) >= least_pixels))
    spacing = draw(st.none() | st.tuples(*[st.sampled_from([0.5, 1.0, 2.0])] * ndim))
    return Grid(shape, spacing, draw(st.sampled_from([None, None, 2, 3])))


@st.composite
def images(draw, grid):
    """Noise, or two plateaus under noise, with positive values of about 1."""
    rng, noise = draw(generators), draw(st.sampled_from([1.0, 0.3, 0.05]))
    plateaus = np.indices(grid.shape).sum(axis=0) >= sum(grid.shape) // 3
    return 0.1 + (1 - noise) * 0.7 * plateaus + noise * rng.random(grid.image_shape)


@st.composite
def kernels(draw, grid, widest=4):
    """Lopsided kernels of odd and even sizes that sum to 1; they may be wider than the image."""
    kernel = draw(generators).random(draw(st.tuples(*[st.integers(1, widest)] * grid.ndim))) + 0.05
    return kernel / kernel.sum()


@st.composite
def observations(draw, blur=None, mask=None):
    """Data with or without blur and missing pixels; None leaves each to chance."""
    grid = draw(grids(least_pixels=4))
    f, kernel, keep = draw(images(grid)), None, None
    if draw(st.booleans()) if blur is None else blur:
        kernel = draw(kernels(grid, widest=3 if grid.ndim < 3 else 2))
    if draw(st.sampled_from([False, False, True])) if mask is None else mask:
        keep = draw(generators).random(grid.shape) < 0.7
        keep.flat[[0, -1]] = True
        f = f * keep
    frame = draw(st.sampled_from(["reflect", "periodic", "valid"]))
    return Observation(f, kernel, frame, keep, grid.spacing, grid.channels is not None)


def space_of(grid, dtype="float64"):
    return otvr.image_space(grid.shape, dtype, grid.spacing, grid.channels)


def forward_operator(data, dtype="float64"):
    """The K of an Observation, from otvr's operators."""
    X = space_of(data.domain, dtype)
    if data.kernel is None:
        return otvr.Identity(X) if data.keep is None else otvr.Mask(X, data.keep)
    K = otvr.Convolution(X, data.kernel, data.blur)
    return K if data.keep is None else otvr.Mask(K.range, data.keep) @ K


def random_element(space, rng, scale=1.0):
    return to_element(space, scale * rng.standard_normal(array_shape(space)))


def values(element):
    """A copy of an ODL element's values, in the shape that users see."""
    return to_array(element).reshape(array_shape(element.space)).copy()
