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

    `cartoon` is u, the restored image, and `texture` is v. `flux` is a field m with div m = v; left
    out, it is the hidden flux of a term such as `lip_norm(v)`, if there is one. `residual` is
    needed only where it is not f - K u - v, as when the texture is blurred too. A model that is
    not convex may give a `start`: a problem in the same variables, from whose solution it goes on.
    """

    problem: Problem
    cartoon: Expression
    texture: Expression | None = None
    flux: Expression | None = None
    residual: Expression | None = None
    start: Problem | None = None
