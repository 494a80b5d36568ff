"""The two ways to write a linear ODL operator: on arrays, or as a stencil."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from otvr.layouts import Array
from otvr.operators.linear_map import LinearMap, Opaque
from otvr.operators.stencil import Stencil, Tap
from otvr.spaces import (
    Element,
    Space,
    array_shape,
    describe,
    is_element,
    layout,
    odl,
    space_dtype,
    to_array,
    to_element,
)
from otvr.validation import number_array


class ArrayOperator(odl.Operator):
    """A linear ODL operator given by two functions of arrays.

    Define `forward`, `backward` (the adjoint) and, if you know it, `norm_bound`. Their arrays have
    the shape `(components, *grid)`, with one component for a plain image. A complex one has two:
    its real and its imaginary part.

    For every operator A of otvr, `A @ e` of an expression is an expression, `A @ x` of a NumPy
    array is an array, and `A(x)` is an ODL element.

    Parameters
    ----------
    domain : odl.LinearSpace
        The space of the argument.
    range : odl.LinearSpace
        The space of the result.

    See Also
    --------
    StencilOperator : For a local operator, which is then compiled.
    as_operator : For a matrix or a pair of functions, with no class to write.

    Examples
    --------
    The adjoint of a running sum is the running sum from the other end.

    >>> import numpy as np
    >>> import otvr
    >>> class RunningSum(otvr.ArrayOperator):
    ...     def forward(self, x):
    ...         return x.cumsum(axis=1)
    ...
    ...     def backward(self, y):
    ...         return y[:, ::-1].cumsum(axis=1)[:, ::-1]
    >>> X = otvr.image_space(4)
    >>> RunningSum(X, X) @ np.ones(4)
    array([1., 2., 3., 4.])
    >>> otvr.check(RunningSum(X, X)).ok
    True
    """

    # False in a class of otvr that wraps a user's adjoint, so that this is tested before use.
    _tested = True

    def __init__(self, domain: Space, range: Space) -> None:
        self._layouts = layout(domain), layout(range)
        super().__init__(domain, range, linear=True)

    def forward(self, x: Array) -> Array:
        """Apply the operator.

        Parameters
        ----------
        x : ndarray
            A point of the domain, as `(components, *grid)`. It must stay unchanged.

        Returns
        -------
        ndarray
            Its image in the range, as `(components, *grid)`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define forward.")

    def backward(self, y: Array) -> Array:
        """Apply the adjoint.

        The adjoint refers to the inner products of the two spaces. So it is the transpose, times
        the range's cell volume over the domain's.

        Parameters
        ----------
        y : ndarray
            A point of the range, as `(components, *grid)`. It must stay unchanged.

        Returns
        -------
        ndarray
            Its image in the domain, as `(components, *grid)`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define backward.")

    def norm_bound(self) -> float | None:
        """The operator norm, or a bound above it.

        The solvers take their steps from it: a loose bound slows them, and a low one can make them
        diverge.

        Returns
        -------
        float or None
            The bound. None, the default, leaves it to be estimated by power iteration.
        """
        return None

    @cached_property
    def _map(self) -> LinearMap:
        return Opaque(
            *self._layouts,
            self.forward,
            self.backward,
            self.norm_bound,
            multiplier=self._multiplier,
        )

    def _multiplier(self) -> Array | None:
        """The factors on the real FFT, if it is a periodic convolution."""
        return None

    def _call(self, x: Element) -> Element:
        return to_element(self.range, self._map(to_array(x)))

    def __call__(self, x: object, out: Element | None = None, **options: object) -> Element:
        """As in ODL. On an expression it is `A @ e`."""
        if out is None and hasattr(x, "space") and not is_element(x):
            return self @ x
        return super().__call__(x, out, **options)

    def __matmul__(self, other: Element) -> Element:
        """As in ODL. A NumPy array gives the array of its image."""
        if not isinstance(other, np.ndarray):
            return super().__matmul__(other)
        source, target = self._layouts
        values, shape = number_array(other, "The operator's argument"), array_shape(self.domain)
        if values.shape != shape:
            raise ValueError(f"{self!r} acts on arrays of shape {shape}, got {values.shape}.")
        if np.iscomplexobj(values) and not source.paired:
            return self @ values.real + 1j * (self @ values.imag)
        image = self._map(source.packed(values.astype(space_dtype(self.domain))))
        return target.unpacked(image, array_shape(self.range))

    @property
    def T(self) -> ArrayOperator:
        """The adjoint, which on real spaces with unit pixels is the transpose."""
        if any(stored.paired for stored in self._layouts):
            raise TypeError(f"{self!r} is complex: write .adjoint for its conjugate transpose.")
        return self.adjoint

    @property
    def adjoint(self) -> ArrayOperator:
        """The adjoint operator."""
        return Adjoint(self)

    def norm(self, estimate: bool = False, **kwargs: object) -> float:
        """The operator norm, or a bound above it."""
        bound = self.norm_bound()
        return self._map.norm if bound is None else bound

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_map"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.domain)})"


class MapOperator(ArrayOperator):
    """An operator that builds its own `_map`, from which both functions follow."""

    def forward(self, x: Array) -> Array:
        return self._map(x)

    def backward(self, y: Array) -> Array:
        return self._map.adjoint(y)


class StencilOperator(MapOperator):
    """A local linear ODL operator, given by its `taps`.

    The adjoint, a norm bound, the sparse matrix and the compiled form all follow from them.

    Parameters
    ----------
    domain : odl.LinearSpace
        The space of the argument.
    range : odl.LinearSpace
        The space of the result. It has the same grid, and any number of components.

    See Also
    --------
    Tap : One summand of a stencil.
    ArrayOperator : For an operator that is not local.

    Examples
    --------
    The second difference of a parabola is 2. Here the first and the last pixel are left at zero.

    >>> import numpy as np
    >>> import otvr
    >>> class SecondDifference(otvr.StencilOperator):
    ...     def taps(self):
    ...         for offset, weight in (-1, 1.0), (0, -2.0), (1, 1.0):
    ...             yield otvr.Tap((offset,), weight, skip=((0, 0), (0, -1)))
    >>> X = otvr.image_space(5)
    >>> SecondDifference(X, X) @ np.arange(5.0) ** 2
    array([0., 2., 2., 2., 0.])
    >>> otvr.check(SecondDifference(X, X)).ok
    True
    """

    def taps(self) -> Iterable[Tap]:
        """The summands of the operator.

        Returns
        -------
        iterable of Tap
            The taps, in any order. A generator will do.
        """
        raise NotImplementedError(f"{type(self).__name__} must define taps.")

    @cached_property
    def _map(self) -> LinearMap:
        source, target = self._layouts
        name, taps = type(self).__name__, list(self.taps())
        if source.grid != target.grid:
            raise ValueError(f"{name} is a stencil, so its domain and range must share one grid.")
        for tap in taps:
            if not (
                len(tap.offset) == len(source.grid)
                and 0 <= tap.out < target.components
                and 0 <= tap.source < source.components
                and getattr(tap.weight, "shape", ()) in ((), source.grid)
                and all(0 <= axis < len(source.grid) for axis, _ in tap.skip)
            ):
                raise ValueError(
                    f"{name} has a tap that does not fit a map from {source.components} to "
                    f"{target.components} components on a grid of {source.grid}: {tap}."
                )
        return Stencil(source, target, taps)


class Adjoint(MapOperator):
    """The adjoint of an `ArrayOperator`."""

    def __init__(self, operator: ArrayOperator) -> None:
        super().__init__(operator.range, operator.domain)
        self._operator = operator

    def norm_bound(self) -> float:
        return self._operator.norm()

    @cached_property
    def _map(self) -> LinearMap:
        return self._operator._map.adjoint

    @property
    def adjoint(self) -> ArrayOperator:
        return self._operator

    def __repr__(self) -> str:
        return f"{self._operator!r}.adjoint"


def map_of(operator: ArrayOperator) -> LinearMap:
    """The operator in the form that the solvers hold it in."""
    return operator._map


def is_tested(operator: odl.Operator) -> bool:
    """Whether otvr's own tests cover its adjoint."""
    ours = isinstance(operator, ArrayOperator) and type(operator).__module__.startswith("otvr.")
    return ours and operator._tested
