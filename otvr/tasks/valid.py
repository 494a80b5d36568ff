"""The survey of an image's valid pixels, for a function that measures and does not restore."""

from __future__ import annotations

import warnings

from numpy.typing import ArrayLike

from otvr.errors import DataWarning
from otvr.tasks.defects.rules import Defects, NoData
from otvr.tasks.defects.screening import check_some_are_left, screen, void_note
from otvr.tasks.images import ChannelAxis, ImageSpec, is_lazy, unmasked
from otvr.tasks.pixels import InMemory
from otvr.tasks.survey import Survey
from otvr.validation import real_array


def survey_valid_pixels(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    channel_axis: ChannelAxis = "auto",
    nodata: NoData = "auto",
) -> Survey:
    """The survey that `denoise` would choose its weights on. A Dask array is loaded whole.

    A `DataWarning` counts the no-data, at the line that called the caller. Spikes are left out
    without a word: nothing is done to them.
    """
    array, masked = unmasked(image.compute() if is_lazy(image) else image)
    spec = ImageSpec.of(array.shape, array.dtype, channel_axis)
    known = None if mask is None else spec.known(real_array(mask, "mask"))
    pixels = InMemory(spec, array, known, masked)
    defects, census = screen(pixels, Defects.of(nodata, spikes="auto"), infer=True)
    check_some_are_left(census)
    if census.void:
        warnings.warn(void_note(defects, census, "left out"), DataWarning, stacklevel=3)
    return pixels.survey(census)
