"""Variables and expressions: the operators and methods that a user writes. Each makes a node."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NoReturn, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from otvr.layouts import Array
from otvr.modeling import numpy_functions
from otvr.modeling.energies import Constraint, Energy, by_operator
from otvr.modeling.nodes.arrays import ArrayNode, Unknown
from otvr.modeling.operations import arithmetic, pixelwise, products, rearranging
from otvr.modeling.operations.comparing import compared
from otvr.modeling.parameters import DataLike
from otvr.spaces import DTYPES, Shape, Space, as_space, layout, odl, recast

Operand: TypeAlias = "Expression | DataLike"
_Method: TypeAlias = "Callable[..., Expression]"


def _binary(
    rule: Callable[..., ArrayNode], *sign: str, reflected: bool = False
) -> Callable[[Expression, Operand], Expression]:
    def method(self: Expression, other: Operand) -> Expression:
        if isinstance(other, Energy):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        return Expression(rule(_operand(left), *sign, _operand(right)))

    return method


def _method(function: Callable[..., object], spread: bool = False) -> _Method:
    """The method for a NumPy function. It may take its second argument `spread` out."""

    def method(self: Expression, *args: object, **options: object) -> Expression:
        args = (args,) if spread and len(args) > 1 else args
        found = self._call(function, self, *args, **options)
        assert isinstance(found, Expression)
        return found

    method.__doc__ = f"As `np.{function.__name__}`."
    return method


class Expression:
    """A function of variables, with values in an ODL `space`. It is written as an array would be.

    It takes indexing, arithmetic, `@` with matrices and operators, and NumPy's linear and smooth
    functions. A term takes any expression, and a real scalar is a term itself. `abs`, squares and
    roots make norms. `==`, `<=` and `>=` make constraints, which must be convex.
    """

    def __init__(self, node: ArrayNode) -> None:
        self._node, self.space = node, node.space

    @property
    def shape(self) -> Shape:
        """The shape of the expression's values."""
        return self._node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[np.inexact]:
        return self._node.dtype

    sum, mean, max, cumsum = _method(np.sum), _method(np.mean), _method(np.max), _method(np.cumsum)
    reshape, transpose = _method(np.reshape, spread=True), _method(np.transpose, spread=True)
    ravel, flatten, conj = _method(np.ravel), _method(np.ravel), _method(np.conjugate)
    T, mT = property(_method(np.transpose)), property(_method(np.matrix_transpose))
    real, imag = property(_method(np.real)), property(_method(np.imag))

    __neg__, __pos__, __abs__ = map(_method, (np.negative, np.positive, np.absolute))
    __add__, __sub__ = _binary(arithmetic.added, "+"), _binary(arithmetic.added, "-")
    __rsub__ = _binary(arithmetic.added, "-", reflected=True)
    __mul__, __truediv__ = _binary(arithmetic.multiplied, "*"), _binary(arithmetic.multiplied, "/")
    __rtruediv__ = _binary(arithmetic.multiplied, "/", reflected=True)
    __pow__, __rpow__ = _binary(pixelwise.power), _binary(pixelwise.power, reflected=True)
    __matmul__, __rmatmul__ = _binary(products.matmul), _binary(products.matmul, reflected=True)

    def __radd__(self, other: Operand) -> Expression:
        if isinstance(other, int) and other == 0:
            return self
        return Expression(arithmetic.added(_operand(other), "+", self._node))

    def __rmul__(self, factor: DataLike | odl.Operator) -> Expression:
        is_product = isinstance(factor, odl.Operator | scipy.sparse.spmatrix | np.matrix)
        return self.__rmatmul__(factor) if is_product else self * factor

    def __getitem__(self, index: object) -> Expression:
        return Expression(rearranging.indexed(self._node, _unwrapped(index)))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self} is a scalar, so it has no length.")
        return len(self.space) if isinstance(self.space, odl.ProductSpace) else self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: Operand) -> Constraint:  # type: ignore[override]
        return self._compared("==", other)

    def __le__(self, other: Operand) -> Constraint:
        return self._compared("<=", other)

    def __ge__(self, other: Operand | Energy) -> Constraint:
        return self._compared(">=", other)

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError("A strict inequality has no minimiser on its edge: use <= or >=.")

    __gt__ = __lt__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return repr(self._node)

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise TypeError(
            f"{self} cannot be assigned to. Write the constraint `e[index] == value`, or build a "
            "new expression with np.pad, np.concatenate or np.where."
        )

    def __float__(self) -> NoReturn:
        raise self._no_values()

    @property
    def data(self) -> NoReturn:
        """ODL's operators ask for this when they are called on an expression."""
        raise self._no_values()

    asarray = data

    def __getattr__(self, name: str) -> _Method:
        """An array's other methods are NumPy's functions, which say whether they are supported."""
        if name.startswith("_"):
            raise AttributeError(name)
        if callable(getattr(np.ndarray, name, None)) and hasattr(np, name):
            return partial(_method(getattr(np, name)), self)
        raise AttributeError(
            f"The expression {self} has no `{name}`. After a solve, `result[e]` is its array."
        )

    def __array__(self, *args: object, **options: object) -> Array:
        # SciPy's sparse matrices leave `A @ e` to e only if it makes an array of one object.
        caller = getattr(inspect.currentframe(), "f_back", None)
        if not (caller and caller.f_globals.get("__name__", "").startswith("scipy.sparse._")):
            raise self._no_values()
        return np.empty((), object)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        if method != "__call__":
            raise numpy_functions.unsupported(f"{ufunc.__name__}.{method}", self)
        if (found := by_operator(self, ufunc, inputs, options)) is not None:
            return found
        return self._call(ufunc, *inputs, **options)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Collection[type],
        args: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        return self._call(function, *args, **options)

    def _call(self, function: Callable[..., object], *args: object, **options: object) -> object:
        named = {name: _unwrapped(value) for name, value in options.items()}
        found = numpy_functions.call(function, self._node, *map(_unwrapped, args), **named)
        return Expression(found) if isinstance(found, ArrayNode) else found

    def _compared(self, sign: str, other: Operand | Energy) -> Constraint:
        if isinstance(other, Energy):
            return NotImplemented
        return Constraint(compared(self._node, sign, _operand(other)))

    def _no_values(self) -> TypeError:
        return TypeError(
            f"{self} holds a variable, so it has no values yet. Apply an operator as `A @ e`, with "
            "otvr.as_operator(A) for one that is not ODL's, and a functional as `term(f, e)`. Join "
            "expressions with np.stack. After a solve, `result[e]` is an array."
        )


