"""Other libraries on the same jobs. Each is stopped by the true error, at no cost to it."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skimage.restoration import denoise_tv_chambolle

from benchmarks.jobs import Block, Job
from otvr.spaces import odl

ACCURACY = 1e-4
_MOST_ITERATIONS = 20_000


class _Finished(Exception):
    """Ends a peer's loop from inside its callback."""


@dataclass
class Race:
    """The error of one run against its time. The clock stands still while the error is taken."""

    job: Job
    minimum: float
    limit: float = _MOST_ITERATIONS
    accuracy: float = ACCURACY
    #: The iterations, the seconds and the relative error at each look.
    looks: list[tuple[int, float, float]] = field(default_factory=list)

    def start(self) -> None:
        self._count, self._spent, self._since = 0, 0.0, time.perf_counter()

    def step(self, variables: Callable[[], Sequence[ArrayLike]]) -> None:
        self._spent += time.perf_counter() - self._since
        self._count += 1
        if not self.looks or self._count >= 1.1 * self.looks[-1][0]:
            self.record(self._count, self._spent, variables())
            if not self.looks[-1][2] > self.accuracy or self._count > self.limit:
                raise _Finished
        self._since = time.perf_counter()

    def record(self, iterations: int, seconds: float, x: Sequence[ArrayLike]) -> None:
        self.looks.append((iterations, seconds, self.job.energy(x) / self.minimum - 1))

    def finish(self) -> tuple[float, float]:
        """The iterations and the seconds at which the error passed `accuracy`."""
        (*before, high), (*after, low) = self.looks[-2:]
        if not 0 < low <= self.accuracy:
            return math.inf, math.inf
        share = math.log(high / self.accuracy) / math.log(high / low)
        iterations, seconds = (a + share * (b - a) for a, b in zip(before, after, strict=True))
        return iterations, seconds


#: Runs a race with some step sizes.
Peer: TypeAlias = Callable[[Race, Sequence[float]], None]


def raced(
    peer: Peer,
    job: Job,
    minimum: float,
    steps: Sequence[float],
    limit: float = 0,
    accuracy: float = ACCURACY,
) -> Race:
    race = Race(job, minimum, min(limit or math.inf, _MOST_ITERATIONS), accuracy)
    with contextlib.suppress(_Finished):
        peer(race, steps)
    return race


def tuned(
    peer: Peer, job: Job, minimum: float, steps: Sequence[float], accuracy: float = ACCURACY
) -> list[float]:
    """The steps with the fewest iterations, by a search along one at a time."""
    best, fewest = list(steps), raced(peer, job, minimum, steps, 0, accuracy).finish()[0]
    for factor in (2.0, 1.3):
        for k in range(len(best)):
            for change in (factor, 1 / factor):
                before = fewest
                while True:
                    trial = [*best[:k], best[k] * change, *best[k + 1 :]]
                    count = raced(peer, job, minimum, trial, fewest, accuracy).finish()[0]
                    if not count < fewest:
                        break
                    best, fewest = trial, count
                if fewest < before:
                    break
    return best


