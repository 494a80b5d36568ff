"""Variables and affine expressions."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from otvr.layouts import Array, Layout
from otvr.modeling import notation
from otvr.modeling.energies import Box, Constraint, Energy
from otvr.modeling.notation import Name, Notation
from otvr.modeling.odl_operators import linear_map, operator_notation
from otvr.modeling.parameters import Deferred, current, derive, written
from otvr.operators.linear_map import LinearMap, Opaque
from otvr.operators.stencil import diagonal, embedding
from otvr.spaces import Space, array_shape, describe, grid_space, layout, odl, space_dtype
from otvr.validation import pixel_values

Maps: TypeAlias = "dict[Variable, LinearMap]"


class Expression:
    """An affine function of variables, with values in an ODL `space`.

    It takes `+` and `-` with expressions, numbers and arrays, `*` and `/` with numbers and arrays,
    and `A @ e` for a linear ODL operator. `==`, `<=` and `>=` make constraints.
    """

    # NumPy then leaves `array + expression` to this class.
    __array_ufunc__ = None

    def __init__(self, space: Space, maps: Any, offset: Any, text: Notation) -> None:
        self.space = space
        # The linear map of each variable, and an array or None. Either may be deferred.
        self._maps, self._offset, self._notation = maps, offset, text

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the expression's values."""
        return array_shape(self.space)

    def __add__(self, other: Any) -> Expression:
        other = self._operand(other)
        return self._plus(other, notation.total(self._notation, other._notation))

    def __radd__(self, other: Any) -> Expression:
        return self._operand(other) + self

    def __sub__(self, other: Any) -> Expression:
        other = self._operand(other)
        return self._plus(-other, notation.difference(self._notation, other._notation))

    def __rsub__(self, other: Any) -> Expression:
        return self._operand(other) - self

    def __neg__(self) -> Expression:
        text = notation.formula("-{}", "-{}", self._notation.factor, loose=True)
        return self._mapped(diagonal(layout(self.space), -1.0), self.space, text)

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, factor: Any) -> Expression:
        return self._times(factor, 1, notation.product)

    def __rmul__(self, factor: Any) -> Expression:
        return self.__rmatmul__(factor) if isinstance(factor, odl.Operator) else self * factor

    def __truediv__(self, divisor: Any) -> Expression:
        return self._times(
            divisor, -1, lambda c, e: notation.formula("{} / {}", "{} / {}", e.factor, c.factor)
        )

    def __rmatmul__(self, linear: Any) -> Expression:
        if isinstance(linear, odl.functionals.Functional):
            raise TypeError(f"To apply the functional {type(linear).__name__}, use term(f, e).")
        if not isinstance(linear, odl.Operator):
            raise TypeError(
                f"In `A @ {self}`, A must be a linear ODL operator, got {type(linear).__name__}. "
                "Wrap a matrix in odl.MatrixOperator; for a pixelwise product use `*`."
            )
        name = operator_notation(linear)
        if linear.domain != self.space:
            raise ValueError(_mismatch(f"the domain of {name.text()}", linear.domain, self))
        text = notation.formula("{} @ {}", r"{}\,{}", name, self._notation.factor)
        return self._mapped(linear_map(linear), linear.range, text)

    def __getitem__(self, k: int) -> Expression:
        """Component or channel number k."""
        if not isinstance(self.space, odl.ProductSpace) or not isinstance(k, numbers.Integral):
            raise TypeError(
                f"{self}[{k}] selects no component: an index must be a number, on a field or on "
                "channels. To select pixels, multiply by a mask."
            )
        if not -len(self.space) <= k < len(self.space):
            raise IndexError(f"{self} has {len(self.space)} components, so there is no [{k}].")
        k = int(k) % len(self.space)
        text = notation.formula(f"{{}}[{k}]", f"{{{{}}}}_{k}", self._notation.factor)
        return self._mapped(linear_map(odl.ComponentProjection(self.space, k)), self.space[k], text)

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            f"{self} holds a variable, so it has no values yet. Apply an operator as `A @ e` and a "
            "functional as `term(f, e)`; after a solve, `result[e]` is an array."
        )

    @property
    def data(self) -> NoReturn:
        """ODL's operators ask for this when they are called on an expression."""
        self.__array__()

    def __abs__(self) -> NoReturn:
        raise TypeError(f"abs({self}) is not affine. For the sum of its values, use norm1({self}).")

    def __matmul__(self, other: Any) -> NoReturn:
        raise TypeError(f"In `{self} @ ...` the operator must come first, as in `A @ {self}`.")

    def __pow__(self, power: Any) -> NoReturn:
        raise TypeError(f"A power of {self} is not affine. For a square, use sum_squares({self}).")

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise TypeError(f"Dividing by {self} is not affine: it holds a variable.")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compared(other, "==")

    def __le__(self, other: Any) -> Constraint:
        return self._compared(other, "<=")

    def __ge__(self, other: Any) -> Constraint:
        return self._compared(other, ">=")

    def __lt__(self, other: Any) -> NoReturn:
        raise TypeError("A strict inequality has no minimiser on its edge: use <= or >=.")

    __gt__ = __lt__

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return self._notation.text()

    def _operand(self, other: Any) -> Expression:
        """The other side of a sum, as an expression in the same space."""
        if isinstance(other, Energy):
            raise TypeError(f"{self} is an image and {other} is a number: they cannot be added.")
        if not isinstance(other, Expression):
            return constant(self.space, other, f"The data that meets {self}")
        if other.space != self.space:
            names = notation.assign_names([self._notation, other._notation])
            raise ValueError(_mismatch(self._notation.text(names), self.space, other, names))
        return other

    def _plus(self, other: Expression, text: Notation) -> Expression:
        maps = derive(_add_maps, self._maps, other._maps)
        return Expression(self.space, maps, derive(_add, self._offset, other._offset), text)

    def _times(self, factor: Any, power: int, write: Any) -> Expression:
        if isinstance(factor, Expression | Energy):
            names = notation.assign_names([self._notation, factor._notation])
            raise TypeError(
                f"A product of two variables is not affine: {self._notation.text(names)} and "
                f"{factor._notation.text(names)} both hold one. Make one of them an array or a "
                "Parameter."
            )
        linear = derive(_scaling, self.space, factor, power, str(self))
        return self._mapped(linear, self.space, write(written(factor, "W"), self._notation))

    def _mapped(self, linear: Any, space: Space, text: Notation) -> Expression:
        """The image under a linear map, which may be deferred."""
        maps = derive(_composed, linear, self._maps)
        offset = None if self._offset is None else derive(_image, linear, self._offset)
        return Expression(space, maps, offset, text)

    def _compared(self, other: Any, sign: str) -> Constraint:
        if isinstance(other, Expression | Energy):
            subject, limit, right = self - other, 0.0, other._notation
        else:
            subject, name = self, f"The bound on {self}"
            limit = derive(pixel_values, self.space, other, name, sign != "==")
            right = written(other, "cab")
        latex = {"==": "=", "<=": r"\le", ">=": r"\ge"}[sign]
        text = notation.formula(f"{{}} {sign} {{}}", f"{{}} {latex} {{}}", self._notation, right)
        if sign == "==":
            if np.any(current(limit)) or isinstance(limit, Deferred):
                subject = self - other
            return Box(text, subject, 0.0, 0.0)
        bounds = (-np.inf, limit) if sign == "<=" else (limit, np.inf)
        return Box(text, subject, *bounds)

    def _substituted(self, values: Mapping[Variable, Expression]) -> Expression:
        """The same expression with other ones, which have no offset, in place of some variables."""
        found = [x for x in current(self._maps) if x in values]
        if not found:
            return self
        maps = derive(_substitute, self._maps, found, *(values[x]._maps for x in found))
        return Expression(self.space, maps, self._offset, self._notation)


