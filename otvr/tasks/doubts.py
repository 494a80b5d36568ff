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
# The error that is predicted, over that of the data: from which noise that may be texture is told,
# and from which a loss is more than the scatter of the prediction.
_LITTLE_GAIN, _LOSS = 0.5, 1.5


def weight_notes(request: Request, noise: Noise, found: Sequence[Calibration]) -> Iterator[Message]:
    """What is doubtful about the noise that the weights rest on, and about what they will gain."""
    predicted = [(c.errors, c.before) for c in found if c.errors is not None]
    errors, before = np.concatenate(predicted, axis=1).sum(axis=1) if predicted else (0, 0)
    if request.kernel is not None and errors > _LOSS * before > 0:
        yield Message(
            "Sharpening is predicted to add more error than it removes. For smooth data try ",
            Argument("model", "tgv"),
            ".",
        )
    if request.task != "denoise" or request.sigma is not None or not request.spread:
        return
    advice = Message("If it has noise, pass its standard deviation as ", Argument("sigma"), ".")
    if all(calibration.sigma > noise.sigma for calibration in found):
        yield Message("No noise was found, so the image is hardly changed. ", advice)
    if noise.doubtful and errors > _LITTLE_GAIN * before:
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
