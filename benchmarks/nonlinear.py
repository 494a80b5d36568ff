"""The curvature models beside `rof`, and the time that other non-linear problems take.

    python -m benchmarks.nonlinear [curvature] [others]

curvature  With no options, at 256 x 256 in single precision: PSNR over that of `rof` on five of
           scikit-image's grey photographs, and the time over that of `rof`.
others     Published models at 128 x 128, beside SciPy's L-BFGS-B where that applies. It gets a
           hand-written gradient, and stops at otvr's energy.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.optimize
from skimage import color, data, transform

import otvr
from benchmarks.quality import psnr
from benchmarks.timing import (
    duration,
    gaussian,
    hardware,
    noisy,
    photograph,
    run_parts,
    seconds,
    table,
)
from otvr.layouts import Array

KERNEL = gaussian(1.0, 7)
MISSING = np.random.default_rng(1).random((256, 256)) < 0.5
TASKS: dict[str, Callable[[Array], Callable[..., otvr.Restoration]]] = {
    "noise 0.04": lambda g: partial(otvr.denoise, noisy(g, 0.04)),
    "noise 0.1": lambda g: partial(otvr.denoise, noisy(g, 0.1)),
    "blur": lambda g: partial(otvr.deblur, noisy(scipy.ndimage.convolve(g, KERNEL), 0.01), KERNEL),
    "half missing": lambda g: partial(otvr.inpaint, g.astype(np.float32), MISSING),
}


def curvature() -> None:
    grey = [color.rgb2gray(picture) for picture in (data.astronaut(), data.coffee(), data.cat())]
    pictures = [transform.downscale_local_mean(g, 2) for g in (photograph(), grey[0])]
    pictures += [g[20:276, 100:356] for g in (*grey[1:], data.coins() / 255)]

    def rows() -> Iterator[list[str]]:
        for name, task in TASKS.items():
            calls = [task(g) for g in pictures]
            plain = [psnr(call("rof").image, g) for call, g in zip(calls, pictures, strict=True)]
            unit = seconds(partial(calls[0], "rof"))
            for model in ("elastica", "mean-curvature"):
                results = [call(model) for call in calls]
                assert all(result.converged for result in results)
                scores = [psnr(r.image, g) for r, g in zip(results, pictures, strict=True)]
                gains, taken = np.subtract(scores, plain), seconds(partial(calls[0], model), 3)
                figures = f"{gains.mean():+.2f}", f"{gains.min():+.2f}", duration(taken)
                yield [name, model, *figures, f"{taken / unit:.0f}"]

    table(["task", "model", "mean dB", "least dB", "time", "over rof"], rows())


def others() -> None:
    clean = photograph(128)
    f, space = noisy(clean, 0.05), otvr.image_space(clean.shape, "float32")
    u, v, D = otvr.Variable(space), otvr.Variable(space), otvr.Gradient(space)
    z, waves = otvr.Variable(f.shape, "complex64"), (f + 0.5) * np.exp(2j * f.T)

    def perona_malik(x: Array) -> tuple[float, Array]:
        x = x.reshape(f.shape)
        rows, columns = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        inner = 1 + 400 * (rows**2 + columns**2)
        spread = np.diff(rows / inner, axis=0, prepend=0) + np.diff(columns / inner, prepend=0)
        energy = 0.005 * np.log(inner).sum() + ((x - f) ** 2).sum()
        return energy, (2 * (x - f) - 4 * spread).ravel()

    misfit, edges = otvr.sum_squares(u - f), otvr.sum_squares(D @ v) + otvr.sum_squares(1 - v)
    energies = {
        "Perona-Malik": 0.005 * np.log(1 + 400 * ((D @ u) ** 2).sum(0)).sum() + misfit,
        "Ambrosio-Tortorelli": 4 * otvr.sum_squares(v * (D @ u)) + 0.005 * edges + misfit,
        "anisotropic less isotropic TV": 0.08 * (otvr.norm1(D @ u) - otvr.tv(u) / 2) + misfit,
        "TV of modulus and phase": 0.05 * (otvr.tv(abs(z)) + otvr.tv(np.angle(z)))
        + otvr.sum_squares(z - waves),
    }

    def rows() -> Iterator[list[object]]:
        for name, energy in energies.items():
            problem = otvr.Problem(energy)
            result, taken = problem.solve(), seconds(problem.solve, 3)
            peer = _lbfgs(perona_malik, f, result.energy) if name == "Perona-Malik" else ""
            inner = result.history["inner_iterations"][-1]
            yield [name, result.iterations, inner, duration(taken), peer]

    table(["model", "steps", "inner iterations", "otvr", "L-BFGS-B"], rows())


def _lbfgs(function: Callable[[Array], tuple[float, Array]], start: Array, goal: float) -> str:
    def stop(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    began = time.perf_counter()
    found = scipy.optimize.minimize(
        function, start.ravel().astype(float), jac=True, method="L-BFGS-B", callback=stop
    )
    above = f", {found.fun / goal - 1:.2%} above" if found.fun > goal else ""
    return duration(time.perf_counter() - began) + above


if __name__ == "__main__":
    print(hardware())
    run_parts(__doc__, curvature, others)
