"""What `certify=True` costs, beside the plain solve.

python -m benchmarks.proofs
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

import otvr
from benchmarks.timing import duration, hardware, noisy, photograph, seconds, shake, table
from otvr import Problem, Variable, lip_norm, norm1, norm12, sum_squares, tv


class Binning(otvr.ArrayOperator):
    """Means of 2 x 2 pixels."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        return (x[:, ::2, ::2] + x[:, 1::2, ::2] + x[:, ::2, 1::2] + x[:, 1::2, 1::2]) / 4

    def backward(self, y: np.ndarray) -> np.ndarray:
        return y.repeat(2, axis=1).repeat(2, axis=2) / 4


def problems() -> Iterator[tuple[str, Problem]]:
    clean, X = photograph(), otvr.image_space((512, 512), "float32")
    D, E, K = otvr.Gradient(X), otvr.SymmetrizedGradient(X), otvr.Convolution(X, shake(), "valid")
    f, u, v, w = noisy(clean), Variable(X), Variable(X), Variable(D.range)
    keep = np.random.default_rng(1).random(f.shape) > 0.5
    yield "ot-tv", Problem(tv(u) + 50 * sum_squares(f - u - v) + lip_norm(v))
    yield "rof", Problem(tv(u) + 5 * sum_squares(u - f))
    yield "tv-l1", Problem(tv(u) + 1.2 * norm1(u - f))
    yield "tgv", Problem(norm12(D @ u - w) + 2 * norm12(E @ w) + 5 * sum_squares(u - f))
    yield "TV, half the pixels lost", Problem(tv(u) + 6 * sum_squares(keep * (u - f)))
    shaken = noisy(K.forward(clean[None])[0], 0.01)
    yield "TV, camera shake", Problem(tv(u) + 300 * sum_squares(K @ u - shaken))
    fine, coarse = (otvr.image_space((n, n), "float32") for n in (256, 128))
    B, u = Binning(fine, coarse), Variable(fine)
    binned = noisy(B.forward(photograph(256)[None])[0], 0.02)
    yield "TV, super-resolution to 256x256", Problem(tv(u) + 50 * sum_squares(B @ u - binned))


def rows() -> Iterator[Sequence[object]]:
    for name, problem in problems():
        plain, proven = (seconds(partial(problem.solve, certify=c), 5) for c in (False, True))
        result = problem.solve(certify=True)
        gap = result.energy / result.lower_bound - 1
        yield name, duration(plain), duration(proven), f"{proven / plain:.1f}x", f"{gap:.1e}"


if __name__ == "__main__":
    print(hardware())
    table(["model", "plain", "certified", "ratio", "proven gap"], rows())
