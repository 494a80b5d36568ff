"""Functionals of the vectors or matrices that lie along some axes of an array."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from otvr.functionals.array_functional import ArrayFunctional, Export, PixelwiseFunctional
from otvr.functionals.norms import MaxNorm, Norm1, Norm12
from otvr.layouts import Array
from otvr.spaces import Shape, Space, array_shape, array_space, component_axes, layout, space_dtype
from otvr.validation import axes_among

if TYPE_CHECKING:
    from cvxpy import Expression

# The attributes of a fibre's functional that hold for the sum too.
_PUBLIC_FACTS = "convex", "concavity", "convexity", "finite", "indicator"
_FACTS = *_PUBLIC_FACTS, "_jumps", "_degree", "_curvature_bound"


class Along(PixelwiseFunctional):
    """The sum of a functional over the *fibres* of an array: its values along some `axes`.

    `inner(space)` makes the functional for a pixel whose components are one fibre, and may hold no
    arrays. Where all the axes are those of components, the sum is pixelwise and can be compiled.
    """

    _takes_complex = True

    def __init__(
        self, space: Space, axes: Shape, inner: Callable[[Space], PixelwiseFunctional]
    ) -> None:
        ArrayFunctional.__init__(self, space)
        shape, leading = array_shape(space), component_axes(space)
        length = math.prod(shape[k] for k in axes)
        self._set_inner(inner(array_space((length, 1), space_dtype(space), leading=1)))
        # From here on, axes are those of the layout, with its components in their own shape.
        pairs = (2,) if self._layout.paired else ()
        shifted = tuple(k + len(pairs) * (k >= leading) for k in axes)
        self._arrange((*shape[:leading], *pairs), (*shifted, *[leading] * len(pairs)))
        if not (self._pixelwise or self._layout.uniform):
            raise ValueError(f"{type(self).__name__} along a grid axis needs cells of one weight.")

    def _set_inner(self, inner: PixelwiseFunctional) -> None:
        self._inner = inner
        for fact in _FACTS:
            setattr(self, fact, getattr(inner, fact))

    def _arrange(self, components: Shape, axes: Shape) -> None:
        """Sets the shape of the components, and the fibres' axes in `(*components, *grid)`."""
        self._components, self._axes = components, axes
        self._pixelwise = all(k < len(components) for k in axes)

    @property
    def _has_gradient(self) -> bool:
        return self._inner._has_gradient

    @property
    def _typical_gradient(self) -> float | None:
        one = self._inner._typical_gradient
        return one and one * math.sqrt(self._layout.volume / self._inner._layout.size)

    def _convex_counterpart(self) -> Along | None:
        if not isinstance(inner := self._inner._convex_counterpart(), PixelwiseFunctional):
            return None
        counterpart = copy.copy(self)
        counterpart._set_inner(inner)
        return counterpart

    def _in_units(self, unit: float) -> tuple[float, ArrayFunctional] | None:
        if (found := self._inner._in_units(unit)) is None:
            return None
        rescaled = copy.copy(self)
        assert isinstance(found[1], PixelwiseFunctional)
        rescaled._inner = found[1]
        return found[0], rescaled

    def pixel_value(self, x: Array) -> Array:
        return self._summands(self._inner.pixel_value, x)

    def pixel_conjugate(self, y: Array) -> Array:
        return self._summands(self._inner.pixel_conjugate, y)

    def prox(self, x: Array, step: float) -> Array:
        return self._mapped(self._inner.prox, x, step)

    def conjugate_prox(self, y: Array, step: float) -> Array:
        return self._mapped(self._inner.conjugate_prox, y, step)

    def gradient_at(self, x: Array) -> Array:
        return self._mapped(self._inner.gradient_at, x)

    def cvxpy(self, x: Expression) -> Export:
        import cvxpy as cp

        places = self._fibres(np.arange(x.size))
        fibres = x.flatten(order="C")[places.ravel()].reshape(places.shape, order="C")
        summands, constraints = self._inner.pixel_cvxpy(fibres)
        if self.indicator:
            return 0.0, constraints
        return cp.sum(summands @ self._layout.flat_weights()[places[0]]), constraints

    def _fibres(self, x: Array) -> Array:
        """A matrix with one fibre in each column."""
        x = x.reshape(*self._components, *self._layout.grid)
        x = np.moveaxis(x, self._axes, range(len(self._axes)))
        return x.reshape(self._inner._layout.components, -1)

    def _members(self) -> list[list[int]]:
        """The components of each fibre in a pixel."""
        numbers = np.arange(self._layout.components).reshape(self._components)
        numbers = np.moveaxis(numbers, self._axes, range(-len(self._axes), 0))
        return numbers.reshape(-1, self._inner._layout.components).tolist()

    def _summands(self, formula: Callable[[Array], Array], x: Array) -> Array:
        """The values of a formula that gives a number for each fibre."""
        if not self._pixelwise:
            return formula(self._fibres(x))
        parts = [formula(_picked(x, fibre)) for fibre in self._members()]
        return np.concatenate([part if part.ndim == x.ndim else part[None] for part in parts])

    def _mapped(self, formula: Callable[..., Array], x: Array, *step: float) -> Array:
        """The image of x under a formula that maps each fibre to a fibre."""
        if not self._pixelwise:
            image = np.empty((*self._components, *self._layout.grid), x.dtype)
            view = np.moveaxis(image, self._axes, range(len(self._axes)))
            view[...] = formula(self._fibres(x), *step).reshape(view.shape)
            return image.reshape(x.shape)
        if (members := self._members()) == [list(range(len(x)))]:
            return formula(x, *step)
        images: dict[int, Array] = {}
        for fibre in members:
            found = formula(_picked(x, fibre), *step)
            images |= {c: found[k] for k, c in enumerate(fibre)}
        return np.stack([images[c] for c in sorted(images)])


class Norm(Along):
    """The p-norms along some axes, summed over the other axes, times the cell volume.

    Parameters
    ----------
    space : odl.LinearSpace
        A real or complex space. Complex values count by their modulus.
    p : {1, 2, inf}
        The order of the norms.
    axis : int or tuple of int, optional
        The axes of the space's arrays, components included, along which each norm is taken. By
        default all.

    See Also
    --------
    norm : The same as a term of an energy.

    Examples
    --------
    The rows have the lengths 5 and 13, and the largest value is 12.

    >>> import numpy as np
    >>> import otvr
    >>> X, x = otvr.image_space((2, 2)), np.array([[3.0, 4.0], [5.0, 12.0]])
    >>> otvr.Norm(X, 2, axis=1)(x)
    18.0
    >>> otvr.Norm(X, np.inf)(x)
    12.0
    """

    def __init__(self, space: Space, p: float, axis: int | Shape | None = None) -> None:
        if np.ndim(p) or p not in (1, 2, math.inf):
            raise ValueError(f"p must be 1, 2 or inf, got {p!r:.60}.")
        self.p, self.axes = float(p), axes_among(axis, len(array_shape(space)), "axis")
        if p == 1:
            super().__init__(space, (), Norm12 if layout(space).paired else Norm1)
        else:
            super().__init__(space, self.axes, Norm12 if p == 2 else MaxNorm)


def _picked(x: Array, components: list[int]) -> Array:
    return x if components == list(range(len(x))) else np.stack([x[c] for c in components])
