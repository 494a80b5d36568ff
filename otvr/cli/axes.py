"""Which axes of a picture are space, which are channels, and which are separate frames."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otvr.errors import Argument, Message
from otvr.io.picture import Picture
from otvr.tasks.axes import alpha_notes, short_axis_notes
from otvr.tasks.images import ImageSpec, NumpyOrDask

from .options import Options, parse_spacing

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Axes:
    """A picture as frames, each a grid of 1 to 3 axes with perhaps an axis of channels."""

    shape: tuple[int, ...]
    letters: str
    alpha: bool
    spatial: tuple[int, ...]
    channel: int | None
    frame: ImageSpec
    """The shape, type and channel axis of one frame, without its alpha."""
    abscissa: bool
    """Whether the first frame is a table's column of x values, which is only copied."""

    @classmethod
    def of(cls, picture: Picture, options: Options) -> Axes:
        shape = picture.shape
        axes, alpha = _named(picture, options)
        lengths = (*shape[:-1], shape[-1] - alpha)
        spatial = [k for k, a in enumerate(axes) if a in "YX" or (a == "Z" and lengths[k] > 1)]
        unnamed = [k for k, a in enumerate(axes) if a in "IQ" and lengths[k] > 1]
        if "Z" not in axes and len(spatial) < 3:
            spatial = sorted(spatial + unnamed[-1:])  # pages are taken for slices
        if not spatial:
            raise ValueError(f"The axes {axes} leave nothing to restore. Name one X, Y or Z.")
        channels = [k for k, a in enumerate(axes) if a in "CS" and lengths[k] > 1]
        channel = channels[-1] if channels else None
        kept = [k for k in range(len(shape)) if k in (*spatial, channel)]
        channel_axis = None if channel is None else kept.index(channel)
        frame = ImageSpec.of(tuple(lengths[k] for k in kept), picture.dtype, channel_axis)
        abscissa = picture.abscissa and options.axes is None and axes == "XT" and shape[1] > 1
        return cls(shape, axes, alpha, tuple(spatial), channel, frame, abscissa)

    @property
    def copied(self) -> Index | None:
        """The index of what is not restored: the alpha, or a table's abscissa."""
        last = 0 if self.abscissa else self.shape[-1] - 1
        return (
            (*(slice(None) for _ in self.shape[1:]), last) if self.alpha or self.abscissa else None
        )

    def frames(self) -> list[Index]:
        """The index of each frame in the picture."""
        lengths = (*self.shape[:-1], self.shape[-1] - self.alpha)
        whole = (*self.spatial, self.channel)
        places = ([slice(0, n)] if k in whole else range(n) for k, n in enumerate(lengths))
        frames: list[Index] = list(itertools.product(*places))
        return frames[self.abscissa :]

    def chunks(self, tile: Sequence[int]) -> tuple[int, ...]:
        """The shape in the picture of a tile of one frame, with all its channels."""
        sides = dict(zip(self.spatial, tile, strict=True))
        return tuple(sides.get(k, n if k == self.channel else 1) for k, n in enumerate(self.shape))

    def spacing(self, picture: Picture, options: Options) -> tuple[float, ...] | None:
        """`--spacing` as it is, or else the file's voxel size relative to its smallest side."""
        if options.spacing is not None:
            sides, grid = parse_spacing(options.spacing), self.frame.grid
            if len(sides) not in (1, len(grid)):
                raise ValueError(
                    f"--spacing has {len(sides)} numbers, but needs one for each axis of {grid}."
                )
            return sides * (len(grid) // len(sides))
        names = [self.letters[k] if self.letters[k] in "YX" else "Z" for k in self.spatial]
        if not all(name in picture.voxel for name in names):
            return None
        sides = tuple(picture.voxel[name] for name in names)
        # TIFF keeps sizes as fractions, which leaves equal ones unequal in the last digits.
        return tuple(round(side / min(sides), 6) for side in sides)

    def spread(self, mask: NumpyOrDask) -> NumpyOrDask:
        """A mask repeated to the picture's shape. One that the channels share stays one plane."""
        every, grid = range(len(self.shape)), self.frame.grid
        uncoloured = [k for k in every if k != self.channel and self.letters[k] != "S"]
        for axes in (every, uncoloured, self.spatial, self.spatial[-2:]):
            if mask.shape == tuple(self.shape[k] for k in axes):
                mask = mask[tuple(slice(None) if k in axes else None for k in every)]
                shape = tuple((mask if k == self.channel else self).shape[k] for k in every)
                return np.broadcast_to(mask, shape)
        if mask.shape in ((1, *grid), (*grid, 1)):  # a signal's mask from a text file
            return self.spread(mask.reshape(grid))
        raise ValueError(f"The mask has shape {mask.shape}, but the image has {grid}.")

    def plane(self, frame: NumpyOrDask, longest: int | None = None) -> NumpyOrDask:
        """What a figure shows of a frame: its middle slice, with up to three channels last.

        A side above `longest` pixels is cut to its centre.
        """
        if self.frame.channel_axis is not None:
            frame = np.moveaxis(frame, self.frame.channel_axis, -1)
            frame = frame[..., :3] if len(self.frame.grid) > 1 else frame[..., 0]
        cuts: list[int | slice] = [self.frame.grid[0] // 2] if len(self.frame.grid) == 3 else []
        for n in self.frame.grid[-2:]:
            margin = max(0, n - (longest or n)) // 2
            cuts.append(slice(margin, n - margin))
        return frame[tuple(cuts)]

    def notes(self, picture: Picture, pixels: NumpyOrDask, options: Options) -> list[Message]:
        """Warnings about axes that were guessed, since neither file nor options name them."""
        if options.axes is not None or options.channel_axis.lower() != "auto":
            return []
        notes = []
        unnamed = picture.guessed or self.letters[self.spatial[0]] in "IQ"
        if unnamed and len(self.shape) == len(self.frame.shape):
            notes += short_axis_notes(self.frame.grid, self.channel is not None)
        if picture.guessed and self.letters == "XT":
            found = "Each column was restored as a signal" + ", but for the first" * self.abscissa
            notes.append(
                Message(found, ". If the table is a picture, pass ", Argument("axes", "YX"), ".")
            )
        if picture.guessed and self.alpha:
            letters = self.letters[:-1].replace("Q", "T") + "C"
            notes += alpha_notes(pixels, Argument("axes", letters))
        return notes

    def relabel(self, picture: Picture, options: Options) -> Picture:
        """The picture with the axes of `--axes`, if an image file can have them in that order."""
        if options.axes is None or not self.letters.removesuffix("S").endswith("YX"):
            return picture
        return replace(picture, axes=self.letters, alpha=self.alpha)


def _named(picture: Picture, options: Options) -> tuple[str, bool]:
    """The letters of the axes, and whether the last ends in alpha."""
    count = len(picture.shape)
    if options.axes is not None:
        axes = options.axes.upper()
        axes = axes[::-1] if picture.x_first and axes.startswith("XY") else axes
        distinct = len(set(axes)) == len(axes) == count
        if not (distinct and set(axes[:-1]) <= set("TZCYX") and axes[-1] in "TZCYXSA"):
            raise ValueError(
                f"--axes is {options.axes!r}, but shape {picture.shape} needs {count} different "
                f"letters of T, Z, C, Y, X and, last, A. The file's own are {picture.axes}."
            )
        if axes[-1] == "A" and picture.shape[-1] == 1:
            raise ValueError("--axes ends in A, but that axis has nothing besides alpha.")
        alpha = axes[-1] == "A" or (axes[-1] == "S" and picture.alpha)
        return axes[:-1] + ("S" if axes[-1] in "AC" else axes[-1]), alpha
    given = options.channel_axis.lower()
    if given == "auto":
        return picture.axes, picture.alpha
    if given != "none" and given not in map(str, range(-count, count)):
        raise ValueError(
            f"--channel-axis is {options.channel_axis!r}, but must be auto, none, or an axis of "
            f"shape {picture.shape}."
        )
    channel = None if given == "none" else int(given) % count
    if channel is not None and picture.axes[channel] in "CS":
        return picture.axes, picture.alpha
    letters = ["Q" if letter in "CS" else letter for letter in picture.axes]
    if channel is not None:
        letters[channel] = "C"
    return "".join(letters), False
