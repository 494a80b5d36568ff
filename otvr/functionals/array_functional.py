"""The two ways to write an ODL functional: on whole arrays, or pixel by pixel."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.spaces import Element, Space, describe, layout, odl, to_array, to_element
from otvr.validation import positive

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

#: A CVXPY objective and the constraints that go with it.
Export: TypeAlias = "tuple[Expression | float, list[Constraint]]"


class ArrayFunctional(odl.functionals.Functional):
    """An ODL functional given by functions of arrays of shape `(components, *grid)`.

    Define `value` and `prox`. `conjugate_value` adds proven lower bounds, and `cvxpy` adds exact
    solutions. `gradient_at` lets FISTA treat it as smooth. No method may change its argument.
    The attributes are facts that solvers rely on.

    For every functional F of otvr, `term(F, e)` is a term of an energy. `F(x)`, `F.proximal`,
    `F.gradient` and `F.convex_conj` are as in ODL.

    Parameters
    ----------
    space : odl.LinearSpace
        The space of the argument, which must be real.

    See Also
    --------
    PixelwiseFunctional : For a sum over pixels, which is then compiled.
    term : Puts a functional into an energy.

    Examples
    --------
    The Euclidean length of a whole image. Its proximal shortens the image by the step.

    >>> import numpy as np
    >>> import otvr
    >>> class Length(otvr.ArrayFunctional):
    ...     def value(self, x):
    ...         return np.linalg.norm(x)
    ...
    ...     def prox(self, x, step):
    ...         return x * (1 - step / max(np.linalg.norm(x), step))
    >>> F = Length(otvr.image_space(2))
    >>> F([3.0, 4.0])
    5.0
    >>> otvr.check(F).ok
    True
    """

    #: False for a non-convex functional, which then gives its `concavity` if it has one.
    convex: bool = True
    #: The largest negative curvature: adding `concavity / 2 |x|^2` makes the functional convex.
    concavity: float = 0.0
    #: The least curvature, if the functional is strongly convex.
    convexity: float = 0.0
    #: True if the functional is exactly `convexity / 2 |x|^2`.
    quadratic: bool = False
    #: False if the value is infinite somewhere.
    finite: bool = True
    #: True if the only values are 0 and infinity.
    indicator: bool = False
    #: True if the value is 0 at the origin and infinite elsewhere.
    equality: bool = False

    # `facts.py` explains the private attributes and properties.
    _centre: float | Array | None = None
    _curvature_bound: float | None = None
    _jumps: bool = False
    _has_value: bool = True
    _reach: int | None = None
    # Scaling the argument by c, and with it the attributes that `_lengths` names, which have its
    # units, scales the value by c^degree.
    _degree: int | None = None
    _lengths: tuple[str, ...] = ()
    # Whether its formulas hold for complex values, which come as pairs of components.
    _takes_complex: bool = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # The gradient has two names, and a subclass may define it under either.
        names = "gradient_at", "slope"
        defined = next(vars(kind)[n] for kind in cls.__mro__ for n in names if n in vars(kind))
        for name in set(names) - vars(cls).keys():
            setattr(cls, name, defined)

    def __init__(self, space: Space) -> None:
        self._layout = layout(space)
        if self._layout.paired and not self._takes_complex:
            raise TypeError(
                f"{type(self).__name__} needs real values, got {describe(space)}. Take the real "
                "or the imaginary part, or use a norm: those act on the modulus."
            )
        super().__init__(space)

    def value(self, x: Array) -> float:
        """The value of the functional.

        Parameters
        ----------
        x : ndarray
            A point, as `(components, *grid)`.

        Returns
        -------
        float
            The value, with the space's cell volume. It is infinite outside the domain.
        """
        raise NotImplementedError(f"{type(self).__name__} has no formula for its value.")

    def prox(self, x: Array, step: float) -> Array:
        """The proximal: the minimiser over z of `step * f(z) + |z - x|^2 / 2`.

        The norm is that of the space, so for a sum over pixels the cell volume cancels.

        Parameters
        ----------
        x : ndarray
            A point, as `(components, *grid)`.
        step : float
            A positive number. A larger one moves the point further towards the minimum of f.

        Returns
        -------
        ndarray
            The minimiser, in the shape and the precision of `x`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no proximal.")

    def conjugate_value(self, y: Array) -> float:
        """The convex conjugate: the supremum over x of `<y, x> - f(x)`.

        Parameters
        ----------
        y : ndarray
            A point, as `(components, *grid)`. The inner product is that of the space.

        Returns
        -------
        float
            The value, which is infinite outside the conjugate's domain.
        """
        raise NotImplementedError(f"{type(self).__name__} has no formula for its conjugate.")

    def conjugate_prox(self, y: Array, step: float) -> Array:
        """The proximal of the conjugate.

        Moreau's identity gives it from `prox`. Define it only if you know a quicker or a more
        exact formula.

        Parameters
        ----------
        y : ndarray
            A point, as `(components, *grid)`.
        step : float
            A positive number.

        Returns
        -------
        ndarray
            The minimiser over z of `step * f*(z) + |z - y|^2 / 2`, in the shape of `y`.
        """
        return y - step * self.prox(y / step, 1 / step)

    def gradient_at(self, x: Array) -> Array:
        """The gradient of a smooth functional.

        `gradient_at` and `slope` are two names for it, and a subclass may define either.

        Parameters
        ----------
        x : ndarray
            A point, as `(components, *grid)`.

        Returns
        -------
        ndarray
            The gradient in the space's inner product, so without the cell volume.
        """
        raise NotImplementedError(f"{type(self).__name__} has no gradient.")

    slope = gradient_at

    def cvxpy(self, x: Expression) -> Export:
        """The functional in CVXPY's terms.

        Parameters
        ----------
        x : cvxpy.Expression
            The argument, as `(components, pixels)`.

        Returns
        -------
        value : cvxpy.Expression or float
            The value, with the space's cell volume.
        constraints : list of cvxpy.Constraint
            Those that state the domain, or that bind any auxiliary variables.
        """
        raise NotImplementedError(f"{type(self).__name__} has no CVXPY form.")

    @property
    def _safe_penalty(self) -> float:
        return 2 * self.concavity

    @property
    def _built_in(self) -> bool:
        return type(self).__module__.startswith("otvr.")

    @property
    def _has_gradient(self) -> bool:
        defined = type(self).gradient_at
        return callable(defined) and defined is not ArrayFunctional.gradient_at

    @property
    def _anchored(self) -> bool:
        return self.equality or not self.indicator

    @property
    def _typical_gradient(self) -> float | None:
        return None

    def _warm_prox(self) -> Callable[[Array, float], Array] | None:
        return None

    def _convex_counterpart(self) -> ArrayFunctional | None:
        return None

    def _in_units(self, unit: float) -> tuple[float, ArrayFunctional] | None:
        if self._degree is None or not self._built_in:
            return None
        rescaled = copy.copy(self)
        for name in self._lengths:
            setattr(rescaled, name, getattr(self, name) / unit)
        return unit**self._degree, rescaled

    def _cvxpy_in(self, unit: float, x: Expression) -> Export:
        if (rescaled := self._in_units(unit)) is None:
            return self.cvxpy(unit * x)
        value, constraints = rescaled[1].cvxpy(x)
        return rescaled[0] * value, constraints

    def _call(self, x: Element) -> float:
        return float(self.value(to_array(x)))

    @property
    def proximal(self) -> Callable[[float], odl.Operator]:
        """ODL's factory of proximal operators."""
        return lambda step: _Mapping(self.domain, self.prox, positive(step, "step"))

    @property
    def gradient(self) -> odl.Operator:
        """The gradient, as an ODL operator."""
        if not self._has_gradient:
            raise NotImplementedError(f"{type(self).__name__} has no gradient.")
        return _Mapping(self.domain, self.gradient_at)

    @property
    def convex_conj(self) -> ArrayFunctional:
        """The convex conjugate, as an ODL functional."""
        if not self.convex:
            raise NotImplementedError(f"{type(self).__name__} is not convex: it has no conjugate.")
        return _Conjugate(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.domain)})"


