"""Random NumPy spellings, each of which serves an array and an expression alike.

A spelling takes a generator and an array, and gives a function that suits arrays like that one.
"""

import operator

import numpy as np
import scipy.sparse as sp


def _axis(rng, x):
    return int(rng.integers(-x.ndim, x.ndim))


def _axes(rng, x):
    return tuple(rng.permutation(x.ndim)[: rng.integers(1, x.ndim + 1)].tolist())


def _choice(rng, options):
    return options[rng.integers(len(options))]


def _along(axis, x, key):
    return (*[slice(None)] * (axis % x.ndim), key)


def _data(rng, shape, kind=float):
    values = rng.uniform(0.5, 2, shape) * rng.choice([-1, 1], shape)
    return values if kind is float else values * np.exp(1j * rng.normal(size=shape))


def _with(function, *args, **options):
    return lambda e: function(e, *args, **options)


def trimmed(rng, x):
    options = [np.s_[:], np.s_[1:], np.s_[:-1], np.s_[1:-1]]
    return operator.itemgetter(tuple(_choice(rng, options[: 1 + 3 * (n > 2)]) for n in x.shape))


def differenced(rng, x):
    ahead, behind = (_along(axis := _axis(rng, x), x, np.s_[1:]), _along(axis, x, np.s_[:-1]))
    return (lambda e: e[ahead] - 0.7 * e[behind]) if x.shape[axis] > 1 else operator.neg


def diff(rng, x):
    axis, end = _axis(rng, x), _choice(rng, ["append", "prepend"])
    if x.shape[axis] > 2 and rng.random() < 0.5:
        return _with(np.diff, int(rng.integers(1, 3)), axis)
    if rng.random() < 0.5:
        return _with(np.diff, axis=axis, **{end: 0.5})
    return lambda e: np.diff(e, axis=axis, **{end: e[_along(axis, x, np.s_[-1:])]})


def rolled(rng, x):
    axis, shift = _axis(rng, x), int(rng.integers(-2, 3))
    return lambda e: np.roll(e, shift, axis) + 2 * e


def padded(rng, x):
    mode = _choice(rng, ["constant", "edge", "reflect", "symmetric", "wrap", None])
    widths = rng.integers(0, 2, (x.ndim, 2)).tolist()
    return _with(np.pad, widths, mode) if mode else _with(np.pad, widths, constant_values=0.3)


def scaled(rng, x):
    shape = [_choice(rng, [n, n, 1]) for n in x.shape][rng.integers(x.ndim + 1) :]
    c = _data(rng, shape, _choice(rng, [float, float, complex]))
    return _choice(rng, [lambda e: c * e, lambda e: e / c, lambda e: c - e, lambda e: e - c])


def parts(rng, x):
    return _choice(rng, [np.real, np.conj, lambda e: e.real - 2 * e.imag, lambda e: 1j * e.conj()])


LOCAL = [trimmed, differenced, diff, rolled, padded, scaled, parts]


def sliced(rng, x):
    options = [np.s_[:], np.s_[::-1], np.s_[::2], np.s_[-2:], 0, -1]
    keys = [_choice(rng, options) for _ in x.shape][: rng.integers(1, x.ndim + 1)]
    keys.insert(rng.integers(len(keys) + 1), _choice(rng, [None, ...]))
    return operator.itemgetter(tuple(keys))


def masked(rng, x):
    mask = rng.random(x.shape[(first := rng.integers(x.ndim)) :]) < 0.6
    mask.flat[0] = True
    return operator.itemgetter(_along(first, x, mask))


def gathered(rng, x):
    shape = _choice(rng, [(3,), (2, 2)])
    index = [rng.integers(-n, n, shape) for n in x.shape[: rng.integers(1, x.ndim + 1)]]
    return operator.itemgetter(tuple(index))


def reshaped(rng, x):
    order, shape = rng.permutation(x.ndim).tolist(), rng.permutation(x.shape).tolist()
    return _choice(
        rng,
        [
            operator.methodcaller("ravel"),
            operator.methodcaller("reshape", *shape),
            operator.methodcaller("reshape", (-1, shape[0]), order="F"),
            operator.methodcaller("transpose", *order),
            operator.attrgetter("T"),
            _with(np.moveaxis, _axis(rng, x), 0),
            _with(np.flip, _axes(rng, x)),
            _with(np.roll, 3),
            _with(np.repeat, 2, _axis(rng, x)),
            np.fft.fftshift,
        ],
    )


