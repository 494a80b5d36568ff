"""An input as the options have it: one series, perhaps cropped, with its axes named."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from otvr.io.decoding import load_picture
from otvr.io.files import open_picture
from otvr.io.picture import Picture
from otvr.tasks.images import NumpyOrDask

from .axes import Axes
from .cropping import crop_box
from .options import Options


@dataclass(frozen=True)
class Input:
    picture: Picture
    axes: Axes
    fit_mask: Callable[[NumpyOrDask], NumpyOrDask]
    """From a mask of the whole image to one with the picture's shape."""

    @classmethod
    def open(cls, path: Path, options: Options) -> Input:
        """With `--crop`, a format that can be read in parts has only that part read."""
        picture = open_picture(path, options.series)
        whole = Axes.of(picture, options)
        if options.crop is None:
            return cls(whole.relabel(picture, options), whole, whole.spread)
        box = crop_box(options.crop, whole.shape, whole.letters, whole.spatial)
        axes = Axes.of(picture := load_picture(picture, path, box), options)
        return cls(axes.relabel(picture, options), axes, lambda mask: whole.spread(mask)[box])