class Variable(Expression):
    """An unknown in an ODL space. `name` is for printing."""

    def __init__(self, space: Space, name: str | None = None) -> None:
        stored = layout(space)
        self._name = Name("mpq" if _is_field(space) else "uvwxz", name)
        super().__init__(space, None, None, Notation((self._name,)))
        self._identity = diagonal(stored)

    # Built on demand: a stored map would refer to the variable, and a cycle is freed late.
    @property
    def _maps(self) -> Maps:
        return {self: self._identity}

    @_maps.setter
    def _maps(self, _: None) -> None: ...


def constant(space: Space, data: Any, name: str) -> Expression:
    """A number, an array or a quantity, as an expression without variables."""
    if isinstance(data, int | float) and data == 0:
        return Expression(space, {}, None, notation.number(0))
    return Expression(space, {}, derive(_offset, space, data, name), written(data, "fgh"))


def stack(expressions: Iterable[Expression]) -> Expression:
    """One expression whose components are those of all these, in order."""
    parts = list(expressions)
    if not parts or not all(isinstance(part, Expression) for part in parts):
        raise TypeError("stack takes a non-empty list of expressions.")
    spaces = [part.space for part in parts]
    layouts = [layout(space) for space in spaces]
    grid = grid_space(spaces[0])
    if all(space == spaces[0] for space in spaces):
        return joined(parts, spaces[0] ** len(parts))
    if all(grid_space(s) == grid and not x.mixed for s, x in zip(spaces, layouts, strict=True)):
        return joined(parts, grid ** sum(stored.components for stored in layouts))
    return joined(parts, odl.ProductSpace(*spaces))


