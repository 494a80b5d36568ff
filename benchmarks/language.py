"""Models in NumPy's spelling: against `Gradient`, against primal-dual loops, and in memory.

    python -m benchmarks.language [PART...] [--side N] [--tune]

All is in single precision. otvr's time is its whole warm call at `tol=1e-4`, with the declaration
and the stopping test. A loop has tuned steps, and its time is that of its iterations alone, until
its true error is as small as otvr's.
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.fft
import skimage.data
import skimage.transform

import otvr
from benchmarks import peers
from benchmarks.timing import duration, hardware, noisy, peak_bytes, photograph, seconds, table

_TURNS = 3
_PARTS = ("spellings", "loops", "memory")


@dataclass
class Contest:
    """`min_u g(u) + f(gradient(u))`, declared for otvr and in pieces for the loop."""

    declare: Callable[[], tuple[otvr.Problem, otvr.Variable]]
    start: np.ndarray
    prox: Callable[[np.ndarray, float], np.ndarray]
    project: Callable[[np.ndarray], np.ndarray]
    value: Callable[[np.ndarray], float]
    #: The first primal step, and the share of g's strong convexity that accelerates it, if any.
    steps: Sequence[float]
    periodic: bool = False
    #: A `prox` or a `project` by `np.sort` or `np.linalg.svd`, as ODL and most scripts have them.
    usual: Mapping[str, Callable[..., np.ndarray]] = field(default_factory=dict)

    def solve(self, tol: float = 1e-4) -> np.ndarray:
        problem, u = self.declare()
        return problem.solve(tol=tol)[u]

    def energy(self, x: Sequence[np.ndarray]) -> float:
        return self.value(x[0].astype(np.result_type(x[0], float)))


def gradient(u: np.ndarray, periodic: bool = False) -> np.ndarray:
    p = np.empty((2, *u.shape), u.dtype)
    np.subtract(u[..., 1:, :], u[..., :-1, :], out=p[0, ..., :-1, :])
    np.subtract(u[..., 1:], u[..., :-1], out=p[1, ..., :-1])
    p[0, ..., -1, :] = periodic * (u[..., 0, :] - u[..., -1, :])
    p[1, ..., -1] = periodic * (u[..., 0] - u[..., -1])
    return p


def divergence(p: np.ndarray) -> np.ndarray:
    """For either boundary, since a Neumann field is zero in its last slices."""
    d = p[0] + p[1]
    d[..., 1:, :] -= p[0, ..., :-1, :]
    d[..., 1:] -= p[1, ..., :-1]
    d[..., 0, :] -= p[0, ..., -1, :]
    d[..., 0] -= p[1, ..., -1]
    return d


def primal_dual(race: peers.Race, steps: Sequence[float]) -> None:
    """Chambolle and Pock's method: accelerated if it has a second step, and otherwise relaxed."""
    job, tau, sigma = race.job, steps[0], 1 / (8 * steps[0])
    u = job.start.copy()
    p = np.zeros((2, *u.shape), u.dtype)
    race.start()
    while True:
        new = job.prox(u + tau * divergence(p), tau)
        theta = (1 + 2 * steps[1] * tau) ** -0.5 if steps[1:] else 1.0
        tau, sigma, move = tau * theta, sigma / theta, new - u
        dual = job.project(p + gradient(sigma * (new + theta * move), job.periodic))
        if steps[1:]:
            u, p = new, dual
        else:
            u += 1.9 * move
            p += 1.9 * (dual - p)
        race.step(partial(list, [new]))


def lengths(p: np.ndarray) -> np.ndarray:
    squares = p.real**2 + p.imag**2 if np.iscomplexobj(p) else p * p
    return np.sqrt(squares[0] + squares[1])


def onto_discs(radius: float, p: np.ndarray) -> np.ndarray:
    return p * (radius / np.maximum(lengths(p), radius))


def colours(side: int) -> np.ndarray:
    image = skimage.transform.resize(skimage.data.astronaut(), (side, side))
    return np.ascontiguousarray(np.moveaxis(image, -1, 0))


