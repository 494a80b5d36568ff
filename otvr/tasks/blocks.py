"""Small blocks of an image under the cosine transform: the samples that noise is measured on."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from otvr.layouts import Array

# Empirical, chosen on photographs and drawings; tests/tasks/test_noise.py checks them.
_BUDGET = 2**19  # samples per channel, which keeps the cost flat in the image's size
_ENOUGH, _ENOUGH_SHARE = 200, 1 / 4  # the blocks that holes must leave, in number or as a share
# For `_is_drawing`: the blocks looked at, and the least share of equal neighbours in a plateau.
_DRAWING_BLOCKS, _DRAWING_TIES = 1024, 0.6


def cut_blocks(image: Array, known: Array | None) -> Array | None:
    """Blocks with no missing pixel, evenly spread, as `(channels, count, *shape)` in float64.

    They shrink until the holes leave enough of them. None if not even two known pixels touch.
    """
    grid = image.shape[1:]
    best = None
    for shape in _block_shapes(grid):
        corners = _corners(grid, shape)
        if known is not None:
            whole = sliding_window_view(known, shape)[corners].reshape(len(corners[0]), -1)
            keep = whole.all(axis=1)
            corners = tuple(index[keep] for index in corners)
        if len(corners[0]):
            best = shape, corners
            if known is None or np.count_nonzero(keep) >= min(_ENOUGH, _ENOUGH_SHARE * len(whole)):
                break
    if best is None:
        return None
    shape, corners = best
    return np.stack([sliding_window_view(plane, shape)[corners] for plane in image], dtype=float)


def noisy_blocks(blocks: Array) -> Array:
    """Which of one channel's blocks may show noise. None do in a drawing.

    Constant blocks do not: padding and saturation say nothing about the rest.
    """
    rows = blocks.reshape(len(blocks), -1)
    varied = (rows != rows[:, :1]).any(axis=1)
    if not varied.any() or (
        varied.mean() < 0.5 if max(blocks.shape[1:]) < 3 else _is_drawing(blocks[varied])
    ):
        return np.zeros_like(varied)
    return varied


def least_deviation(blocks: Array) -> Array:
    """For each of `(channels, count, *shape)` blocks, the least deviation in a patch of side 3.

    A patch with a NaN does not count.
    """
    axes = tuple(axis for axis in range(2, blocks.ndim) if blocks.shape[axis] >= 3)
    patches = sliding_window_view(blocks, (3,) * len(axes), axes)
    variances = patches.var(axis=tuple(range(-len(axes), 0)), ddof=1).mean(axis=0)
    return np.sqrt(np.fmin.reduce(variances.reshape(len(variances), -1), 1, initial=np.inf))


def coherence(blocks: Array) -> float:
    """How alike neighbours are in a typical one of such blocks: 0 for white noise, at most 1."""
    grid = tuple(range(2, blocks.ndim))
    steps = [np.diff(blocks, axis=axis) for axis in grid if blocks.shape[axis] > 1]
    roughness = np.mean([np.mean(step**2, axis=(0, *grid)) for step in steps], axis=0)
    return float(np.median(1 - roughness / (2 * blocks.var(axis=grid).mean(axis=0))))


@functools.cache
def cosine_basis(shape: tuple[int, ...]) -> Array:
    """The orthonormal cosines of a block as rows, without the constant one."""
    by_axis = [scipy.fft.dct(np.eye(n), axis=0, norm="ortho") for n in shape]
    return functools.reduce(np.kron, by_axis)[1:]


def wave_numbers(shape: tuple[int, ...]) -> Array:
    """The index along each axis of each row of `cosine_basis`."""
    return np.indices(shape).reshape(len(shape), -1)[:, 1:]


def frequencies(shape: tuple[int, ...]) -> Array:
    """The length of each cosine's wave vector, where 1 is the highest along one axis."""
    return np.linalg.norm(wave_numbers(shape) / np.array(shape)[:, None], axis=0)


def _block_shapes(grid: tuple[int, ...]) -> list[tuple[int, ...]]:
    long_axes = sum(n >= 8 for n in grid)
    sides = {2: (8, 4, 3, 2), 3: (4, 3, 2)}.get(long_axes, (16, 8, 4, 3, 2))
    shapes = [tuple(min(n, side) for n in grid) for side in sides]
    pairs = [tuple(min(n, 1 + (k == axis)) for k, n in enumerate(grid)) for axis in (0, 1, 2)]
    return [shape for shape in (*shapes, *pairs[::-1]) if math.prod(shape) > 1]


def _corners(grid: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Array, ...]:
    room = [n - side + 1 for n, side in zip(grid, shape, strict=True)]
    places, count = math.prod(room), _BUDGET // math.prod(shape)
    if places <= count:
        return np.unravel_index(np.arange(places), room)
    # One from each stretch, at random: a lattice could lock on to a pattern or a regular mask.
    jitter = np.random.default_rng(0).random(count)
    chosen = ((np.arange(count) + jitter) * (places / count)).astype(np.int64)
    return np.unravel_index(np.minimum(chosen, places - 1), room)


def _is_drawing(blocks: Array) -> bool:
    """Whether most blocks are plateaus with clean edges: many equal neighbours, no lone pixel.

    Without the second test a few photons on a black ground would pass for a drawing.
    """
    blocks = blocks[:: 1 + len(blocks) // _DRAWING_BLOCKS]
    axes = [axis for axis in range(1, blocks.ndim) if blocks.shape[axis] > 2]
    steps = [np.sign(np.diff(blocks, axis=axis)) for axis in axes]
    ties = np.mean([(step == 0).reshape(len(blocks), -1).mean(axis=1) for step in steps], axis=0)
    turns = []
    for axis, step in zip(axes, steps, strict=True):
        inner = [slice(1, -1) if k in axes and k != axis else slice(None) for k in range(step.ndim)]
        turns.append(np.diff(step, axis=axis)[tuple(inner)])
    lone = (np.abs(sum(turns)) == 2 * len(axes)).reshape(len(blocks), -1).any(axis=1)
    return bool(np.mean((ties >= _DRAWING_TIES) & ~lone) > 0.5)