def joined(parts: Sequence[Expression], space: Space) -> Expression:
    """The expression in `space` whose values, flattened, are those of the parts in turn."""
    whole, start, placed = layout(space), 0, []
    for part in parts:
        stored = layout(part.space)
        placed.append(part._mapped(_placement(stored, whole, start), space, part._notation))
        start += stored.size
    holes = ", ".join(["{}"] * len(parts))
    text = notation.formula(f"[{holes}]", f"[{holes}]", *(part._notation for part in parts))
    total = functools.reduce(lambda a, b: a._plus(b, text), placed)
    return Expression(space, total._maps, total._offset, text)


def _is_field(space: Space) -> bool:
    """Whether a space looks like that of a gradient."""
    return isinstance(space, odl.ProductSpace) and len(space) == len(layout(space).grid)


def _placement(part: Layout, whole: Layout, start: int) -> LinearMap:
    if not whole.mixed:
        return embedding(part, whole, start // whole.pixels)
    inside = slice(start, start + part.size)
    return Opaque(
        part,
        whole,
        functools.partial(_padded, inside, whole.size),
        functools.partial(_cut, inside),
        1.0,
    )


def _padded(inside: slice, size: int, x: Array) -> Array:
    return np.pad(x.ravel(), (inside.start, size - inside.stop))


def _cut(inside: slice, y: Array) -> Array:
    return y.ravel()[inside]


def _offset(space: Space, data: ArrayLike, name: str) -> Array:
    shape = layout(space).shape
    values = np.asarray(pixel_values(space, data, name), space_dtype(space))
    return values if values.shape == shape else np.array(np.broadcast_to(values, shape), order="C")


def _scaling(space: Space, factor: ArrayLike, power: int, name: str) -> LinearMap:
    values = pixel_values(space, factor, f"The factor of {name}")
    if power < 0 and not np.all(values):
        raise ValueError(f"The divisor of {name} is zero somewhere.")
    return diagonal(layout(space), values if power > 0 else 1 / values)


def _composed(outer: LinearMap, inner: Maps) -> Maps:
    return {x: outer @ linear for x, linear in inner.items()}


def _substitute(outer: Maps, variables: Sequence[Variable], *values: Maps) -> Maps:
    replaced = dict(zip(variables, values, strict=True))
    parts = [_composed(a, replaced[x]) if x in replaced else {x: a} for x, a in outer.items()]
    return functools.reduce(_add_maps, parts)


def _image(linear: LinearMap, offset: Array) -> Array:
    """The image of some data. That of a constant under a gradient is zero, not rounding noise,
    which would pass for data in very small units."""
    image = linear(offset)
    if linear.scalar is None and offset.min() == offset.max():
        noise = 16 * np.finfo(image.dtype).eps * linear.norm * linear.source.norm(offset)
        return image * (linear.target.norm(image) > noise)
    return image


def _add_maps(left: Maps, right: Maps) -> Maps:
    return left | {x: left[x] + linear if x in left else linear for x, linear in right.items()}


def _add(left: Array | None, right: Array | None) -> Array | None:
    return right if left is None else left if right is None else left + right


def _mismatch(what: str, space: Space, other: Expression, names: Any = None) -> str:
    first, second = describe(space), describe(other.space)
    if first == second:
        first, second = repr(space), repr(other.space)
    return (
        f"The spaces do not match: {what} is {first}, but {other._notation.text(names)} is "
        f"{second}. Build both from one space."
    )