class Variable(Expression):
    """An unknown, which is written into expressions as an array would be.

    It takes indexing, arithmetic, `@` with matrices and operators, and NumPy's linear and smooth
    functions. A term takes any such expression, and `==`, `<=` and `>=` make constraints. A
    variable holds no values: after a solve, `result[u]` is its array.

    Parameters
    ----------
    space : odl.LinearSpace or int or tuple of int
        An ODL space, or a shape with any number of axes and unit pixels. `()` is a scalar.
    name : str, optional
        For printing. A `dtype` may stand in its place.
    dtype : data-type, optional
        One of float32, float64, complex64 and complex128. By default it is that of the space, and
        float64 for a shape.
    shape : int or tuple of int, optional
        Another name for `space`. Give one of the two.

    See Also
    --------
    image_space : A space with channels, or with a pixel size.

    Examples
    --------
    The nearest rising sequence replaces two values that are out of order by their mean:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable(4), np.array([1.0, 3.0, 2.0, 4.0])
    >>> problem = otvr.Problem(otvr.sum_squares(u - f), [u[1:] >= u[:-1]])
    >>> problem.solve(tol=1e-8)[u].round(2)
    array([1. , 2.5, 2.5, 4. ])
    """

    _node: Unknown

    def __init__(
        self,
        space: Space | int | Sequence[int] | None = None,
        name: str | DTypeLike | None = None,
        *,
        dtype: DTypeLike | None = None,
        shape: int | Sequence[int] | None = None,
    ) -> None:
        if (space is None) == (shape is None):
            raise TypeError("A Variable takes one shape or one space, as in Variable((64, 64)).")
        has_type = isinstance(space, odl.LinearSpace)
        if not isinstance(name, str | None) or (name in DTYPES and not has_type):
            name, dtype = None, name
        space = as_space(shape if space is None else space)
        space = space if dtype is None else recast(space, as_space((), dtype).dtype)
        axes = len(layout(space).grid)
        is_field = isinstance(space, odl.ProductSpace) and len(space) == axes
        super().__init__(Unknown(space, letters="mpq" if is_field else "uvwxz", given=name))


def variable_of(node: Unknown) -> Variable:
    """The variable for a node that a term has made for itself."""
    variable = Variable.__new__(Variable)
    Expression.__init__(variable, node)
    return variable


def stack(expressions: Iterable[Operand]) -> Expression:
    """One field whose components are those of several expressions, in order.

    It puts them under one pixelwise length, as in `norm12(stack([D @ u, 1]))`, the area of the
    graph of u. Unlike `np.stack`, it takes parts with different numbers of components.

    Parameters
    ----------
    expressions : iterable of Expression
        The parts. Beside at least one expression there may be data, and a number is one component.

    Returns
    -------
    Expression
        The field.

    Examples
    --------
    The graph of a signal that rises by 0.75 a pixel has the length 1.25 in each:

    >>> import numpy as np
    >>> import otvr
    >>> u = otvr.Variable(5)
    >>> field = otvr.stack([np.diff(u), 1])
    >>> field.shape
    (2, 4)
    >>> round(otvr.Problem(otvr.norm12(field)).evaluate({u: 0.75 * np.arange(5)}).energy, 3)
    5.0
    """
    return Expression(rearranging.stacked(list(map(_operand, expressions))))


def _operand(operand: Operand) -> arithmetic.Operand:
    return operand._node if isinstance(operand, Expression) else operand


def _unwrapped(argument: object) -> object:
    """With the node in place of each expression, in lists too."""
    if isinstance(argument, tuple | list):
        parts = map(_unwrapped, argument)
        return list(parts) if isinstance(argument, list) else tuple(parts)
    return argument._node if isinstance(argument, Expression) else argument
