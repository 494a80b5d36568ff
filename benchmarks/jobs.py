"""The models that are timed, each declared for otvr and written out in blocks for the peers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import odl
import scipy.ndimage
from numpy.typing import ArrayLike

import otvr
from benchmarks.timing import gaussian, noisy
from otvr import Problem, Variable, norm1, norm12, sum_squares, tv

#: A linear map, with its norm.
Map: TypeAlias = tuple[odl.Operator, float]


@dataclass(frozen=True)
class Block:
    """`weight * kind(sum_j maps[j] x_j - data)`."""

    kind: str
    weight: float
    maps: dict[int, Map]
    data: np.ndarray | None = None


@dataclass(frozen=True)
class Job:
    """`solve(tol)` is otvr's whole call, from the array f to the arrays of the variables."""

    f: np.ndarray
    solve: Callable[[float], Sequence[np.ndarray]]
    spaces: Sequence[odl.LinearSpace]
    blocks: Sequence[Block]
    #: For a variable with a term of its own: its kind and weight.
    own: dict[int, tuple[str, float]]
    #: The best steps that `speed --tune` found for ODL: tau, then a scale for each further block.
    steps: Sequence[float]

    def energy(self, x: Sequence[ArrayLike]) -> float:
        """The energy of any solver's variables, summed in float64."""
        x = [space.element(part) for space, part in zip(self.spaces, x, strict=True)]
        total = sum(w * _VALUES[kind](_array(x[j])) for j, (kind, w) in self.own.items())
        for block in self.blocks:
            e = sum(_array(linear(x[j])) for j, (linear, _) in block.maps.items())
            total += block.weight * _VALUES[block.kind](e if block.data is None else e - block.data)
        return float(total)


_VALUES: dict[str, Callable[[np.ndarray], float]] = {
    "squares": lambda e: (e * e).sum(),
    "norm1": lambda e: np.abs(e).sum(),
    "norm12": lambda e: np.linalg.norm(e, axis=0).sum(),
    "box": lambda e: 0.0 if e.min() >= 0 and e.max() <= 1 else np.inf,
}


def _array(element: odl.core.set.space.LinearSpaceElement) -> np.ndarray:
    return element.asarray().astype(float)


def _parts(f: np.ndarray) -> tuple[odl.LinearSpace, odl.LinearSpace, Map, Map]:
    """ODL's own space, space of fields, identity and gradient."""
    X = odl.uniform_discr([0, 0], f.shape, f.shape, dtype="float32")
    D = odl.Gradient(X, pad_mode="symmetric")
    return X, D.range, (odl.IdentityOperator(X), 1.0), (D, 8**0.5)


def _solved(problem: Problem, tol: float, *variables: Variable) -> list[np.ndarray]:
    result = problem.solve(tol=tol)
    return [result[x] for x in variables]


def ot_tv(clean: np.ndarray) -> Job:
    f = noisy(clean)

    def solve(tol: float) -> list[np.ndarray]:
        result = otvr.denoise(f, "ot-tv", alpha=100, lam=1, tol=tol)
        return [result.image, result.flux]

    X, V, identity, D = _parts(f)
    div = odl.Divergence(range=X, method="backward", pad_mode="symmetric_adjoint"), D[1]
    blocks = [Block("norm12", 1, {0: D}), Block("squares", 50, {0: identity, 1: div}, f)]
    return Job(f, solve, [X, V], blocks, {1: ("norm12", 1)}, [0.005, 2.9, 0.35])


def rof(clean: np.ndarray) -> Job:
    f = noisy(clean)
    X, _, identity, D = _parts(f)
    blocks = [Block("norm12", 1, {0: D}), Block("squares", 5, {0: identity}, f)]
    return Job(
        f, lambda tol: [otvr.denoise(f, "rof", alpha=10, tol=tol).image], [X], blocks, {}, []
    )


def tv_l1(clean: np.ndarray) -> Job:
    f = noisy(clean)

    def solve(tol: float) -> list[np.ndarray]:
        u = Variable(otvr.image_space(f.shape, f.dtype))
        return _solved(Problem(tv(u) + 1.2 * norm1(u - f)), tol, u)

    X, _, identity, D = _parts(f)
    blocks = [Block("norm12", 1, {0: D}), Block("norm1", 1.2, {0: identity}, f)]
    return Job(f, solve, [X], blocks, {}, [0.0077])


