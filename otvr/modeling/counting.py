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
    """The number of values that are not zero. It is not convex.

    It is `sum_k [e_k != 0]`. Like every sum, it carries the cell volume. A rounding error of the
    largest value is zero.

    Parameters
    ----------
    e : Expression
        The argument.

    Returns
    -------
    Energy
        The term. It can be bounded, as in `norm0(e) <= k`.

    Examples
    --------
    Its proximal is the hard threshold, which keeps a value whole if its square exceeds the cost:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable(4), np.array([3.0, 0.5, -2.0, -0.8])
    >>> otvr.Problem(otvr.norm0(u) + otvr.sum_squares(u - f)).solve(tol=1e-8)[u].round(2) + 0.0
    array([ 3.,  0., -2.,  0.])
    """
    return term_of(Norm0, e, "norm0({})", r"\|{}\|_0")


def norm02(e: Expression) -> Energy:
    """The number of pixels with any component that is not zero. It is not convex.

    It is `norm0` of the pixelwise Euclidean lengths, and so carries the cell volume. Of a gradient,
    this is the length of the edges in Potts' model.

    Parameters
    ----------
    e : Expression
        The argument, such as a gradient or a colour image.

    Returns
    -------
    Energy
        The term. It can be bounded, as in `norm02(e) <= k`.

    Examples
    --------
    An edge costs its length, whatever its height:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable((3, 4)), np.tile([0.0, 0.0, 7.0, 7.0], (3, 1))
    >>> round(otvr.Problem(otvr.norm02(otvr.Gradient(u.space) @ u)).evaluate({u: f}).energy, 3)
    3.0
    """
    return term_of(Norm02, e, "norm02({})", r"\|{}\|_{0,2}")


def truncated_quadratic(e: Expression, threshold: float | Quantity) -> Energy:
    """The sum over pixelwise lengths r of `min(r, threshold)^2`. It is not convex.

    The sum carries the cell volume. Of a gradient, this is Mumford and Shah's energy: a slope above
    `threshold` is an edge.

    Parameters
    ----------
    e : Expression
        The argument, such as a gradient.
    threshold : float or Parameter
        The length, in the units of `e`, beyond which the cost rises no further. It must be
        positive. With a larger one, fewer slopes are edges.

    Returns
    -------
    Energy
        The term.

    Examples
    --------
    The small step costs `0.5**2`, and the edge only `2**2`:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable(3), np.array([0.0, 0.5, 100.0])
    >>> round(otvr.Problem(otvr.truncated_quadratic(np.diff(u), 2.0)).evaluate({u: f}).energy, 3)
    4.25
    """
    latex = r"\sum \min(|{}|, {})^2"
    return term_of(TruncatedQuadratic, e, "truncated_quadratic({}, {})", latex, threshold)


def rank(e: Expression, axes: tuple[int, int] = (0, 1)) -> Energy:
    """The rank of the matrices along two axes, summed over the others. It is not convex.

    For one matrix it is `sum_k [sigma_k(e) != 0]`, with no cell volume. A rounding error of the
    largest singular value is zero.

    Parameters
    ----------
    e : Expression
        The argument, with at least two axes.
    axes : tuple of int, default (0, 1)
        The two axes of `e.shape` that hold the rows and the columns.

    Returns
    -------
    Energy
        The term. It can be bounded, as in `rank(e) <= k`.

    See Also
    --------
    nuclear_norm : Sums the singular values, and is convex.

    Examples
    --------
    The nearest matrix of rank 1 keeps the singular value 4, and drops the 2:

    >>> import numpy as np
    >>> import otvr
    >>> u, f = otvr.Variable((2, 2)), np.array([[3.0, 1.0], [1.0, 3.0]])
    >>> otvr.Problem(otvr.sum_squares(u - f), [otvr.rank(u) <= 1]).solve(tol=1e-8)[u].round(2)
    array([[2., 2.],
           [2., 2.]])
    """
    e = as_argument(e)
    if len(e.shape) < 2 or len(along := axes_of(e._node, axes)) != 2:
        raise ValueError(f"rank({e}) needs two axes, for the rows and the columns.")
    text = "rank({})" if along == (0, 1) else f"rank({{}}, axes={along})"
    return term_of(partial(Rank, axes=along), e, text, r"\operatorname{rank}({})")
