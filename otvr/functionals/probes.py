"""Numerical tests of a functional, at fixed random points of several sizes.

They can refute a formula, but not prove it. Their sizes, steps and thresholds are conventions.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from otvr.functionals import facts
from otvr.functionals.array_functional import ArrayFunctional
from otvr.layouts import Array
from otvr.spaces import precision_of

#: How far central differences may be from a true gradient.
GRADIENT_ERROR = 2e-2

# A jump may lie at any scale, since the units are the user's.
_SCALES = 10.0 ** np.arange(-12, 13, 3)
# No rounding error or inexact proximal explains a departure from convexity by this share.
_SIGNIFICANT = 1e-2
# Few values move in the search for a kink, so that the kinks of many do not blur into a curve.
_MOVED_VALUES = 8
# The proximal is tried at the ends of so many equal parts of a chord, and as far again beyond it.
_PARTS = 6
# How often a chord is halved, and how many of the last halvings tell a kink from a curve.
_HALVINGS, _LAST_HALVINGS = 30, 4


def allowed_error(functional: ArrayFunctional) -> float:
    """The relative error that rounding explains, in the functional's precision."""
    return 1e-4 if precision_of(functional.domain) == np.float32 else 1e-7


def domain(functional: ArrayFunctional) -> tuple[bool, bool]:
    """Whether the functional seems finite everywhere, and whether it seems an indicator."""
    far = next(_points(functional))[0] * 1e6
    values = [functional.value(x) for x, _ in _points(functional)]
    with np.errstate(all="ignore"):
        if all(map(math.isfinite, values)) and _overflows_only(functional, far):
            return True, False
    values += [functional.value(functional.prox(x, step)) for x, step in _points(functional)]
    return False, all(value in (0, math.inf) for value in values)


def _overflows_only(functional: ArrayFunctional, far: Array) -> bool:
    """Whether the value at a far point is finite, or infinite only by overflow. The indicator of a
    wide set is zero nearer to the origin, while an exponential is not."""
    return math.isfinite(functional.value(far)) or functional.value(far * 1e-6) != 0


def concavity(functional: ArrayFunctional) -> float:
    """The largest negative curvature seen along some lines; 0 if there is none."""
    largest, allowed = 0.0, allowed_error(functional)
    for x, _ in _points(functional):
        for direction in (x / 2, np.roll(x, 1) / 4):
            ends = functional.value(x + direction) + functional.value(x - direction)
            excess = 2 * functional.value(x) - ends
            if math.isfinite(excess) and excess > allowed * abs(ends):
                largest = max(largest, excess / functional._layout.inner(direction, direction))
    return largest


def jumps(functional: ArrayFunctional) -> bool:
    """Whether its concavity is seen to have no bound, so that its proximal jumps for every step."""
    # A sound formula may refuse the far points and the long steps that are tried here.
    with np.errstate(all="ignore"), contextlib.suppress(Exception):
        return _has_concave_kink(functional) or _has_non_convex_domain(functional)
    return False


def _has_concave_kink(functional: ArrayFunctional) -> bool:
    """Seeks a chord below the graph on a ray from the minimiser, and halves it again and again.

    Under a smooth curve the depth falls by a factor of 4 each time. Under a kink it falls by 2, and
    under a step not at all. So a factor below 3 means that the curvature has no bound.
    """
    layout, allowed = functional._layout, allowed_error(functional)
    least, direction = functional.prox(np.zeros(layout.shape), _SCALES[-1]), np.zeros(layout.shape)
    direction.flat[np.random.default_rng(0).integers(layout.size, size=_MOVED_VALUES)] = 1
    value = functools.cache(lambda t: functional.value(least + t * direction))

    def depth(start: float, length: float, share: float = allowed) -> float:
        """How far the chord's middle is below the graph; 0 if within a `share` of the values."""
        first, middle, last = (value(start + k * length / 2) for k in range(3))
        found = middle - (first + last) / 2
        return found if share * max(abs(first), abs(last)) < found < math.inf else 0.0

    def expands(length: float) -> bool:
        """Whether the proximal stretches a part of the ray, which rules out noise in the values."""
        step = layout.norm(length * direction) ** 2 / (2 * (value(length) - value(0.0)) or math.inf)
        way = direction * length / _PARTS
        if not step > 0 or allowed * np.abs(least).max() > _SIGNIFICANT * length / _PARTS:
            return False
        images = (functional.prox(least + k * way, step) for k in range(2 * _PARTS + 1))
        return any(layout.norm(a - b) > 2 * layout.norm(way) for a, b in itertools.pairwise(images))

    # A power of two keeps the points exact, and so in the cache.
    lengths = (2.0 ** round(math.log2(scale)) for scale in _SCALES)
    start, length = 0.0, next((t for t in lengths if depth(0, t, _SIGNIFICANT) and expands(t)), 0.0)
    depths: list[float] = []
    while length and len(depths) < _HALVINGS and (found := depth(start, length)):
        depths.append(found)
        length /= 2
        start = max((start + k * length / 2 for k in range(3)), key=lambda t: depth(t, length))
    if len(depths) <= _LAST_HALVINGS:
        return False
    return depths[-1 - _LAST_HALVINGS] < 3**_LAST_HALVINGS * depths[-1]


