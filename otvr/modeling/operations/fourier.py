"""`np.fft`. Each transform is written as a complex one, between slices and paddings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from otvr.modeling import notation
from otvr.modeling.nodes.arrays import Applied, ArrayNode
from otvr.modeling.nodes.numpy_nodes import Spelled
from otvr.modeling.nodes.tree import Phrase
from otvr.modeling.operations import arithmetic
from otvr.modeling.operations.rearranging import indexed, rearranged
from otvr.modeling.operations.reductions import axes_of
from otvr.operators.array_operator import map_of
from otvr.operators.fourier import TRANSPOSED, FourierTransform
from otvr.spaces import Shape
from otvr.validation import positive_integer


def along_one(
    name: str, a: ArrayNode, n: int | None = None, axis: int = -1, norm: str | None = None
) -> ArrayNode:
    return along_many(name, a, None if n is None else [n], [axis], norm)


def along_two(
    name: str,
    a: ArrayNode,
    s: Sequence[int] | None = None,
    axes: Sequence[int] | None = (-2, -1),
    norm: str | None = None,
) -> ArrayNode:
    return along_many(name, a, s, axes, norm)


def along_many(
    name: str,
    a: ArrayNode,
    s: Sequence[int] | None = None,
    axes: Sequence[int] | None = None,
    norm: str | None = None,
) -> ArrayNode:
    """The function of `np.fft` that has this name."""
    kind, norm = name.rstrip("2n"), norm or "backward"
    along = axes_of(a, list(range(-len(s), 0)) if axes is None and s is not None else axes)
    sizes = [a.shape[k] for k in along]
    if not along or (s is not None and len(s) != len(along)):
        raise ValueError(f"{name}({a}) needs at least one axis, and one length for each.")
    if s is not None:
        sizes = [own if n == -1 else n for n, own in zip(s, sizes, strict=True)]
    elif kind in ("irfft", "hfft"):
        sizes[-1] = 2 * sizes[-1] - 2
    sizes = [positive_integer(n, Phrase(f"A length in the {name} of", a)) for n in sizes]
    e = _transformed(kind, a, along, sizes, norm)
    options = {} if norm == "backward" else {"norm": norm}
    return Spelled(e.space, e, notation.call(name, **options), (a,))


def _transformed(kind: str, e: ArrayNode, axes: Shape, sizes: list[int], norm: str) -> ArrayNode:
    last, n = axes[-1], sizes[-1]
    if kind == "hfft":
        return _transformed("irfft", arithmetic.conj(e), axes, sizes, TRANSPOSED.get(norm, norm))
    if kind == "ihfft":
        return arithmetic.conj(_transformed("rfft", e, axes, sizes, TRANSPOSED.get(norm, norm)))
    if kind == "rfft":
        if e.layout.paired:
            raise TypeError(f"{e} is complex, so it has no real FFT: use np.fft.fft or its kin.")
        return _resized(_transformed("fft", e, axes, sizes, norm), last, n // 2 + 1)
    if kind == "irfft":
        # A frequency that stands for its mirror image too counts twice.
        counts = np.where(2 * np.arange(n // 2 + 1) % n, 2.0, 1.0)
        counts = counts.reshape(-1, *[1] * (len(e.shape) - 1 - last))
        half = arithmetic.multiplied(_resized(e, last, n // 2 + 1), "*", counts)
        return arithmetic.real(_transformed("ifft", half, axes, sizes, norm))
    for axis, size in zip(axes, sizes, strict=True):
        e = _resized(e, axis, size)
    operator = FourierTransform(e.space, axes, norm, inverse=kind == "ifft")
    return Applied(operator.range, e, map_of(operator), notation.call(kind))


def _resized(e: ArrayNode, axis: int, size: int) -> ArrayNode:
    """Cut, or padded with zeros, at the end of an axis."""
    if size <= e.shape[axis]:
        return e if size == e.shape[axis] else indexed(e, (*[slice(None)] * axis, slice(size)))
    widths = [(0, size - n if k == axis else 0) for k, n in enumerate(e.shape)]
    return rearranged(partial(np.pad, pad_width=widths), [e], notation.call("pad"))
