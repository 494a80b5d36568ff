"""Reads a TIFF's header at once, and its pixels when and where they are asked for."""

import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffFrame, TiffPage, TiffPageSeries

from ..decoding import decoding, load_picture
from ..foreign import CAMERA_RAW
from ..npy import RawArray
from ..orientation import TAG, upright
from ..picture import FileContentError, Picture, check_real, check_size
from ..series import Entry, Series, only_one_read, pick
from .contents import extras, images, is_camera_raw, main_stack
from .file_sets import Member, find_member
from .imagej import with_notes
from .ome import with_xml
from .samples import COLOUR_TABLE, Samples, display_colours
from .tags import DESCRIPTION, raw_bytes, with_tags


class _TiffArray:
    """A series of a TIFF file, as seen. It holds nothing open, so it can be sent to a worker."""

    def __init__(self, member: Member, file: TiffFile, series: TiffPageSeries) -> None:
        self._member, self._series = member, file.series.index(series)
        self.samples = Samples(series)
        grid = tuple(n for axis, n in enumerate(series.shape) if axis != self.samples.axis)
        self.shape = (*grid, self.samples.count) if self.samples.count > 1 else grid
        self.ndim, self.dtype = len(self.shape), self.samples.dtype
        self._raw = None
        if series.dataoffset is not None and not series.is_multifile:
            stored = series.dtype.newbyteorder(file.byteorder)
            self._raw = RawArray(
                member.path, series.dataoffset, series.shape, stored, fortran=False
            )

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """A block of pixels; `key` has a slice or an integer for every axis."""
        slices = [k if isinstance(k, slice) else slice(k, k + 1) for k in key]
        wanted = (..., slices.pop()) if self.samples.count > 1 else ...
        if self.samples.axis is not None:
            slices.insert(self.samples.axis, slice(None))
        with decoding(self._member.path, "TIFF"):
            block = self.samples.as_seen(self._stored(tuple(slices)))[wanted]
        squeezed = tuple(np.s_[:] if isinstance(k, slice) else 0 for k in key)
        return np.ascontiguousarray(block[squeezed])

    def _stored(self, key: tuple[slice, ...]) -> np.ndarray:
        if self._raw is not None:
            return self._raw[key]
        with self._member.open() as file:
            series = file.series[self._series]
            whole = all(k == slice(None) for k in key)
            # Tifffile decodes a part only through Zarr, which is an extra.
            if whole or find_spec("zarr") is None:
                check_size(self._member.path, series.shape, series.keyframe.samplesperpixel)
                return series.asarray().reshape(series.shape)[key]
            import zarr

            with series.aszarr(level=0) as store:
                return zarr.open(store, mode="r")[key]


def read(path: Path, series: Series) -> Picture:
    member = find_member(path)
    if member.missing:
        raise FileContentError(
            f"{path} is part of an OME-TIFF image whose other planes are in {min(member.missing)}, "
            "which is missing. Keep the files of the set in one folder, under their own names."
        )
    with member.open() as file:
        if is_camera_raw(file):
            raise FileContentError(CAMERA_RAW.refusal(path))
        every = images(file)
        entries = [Entry(k, image.name, image.shape) for k, image in enumerate(every)]
        stack = main_stack(every) if series is None else [every[pick(path, entries, series)]]
        for image in stack:
            _check_header(path, image)
        page = stack[0].keyframe
        if _needs_pillow(page):  # which applies the orientation itself
            picture, orientation = _through_pillow(path, stack), 1
        else:
            picture = _through_tifffile(path, stack, _TiffArray(member, file, stack[0]))
            orientation = int(page.tags.valueof(TAG, 1))
        picture = _described(picture, file, stack)
    picture = replace(picture, caveat=member.caveat)
    if series is None and len(stack) < len(every):
        picture = replace(picture, caveat=only_one_read(entries, "images of different kinds"))
    return picture if orientation == 1 else upright(load_picture(picture, path), orientation)


def _described(picture: Picture, file: TiffFile, stack: list[TiffPageSeries]) -> Picture:
    page = stack[0].keyframe
    picture = with_tags(picture, page).having(
        {COLOUR_TABLE: display_colours(page)}, *extras(stack[0])
    )
    if stack[0].kind == "ome":
        return with_xml(picture, file.ome_metadata, [file.series.index(image) for image in stack])
    if not (file.is_imagej or page.description in ("", page.shaped_description)):
        # A maker's own description tells of its pages, and would mislead in another file.
        if stack[0].kind in ("generic", "uniform", "shaped") and not file.is_ome:
            picture = picture.having({DESCRIPTION: raw_bytes(page.tags["ImageDescription"])})
        else:
            picture = picture.having({}, DESCRIPTION.name)
    return with_notes(picture, file, page)


def _check_header(path: Path, series: TiffPageSeries) -> None:
    """Check the header against the file's size: tifffile fills what is missing with zeros."""
    first = series.keyframe
    if first.dtype is None:
        raise FileContentError(f"{path} has {first.bitspersample}-bit samples of an unknown kind.")
    check_real(path, series.shape, series.dtype)
    check_size(path, first.chunks, first.samplesperpixel)
    if series.dataoffset is not None:
        complete = series.dataoffset + series.nbytes <= series.parent.filehandle.size
    else:
        complete = all(page is not None and _is_complete(page) for page in series)
    if not complete:
        check_size(path, series.shape, first.samplesperpixel)
        raise EOFError("part of its pixels is missing")


def _is_complete(page: TiffPage | TiffFrame) -> bool:
    ends = [start + n for start, n in zip(page.dataoffsets, page.databytecounts, strict=False)]
    return (
        len(ends) >= math.prod(page.keyframe.chunked) and max(ends) <= page.parent.filehandle.size
    )


def _through_tifffile(path: Path, stack: list[TiffPageSeries], first: _TiffArray) -> Picture:
    samples = first.samples
    axes = "".join(letter for k, letter in enumerate(stack[0].axes) if k != samples.axis)
    axes += "S" * (samples.count > 1)
    if axes == "QYX" and first.shape[-1] in (3, 4):
        axes = "YXS"  # a colour array of a type that tifffile saved as pages of width 3
    if len(stack) == 1:
        return Picture(first, axes, samples.alpha, samples.white)
    # Several images of one kind; a file written page by page has one a page.
    check_size(path, (len(stack), *first.shape), Picture(first, axes).samples)
    pixels = np.stack([Samples(series).as_seen(series.asarray()) for series in stack])
    # OME's images are separate fields of view (R), never the slices of one volume.
    axis = "R" if stack[0].kind == "ome" else "I"
    return Picture(pixels, axis + axes, samples.alpha, samples.white)


def _needs_pillow(page: TiffPage) -> bool:
    """Whether the colour space is one that tifffile does not turn into RGB."""
    jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    return page.photometric == PHOTOMETRIC.CIELAB or (
        page.photometric == PHOTOMETRIC.YCBCR and not jpeg
    )


def _through_pillow(path: Path, stack: list[TiffPageSeries]) -> Picture:
    from PIL import TiffImagePlugin

    from ..photos import as_seen

    check_size(path, (len(stack), *stack[0].shape), stack[0].keyframe.samplesperpixel)
    pages = []
    with TiffImagePlugin.TiffImageFile(path) as image:
        for page in (page for series in stack for page in series):
            image.seek(page.index)
            pages.append(as_seen(image))
    return Picture.from_rasters(pages)
