"""What a model's function returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otvr.modeling.expressions import Expression
    from otvr.modeling.problem import Problem


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A problem, and which of its expressions are the parts of the image.

    A function `(f, K, *, weights)` that returns one is a model, which the tasks take as `model`. It
    gets the data `f`, scaled by `data_range`, and the operator `K`: the identity, a blur or a mask.

    Parameters
    ----------
    problem : Problem
        The energy and its constraints.
    cartoon : Expression
        The restored image u, in the space `K.domain`.
    texture : Expression, optional
        The texture v, if the model has one.
    flux : Expression, optional
        A field m with div m = v. Left out, it is the hidden flux of a term such as `lip_norm(v)`,
        if there is one.
    residual : Expression, optional
        Needed only where it is not f - K u - v, as when the texture is blurred too.
    start : Problem, optional
        For a model that is not convex: a problem in the same variables, from whose solution it goes
        on.

    Examples
    --------
    The minimiser of `|u|^2 + alpha |u - f|^2` is `alpha f / (1 + alpha)`.

    >>> import numpy as np
    >>> import otvr
    >>> def ridge(f, K, *, alpha):
    ...     u = otvr.Variable(K.domain)
    ...     energy = otvr.sum_squares(u) + alpha * otvr.sum_squares(K @ u - f)
    ...     return otvr.Decomposition(otvr.Problem(energy), cartoon=u)
    >>> otvr.denoise(np.array([0.4, 0.8]), ridge, alpha=3, tol=1e-8).image.round(2)
    array([0.3, 0.6])
    """

    problem: Problem
    cartoon: Expression
    texture: Expression | None = None
    flux: Expression | None = None
    residual: Expression | None = None
    start: Problem | None = None