def _has_non_convex_domain(functional: ArrayFunctional) -> bool:
    """Whether the middle of two points of the domain is significantly outside it."""
    layout, rng = functional._layout, np.random.default_rng(0)
    for scale in _SCALES[2:-1:2]:
        points = scale * rng.standard_normal((2, *layout.shape))
        if math.isfinite(functional.value(points[0])):
            continue
        first, second = (facts.projection(functional, x) for x in points)
        middle = (first + second) / 2
        if functional.value(middle) == math.inf:
            outside = layout.norm(facts.projection(functional, middle) - middle)
            rounding = allowed_error(functional) * (layout.norm(points[0]) + layout.norm(middle))
            if outside > _SIGNIFICANT * layout.norm(first - second) + rounding:
                return True
    return False


def proximal_error(functional: ArrayFunctional) -> float:
    """By how much of its size some other point lowers `step f(z) + |z - x|^2 / 2`."""
    worst, layout = 0.0, functional._layout
    for x, step in _points(functional):
        z = functional.prox(x, step)
        rivals = [x, 0 * x, functional.prox(x, step / 2), functional.prox(x, 2 * step)]
        rivals += [functional.prox(np.roll(x, 1), step), np.roll(z, 1)]
        # An indicator may allow no rounding, and so be infinite at its own projection.
        own = 0.0 if functional.indicator else functional.value(z)
        if not math.isfinite(own) or not np.isfinite(z).all():
            return math.inf
        distance = layout.inner(z - x, z - x) / 2
        cost = step * own + distance
        size = step * abs(own) + distance + 1e-2 * layout.norm(x) * layout.norm(z - x)
        for rival, share in itertools.product(rivals, (1.0, 0.1, 0.01, -0.01, -0.1)):
            other = z + share * (rival - z)
            gain = cost - step * functional.value(other) - layout.inner(other - x, other - x) / 2
            if gain > 0:
                worst = max(worst, gain / size if size else math.inf)
    return worst


def conjugate_error(functional: ArrayFunctional) -> float:
    """The error in Fenchel's equality `f(z) + f*(y) = <y, z>`, at subgradients y."""
    worst, layout = 0.0, functional._layout
    shrink = 1 - allowed_error(functional) / 10
    for x, step in _points(functional):
        z = functional.prox(x, step)
        y = (x - z) / step
        own = 0.0 if functional.indicator else functional.value(z)
        # A subgradient often lies on the edge of the conjugate's domain, so step back from it.
        conjugate = functional.conjugate_value(shrink * y)
        size = abs(own) + layout.norm(y) * layout.norm(x)
        error = abs(own + conjugate - layout.inner(y, z))
        worst = max(worst, error / size if size else error) if error < math.inf else math.inf
    return worst


def moreau_error(functional: ArrayFunctional) -> float:
    """The error in Moreau's identity, which ties the proximal to that of the conjugate."""
    norm = functional._layout.norm
    return max(
        norm(functional.prox(x, t) + t * functional.conjugate_prox(x / t, 1 / t) - x) / norm(x)
        for x, t in _points(functional)
    )


def curvature_error(functional: ArrayFunctional) -> float:
    """By how much the proximal fails to shrink distances as its `convexity` says that it does."""
    worst, norm = 0.0, functional._layout.norm
    for x, step in _points(functional):
        z, factor = functional.prox(x, step), 1 + step * functional.convexity
        worst = max(worst, factor * norm(z - functional.prox(x / 2, step)) / norm(x / 2) - 1)
        if functional.quadratic:
            worst = max(worst, norm(factor * z - x) / norm(x))
    return worst


def gradient_error(functional: ArrayFunctional) -> float:
    """How far the gradient is from central differences, relatively."""
    errors, layout = [], functional._layout
    for x, _ in _points(functional):
        gradient = functional.gradient_at(x)
        if layout.norm(gradient) > 0 and math.isfinite(functional.value(x)):
            h = 1e-2 * layout.norm(x) / layout.norm(gradient) * gradient
            difference = (functional.value(x + h) - functional.value(x - h)) / 2
            errors.append(abs(difference / layout.inner(gradient, h) - 1))
    # Rounding spoils the differences at some sizes and curvature at others; a fault spoils most.
    return float(np.nanmedian(errors)) if errors else 0.0


def _points(functional: ArrayFunctional) -> Iterator[tuple[Array, float]]:
    """The points to test at, each with a step for the proximal."""
    rng = np.random.default_rng(0)
    trials = (1.0, 0.3), (1.0, 3.0), (0.05, 0.02), (20.0, 5.0), (0.3, 1.0)
    # One large array holds as many cases as several small ones.
    for size, step in trials[: 1 if functional._layout.size > 2**15 else None]:
        yield size * rng.standard_normal(functional._layout.shape), step