class PixelwiseFunctional(ArrayFunctional):
    """A sum over pixels, whose `pixel_value` and `prox` serve both arrays and compiled loops.

    Write them with arithmetic, comparisons and NumPy's elementwise functions, `np.where`,
    `np.clip`, `x[k]`, `x.sum(axis=0)`, `np.stack` and `np.concatenate`, and with no `if` on `x` or
    `step`. Numbers and arrays that they read from `self` become inputs of the compiled loop.

    Parameters
    ----------
    space : odl.LinearSpace
        The space of the argument, which must be real. Unless the functional is `separable`, all its
        components lie on one grid.

    See Also
    --------
    ArrayFunctional : Its base, with the other methods and attributes.

    Examples
    --------
    The hinge `max(x, 0)`. Its proximal lowers a positive value by the step, but not below zero.

    >>> import numpy as np
    >>> import otvr
    >>> class Hinge(otvr.PixelwiseFunctional):
    ...     separable = True
    ...
    ...     def pixel_value(self, x):
    ...         return np.maximum(x, 0)
    ...
    ...     def prox(self, x, step):
    ...         return x - np.clip(x, 0, step)
    >>> F = Hinge(otvr.image_space(3))
    >>> F([-1.0, 0.5, 2.0])
    2.5
    >>> otvr.check(F).ok
    True
    """

    #: True if the components of a pixel do not interact.
    separable: bool = False

    _pixelwise = True
    # The names of the attributes that have a value for each pixel, even if they hold one number.
    _pixel_data: tuple[str, ...] = ()

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        if self._layout.mixed and not self.separable:
            raise ValueError(
                f"{type(self).__name__} needs components of one grid and weight, got {space!r}."
            )

    def pixel_value(self, x: Array) -> Array:
        """The summands of the value, without the cell volume.

        Parameters
        ----------
        x : ndarray
            A point, as `(components, *grid)`.

        Returns
        -------
        ndarray
            One summand for each pixel, or for each pixel and component.
        """
        raise NotImplementedError(f"{type(self).__name__} must define pixel_value.")

    def pixel_conjugate(self, y: Array) -> Array:
        """The summands of the convex conjugate, without the cell volume.

        Parameters
        ----------
        y : ndarray
            A point, as `(components, *grid)`.

        Returns
        -------
        ndarray
            One summand for each pixel, or for each pixel and component. It is infinite outside the
            conjugate's domain.
        """
        raise NotImplementedError(f"{type(self).__name__} has no formula for its conjugate.")

    def pixel_cvxpy(self, x: Expression) -> Export:
        """The summands of the value in CVXPY's terms, without the cell volume.

        Parameters
        ----------
        x : cvxpy.Expression
            The argument, as `(components, pixels)`.

        Returns
        -------
        summands : cvxpy.Expression or float
            One for each pixel, or for each pixel and component. An indicator gives 0.
        constraints : list of cvxpy.Constraint
            Those that state the domain, or that bind any auxiliary variables.
        """
        raise NotImplementedError(f"{type(self).__name__} has no CVXPY form.")

    def value(self, x: Array) -> float:
        return self._layout.total(self.pixel_value(x))

    def conjugate_value(self, y: Array) -> float:
        return self._layout.total(self.pixel_conjugate(y))

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        summands, constraints = self.pixel_cvxpy(x)
        weight = self._layout.weight
        if self._layout.uniform or self.indicator:
            return float(np.mean(weight)) * cp.sum(summands), constraints
        return cp.sum(summands @ np.ravel(weight)), constraints


