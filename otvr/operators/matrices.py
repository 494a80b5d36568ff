"""Operators that are given on NumPy's arrays: by a matrix, a `LinearOperator` or two functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from otvr.layouts import Array, Precision
from otvr.operators.array_operator import ArrayOperator
from otvr.spaces import (
    Shape,
    Space,
    array_shape,
    array_space,
    as_space,
    layout,
    odl,
    precision_of,
    promoted,
    recast,
    space_dtype,
)
from otvr.validation import number_array

_Function: TypeAlias = Callable[[Array], Array]
Matrix: TypeAlias = Array | sparse.csr_array


@runtime_checkable
class MatrixFree(Protocol):
    """What SciPy's and PyLops' `LinearOperator` have in common."""

    shape: tuple[int, int]
    dtype: np.dtype[np.number]

    def matvec(self, x: Array) -> Array: ...
    def rmatvec(self, x: Array) -> Array: ...


OperatorLike: TypeAlias = "ArrayLike | sparse.sparray | MatrixFree | tuple[_Function, _Function]"


def as_operator(A: OperatorLike, domain: Space | Sequence[int] | None = None) -> odl.Operator:
    """An ODL operator from a matrix, a `LinearOperator` or a pair of functions.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or (callable, callable)
        A dense or sparse matrix, or SciPy's or PyLops' `LinearOperator`, which act on values in
        C order and give a vector (PyLops' give their `dimsd`). Or `(forward, adjoint)`, two
        functions of arrays. That adjoint is the plain conjugate transpose: cell volumes are dealt
        with here. It is tested when the operator first meets an expression.
    domain : odl.LinearSpace or tuple of int, optional
        A space or a shape. A pair of functions needs one. Any other operator can do without, and
        then takes any expression that has as many values as it has columns.

    Returns
    -------
    odl.Operator
        A linear operator with an adjoint. An ODL operator is returned as it is.

    See Also
    --------
    ArrayOperator : The class to extend, for an operator with settings or a known norm.

    Examples
    --------
    The adjoint of summing each row is repeating each sum along its row.

    >>> import numpy as np
    >>> import otvr
    >>> pair = (lambda x: x.sum(axis=1), lambda y: np.outer(y, np.ones(3)))
    >>> A = otvr.as_operator(pair, (2, 3))
    >>> A @ np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
    array([ 6., 15.])
    >>> otvr.check(A).ok
    True
    """
    if isinstance(A, odl.Operator):
        if domain is not None and array_shape(as_space(domain)) != array_shape(A.domain):
            raise ValueError(f"{type(A).__name__} has a domain of its own, of another shape.")
        return A
    if isinstance(A, tuple | list) and any(map(callable, A)):
        if len(A) != 2 or not all(map(callable, A)) or domain is None:
            raise TypeError(
                "Functions go in a pair, and need the shape of their input: "
                "as_operator((forward, adjoint), shape)."
            )
        return _from_functions(A[0], A[1], as_space(domain))
    if callable(A) and not isinstance(A, MatrixFree):
        raise TypeError("A function needs its adjoint: as_operator((forward, adjoint), shape).")
    return MatrixOperator(A if isinstance(A, MatrixFree) else checked_matrix(A, "A"), domain)


class OnArrays(ArrayOperator):
    """An operator given by a function of arrays in the user's shape, and its conjugate `transpose`.

    Those know nothing of cell volumes, and neither does `bound`, the function's norm.
    """

    def __init__(
        self,
        domain: Space,
        range: Space,
        function: _Function,
        transpose: _Function,
        bound: float | None = None,
    ) -> None:
        super().__init__(domain, range)
        self._function, self._transpose, self._bound = function, transpose, bound
        self._shapes = array_shape(domain), array_shape(range)

    def forward(self, x: Array) -> Array:
        source, target = self._layouts
        return target.packed(self._function(source.unpacked(x, self._shapes[0])))

    def backward(self, y: Array) -> Array:
        source, target = self._layouts
        plain = source.uniform and target.uniform and source.weight == target.weight
        x = self._transpose(target.unpacked(y if plain else y * target.weight, self._shapes[1]))
        x = source.packed(x if source.paired else np.real(x))
        return x if plain else x / source.weight

    def norm_bound(self) -> float | None:
        source, target = self._layouts
        ratio = np.max(target.weight) / np.min(source.weight)
        return None if self._bound is None else self._bound * math.sqrt(ratio)


class FunctionPair(OnArrays):
    """A user's two functions. They get copies, and their adjointness is tested."""

    _tested = False


class MatrixOperator(OnArrays):
    """A matrix or a `LinearOperator`, on the values of its domain in C order."""

    def __init__(self, matrix: Matrix | MatrixFree, domain: Space | Sequence[int] | None) -> None:
        self.matrix, self._flexible = matrix, domain is None
        rows, columns = map(int, matrix.shape)
        dtype = np.result_type(np.float32, matrix.dtype if matrix.dtype.kind in "fc" else float)
        dims = tuple(getattr(matrix, "dims", (columns,)))
        space = as_space(dims if domain is None else domain, dtype)
        if math.prod(shape := array_shape(space)) != columns:
            raise ValueError(
                f"A matrix of shape {(rows, columns)} acts on {columns} values, and not on an "
                f"array of shape {shape}."
            )
        # PyLops states the shapes on both sides. Given a flattened input, it gives a vector.
        flat = len(shape) == 1 and shape != dims
        result = (rows,) if flat else tuple(getattr(matrix, "dimsd", (rows,)))
        if isinstance(matrix, MatrixFree):
            self._tested = False
            forward, adjoint = (partial(_on_vector, f) for f in (matrix.matvec, matrix.rmatvec))
            target = _range_of(forward, adjoint, space, result)
        else:
            matrix = in_precision(matrix, precision_of(space))
            forward, adjoint = (partial(_on_vector, m.dot) for m in (matrix, transposed(matrix)))
            target = array_space(result, np.result_type(space_dtype(space), matrix.dtype))
        super().__init__(space, target, forward, adjoint)

    def suited_to(self, space: Space) -> MatrixOperator:
        """The same matrix with an expression's space for its domain, unless it was given one."""
        if not self._flexible:
            return self
        dtype = promoted(precision_of(space), self.matrix.dtype)
        return MatrixOperator(self.matrix, recast(space, dtype))


def checked_matrix(matrix: ArrayLike | sparse.sparray, name: object) -> Matrix:
    """A copy of a dense or a sparse matrix."""
    if sparse.issparse(matrix):
        copy = sparse.csr_array(matrix, copy=True)
        number_array(copy.data, name)
    else:
        copy = np.array(number_array(matrix, name))
    if copy.ndim != 2 or 0 in copy.shape:
        raise ValueError(f"{name} must be a matrix, got shape {copy.shape}.")
    return copy


def in_precision(matrix: Matrix, precision: Precision) -> Matrix:
    return matrix.astype(promoted(precision, matrix.dtype), copy=False)


def times_along(matrix: Matrix, axis: int, x: Array) -> Array:
    """The matrix times each line along an axis."""
    if x.ndim == 1:
        return matrix @ x
    lines = np.moveaxis(x, axis, 0)
    image = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(image.reshape(-1, *lines.shape[1:]), 0, axis)


def transposed(matrix: Matrix) -> Matrix:
    """The conjugate transpose. A sparse one is stored by rows, which multiplies faster."""
    flipped = matrix.conj().T if matrix.dtype.kind == "c" else matrix.T
    return sparse.csr_array(flipped) if sparse.issparse(flipped) else flipped


def _from_functions(forward: _Function, adjoint: _Function, domain: Space) -> FunctionPair:
    forward, adjoint = partial(_on_copy, forward), partial(_on_copy, adjoint)
    return FunctionPair(domain, _range_of(forward, adjoint, domain), forward, adjoint)


def _range_of(
    forward: _Function, adjoint: _Function, domain: Space, shape: Shape | None = None
) -> Space:
    """The range, from a trial of `forward`. Refuses an adjoint whose result has another size."""
    x = np.random.default_rng(0).random(array_shape(domain)).astype(space_dtype(domain))
    y = number_array(forward(x), "The result of the forward operator")
    try:
        back = number_array(adjoint(y), "The result of the adjoint")
    except NotImplementedError:
        raise ValueError("The LinearOperator has no adjoint. Give it an rmatvec.") from None
    if back.size != x.size:
        raise ValueError(
            f"The adjoint gives an array of shape {back.shape}, but the forward operator takes "
            f"{x.shape}."
        )
    single = np.float32 in (precision_of(domain), y.real.dtype, back.real.dtype)
    dtype = promoted(np.dtype(np.float32) if single else np.dtype(np.float64), y.dtype)
    shape = y.shape if shape is None else shape
    same = shape == x.shape and not layout(domain).mixed
    return recast(domain, dtype) if same else array_space(shape, dtype)


def _on_copy(function: _Function, x: Array) -> Array:
    return np.array(function(x.copy()))


def _on_vector(function: _Function, x: Array) -> Array:
    return function(x.flatten())