def joined(rng, x):
    join, axis, c = _choice(rng, [np.stack, np.concatenate]), _axis(rng, x), _data(rng, x.shape)
    if rng.random() < 0.3:
        return lambda e: np.where(c > 0, e, 0.5 * np.flip(e))
    other = _choice(rng, [lambda e: c, lambda e: c * e, np.flip])
    return lambda e: join([e, other(e)], axis=axis)


def reduced(rng, x):
    name, axes = _choice(rng, ["sum", "mean"]), _choice(rng, [None, _axes(rng, x), _axis(rng, x)])
    return _choice(
        rng,
        [
            operator.methodcaller(name, axes),
            _with(getattr(np, name), axis=axes, keepdims=True),
            lambda e: e - getattr(e, name)(axes, keepdims=True),
            _with(np.cumsum, _choice(rng, [None, _axis(rng, x)])),
        ],
    )


def broadcast(rng, x):
    c, axis = _data(rng, (2, *x.shape)), _axis(rng, x)
    return _choice(rng, [lambda e: c * e, lambda e: e + np.expand_dims(np.sum(e, axis), axis)])


def matrix(rng, x):
    kind, rows = _choice(rng, [float, float, complex]), _choice(rng, [1, 3, 11])
    form = _choice(rng, [np.asarray, sp.csr_array, sp.coo_matrix][: 3 if x.ndim < 3 else 1])
    left, right = (form(_data(rng, (rows, n), kind)) for n in (x.shape[-2:][0], x.shape[-1]))
    c, line = _data(rng, x.size, kind), _data(rng, x.shape[-1], kind)
    return _choice(
        rng,
        [
            lambda e: left @ e,
            lambda e: e @ right.T,
            lambda e: e @ line,
            lambda e: np.vdot(c, e),
            lambda e: np.vdot(e, c),
        ],
    )


def fourier(rng, x):
    names = ["fft", "ifft", "irfft", "hfft", *([] if np.iscomplexobj(x) else ["rfft", "ihfft"])]
    name, norm = _choice(rng, names), _choice(rng, [None, "ortho", "forward"])
    if "h" in name or rng.random() < 0.5:
        return _with(getattr(np.fft, name), int(rng.integers(1, 7)), _axis(rng, x), norm)
    if x.shape[-1] == 1:
        return _with(np.fft.fftn, axes=_axes(rng, x), norm=norm)
    return _with(getattr(np.fft, name + _choice(rng, "n2"[: min(x.ndim, 2)])), norm=norm)


ALL = [*LOCAL, sliced, masked, gathered, reshaped, joined, reduced, broadcast, matrix, fourier]


def chain(rng, spellings, x, most=3000):
    """The spellings in turn as one function, for arrays like x. Values stay fewer than `most`."""
    functions = []
    for spelling in spellings:
        if x.size < most:
            function = spelling(rng, x) if x.ndim else operator.itemgetter(None)
            functions.append(function)
            x = np.asarray(function(x))

    def whole(e):
        for function in functions:
            e = function(e)
        return e

    return whole


def _tamed(x):
    """A map into the disc of radius 0.4 about 0.5, where every function here is smooth."""
    size = np.abs(x).max() or 1.0
    return lambda e: 0.5 + 0.4 / size * e


def smooth(rng, x):
    names = "exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh"
    names += " arcsinh arccosh arctanh sqrt square reciprocal abs angle"
    name, tame = _choice(rng, names.split() + ["cbrt"] * np.isrealobj(x)), _tamed(x)
    return lambda e: getattr(np, name)(tame(e) + (name == "arccosh"))


def raised(rng, x):
    p, c, tame = _choice(rng, [-1.5, -1, 0.3, 3, 4]), np.abs(_data(rng, x.shape)), _tamed(x)
    options = [lambda e: e**p, lambda e: e**c, lambda e: c**e, lambda e: e**e, lambda e: 2**e]
    chosen = _choice(rng, options)
    return lambda e: chosen(tame(e))


def paired(rng, x):
    functions = [operator.mul, operator.truediv, np.vdot, lambda a, b: a / b.sum(-1)[..., None]]
    functions += [
        lambda a, b: a @ b.T if a.ndim < 3 else a @ b.mT,
        lambda a, b: a @ b.ravel()[: a.shape[-1]],
    ]
    functions += [np.hypot, np.arctan2, np.logaddexp] * np.isrealobj(x)
    function, tame = _choice(rng, functions), _tamed(x)
    return lambda e: function(tame(e), np.flip(tame(e)).conj())


def measured(rng, x):
    axis, tame = _axis(rng, x), _tamed(x)
    p = _choice(rng, [1, 2])
    return lambda e: np.linalg.norm(tame(e), p, axis)


NONLINEAR = [smooth, smooth, raised, paired, measured]
