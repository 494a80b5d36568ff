"""Solves `min_x sum_i rho_i / 2 |A_i x - t_i|^2 - <load, x>`, the linear step of ALM."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import scipy.ndimage
import scipy.sparse as sparse
import scipy.sparse.linalg

from otvr.kernels.stage import Access, Stage, summed, weakly
from otvr.layouts import Array
from otvr.operators.symbols import symbols
from otvr.operators.transforms import Transform
from otvr.solvers.diagonal import Diagonalisation, diagonalise
from otvr.solvers.form import StandardForm, Term

# These numbers are conventions.
# Up to this many unknowns, factorising a system is quicker than iterating: for any maps, and for
# local ones, whose matrix is sparse.
_FACTORISED_UNKNOWNS, _FACTORISED_SPARSE_UNKNOWNS = 600, 4800
# A shift of the diagonal by this share makes a singular system solvable. Acting on the correction,
# it biases nothing.
_SHIFT = 1e-11
# The largest condition number of the preconditioner, which float32 can still hold.
_CONDITION = 1e7
# The most steps of conjugate gradients, for each digit of accuracy.
_STEPS_PER_DIGIT = 60
# The rounding error of the right-hand side, in units of the last place.
_ROUNDING = 16


class LinearStep(ABC):
    """Reads the `targets` t_i and the `load` (zero where missing), and overwrites `x`."""

    #: The terms whose multipliers the step solves for. Equalities among them hold exactly.
    kept: tuple[int, ...] = ()
    #: The most steps of an iterative method in one solve, if not as many as the accuracy calls for.
    most_steps: int | None = None

    def __init__(
        self,
        form: StandardForm,
        x: list[Array],
        targets: Mapping[int, Array],
        load: Mapping[int, Array],
    ) -> None:
        self.form, self.x, self.targets, self.load = form, x, targets, load
        self.rho = np.ones(len(form.terms))
        self.right = [form.array(layout) for layout in form.variables]
        self._right_stages = [
            Stage("ALM right-hand side", layout, weakly(self._right_side, j))
            for j, layout in enumerate(form.variables)
        ]

    def set_penalties(self, rho: Array) -> None:
        self.rho = rho

    @abstractmethod
    def solve(self, accuracy: float) -> None:
        """An iterative step reduces its residual by the factor `accuracy`."""

    def multiplier(self, i: int) -> Array:
        """`rho_i (A_i x - t_i)`. The adjoints of all multipliers sum to the load."""
        image = summed(self.form.terms[i]._products(self.x))
        return float(self.rho[i]) * (image - self.targets.get(i, 0.0))

    def _right_side(self, j: int, at: Access) -> None:
        parts = self._right_parts(j, at)
        at.write(self.right[j], sum(parts[1:], parts[0]) if parts else 0)

    def _right_parts(self, j: int, at: Access) -> list[Array]:
        parts = [at.read(self.load[j])] if j in self.load else []
        return parts + [
            at.scalar(i) * self.form.adjoint(j, {i: self.targets[i]}, at)
            for i in self.targets
            if i not in self.kept and j in self.form.terms[i].maps
        ]


def linear_step(
    form: StandardForm,
    x: list[Array],
    targets: Mapping[int, Array],
    load: Mapping[int, Array],
    exactly: bool = True,
) -> LinearStep:
    """The best step for a form: by transforms, by a factorisation, or by conjugate gradients.
    Unless it must solve `exactly`, it may add the proximal term that `diagonal.py` describes."""
    if diagonal := (diagonalise(form) if exactly else spectral_system(form)):
        return _SpectralStep(diagonal, form, x, targets, load)
    return (_FactorisedStep if is_factorised(form) else IterativeStep)(form, x, targets, load)


def spectral_system(form: StandardForm) -> Diagonalisation | None:
    """The system that ALM solves by transforms. One with an excess counts only where the form is
    too large to factorise."""
    return diagonalise(form, exactly=is_factorised(form))


def is_factorised(form: StandardForm) -> bool:
    """Whether the system is small enough to factorise."""
    maps = form._all_maps
    most = _FACTORISED_SPARSE_UNKNOWNS if all(a.local for a in maps) else _FACTORISED_UNKNOWNS
    return sum(layout.size for layout in form.variables) <= most and all(a.exact for a in maps)


class _SpectralStep(LinearStep):
    """The exact step, for a system that decouples under the DCT or the FFT."""

    def __init__(
        self,
        diagonal: Diagonalisation,
        form: StandardForm,
        x: list[Array],
        targets: Mapping[int, Array],
        load: Mapping[int, Array],
    ) -> None:
        super().__init__(form, x, targets, load)
        self._diagonal, self.kept = diagonal, tuple(diagonal.kept)
        self.y = {i: form.array(form.terms[i]) for i in self.kept}
        reduced = [
            Stage("ALM reduced right-hand side", form.terms[i].layout, weakly(self._reduce, i))
            for i in self.kept
        ]
        fluxes = [
            Stage("ALM flux", form.variables[j], weakly(self._flux, j)) for j in diagonal.fluxes
        ]
        self._before, self._after = form.sweep(self._right_stages, reduced), form.sweep(fluxes)

    def set_penalties(self, rho: Array) -> None:
        form = self.form
        exact = [term.functional.equality and i in self.kept for i, term in enumerate(form.terms)]
        self.rho = np.where(exact, np.inf, rho)
        complex_type = np.result_type(form.dtype, np.complex64)
        self._inverse = {
            key: np.asarray(value, complex_type if np.iscomplexobj(value) else form.dtype)
            for key, value in self._diagonal.inverse(form, self.rho).items()
        }

    def solve(self, accuracy: float) -> None:
        nodes, transform = self._diagonal.nodes, self._diagonal.transform
        self._before.run(self.rho[None])
        spectra = {
            (kind, k, c): transform.forward((self.right[k] if kind == "x" else self.y[k])[c])
            for kind, k, c in nodes
        }
        for row in nodes:
            first, *others = [c for c in nodes if (row, c) in self._inverse]
            # A node that is coupled to no other is the last to need its spectrum.
            spare = None if others or first != row else spectra[row]
            spectrum = np.multiply(spectra[first], self._inverse[row, first], out=spare)
            for other in others:
                spectrum += self._inverse[row, other] * spectra[other]
            kind, k, c = row
            (self.x[k] if kind == "x" else self.y[k])[c] = transform.inverse(spectrum)
        self._after.run(self.rho[None])

    def multiplier(self, i: int) -> Array:
        return self.y[i] if i in self.kept else super().multiplier(i)

    def _right_parts(self, j: int, at: Access) -> list[Array]:
        return super()._right_parts(j, at) + [
            at.scalar(i) * at.apply([(linear, self.x[column])])
            for (i, row, column), linear in self._diagonal.excess.items()
            if row == j
        ]

    def _inverse_penalty(self, j: int, at: Access) -> float:
        own = self.form.own[j]
        return 1 / (at.scalar(own) * float(self.form.norms[own, j] ** 2))

    def _reduce(self, i: int, at: Access) -> None:
        """Write the right-hand side of a kept term, with the fluxes eliminated."""
        value = at.read(self.targets[i]) if i in self.targets else 0
        for j, linear in self.form.terms[i].maps.items():
            if j in self._diagonal.fluxes:
                value = value - self._inverse_penalty(j, at) * at.apply([(linear, self.right[j])])
        at.write(self.y[i], value)

    def _flux(self, j: int, at: Access) -> None:
        """Recover an eliminated flux from the multipliers."""
        coupling = self.form.adjoint(j, self.y, at)
        at.write(self.x[j], (at.read(self.right[j]) - coupling) * self._inverse_penalty(j, at))


class _NormalStep(LinearStep):
    """Corrects x by the normal equations, written with the cell weights so as to be symmetric."""

    def __init__(
        self,
        form: StandardForm,
        x: list[Array],
        targets: Mapping[int, Array],
        load: Mapping[int, Array],
    ) -> None:
        super().__init__(form, x, targets, load)
        self._before = form.sweep(self._right_stages)
        self._ends = np.cumsum([0, *(layout.size for layout in form.variables)])
        self._weights = _joined([v.flat_weights() for v in form.variables]).astype(form.dtype)

    def solve(self, accuracy: float) -> None:
        self._before.run(self.rho[None])
        residual = self._weights * _joined(self.right) - self._normal(_joined(self.x))
        changes = self._split(self._correction(residual, accuracy))
        for x, change in zip(self.x, changes, strict=True):
            x += change

    @abstractmethod
    def _normal(self, x: Array) -> Array: ...

    @abstractmethod
    def _correction(self, residual: Array, accuracy: float) -> Array: ...

    def _split(self, x: Array) -> list[Array]:
        pieces = zip(self._ends, self._ends[1:], self.form.variables, strict=False)
        return [x[start:end].reshape(layout.shape) for start, end, layout in pieces]


class _FactorisedStep(_NormalStep):
    """The exact step for a small system, by a sparse factorisation."""

    def set_penalties(self, rho: Array) -> None:
        self.rho = rho
        weighted = (float(r) * gram for r, gram in zip(rho, self._grams, strict=True))
        self._matrix = sum(weighted, next(weighted))
        diagonal = self._matrix.diagonal()
        shift = np.where(diagonal > 0, _SHIFT * diagonal, 1.0)
        self._factors = scipy.sparse.linalg.splu(
            (self._matrix + sparse.diags_array(shift)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
        )

    @cached_property
    def _grams(self) -> list[sparse.csr_array]:
        return list(map(self._gram, self.form.terms))

    def _gram(self, term: Term) -> sparse.csr_array:
        matrix = sparse.hstack(
            [
                term.maps[j].matrix
                if j in term.maps
                else sparse.csr_array((term.layout.size, v.size))
                for j, v in enumerate(self.form.variables)
            ]
        )
        return (matrix.T @ sparse.diags_array(term.layout.flat_weights()) @ matrix).tocsr()

    def _normal(self, x: Array) -> Array:
        return self._matrix @ x

    def _correction(self, residual: Array, accuracy: float) -> Array:
        return self._factors.solve(residual)


class IterativeStep(_NormalStep):
    """Conjugate gradients from the last x, preconditioned by the diagonal under the DCT."""

    def set_penalties(self, rho: Array) -> None:
        self.rho = rho
        self._reciprocals = []
        for _, diagonals in self._diagonals:
            total = sum(rho[i] * diagonal for i, diagonal in diagonals.items())
            total = np.maximum(total, np.max(total) / _CONDITION or 1.0)
            self._reciprocals.append((1 / total).astype(self.form.dtype))

    @cached_property
    def _diagonals(self) -> list[tuple[Transform, dict[int, Array]]]:
        return [self._spectral_diagonals(j) for j in range(len(self.x))]

    def _spectral_diagonals(self, j: int) -> tuple[Transform, dict[int, Array]]:
        """The diagonal of each A_ij* A_ij under the DCT: exact, or a smoothed random estimate."""
        layout = self.form.variables[j]
        transform, diagonals = Transform(layout.grid, periodic=False), {}
        signs = np.random.default_rng(0).choice([-1.0, 1.0], layout.shape)
        probe = transform.inverse(signs.copy())
        for i, term in enumerate(self.form.terms):
            if j in term.maps:
                gram = term.maps[j].adjoint @ term.maps[j]
                diagonal = signs * transform.forward(gram(probe))
                if layout.components > 1 or symbols(gram, transform) is None:
                    diagonal = scipy.ndimage.uniform_filter(diagonal, (1, *[5] * len(layout.grid)))
                diagonals[i] = np.abs(diagonal)
        return transform, diagonals

    def _normal(self, x: Array) -> Array:
        form, parts = self.form, self._split(x)
        y = {i: float(self.rho[i]) * summed(t._products(parts)) for i, t in enumerate(form.terms)}
        return self._weights * _joined([form.adjoint(j, y) for j in range(len(parts))])

    def _precondition(self, residual: Array) -> Array:
        root = np.sqrt(self._weights)
        blocks = zip(self._diagonals, self._reciprocals, self._split(residual / root), strict=True)
        parts = [t.inverse(t.forward(part) * factor) for (t, _), factor, part in blocks]
        return _joined(parts) / root

    def _correction(self, residual: Array, accuracy: float) -> Array:
        def operator(function: Callable[[Array], Array]) -> scipy.sparse.linalg.LinearOperator:
            return scipy.sparse.linalg.LinearOperator(
                (residual.size,) * 2, function, dtype=residual.dtype
            )

        # Past rounding, conjugate gradients on a singular system run off along its null space.
        size = np.linalg.norm(self._weights * _joined(self.right))
        noise = _ROUNDING * np.finfo(residual.dtype).eps * size
        return scipy.sparse.linalg.cg(
            operator(self._normal),
            residual,
            rtol=accuracy,
            atol=float(noise),
            maxiter=self.most_steps or round(-_STEPS_PER_DIGIT * np.log10(accuracy)),
            M=operator(self._precondition),
        )[0]


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])
