"""Finds out whether a least-squares problem of a form's maps decouples under the DCT or the FFT.

The optimality conditions of `min_x sum_i rho_i / 2 |A_i x - t_i|^2` are

    sum_i A_i* y_i = 0,      A_i x - y_i / rho_i = t_i.

Some unknowns can be eliminated pixel by pixel: most multipliers y_i, and a flux, by its own term.
What remains are the other variables and the multipliers of the `kept` terms, which are those that
touch a flux, and the equalities (rho = inf). A flux lives between the pixels and is not diagonal
under the DCT, but `div div*` is. Whether the remaining blocks are diagonal is found by trying. An
equality such as `mask * fft(u) == g` is not, but its `A* A` is, and it then takes a finite rho.

A stencil that only leaves out the rim, as the Neumann gradient does, is `M C` for a mask M and a
periodic C. Beside a map that needs the FFT, `C* C` can stand in for its `A* A`, if the excess
`P = C* C - A* A` times the last x is added to the right side. That adds `|x - x_last|^2_P / 2` to
the problem, with which ALM still converges (Fang, He, Liu and Yuan 2015).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from otvr.layouts import Array
from otvr.operators.linear_map import LinearMap
from otvr.operators.stencil import Stencil
from otvr.operators.symbols import symbols
from otvr.operators.transforms import Transform
from otvr.solvers.form import StandardForm, Term

# The memo is emptied beyond this size. A solve derives a few forms, and their spectra take memory.
_MEMO_SIZE = 4
# A pivot or a singular value below these shares of its neighbours is rounding error, in float64.
_ZERO_PIVOT, _ZERO_SINGULAR_VALUE = 1e-11, 1e-12

# One unknown of the system: "x" and a variable or "y" and a term, and a component.
_Component: TypeAlias = tuple[str, int, int]
# The non-zero entries of a matrix, each a number or an array over the frequencies.
_Entries: TypeAlias = dict[tuple[_Component, _Component], float | Array]


@dataclass(frozen=True)
class Diagonalisation:
    """The reduced system, in pieces that the penalties multiply."""

    transform: Transform
    #: The variables that are eliminated, and the terms whose multipliers are not.
    fluxes: list[int]
    kept: list[int]
    #: The unknowns, in the order of the pivots.
    nodes: list[_Component]
    #: A kind, an index and symbols. Those of "term" i are multiplied by rho_i, those of "flux" j
    #: divided by `-rho c^2` of its own term, and those of a "link" between x and y left alone.
    pieces: list[tuple[str, int, _Entries]]
    #: The blocks of P, by term and by the variables of their row and their column.
    excess: dict[tuple[int, int, int], LinearMap]

    def inverse(self, form: StandardForm, rho: Array) -> _Entries:
        """The inverse of the reduced system at each frequency; the pseudo-inverse where none is."""
        matrix: _Entries = {(n, n): -1 / rho[n[1]] if n[0] == "y" else 0.0 for n in self.nodes}
        for kind, index, entries in self.pieces:
            factor = 1.0
            if kind == "term":
                factor = rho[index]
            elif kind == "flux":
                factor = -1 / (rho[form.own[index]] * form.norms[form.own[index], index] ** 2)
            for key, symbol in entries.items():
                matrix[key] = matrix.get(key, 0.0) + factor * symbol
        return _invert(matrix, self.nodes, self.transform.frequencies)


def diagonalise(form: StandardForm, exactly: bool = True) -> Diagonalisation | None:
    """The decoupled system, if there is one. Unless it must hold `exactly`, it may have an excess.
    It is found once for the same maps."""
    key = tuple((term.functional.equality, *term.maps.items()) for term in form.terms)
    if key not in form._memo:
        if len(form._memo) > _MEMO_SIZE:
            form._memo.clear()
        form._memo[key] = _search(form)
    found = form._memo[key]
    return found if isinstance(found, Diagonalisation) and not (exactly and found.excess) else None


def _search(form: StandardForm) -> Diagonalisation | None:
    if not all(layout.uniform for layout in form._all_layouts):
        return None
    # A flux has an own term, and enters the others as a divergence does: with fewer components.
    fluxes = [
        j
        for j, i in form.own.items()
        if not form.terms[i].functional.equality
        and all(
            term.layout.components < form.variables[j].components or len(term.layout.grid) == 1
            for k, term in enumerate(form.terms)
            if j in term.maps and k != i
        )
    ]
    taps = [tap for linear in form._all_maps if isinstance(linear, Stencil) for tap in linear.taps]
    # Trying is costly. A tap that wraps around the frame, or complex values, speak for the FFT.
    wraps = any(any(tap.offset) and not tap.skip for tap in taps)
    wraps |= not form._local and any(term.layout.paired for term in form.terms)
    equalities = [i for i, term in enumerate(form.terms) if term.functional.equality]
    choices = [equalities, []] if equalities else [[]], [fluxes, []] if fluxes else [[]]
    for exact, eliminated, periodic in itertools.product(*choices, (wraps, not wraps)):
        found = _attempt(form, exact, eliminated, Transform(form.variables[0].grid, periodic))
        if found is not None:
            return found
    return None


def _attempt(
    form: StandardForm, exact: list[int], fluxes: list[int], transform: Transform
) -> Diagonalisation | None:
    """The system with these equalities exact and these fluxes eliminated, if it decouples."""
    if any(layout.grid != transform.grid for layout in form.variables):
        return None
    own = {form.own[j] for j in fluxes}
    terms = {i: term for i, term in enumerate(form.terms) if i not in own}
    kept = [i for i, term in terms.items() if i in exact or any(j in term.maps for j in fluxes)]
    if any(terms[i].layout.grid != transform.grid for i in kept):
        return None
    blocks: list[tuple[str, int, tuple[str, int], tuple[str, int], LinearMap]] = []
    excess = {}
    for i, term in terms.items():
        periodic = _made_periodic(term) if transform.periodic and not form._local else None
        for j, linear in term.maps.items():
            if i not in kept:
                for k, other in term.maps.items():
                    gram = other.adjoint @ linear
                    if periodic:
                        gram, exact_gram = periodic[k].adjoint @ periodic[j], gram
                        excess[i, k, j] = gram + exact_gram.scaled(-1.0)
                    blocks.append(("term", i, ("x", k), ("x", j), gram))
            elif j in fluxes:
                blocks += [
                    ("flux", j, ("y", q), ("y", i), terms[q].maps[j] @ linear.adjoint)
                    for q in kept
                    if j in terms[q].maps
                ]
            else:
                blocks.append(("link", i, ("y", i), ("x", j), linear))
                blocks.append(("link", i, ("x", j), ("y", i), linear.adjoint))
    pieces = []
    for kind, index, row, column, linear in blocks:
        entries = symbols(linear, transform)
        if entries is None:
            return None
        placed = {((*row, k), (*column, c)): symbol for (k, c), symbol in entries.items()}
        pieces.append((kind, index, placed))
    # Pivots come in this order. An equality's is zero until its variables have been eliminated.
    unknowns = [("y", i, terms[i].layout) for i in kept if not terms[i].functional.equality]
    unknowns += [("x", j, layout) for j, layout in enumerate(form.variables) if j not in fluxes]
    unknowns += [("y", i, terms[i].layout) for i in kept if terms[i].functional.equality]
    nodes = [(kind, k, c) for kind, k, layout in unknowns for c in range(layout.components)]
    return Diagonalisation(transform, fluxes, kept, nodes, pieces, excess)


def _made_periodic(term: Term) -> dict[int, Stencil] | None:
    """The term's stencils without their skips, if they have some and all taps of a component of the
    argument skip the same slices."""
    stencils = {j: a for j, a in term.maps.items() if isinstance(a, Stencil)}
    rows = {(tap.out, tap.skip) for stencil in stencils.values() for tap in stencil.taps}
    skips = dict(rows)
    if len(stencils) < len(term.maps) or len(rows) > len(skips) or not any(skips.values()):
        return None
    return {
        j: Stencil(a.source, a.target, (tap._replace(skip=()) for tap in a.taps))
        for j, a in stencils.items()
    }


def _invert(matrix: _Entries, nodes: list[_Component], shape: tuple[int, ...]) -> _Entries:
    """Gauss-Jordan elimination at all frequencies at once. It keeps the zeros between channels."""
    inverse = dict(matrix)
    sizes = {node: np.abs(matrix[node, node]) for node in nodes}
    singular = np.zeros(shape, bool)
    for node in nodes:
        pivot = inverse.pop((node, node))
        small = np.abs(pivot) <= _ZERO_PIVOT * sizes[node]
        singular |= small
        reciprocal = 1 / np.where(small, 1, pivot)
        row = {c: inverse[node, c] * reciprocal for c in nodes if (node, c) in inverse}
        column = {r: inverse[r, node] for r in nodes if (r, node) in inverse}
        for (r, left), (c, right) in itertools.product(column.items(), row.items()):
            update = left * right
            inverse[r, c] = inverse.get((r, c), 0.0) - update
            if r == c:
                sizes[r] = sizes[r] + np.abs(update)
        inverse |= {(node, c): value for c, value in row.items()}
        inverse |= {(r, node): -value * reciprocal for r, value in column.items()}
        inverse[node, node] = reciprocal
    if not singular.any():
        return inverse
    # At the few singular frequencies, take the pseudo-inverse of the equilibrated dense matrix.
    kind = np.result_type(*matrix.values())
    place = {node: k for k, node in enumerate(nodes)}
    dense = np.zeros((np.count_nonzero(singular), len(nodes), len(nodes)), kind)
    for (r, c), value in matrix.items():
        dense[:, place[r], place[c]] = np.broadcast_to(value, shape)[singular]
    scale = np.ones(dense.shape[:2])
    for _ in range(4):
        rows = np.sqrt(np.abs(dense * scale[:, :, None] * scale[:, None, :]).max(axis=2))
        scale /= np.where(rows > 0, rows, 1)
    both = scale[:, :, None] * scale[:, None, :]
    patch = np.linalg.pinv(dense * both, rcond=_ZERO_SINGULAR_VALUE) * both
    for r, c in inverse:
        inverse[r, c] = entry = np.array(np.broadcast_to(inverse[r, c], shape), kind)
        entry[singular] = patch[:, place[r], place[c]]
    return inverse
