"""The level about which each variable varies.

Adding a constant to the data moves the origin by as much. What is measured from there therefore
does not depend on it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from otvr.caching import once_each
from otvr.functionals import facts
from otvr.layouts import Array
from otvr.solvers.form import StandardForm, Term
from otvr.solvers.sampling import one_pixel, sample, sampled_norm, sampled_spread

# The relative error of the fit in float64, and an eigenvalue of its matrix that counts as zero.
_FIT_ERROR, _SINGULAR = 1e-13, 1e-12
# The rounding error of an argument, in units of the last place.
_ROUNDING = 16


@dataclass(frozen=True)
class Origin:
    """One constant for each variable, and what is left of each term's data there."""

    levels: Array
    #: The norm of each term's misfit at those constants, and that of the misfit about its mean.
    misfits: Array
    spreads: Array
    #: The norm below which a change in each term's argument is rounding noise.
    noise: Array


@once_each
def origin_of(form: StandardForm) -> Origin:
    """The constants that fit the data best, by least squares. Along the directions that the data
    leaves open, they come as near as they can to meeting the constraints."""
    rows = [_Row(term, form) for term in form.terms]
    weights, columns = equilibrated(form.norms)
    roots = form._norms_of_ones
    columns /= roots
    levels, open_directions = np.zeros(len(columns)), np.diag(columns)
    for anchored in (True, False):
        chosen = [
            i for i, term in enumerate(form.terms) if facts.is_anchored(term.functional) == anchored
        ]
        if not chosen or not open_directions.size:
            continue
        gram = sum(weights[i] ** 2 * rows[i].gram() for i in chosen)
        right = sum(weights[i] ** 2 * rows[i].right_side(levels) for i in chosen)
        eigenvalues, eigenvectors = np.linalg.eigh(open_directions.T @ gram @ open_directions)
        seen, directions = eigenvalues > _SINGULAR, open_directions @ eigenvectors
        levels = levels + directions[:, seen] @ (right @ directions[:, seen] / eigenvalues[seen])
        open_directions = directions[:, ~seen]
    misfits, spreads = np.array([row.sizes(levels) for row in rows]).T
    sizes = misfits + form.norms @ (np.abs(levels) * roots)
    # The fit carries the rounding errors of each term over to all the others.
    fit_error = _FIT_ERROR * (weights * sizes).max()
    noise = np.maximum(_ROUNDING * np.finfo(form.dtype).eps * sizes, fit_error / weights)
    levels[np.abs(levels) <= fit_error * columns] = 0.0
    return Origin(levels, misfits * (misfits > noise), spreads * (spreads > noise), noise)


def equilibrated(norms: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring the non-zero `norms` nearest to 1, in the
    logarithm. They undo any choice of units (Curtis and Reid 1972)."""
    i, j = np.nonzero(norms)
    incidence = np.hstack([np.eye(norms.shape[0])[i], np.eye(norms.shape[1])[j]])
    factors = np.exp(np.linalg.lstsq(incidence, -np.log(norms[i, j]))[0])
    return factors[: len(norms)], factors[len(norms) :]


def is_flat(term: Term, images: Iterable[Array | None]) -> bool:
    """Whether a term is the same at every pixel when its variables are constant. The `images` are
    its maps applied to ones."""
    varies = any(image is not None and any(image.strides) for image in images)
    return term._data is None and not varies and facts.is_same_everywhere(term.functional)


class _Row:
    """A term's argument as a function of constant variables, at a sample of its pixels."""

    def __init__(self, term: Term, form: StandardForm) -> None:
        self._term, self._count = term, len(form.variables)
        found = {j: linear.of_ones(form.dtype) for j, linear in term.maps.items()}
        images = {j: image for j, image in found.items() if image is not None}
        arrays = [*images.values(), *([] if term._data is None else [term._data])]
        # A sample that is flat may have missed the few pixels that matter.
        whole = not facts.is_anchored(term.functional) and not term.functional.finite
        whole = whole or any(any(a.strides) and not np.ptp(sample(a)) for a in arrays)
        pick = (lambda array: array) if whole else sample
        if is_flat(term, images.values()):
            pick = one_pixel
        self._images = {j: pick(image).astype(float, copy=False) for j, image in images.items()}
        self._data = None if term._data is None else pick(term._data).astype(float)

    def gram(self) -> Array:
        gram = np.zeros((self._count, self._count))
        if facts.is_anchored(self._term.functional) or not self._term.functional.finite:
            for j, image in self._images.items():
                gram[j] = self._products(image)
        return gram

    def right_side(self, levels: Array) -> Array:
        """The products of the images with the misfit."""
        return self._products(self._misfit(levels)) if self._images else np.zeros(self._count)

    def sizes(self, levels: Array) -> tuple[float, float]:
        """The norm and the spread of the misfit."""
        if self._data is None and not self._images:
            return 0.0, 0.0
        misfit, layout = self._misfit(levels), self._term.layout
        if not misfit.any():
            return 0.0, 0.0
        return sampled_norm(layout, misfit), sampled_spread(layout, misfit)

    def _misfit(self, levels: Array) -> Array:
        """The vector from the argument to where the term is least."""
        functional, e = self._term.functional, self._argument(levels)
        if facts.is_anchored(functional):
            return -e
        return np.zeros_like(e) if functional.finite else functional.prox(e, 1.0) - e

    def _argument(self, levels: Array) -> Array:
        parts = [levels[j] * image for j, image in self._images.items()]
        first, *others = parts if self._data is None else [self._data, *parts]
        return sum(others, first)

    def _products(self, values: Array) -> Array:
        products = np.zeros(self._count)
        for j, image in self._images.items():
            axes = list(range(image.ndim))
            products[j] = np.einsum(image, axes, values, axes, []) / image.size
        return self._term.layout.volume * products
