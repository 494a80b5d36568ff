"""Notes on a result that the data does not bear out, each with what to try."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from otvr.errors import Argument, Message
from otvr.tasks.noise_model import Noise
from otvr.tasks.request import Request

if TYPE_CHECKING:
    from otvr.tasks.calibration import Calibration

# `benchmarks/quality.py DATA crossed` counts the warnings that these give, and the harm they miss.
_MISFIT = 1.5  # times the noise. A fitting model leaves a residual of 0.7 to 1.1
_LITTLE_GAIN = 0.5  # the predicted error over the variance, from which doubtful noise is told


def weight_notes(request: Request, noise: Noise, found: Sequence[Calibration]) -> Iterator[Message]:
    """What is doubtful about the noise that the weights rest on."""
    if request.task != "denoise" or request.sigma is not None or not request.spread:
        return
    advice = Message("If it has noise, pass its standard deviation as ", Argument("sigma"), ".")
    if all(calibration.sigma > noise.sigma for calibration in found):
        yield Message("No noise was found, so the image is hardly changed. ", advice)
    errors = sum(c.errors.sum() for c in found if c.errors is not None)
    if noise.doubtful and errors > _LITTLE_GAIN * np.sum(noise.levels**2):
        taken = f"No part of the image is flat, so the noise of {noise.sigma:.3g} may be texture. "
        yield Message(taken, advice)


def misfit_notes(request: Request, squares: float, count: float) -> Iterator[Message]:
    """A note if f - K u, whose squares over `count` pixels have this sum, is more than noise."""
    misfit = np.sqrt(squares / max(count, 1))
    if request.expected_misfit and misfit > _MISFIT * request.expected_misfit:
        found = f"The result misses the data by {misfit / request.expected_misfit:.2g} times the"
        if request.kernel is None:
            advice = Message("Try another ", Argument("model"), ", or set ", Argument("sigma"))
        else:
            advice = Message("Check the ", Argument("kernel"), "'s width and direction")
        yield Message(f"{found} noise, so the model does not fit. ", advice, ".")
