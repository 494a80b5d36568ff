"""The terms of the models in CVXPY, and the call that solves them."""

import itertools
import math
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from . import matrices
from .grid import Array, Grid


class Unsolved(RuntimeError):
    """Clarabel did not reach its tolerance, so there is no value to judge by."""


@dataclass(frozen=True)
class Solution:
    """The minimum, and the named parts of one minimiser: `solution["u"]`."""

    energy: float
    parts: dict[str, Array]
    #: The tolerance that Clarabel reached.
    precision: float = 1e-9

    def __getitem__(self, name: str) -> Array:
        return self.parts[name]


class Program:
    """One convex program. Expressions are flat vectors, and every sum carries the cell volume.

    Some terms bring hidden variables, whose constraints collect in `constraints`. Such a term has
    its stated value where it is minimised or bounded from above.
    """

    def __init__(self) -> None:
        self.constraints: list[cp.Constraint] = []
        self._parts: dict[str, tuple[cp.Expression, tuple[int, ...]]] = {}

    def variable(self, shape: tuple[int, ...], name: str | None = None) -> cp.Variable:
        x = cp.Variable(math.prod(shape))
        return x if name is None else self.part(name, x, shape)

    def part(self, name: str, e: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
        """Report the value of `e` in the solution."""
        self._parts[name] = e, shape
        return e

    def norm1(self, grid: Grid, e: cp.Expression) -> cp.Expression:
        return _integral(grid, cp.abs(e))

    def norm12(self, grid: Grid, e: cp.Expression) -> cp.Expression:
        return _integral(grid, _lengths(grid, e))

    def sum_squares(self, grid: Grid, e: cp.Expression) -> cp.Expression:
        return cp.sum_squares(cp.multiply(np.sqrt(grid.cells(e.size)), e))

    def linear(self, grid: Grid, e: cp.Expression, cost: Array) -> cp.Expression:
        return _integral(grid, cp.multiply(np.ravel(cost), e))

    def field_norm(self, grid: Grid, e: cp.Expression, p: float) -> cp.Expression:
        """The p-norm of the pixelwise lengths."""
        if p == 1:
            return self.norm12(grid, e)
        if p == 2:
            return cp.norm2(cp.multiply(np.sqrt(grid.cells(e.size)), e))
        if p == math.inf:
            return cp.max(_lengths(grid, e))
        raise ValueError(f"p is {p}, not 1, 2 or inf")

    def bmo_norm(self, grid: Grid, e: cp.Expression, p: float) -> cp.Expression:
        """The largest (mean of |e - mean of e|^p)^(1/p) over dyadic squares, cut by the frame."""
        numbers = np.arange(grid.pixels).reshape(grid.shape)
        field, oscillations = cp.reshape(e, (-1, grid.pixels), order="C"), []
        for side in 2 ** np.arange(1, max(grid.shape).bit_length() + 1):
            for corner in itertools.product(*(range(0, n, side) for n in grid.shape)):
                square = numbers[tuple(slice(k, k + side) for k in corner)].ravel()
                centred = field[:, square] @ (np.eye(square.size) - 1 / square.size)
                total = cp.norm(centred, "fro") if p == 2 else cp.sum(cp.norm(centred, 2, axis=0))
                oscillations.append(total / square.size ** (1 / p))
        return cp.max(cp.hstack(oscillations))

    def norm(self, grid: Grid, e: cp.Expression, p: float, rows: int) -> cp.Expression:
        """The p-norms across so many blocks of e, such as the directions of a gradient."""
        blocks = cp.reshape(e, (rows, -1), order="C")
        return _integral(
            grid, cp.max(cp.abs(blocks), axis=0) if p == math.inf else cp.norm(blocks, p, axis=0)
        )

    def nuclear_norm(self, grid: Grid, e: cp.Expression, rows: int, columns: int) -> cp.Expression:
        """Of matrices whose entries are so many blocks of e, row by row."""
        blocks = cp.reshape(e, (rows * columns, -1), order="C")
        each = (
            cp.reshape(blocks[:, i], (rows, columns), order="C") for i in range(blocks.shape[1])
        )
        return grid.cells(grid.pixels)[0] * cp.sum(cp.hstack(list(map(cp.normNuc, each))))

    def huber(self, grid: Grid, e: cp.Expression, delta: float) -> cp.Expression:
        """Of each length t: t^2 / (2 delta) up to delta, and t - delta / 2 beyond."""
        outlier = cp.Variable(e.size)
        return self.norm12(grid, outlier) + self.sum_squares(grid, e - outlier) / (2 * delta)

    def kl_divergence(self, grid: Grid, e: cp.Expression, counts: Array) -> cp.Expression:
        """The sum of e - counts + counts log(counts / e), for e >= 0."""
        counts = np.ravel(counts)
        seen = np.flatnonzero(counts > 0)
        self.constraints.append(e >= 0)
        total = _integral(grid, e - counts)
        if seen.size:
            total += grid.cells(e.size)[seen] @ cp.rel_entr(counts[seen], e[seen])
        return total

    def benamou_brenier(self, grid: Grid, rho: cp.Expression, m: cp.Expression) -> cp.Expression:
        """The sum of |m|^2 / rho, with each channel a density of its own."""
        action = cp.Variable(grid.size)
        # |m|^2 <= action * rho, as a rotated cone.
        rows = cp.reshape(cp.hstack([2 * m, action - rho]), (-1, grid.size), order="C")
        self.constraints.append(cp.SOC(action + rho, rows, axis=0))
        return _integral(grid, action)

    def tv(self, grid: Grid, e: cp.Expression, boundary: str = "neumann") -> cp.Expression:
        return self.norm12(grid, matrices.gradient(grid, boundary) @ e)

    def flux(self, grid: Grid, e: cp.Expression) -> cp.Variable:
        """A field m with div m = e and no flux through the frame."""
        m = self.variable(grid.field_shape)
        self.constraints.append(matrices.divergence(grid) @ m == e)
        return m

    def lip_norm(self, grid: Grid, e: cp.Expression) -> cp.Expression:
        return self.norm12(grid, self.flux(grid, e))

    def g_norm(self, grid: Grid, e: cp.Expression) -> cp.Expression:
        return self.field_norm(grid, self.flux(grid, e), math.inf)

    def kr_norm(self, grid: Grid, e: cp.Expression, lam1: float, lam2: float) -> cp.Expression:
        m = self.variable(grid.field_shape)
        created = e - matrices.divergence(grid) @ m
        return lam1 * self.norm1(grid, created) + lam2 * self.norm12(grid, m)

    def minimise(self, energy: cp.Expression) -> Solution:
        problem = cp.Problem(cp.Minimize(energy), self.constraints)
        # Rounding can stall an interior-point method just short of a tight tolerance.
        for tol in (1e-9, 1e-8, 1e-7):
            options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    problem.solve(solver="CLARABEL", warm_start=False, **options)
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                parts = {k: np.reshape(e.value, shape) for k, (e, shape) in self._parts.items()}
                # problem.value is inf when a logarithm's argument ends just below zero.
                return Solution(float(problem.solution.opt_val), parts, tol)
        raise Unsolved(f"Clarabel ended with status {problem.status}")


def _integral(grid: Grid, values: cp.Expression) -> cp.Expression:
    return grid.cells(values.size) @ values


def _lengths(grid: Grid, e: cp.Expression) -> cp.Expression:
    """The Euclidean length at each pixel, over all components and channels."""
    if e.size == grid.pixels:
        return cp.abs(e)
    return cp.norm(cp.reshape(e, (-1, grid.pixels), order="C"), 2, axis=0)