def segmentation(side: int, weight: float = 0.2) -> Contest:
    palette = np.array([[0.05, 0.04, 0.04], [0.85, 0.4, 0.25], [0.8, 0.76, 0.74], [0.4, 0.3, 0.3]])
    f = noisy(colours(side))
    cost = ((f - palette[:, :, None, None]) ** 2).sum(axis=1).astype(np.float32)

    def declare() -> tuple[otvr.Problem, otvr.Variable]:
        u = otvr.Variable(cost.shape, np.float32)
        perimeters = otvr.norm(otvr.Gradient(u.space, axes=(1, 2)) @ u, 2, axis=0)
        return otvr.Problem((cost * u).sum() + weight * perimeters, [u >= 0, u.sum(axis=0) == 1]), u

    def prox(u: np.ndarray, tau: float) -> np.ndarray:
        # A sorting network for four labels, which is several times quicker than np.sort.
        u = u - tau * cost
        rows = list(u)
        for i, j in (0, 1), (2, 3), (0, 2), (1, 3), (1, 2):
            rows[i], rows[j] = np.maximum(rows[i], rows[j]), np.minimum(rows[i], rows[j])
        total = level = rows[0] - 1
        for k in range(1, 4):
            total = total + rows[k]
            level = np.maximum(level, total / (k + 1))
        return np.maximum(u - level, 0)

    def value(u: np.ndarray) -> float:
        return (cost * u).sum() + weight * lengths(gradient(u)).sum()

    def by_sorting(u: np.ndarray, tau: float) -> np.ndarray:
        u, counts = u - tau * cost, np.arange(1, 5, dtype=u.dtype)[:, None, None]
        return np.maximum(
            u - ((np.sort(u, axis=0)[::-1].cumsum(axis=0) - 1) / counts).max(axis=0), 0
        )

    start = (cost == cost.min(axis=0)).astype(np.float32)
    return Contest(
        declare, start, prox, partial(onto_discs, weight), value, [0.96], usual={"prox": by_sorting}
    )


def nuclear_tv(side: int, alpha: float = 8.0) -> Contest:
    f = noisy(colours(side))

    def declare() -> tuple[otvr.Problem, otvr.Variable]:
        u = otvr.Variable(f.shape, np.float32)
        jacobian = otvr.Gradient(u.space, axes=(1, 2)) @ u
        return otvr.Problem(otvr.nuclear_norm(jacobian) + alpha / 2 * otvr.sum_squares(u - f)), u

    def project(p: np.ndarray) -> np.ndarray:
        # In closed form, from the eigenvalues of the 2x2 Gram matrix.
        a, b, c = (np.einsum("k...,k...", p[i], p[j]) for i, j in ((0, 0), (0, 1), (1, 1)))
        middle, d = (a + c) / 2, (a - c) / 2
        root = np.sqrt(d * d + b * b)
        first, second = (1 / np.sqrt(np.maximum(middle + r, 1)) for r in (root, -root))
        mean, slope = (first + second) / 2, (first - second) / np.maximum(2 * root, 1e-20)
        d, b = slope * d, slope * b
        return np.stack([(mean + d) * p[0] + b * p[1], b * p[0] + (mean - d) * p[1]])

    def value(u: np.ndarray) -> float:
        singular = np.linalg.svdvals(gradient(u).transpose(2, 3, 0, 1))
        return singular.sum() + alpha / 2 * ((u - f) ** 2).sum()

    def prox(u: np.ndarray, tau: float) -> np.ndarray:
        return (u + tau * alpha * f) / (1 + tau * alpha)

    def by_svd(p: np.ndarray) -> np.ndarray:
        left, values, right = np.linalg.svd(p.transpose(2, 3, 0, 1), full_matrices=False)
        return (left * np.minimum(values, 1)[..., None, :] @ right).transpose(2, 3, 0, 1)

    return Contest(declare, f, prox, project, value, [0.077, 5.2], usual={"project": by_svd})


def mri(side: int, boundary: str, weight: float = 0.01) -> Contest:
    """A quarter of the rows of k-space, most of them near its centre."""
    rng, frequencies = np.random.default_rng(0), np.abs(np.fft.fftfreq(side))
    truth = photograph(side) * np.exp(2j * np.linspace(-1, 1, side) ** 2)
    mask = (rng.random(side) < 1.3 / (1 + 30 * frequencies))[:, None] * np.ones(side, np.float32)
    noise = rng.normal(0, 0.01, (side, side, 2)) @ [1, 1j]
    y = (mask * (np.fft.fft2(truth, norm="ortho") + noise)).astype(np.complex64)
    periodic = boundary == "periodic"

    def declare() -> tuple[otvr.Problem, otvr.Variable]:
        u = otvr.Variable(y.shape, np.complex64)
        misfit = otvr.sum_squares(mask * np.fft.fft2(u, norm="ortho") - y)
        return otvr.Problem(misfit / 2 + weight * otvr.tv(u, boundary)), u

    def prox(u: np.ndarray, tau: float) -> np.ndarray:
        spectrum = (scipy.fft.fft2(u, norm="ortho", workers=-1) + tau * y) * (1 / (1 + tau * mask))
        return scipy.fft.ifft2(spectrum, norm="ortho", workers=-1, overwrite_x=True)

    def value(u: np.ndarray) -> float:
        misfit = (np.abs(mask * np.fft.fft2(u, norm="ortho") - y) ** 2).sum()
        return misfit / 2 + weight * lengths(gradient(u, periodic)).sum()

    start = scipy.fft.ifft2(y, norm="ortho")
    return Contest(declare, start, prox, partial(onto_discs, weight), value, [0.77], periodic)


