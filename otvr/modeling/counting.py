"""The terms that count: values, pixels, edges and singular values. None is convex."""

from __future__ import annotations

from functools import partial

from otvr.functionals.counts import Norm0, Norm02, Rank
from otvr.functionals.potentials import TruncatedQuadratic
from otvr.modeling.applying import as_argument, term_of
from otvr.modeling.energies import Energy
from otvr.modeling.expressions import Expression
from otvr.modeling.operations.reductions import axes_of
from otvr.modeling.parameters import Quantity


def norm0(e: Expression) -> Energy:
    """The number of values that are not zero. It can be bounded, as in `norm0(e) <= k`.

    Like every sum, it carries the cell volume. A rounding error of the largest value is zero.
    """
    return term_of(Norm0, e, "norm0({})", r"\|{}\|_0")


def norm02(e: Expression) -> Energy:
    """As `norm0`, for the number of pixels with any component that is not zero.

    Of a gradient, this is the length of the edges in Potts' model.
    """
    return term_of(Norm02, e, "norm02({})", r"\|{}\|_{0,2}")


def truncated_quadratic(e: Expression, threshold: float | Quantity) -> Energy:
    """The sum over pixelwise lengths r of `min(r, threshold)^2`.

    Of a gradient, this is Mumford and Shah's energy: a slope above `threshold` is an edge.
    """
    latex = r"\sum \min(|{}|, {})^2"
    return term_of(TruncatedQuadratic, e, "truncated_quadratic({}, {})", latex, threshold)


def rank(e: Expression, axes: tuple[int, int] = (0, 1)) -> Energy:
    """The rank of the matrices along two `axes`, summed over the others, with no cell volume.

    It can be bounded, as in `rank(e) <= k`.
    """
    e = as_argument(e)
    if len(e.shape) < 2 or len(along := axes_of(e._node, axes)) != 2:
        raise ValueError(f"rank({e}) needs two axes, for the rows and the columns.")
    text = "rank({})" if along == (0, 1) else f"rank({{}}, axes={along})"
    return term_of(partial(Rank, axes=along), e, text, r"\operatorname{rank}({})")
