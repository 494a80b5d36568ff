"""The independent judge: every convex model as a plain CVXPY program on a small grid.

Nothing here imports otvr. The operators are sparse matrices written from their definitions, and
Clarabel solves to about 1e-8 in the energy. Images are less exact (about 1e-5), and where the
minimiser is not unique only the energy and the residual can be compared.

    >>> solution = reference.ot_tv(f, alpha=20, lam=1)
    >>> solution.energy, solution["u"], solution["v"], solution["m"], solution["residual"]
    >>> reference.rof(reference.Observation(f, kernel=k, blur="valid"), alpha=20)
"""

from .dual_norms import g_norm, kr_norm, lip_norm
from .grid import Grid
from .models import (
    aujol_chambolle,
    biharmonic,
    bmo,
    g_tv,
    kr_tv,
    mca,
    meyer,
    ng_yuan_zhang,
    nonlocal_tv,
    osv,
    ot_tgv,
    ot_tv,
    riesz,
    rof,
    tgv,
    tv_l1,
    tv_poisson,
    vese_osher,
    w2_tv,
)
from .observation import Observation
from .program import Program, Solution, Unsolved

__all__ = [
    "Grid",
    "Observation",
    "Program",
    "Solution",
    "Unsolved",
    "aujol_chambolle",
    "biharmonic",
    "bmo",
    "g_norm",
    "g_tv",
    "kr_norm",
    "kr_tv",
    "lip_norm",
    "mca",
    "meyer",
    "ng_yuan_zhang",
    "nonlocal_tv",
    "osv",
    "ot_tgv",
    "ot_tv",
    "riesz",
    "rof",
    "tgv",
    "tv_l1",
    "tv_poisson",
    "vese_osher",
    "w2_tv",
]
