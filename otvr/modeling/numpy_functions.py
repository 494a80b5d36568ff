"""The NumPy functions that an expression accepts, and the advice for those that it does not.

They obey one law: `result[g(e)]` equals `g(result[e])`.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.modeling import notation
from otvr.modeling.nodes.arrays import ArrayNode
from otvr.modeling.nodes.numpy_nodes import Spelled
from otvr.modeling.operations import arithmetic, fourier, pixelwise, products, reductions
from otvr.modeling.operations.arithmetic import Operand
from otvr.modeling.operations.rearranging import frozen, indexed, joined, on_list, rearranged

_Function: TypeAlias = Callable[..., object]
_Move: TypeAlias = Callable[..., Array]

# These pass only as None.
_REFUSED_OPTIONS = {"out", "dtype", "where"}

_UFUNC_ADVICE = (
    "Write it with smooth functions, or as a term such as huber or a PixelwiseFunctional"
)
_FUNCTION_ADVICE = "If it is linear, wrap it and its adjoint in otvr.as_operator"
_ADVICE = {
    **dict.fromkeys(
        ["clip", "maximum", "minimum", "min"],
        "Write bounds as constraints, as in `e >= 0`, max(e, 0) as (e + abs(e)) / 2, and a capped "
        "square as truncated_quadratic",
    ),
    **dict.fromkeys(
        ["einsum", "tensordot", "inner", "outer", "kron"],
        "Write it with `@`, or with `*` and `.sum(axis)`",
    ),
    **dict.fromkeys(["var", "std"], "Write sum_squares(e - e.mean()), or norm(e - e.mean(), 2)"),
    **dict.fromkeys(["convolve", "correlate"], "Use otvr.Convolution"),
    "gradient": "Use otvr.Gradient, or np.diff",
    "linalg.svd": "For the sum of the singular values, use otvr.nuclear_norm",
    "astype": "Give the Variable that dtype",
}


def call(function: _Function, subject: ArrayNode, *args: object, **options: object) -> object:
    """A NumPy function, or ufunc, of arguments among which `subject` is the first expression."""
    name = function.__name__
    name = f"linalg.{name}" if getattr(np.linalg, name, None) is function else name
    if function not in _RULES:
        raise unsupported(
            name, subject, _UFUNC_ADVICE if isinstance(function, np.ufunc) else _FUNCTION_ADVICE
        )
    rule = _RULES[function]
    options = {
        key: value
        for key, value in options.items()
        if value is not None or key not in _REFUSED_OPTIONS
    }
    try:
        if _REFUSED_OPTIONS & options.keys() or options.get("order", "C") not in ("C", "F"):
            raise TypeError("it takes no out, dtype or where, and only the orders C and F")
        inspect.signature(rule).bind(*args, **options)
    except TypeError as error:
        raise TypeError(f"np.{name} of {subject} cannot be called so: {error}.") from None
    return rule(*args, **options)


def unsupported(name: str, subject: object, advice: str = _FUNCTION_ADVICE) -> TypeError:
    return TypeError(
        f"np.{name} is not supported for {subject}, which holds a variable. "
        f"{_ADVICE.get(name, advice)}. After a solve, `result[e]` is an array."
    )


def _of_one(function: _Move, e: Operand, /, *args: object, **options: object) -> ArrayNode:
    kept = tuple(map(frozen, args)), {key: frozen(value) for key, value in options.items()}
    template = notation.call(function.__name__, 1, *args, **options)
    return rearranged(partial(_called, function, *kept), [e], template)


def _of_many(function: _Move, parts: Sequence[Operand], /) -> ArrayNode:
    template = notation.call(function.__name__, [len(parts := _listed(parts))])
    return rearranged(partial(on_list, function), parts, template)


def _listed(parts: Sequence[Operand] | ArrayNode) -> Sequence[Operand]:
    return (
        [indexed(parts, k) for k in range(parts.shape[0])]
        if isinstance(parts, ArrayNode)
        else parts
    )


def _called(
    function: _Move, args: Sequence[object], options: Mapping[str, object], x: Array
) -> Array:
    return function(x, *args, **options)


def _pad(
    e: ArrayNode, /, pad_width: int, mode: str = "constant", *, constant_values: float = 0
) -> ArrayNode:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise ValueError(
            f"np.pad of {e} takes the modes constant, edge, reflect, symmetric and wrap, got "
            f"{mode!r:.40}."
        )
    padded = _of_one(np.pad, e, pad_width, *([] if mode == "constant" else [mode]))
    if mode != "constant" or not np.any(constant_values):
        return padded
    rim = np.pad(np.zeros(e.shape, e.dtype), pad_width, constant_values=constant_values)
    template = notation.call("pad", 1, pad_width, constant_values=constant_values)
    return Spelled(padded.space, arithmetic.added(padded, "+", rim), template, (e,))


def _where(condition: Array, yes: Operand, no: Operand, /) -> ArrayNode:
    template = notation.call("where", 2)._replace(text="where(mask, {}, {})")
    return rearranged(partial(_chosen, frozen(condition)), [yes, no], template)


def _chosen(condition: object, yes: Array, no: Array) -> Array:
    return np.where(np.asarray(condition), yes, no)


def _append(e: Operand, values: Operand, axis: int | None = None) -> ArrayNode:
    return rearranged(partial(np.append, axis=axis), [e, values], notation.call("append", 2))


# The functions that only move values: those of one array, and those of a list of arrays.
_MOVING_ONE: list[_Move] = [
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.moveaxis, np.swapaxes),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.tile, np.repeat, np.copy),
    *(np.roll, np.flip, np.fliplr, np.flipud, np.rot90, np.fft.fftshift, np.fft.ifftshift),
    *(np.take, np.take_along_axis, np.delete, np.diag, np.diagonal, np.tril, np.triu),
    np.lib.stride_tricks.sliding_window_view,
]
_MOVING_MANY: list[_Move] = [np.hstack, np.vstack, np.dstack, np.column_stack]
_TRANSFORMS: dict[str, Callable[..., ArrayNode]] = {
    **dict.fromkeys(["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"], fourier.along_one),
    **dict.fromkeys(["fft2", "ifft2", "rfft2", "irfft2"], fourier.along_two),
    **dict.fromkeys(["fftn", "ifftn", "rfftn", "irfftn"], fourier.along_many),
}
_RULES: dict[_Function, _Function] = {
    **{function: partial(_of_one, function) for function in _MOVING_ONE},
    **{function: partial(_of_many, function) for function in _MOVING_MANY},
    **{getattr(np.fft, name): partial(rule, name) for name, rule in _TRANSFORMS.items()},
    **{function: partial(pixelwise.elementary, function) for function in pixelwise.DERIVATIVES},
    np.stack: lambda arrays, axis=0: joined(_listed(arrays), axis, new=True),
    np.concatenate: lambda arrays, axis=0: joined(_listed(arrays), axis),
    np.pad: _pad,
    np.where: _where,
    np.append: _append,
    np.sum: reductions.total,
    np.mean: reductions.mean,
    np.max: reductions.largest,
    np.amax: reductions.largest,
    np.cumsum: reductions.cumsum,
    np.diff: reductions.diff,
    np.linalg.norm: reductions.norm,
    np.dot: products.dot,
    np.vdot: products.vdot,
    np.real: arithmetic.real,
    np.imag: arithmetic.imag,
    np.conjugate: arithmetic.conj,
    np.negative: arithmetic.negative,
    np.positive: lambda e: e,
    np.absolute: arithmetic.modulus,
    np.fabs: arithmetic.modulus,
    np.square: partial(arithmetic.power, exponent=2),
    np.sqrt: partial(arithmetic.power, exponent=0.5),
    np.reciprocal: partial(arithmetic.multiplied, 1.0, "/"),
    np.float_power: pixelwise.power,
    np.hypot: pixelwise.hypot,
    np.angle: pixelwise.angle,
    np.arctan2: pixelwise.arctan2,
    np.logaddexp: pixelwise.logaddexp,
    np.shape: lambda e: e.shape,
    np.ndim: lambda e: len(e.shape),
    np.size: lambda e, axis=None: math.prod(e.shape) if axis is None else e.shape[axis],
    np.iscomplexobj: lambda e: e.layout.paired,
    np.zeros_like: lambda e: np.zeros(e.shape, e.dtype),
    np.ones_like: lambda e: np.ones(e.shape, e.dtype),
}
