"""Functionals that otvr's tests do not cover, probed before the solvers rely on them.

An ODL functional is wrapped so that it acts on arrays. A user's `ArrayFunctional` does already.
"""

from __future__ import annotations

import contextlib
import copy
import weakref
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from otvr.functionals import probes
from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array
from otvr.spaces import Element, odl, precision_of, to_array, to_element

if TYPE_CHECKING:
    from cvxpy import Expression

# The classes that have passed the probes, each with the cell volumes at which it has.
_PASSED: weakref.WeakKeyDictionary[type, set[float]] = weakref.WeakKeyDictionary()
# The probes see the curvature on a few lines only, so what they find gets this conventional margin.
_CONCAVITY_MARGIN = 2


class _ForeignFunctional(ArrayFunctional):
    """Calls `functional` through ODL, on copies, and never with `out=` its own input.

    Without a working proximal it uses the gradient: `z + step grad f(z) = x` is solved for z.
    """

    _takes_complex = True

    def __init__(self, functional: odl.functionals.Functional) -> None:
        super().__init__(functional.domain)
        self._functional, self.name = functional, type(functional).__name__
        self._gradient: odl.Operator | None = None
        self._last: Array | None = None
        point = np.ones(self._layout.shape)
        try:
            self.prox(point, 1.0)
        except Exception as no_proximal:
            # ODL signals a missing or broken proximal in many ways, None and TypeError among them.
            try:
                self._gradient = functional.gradient
                self.gradient_at(point)
            except NotImplementedError:
                raise ValueError(
                    f"{self.name} has neither a working proximal nor a gradient, and a term needs "
                    f"one. Its proximal gave: {no_proximal!r}"
                ) from None
        self.finite, self.indicator = probes.domain(self)
        self._jumps = self.has_proximal and probes.jumps(self)
        self.concavity = _CONCAVITY_MARGIN * probes.concavity(self)
        self.convex = self.concavity == 0 and not self._jumps

    @property
    def has_proximal(self) -> bool:
        return self._gradient is None

    @cached_property
    def _has_gradient(self) -> bool:
        try:
            self.gradient_at(np.ones(self._layout.shape))
        except (NotImplementedError, TypeError, ValueError):
            return False
        return True

    def value(self, x: Array) -> float:
        return float(np.real(self._functional(self._element(x))))

    def prox(self, x: Array, step: float) -> Array:
        if self._gradient is None:
            return self._array(self._functional.proximal(float(step))(self._element(x)), x)
        # A slow import that few problems need.
        import scipy.optimize

        target = x.astype(float)
        precision = 100 * np.finfo(precision_of(self.domain)).eps
        found = scipy.optimize.root(
            lambda z: z - target + step * self.gradient_at(z),
            target if self._last is None else self._last,
            method="df-sane",
            options={
                "ftol": 1e-4,
                "fatol": precision * float(np.linalg.norm(target)),
                "sigma_0": 1 / (1 + step),
                "maxfev": 500,
            },
        )
        self._last = found.x.reshape(x.shape)
        return self._last.astype(x.dtype)

    def gradient_at(self, x: Array) -> Array:
        return self._array((self._gradient or self._functional.gradient)(self._element(x)), x)

    def conjugate_value(self, y: Array) -> float:
        return float(np.real(self._functional.convex_conj(self._element(y))))

    def cvxpy(self, x: Expression) -> NoReturn:
        raise NotImplementedError(f"{self.name} has no CVXPY form.")

    def _element(self, x: Array) -> Element:
        return to_element(self.domain, x.copy())

    def _array(self, element: Element, like: Array) -> Array:
        return to_array(element).astype(like.dtype)


class ThroughOdl(_ForeignFunctional):
    """A functional under test: even the proximal of its conjugate is the one that ODL gives."""

    def conjugate_prox(self, y: Array, step: float) -> Array:
        proximal = self._functional.convex_conj.proximal(float(step))
        return self._array(proximal(self._element(y)), y)


class VettedFunctional(_ForeignFunctional):
    """A foreign functional that has passed the probes. A conjugate that fails them is dropped."""

    def __init__(self, functional: odl.functionals.Functional) -> None:
        super().__init__(functional)
        if self.has_proximal:
            _vet_proximal(self, self.name)
        else:
            vet_gradient(self, self.name)
        self._has_conjugate: bool | None = None

    def conjugate_value(self, y: Array) -> float:
        if self._has_conjugate is None:
            # The probe calls this method, and must get through.
            self._has_conjugate = True
            try:
                self._has_conjugate = probes.conjugate_error(self) <= probes.allowed_error(self)
            except Exception:
                self._has_conjugate = False
        if not self._has_conjugate:
            raise NotImplementedError(f"{self.name} has no conjugate that can be trusted.")
        return super().conjugate_value(y)


def vetted(functional: ArrayFunctional) -> ArrayFunctional:
    """Refuse a user's own subclass if its formulas disagree. One that is seen to be non-convex is
    treated so, whatever it declares, since a lower bound would be false."""
    if functional._built_in:
        return functional
    kind, allowed = type(functional), probes.allowed_error(functional)
    cell = functional._layout.volume / functional._layout.size
    # One class may be convex for some of its settings only, so this is asked of each instance.
    if not (functional.convex or functional.concavity) or probes.jumps(functional):
        return _with_jumps(functional)
    if cell in _PASSED.get(kind, ()):
        return functional
    _vet_proximal(functional, kind.__name__)
    if functional.convex and (concavity := probes.concavity(functional)):
        functional = copy.copy(functional)
        functional.convex, functional.concavity = False, _CONCAVITY_MARGIN * concavity
        return functional
    tests = {"conjugate_prox": probes.moreau_error, "conjugate": probes.conjugate_error}
    tests |= {"convexity": probes.curvature_error} if functional.convexity else {}
    for name, probe in tests.items() if functional.convex else ():
        with contextlib.suppress(NotImplementedError):
            if not (error := probe(functional)) <= allowed:
                raise ValueError(
                    f"The {name} of {kind.__name__} does not fit its proximal: it is off by "
                    f"{error:.2g}. otvr.check tells more."
                )
    _PASSED.setdefault(kind, set()).add(cell)
    return functional


def _with_jumps(functional: ArrayFunctional) -> ArrayFunctional:
    """A copy marked as having a proximal that jumps, and as an indicator if it seems one."""
    functional = copy.copy(functional)
    functional.convex, functional._jumps = False, True
    if not functional.indicator:
        finite, functional.indicator = probes.domain(functional)
        functional.finite &= finite
    functional.finite &= not functional.indicator
    _vet_proximal(functional, type(functional).__name__)
    return functional


def vet_gradient(functional: ArrayFunctional, name: str) -> None:
    """Refuses a gradient that central differences contradict."""
    if not (error := probes.gradient_error(functional)) <= probes.GRADIENT_ERROR:
        raise ValueError(f"The gradient of {name} is wrong: differences miss it by {error:.2g}.")


def _vet_proximal(functional: ArrayFunctional, name: str) -> None:
    if not (error := probes.proximal_error(functional)) <= probes.allowed_error(functional):
        raise ValueError(
            f"The proximal of {name} is wrong: another point lowers step * f(z) + "
            f"|z - x|^2 / 2 by {error:.2g} of its size."
        )
