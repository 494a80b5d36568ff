"""From the samples that a TIFF stores to the grey or RGB that they stand for."""

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage, TiffPageSeries

from ..metadata import Kind
from ..picture import is_grey

COLOUR_TABLE = Kind[np.ndarray]("colour table")


def display_colours(page: TiffPage) -> np.ndarray | None:
    """A microscopist's colour table only tints the display; the indices are the measurement."""
    indexed = page.photometric == PHOTOMETRIC.PALETTE
    return page.colormap if page.parent.is_imagej or page.parent.is_ome or not indexed else None


def has_inverting_lut(page: TiffPage) -> bool:
    """Whether min-is-white is only how ImageJ displays the page. It writes no fewer than 8 bits."""
    inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    return bool(inverted and page.parent.is_imagej and page.bitspersample >= 8)


def _samples_axis(series: TiffPageSeries) -> int | None:
    """A file that tifffile wrote may call it anything, and then the page tells where it is."""
    page = series.keyframe
    if "S" in series.axes:
        return series.axes.index("S")
    if "S" not in page.axes or series.shape[-page.ndim :] != page.shape:
        return None
    return series.ndim - page.ndim + page.axes.index("S")


class Samples:
    """How to read the numbers of one pixel of a series. It holds nothing open."""

    def __init__(self, series: TiffPageSeries) -> None:
        page = series.keyframe
        photometric, count, extra = page.photometric, page.samplesperpixel, page.extrasamples
        #: Where the samples lie in the stored array, if it has an axis for them.
        self.axis: int | None = _samples_axis(series)
        count = 1 if self.axis is None else count
        if extra:
            self.alpha = count > 1 and extra[-1] != EXTRASAMPLE.UNSPECIFIED
        else:
            self.alpha = photometric == PHOTOMETRIC.RGB and count == 4
        self._premultiplied = self.alpha and EXTRASAMPLE.ASSOCALPHA in extra
        self._inverted = photometric == PHOTOMETRIC.MINISWHITE and not has_inverting_lut(page)
        self._cmyk = photometric == PHOTOMETRIC.SEPARATED and count - self.alpha == 4
        self._palette = None
        if page.colormap is not None and display_colours(page) is None:
            table = page.colormap.T[:, : 1 if is_grey(page.colormap.T) else 3]
            self._palette = (table >> 8 if table.max() > 255 else table).astype("uint8")
        self._indices_only = count == 1
        #: The number and the type of the samples in a pixel as seen.
        self.count = 3 + self.alpha if self._cmyk else count
        if self._palette is not None:
            self.count = self._palette.shape[1] + self.alpha
        narrow = self._palette is not None or page.dtype == bool
        self.dtype = np.dtype("uint8" if narrow else page.dtype).newbyteorder("=")
        bits, *other_depths = np.atleast_1d(page.bitspersample).tolist()
        self._stretch = 255 / (2**bits - 1) if 0 < bits < 8 and not other_depths else None
        partial = self.dtype.kind == "u" and 8 < bits < 8 * self.dtype.itemsize
        #: Full scale, for the depths such as 12 bits that do not fill their type.
        self.white: int | None = 2**bits - 1 if partial else None

    def as_seen(self, block: np.ndarray) -> np.ndarray:
        """Convert a stored block, and put its samples last."""
        if self.axis is not None:
            block = np.moveaxis(block, self.axis, -1)
        if self._palette is not None:
            colour = self._palette[(block if self._indices_only else block[..., 0]).astype("intp")]
            colour = np.concatenate([colour, block[..., -1:]], axis=-1) if self.alpha else colour
            return colour if self.count > 1 else colour[..., 0]
        block = block.astype(self.dtype)
        if self._stretch:
            block = np.rint(block * self._stretch).astype("uint8")
        top = self.white or (1.0 if self.dtype.kind == "f" else np.iinfo(self.dtype).max)
        colour = block[..., :-1] if self.alpha else block
        if self._premultiplied:
            opacity = block[..., -1:] / top
            colour[...] = self._rounded(colour / np.where(opacity > 0, opacity, 1), top)
        if self._inverted:
            colour[...] = ~colour if self.dtype.kind == "i" else top - colour
        if self._cmyk:
            light = (top - block[..., :3]) * ((top - block[..., 3:4]) / top)
            block = np.concatenate([self._rounded(light, top), block[..., 4:]], axis=-1)
        return block

    def _rounded(self, values: np.ndarray, top: float) -> np.ndarray:
        whole = values if self.dtype.kind == "f" else np.minimum(np.rint(values), top)
        return whole.astype(self.dtype)