class NormLike(PixelwiseFunctional):
    """A functional whose gradient has a length of about 1 at each pixel, as a norm's has."""

    _degree: int | None = 1

    @property
    def _typical_gradient(self) -> float:
        return math.sqrt(self._layout.volume / self._layout.components)


def length(x: Array) -> Array:
    """The Euclidean length of each pixel's components."""
    return np.sqrt((x * x).sum(axis=0))


def moduli_of(x: Array, paired: bool) -> Array:
    """The modulus of each component, or of each pair that holds a complex value."""
    return np.sqrt(x[::2] ** 2 + x[1::2] ** 2) if paired else np.abs(x)


def tiny(x: Array) -> float:
    """A positive number that guards a division by the values of `x`, and changes no other."""
    return math.sqrt(np.finfo(x.dtype).tiny)


def rounding(x: Array) -> float:
    """The relative error that a projection of `x` may leave."""
    return 16 * float(np.finfo(x.dtype).eps)


def barrier(size: Array, limit: float | Array) -> Array:
    """Zero where `size <= limit`, up to rounding, and infinite elsewhere."""
    return np.where(size * (1 - rounding(size)) <= limit, 0.0, np.inf)


def flat(values: float | Array, shape: tuple[int, ...]) -> Array:
    """A number or pixelwise values as an array `(components, pixels)`, to meet CVXPY's `x`."""
    values = np.reshape(values, (-1, shape[1])) if np.ndim(values) else values
    return np.broadcast_to(np.asarray(values, dtype=float), shape)


class _Conjugate(ArrayFunctional):
    _takes_complex = True

    def __init__(self, functional: ArrayFunctional) -> None:
        super().__init__(functional.domain)
        self._functional = functional
        self.finite = functional.convexity > 0

    def value(self, x: Array) -> float:
        return self._functional.conjugate_value(x)

    def prox(self, x: Array, step: float) -> Array:
        return self._functional.conjugate_prox(x, step)

    def conjugate_value(self, y: Array) -> float:
        return self._functional.value(y)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._functional.prox(y, step)

    @property
    def convex_conj(self) -> ArrayFunctional:
        return self._functional


class _Mapping(odl.Operator):
    """A function of arrays as an ODL operator. It is safe when `out` is the input."""

    def __init__(self, space: Space, function: Callable[..., Array], *arguments: float) -> None:
        super().__init__(space, space)
        self._function, self._arguments = function, arguments

    def _call(self, x: Element) -> Element:
        values = to_array(x)
        image = self._function(values, *self._arguments)
        return to_element(self.range, image.copy() if np.may_share_memory(image, values) else image)
