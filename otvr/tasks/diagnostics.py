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
_MISFIT = 1.5  # the most residual, over the noise. A model that fits leaves 0.7 to 1.1
# Noise that may be texture gets a note if the predicted error is above this share of its variance.
_LITTLE_GAIN = 0.5


def weight_notes(request: Request, noise: Noise, found: Sequence[Calibration]) -> Iterator[Message]:
    """A note if the weights rest on no noise, or on noise that may be texture."""
    if request.task != "denoise" or request.sigma is not None or not request.spread:
        return
    advice = Message("If it has noise, pass its standard deviation as ", Argument("sigma"), ".")
    if all(calibration.sigma > noise.sigma for calibration in found):
        yield Message("No noise was found, so the image is hardly changed. ", advice)
    errors = sum(c.errors.sum() for c in found if c.errors is not None)
    if noise.may_be_texture and errors > _LITTLE_GAIN * np.sum(noise.levels**2):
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