def odl_pdhg(race: Race, steps: Sequence[float]) -> None:
    """ODL's `pdhg`. It has one tau and one sigma, so the blocks are rescaled to give each its own.

    A block that is a function of u - f alone becomes u's proximal.
    """
    job, count = race.job, len(race.job.spaces)
    own = [odl.functionals.ZeroFunctional(space) for space in job.spaces]
    blocks = list(job.blocks)
    if 0 not in job.own and _is_direct(blocks[-1]):
        last = blocks.pop()
        own[0] = _functional(last.kind, last.weight, job.spaces[0], 1.0, last.data)
    tau, primal, dual = steps[0], [1.0, *steps[1:count]], [1.0, *steps[count:]]
    for j, (kind, weight) in job.own.items():
        own[j] = _functional(kind, weight, job.spaces[j], 1 / primal[j])
    rows, norms, terms = [], np.zeros((len(blocks), count)), []
    for i, (block, c) in enumerate(zip(blocks, dual, strict=True)):
        rows.append([None] * count)
        for j, (linear, norm) in block.maps.items():
            rows[i][j] = linear if c * primal[j] == 1 else c * primal[j] * linear
            norms[i, j] = c * primal[j] * norm
        terms.append(_functional(block.kind, block.weight, linear.range, c, block.data))
    sigma = float(1 / (tau * np.linalg.norm(norms, 2) ** 2))

    race.start()
    if count == 1:
        L = odl.BroadcastOperator(*(row[0] for row in rows))
        x = L.domain.element(job.f.copy())
        f, callback = own[0], lambda x: race.step(lambda: [x])
    else:
        L = odl.ProductSpaceOperator(rows)
        x, f = L.domain.zero(), odl.functionals.SeparableSum(*own)
        x[0].data[...] = job.f

        def callback(x: Sequence[ArrayLike]) -> None:
            race.step(lambda: [s * part for s, part in zip(primal, x, strict=True)])

    g = odl.functionals.SeparableSum(*terms)
    odl.solvers.pdhg(x, f, g, L, 2 * _MOST_ITERATIONS, tau=tau, sigma=sigma, callback=callback)


def _is_direct(block: Block) -> bool:
    return list(block.maps) == [0] and isinstance(block.maps[0][0], odl.IdentityOperator)


def _functional(
    kind: str, weight: float, space: odl.LinearSpace, scale: float, data: np.ndarray | None = None
) -> odl.Operator:
    """`weight * kind(z / scale - data)`, from ODL's own functionals."""
    library = odl.functionals
    if kind == "box":
        return library.IndicatorBox(space, 0, 1 / scale)
    plain = {"squares": library.L2NormSquared, "norm1": library.L1Norm}.get(
        kind, library.GroupL1Norm
    )
    factor = weight / scale ** (2 if kind == "squares" else 1)
    functional = plain(space) if factor == 1 else factor * plain(space)
    return functional if data is None else functional.translated(space.element(scale * data))


def skimage_rof(race: Race, steps: Sequence[float]) -> None:
    """`denoise_tv_chambolle` has no step to tune and no callback, so each look is a run."""
    f, weight, count = race.job.f, 1 / (2 * race.job.blocks[1].weight), 10
    while not race.looks or race.looks[-1][2] > ACCURACY:
        start = time.perf_counter()
        u = denoise_tv_chambolle(f, weight, eps=0, max_num_iter=count)
        race.record(count, time.perf_counter() - start, [u])
        count = math.ceil(count * min(4, 1.1 * (race.looks[-1][2] / ACCURACY) ** 0.75))


def pyproximal_rof(race: Race, steps: Sequence[float]) -> None:
    import pylops
    import pyproximal

    f, alpha = race.job.f, 2 * race.job.blocks[1].weight
    race.start()
    pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.L2(b=f.ravel(), sigma=alpha),
        pyproximal.L21(ndim=2),
        pylops.Gradient(f.shape, edge=False, kind="forward", dtype=f.dtype),
        x0=f.ravel(),
        tau=steps[0],
        mu=1 / (8 * steps[0]),
        niter=2 * _MOST_ITERATIONS,
        callback=lambda x: race.step(lambda: [x.reshape(f.shape)]),
    )


def scico_rof(race: Race, steps: Sequence[float]) -> None:
    """SCICO's PDHG with its step compiled by JAX, which is quicker than its own loop."""
    import jax
    from scico import functional, linop, loss
    from scico.optimize import PDHG

    f, weight = jax.numpy.asarray(race.job.f), race.job.blocks[1].weight
    solver = PDHG(
        loss.SquaredL2Loss(f, scale=weight),
        functional.L21Norm(),
        linop.FiniteDifference(f.shape, append=0),
        tau=steps[0],
        sigma=1 / (8 * steps[0]),
        x0=f,
    )

    @jax.jit
    def step(x: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        solver.x, solver.z = x, z
        solver.step()
        return solver.x, solver.z

    state = solver.x, solver.z
    jax.block_until_ready(step(*state))
    race.start()
    while True:
        state = jax.block_until_ready(step(*state))
        race.step(lambda x=state[0]: [np.asarray(x)])