def tgv(clean: np.ndarray) -> Job:
    f = noisy(clean)

    def solve(tol: float) -> list[np.ndarray]:
        X = otvr.image_space(f.shape, f.dtype)
        D, E = otvr.Gradient(X), otvr.SymmetrizedGradient(X)
        u, w = Variable(X), Variable(D.range)
        energy = norm12(D @ u - w) + 2 * norm12(E @ w) + 5 * sum_squares(u - f)
        return _solved(Problem(energy), tol, u, w)

    X, V, identity, D = _parts(f)
    # ODL has no symmetrised gradient.
    E = otvr.SymmetrizedGradient(X)
    blocks = [
        Block("norm12", 1, {0: D, 1: (odl.ScalingOperator(V, -1), 1.0)}),
        Block("norm12", 2, {1: (E, E.norm())}),
        Block("squares", 5, {0: identity}, f),
    ]
    return Job(f, solve, [X, V], blocks, {}, [0.0039, 0.39, 2.3])


def destriping(clean: np.ndarray) -> Job:
    """A cartoon, plus stripes that are sparse and nearly constant down each column."""
    f = noisy(clean + np.random.default_rng(1).laplace(0, 0.05, clean.shape[1]))

    def solve(tol: float) -> list[np.ndarray]:
        X = otvr.image_space(f.shape, f.dtype)
        u, s = Variable(X), Variable(X)
        stripes = 5 * norm1((otvr.Gradient(X) @ s)[0]) + 0.2 * norm1(s)
        return _solved(Problem(tv(u) + stripes + 5 * sum_squares(u + s - f)), tol, u, s)

    X, _, identity, D = _parts(f)
    down = odl.PartialDerivative(X, 0, pad_mode="symmetric"), 2.0
    blocks = [
        Block("norm12", 1, {0: D}),
        Block("norm1", 5, {1: down}),
        Block("squares", 5, {0: identity, 1: identity}, f),
    ]
    return Job(f, solve, [X, X], blocks, {1: ("norm1", 0.2)}, [0.013, 0.52, 3.0, 0.42])


def weighted(clean: np.ndarray) -> Job:
    """TV with a weight that falls at edges, a third of the pixels lost, and values in [0, 1]."""
    f = noisy(clean)
    edges = scipy.ndimage.gaussian_gradient_magnitude(f, 2)
    W, keep = 1 / (1 + 20 * edges), np.random.default_rng(1).random(f.shape) > 1 / 3

    def solve(tol: float) -> list[np.ndarray]:
        X = otvr.image_space(f.shape, f.dtype)
        u = Variable(X)
        energy = norm12(W * (otvr.Gradient(X) @ u)) + 6 * sum_squares(keep * (u - f))
        return _solved(Problem(energy, [u >= 0, u <= 1]), tol, u)

    X, V, _, D = _parts(f)
    weighted_gradient = odl.MultiplyOperator(V.element([W, W])) * D[0], D[1]
    mask = odl.MultiplyOperator(X.element(keep.astype(f.dtype))), 1.0
    blocks = [Block("norm12", 1, {0: weighted_gradient}), Block("squares", 6, {0: mask}, keep * f)]
    return Job(f, solve, [X], blocks, {0: ("box", 1)}, [0.0065, 0.29])


def deblurring(clean: np.ndarray) -> Job:
    """The paper's Gaussian blur, with periodic boundaries so that one FFT applies it."""
    kernel = gaussian()
    f = noisy(scipy.ndimage.convolve(clean, kernel, mode="wrap"))

    def solve(tol: float) -> list[np.ndarray]:
        return [otvr.deblur(f, kernel, "rof", alpha=25, boundary="periodic", tol=tol).image]

    X, _, _, D = _parts(f)
    # ODL has no convolution.
    K = otvr.Convolution(X, kernel, "periodic"), 1.0
    wrapped = odl.Gradient(X, pad_mode="periodic"), D[1]
    blocks = [Block("norm12", 1, {0: wrapped}), Block("squares", 12.5, {0: K}, f)]
    return Job(f, solve, [X], blocks, {}, [0.0084, 0.5])


JOBS = {
    "ot-tv": ot_tv,
    "rof": rof,
    "tv-l1": tv_l1,
    "tgv": tgv,
    "destriping": destriping,
    "weighted": weighted,
    "deblurring": deblurring,
}