CONTESTS: dict[str, Callable[[int], Contest]] = {
    "segmentation, 4 labels": segmentation,
    "nuclear-norm colour TV": nuclear_tv,
    "MRI, periodic TV": partial(mri, boundary="periodic"),
    "MRI, Neumann TV": partial(mri, boundary="neumann"),
}


def _isotropic(u: otvr.Variable) -> object:
    down, across = u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1]
    return np.sqrt(down**2 + across**2).sum()


def _padded(u: otvr.Variable) -> object:
    down, across = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    return otvr.norm12(np.stack([down, across]))


#: Pairs of priors: with `Gradient`, and without.
SPELLINGS = {
    "anisotropic, slices": (
        lambda u: otvr.norm1(otvr.Gradient(u.space) @ u),
        lambda u: abs(u[1:] - u[:-1]).sum() + abs(u[:, 1:] - u[:, :-1]).sum(),
    ),
    "isotropic, slices": (otvr.tv, _isotropic),
    "isotropic, `np.diff`": (otvr.tv, _padded),
    "periodic, `np.roll`": (
        partial(otvr.tv, boundary="periodic"),
        lambda u: otvr.norm(np.stack([np.roll(u, -1, k) - u for k in range(2)]), 2, axis=0),
    ),
}


def rof(prior: Callable[[otvr.Variable], object], f: np.ndarray) -> np.ndarray:
    u = otvr.Variable(f.shape, np.float32)
    return otvr.Problem(5 * otvr.sum_squares(u - f) + prior(u)).solve()[u]


def spellings(side: int) -> Iterator[Sequence[object]]:
    f = noisy(photograph(side))
    for name, priors in SPELLINGS.items():
        turns = [[seconds(partial(rof, prior, f)) for prior in priors] for _ in range(_TURNS)]
        named, spelled = np.median(turns, axis=0)
        yield name, duration(named), duration(spelled), f"{spelled / named:.2f}"


def loops(side: int, tune: bool) -> Iterator[Sequence[object]]:
    for name, make in CONTESTS.items():
        job = make(side)
        minimum = job.energy([job.solve(1e-7)])
        error = job.energy([job.solve()]) / minimum - 1
        steps = peers.tuned(primal_dual, job, minimum, job.steps, error) if tune else job.steps
        race = partial(peers.raced, primal_dual, job, minimum, steps, accuracy=error)
        turns = [(*race().finish(), seconds(job.solve, 3)) for _ in range(_TURNS)]
        count, theirs, ours = map(statistics.median, zip(*turns, strict=True))
        name += f" {[float(f'{step:.2g}') for step in steps]}" if tune else ""
        times = [theirs]
        if job.usual:
            # It takes the same steps, so a few of them tell its time.
            few = peers.raced(primal_dual, replace(job, **job.usual), minimum, steps, 4).looks[-1]
            times.append(count * few[1] / few[0])
        rivals = [f"{duration(time)} ({time / ours:.1f}x)" for time in times]
        yield name, duration(ours), f"{error:.1e}", f"{count:.0f}", *[*rivals, ""][:2]


def memory(sides: Sequence[int]) -> Iterator[Sequence[object]]:
    calls = {
        name: lambda n, make=make: partial(make(n).solve, 1e-3) for name, make in CONTESTS.items()
    }
    calls["ROF, slices"] = lambda n: partial(rof, _isotropic, noisy(photograph(n)))
    for name, call in calls.items():
        call(sides[0])()
        yield name, *(f"{peak_bytes(call(side)) / side**2:.0f}" for side in sides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=_PARTS, help=", ".join(_PARTS))
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--tune", action="store_true", help="search for the loops' steps")
    options = parser.parse_args()
    print(hardware())
    if "spellings" in options.parts:
        table(("ROF", "`Gradient`", "NumPy's spelling", "ratio"), spellings(options.side))
    if "loops" in options.parts:
        head = "model", "otvr", "its error", "loop's iterations", "closed forms", "sort or SVD"
        table(head, loops(options.side, options.tune))
    if "memory" in options.parts:
        sides = [options.side // 2, options.side, 2 * options.side]
        table(("peak bytes a pixel", *(f"{n}x{n}" for n in sides)), memory(sides))


if __name__ == "__main__":
    main()
